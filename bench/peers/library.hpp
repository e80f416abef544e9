// A shared library, loaded by its path so that several with the same symbols can run side by side.
#pragma once

#include <dlfcn.h>

#include <filesystem>
#include <stdexcept>
#include <string>

namespace stiffrk::bench {

struct Library {
    /// Keeps the library's BLAS to one thread.
    explicit Library(const std::string& file)
        : path(std::filesystem::weakly_canonical(std::filesystem::absolute(file))),
          name(path.filename()),
          handle(dlopen(path.c_str(), RTLD_NOW | RTLD_LOCAL)) {
        if (handle == nullptr) throw std::runtime_error(dlerror());
        if (const auto set_threads = find<void(int)>("openblas_set_num_threads")) set_threads(1);
    }

    /// Null if there is no such function.
    template <class Function = void()>
    [[nodiscard]] Function* find(const std::string& symbol) const {
        return reinterpret_cast<Function*>(dlsym(handle, symbol.c_str()));
    }

    std::filesystem::path path;
    std::string name;
    void* handle;
};

}  // namespace stiffrk::bench
