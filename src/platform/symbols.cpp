#include "platform/symbols.hpp"

#include "platform/target.hpp"

#ifdef STIFFRK_GNU_LINUX
#include <dlfcn.h>
#include <link.h>

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <memory>
#include <span>
#endif

namespace stiffrk {

#ifdef STIFFRK_GNU_LINUX
namespace {

/// The loaded file that holds an address.
struct Module {
    uintptr_t address;
    const char* path = nullptr;
    uintptr_t base = 0;
    bool is_writable = false;  ///< there
};

Module module_of(const void* address) {
    Module found{reinterpret_cast<uintptr_t>(address)};
    dl_iterate_phdr(
        [](dl_phdr_info* info, size_t, void* data) {
            Module& module = *static_cast<Module*>(data);
            for (const ElfW(Phdr) & part : std::span(info->dlpi_phdr, info->dlpi_phnum)) {
                if (part.p_type != PT_LOAD ||
                    module.address - (info->dlpi_addr + part.p_vaddr) >= part.p_memsz)
                    continue;
                module.path = *info->dlpi_name != '\0' ? info->dlpi_name : "/proc/self/exe";
                module.base = info->dlpi_addr;
                module.is_writable = (part.p_flags & PF_W) != 0;
                return 1;
            }
            return 0;
        },
        &found);
    return found;
}

/// The size of the data at the module's address, by the symbol table of its file; 0 if that does not say.
size_t size_in_file(const Module& module) {
    const std::unique_ptr<std::FILE, int (*)(std::FILE*)> file(std::fopen(module.path, "rbe"), std::fclose);
    const auto seek = [&](size_t offset) {
        return std::fseek(file.get(), static_cast<long>(offset), SEEK_SET) == 0;
    };
    const auto read = [&](auto& record) { return std::fread(&record, sizeof record, 1, file.get()) == 1; };
    ElfW(Ehdr) header;
    if (!file || !read(header)) return 0;
    size_t size = 0;
    ElfW(Shdr) section;
    for (size_t k = 0; k < header.e_shnum && seek(header.e_shoff + k * sizeof section) && read(section);
         ++k) {
        if (section.sh_type != SHT_SYMTAB || !seek(section.sh_offset)) continue;
        ElfW(Sym) symbol;
        for (size_t count = section.sh_size / sizeof symbol; count > 0 && read(symbol); --count)
            if (module.base + symbol.st_value == module.address)
                size = std::max<size_t>(size, symbol.st_size);
    }
    return size;
}

}  // namespace

size_t writable_size(const void* address, size_t wanted) {
    const Module module = module_of(address);
    if (!module.is_writable) return 0;
    Dl_info info;
    void* symbol = nullptr;
    // Under static linking there is no dynamic symbol.
    const bool is_dynamic = dladdr1(address, &info, &symbol, RTLD_DL_SYMENT) != 0 && symbol != nullptr &&
                            info.dli_saddr == address;
    const size_t size = is_dynamic ? static_cast<const ElfW(Sym)*>(symbol)->st_size : size_in_file(module);
    return size == 0 ? wanted : std::min(wanted, size);
}
#else
std::size_t writable_size(const void* /*address*/, std::size_t /*wanted*/) { return 0; }
#endif

}  // namespace stiffrk
