#include "platform/executable.hpp"

#include "platform/target.hpp"

#ifdef STIFFRK_GNU_LINUX
#include <sys/mman.h>
#endif

#include <algorithm>

namespace stiffrk {

#ifdef STIFFRK_GNU_LINUX
bool ExecutableCode::is_supported() { return true; }

ExecutableCode::ExecutableCode(std::span<const uint8_t> code) : size_(kLead + code.size()) {
    void* const pages = mmap(nullptr, size_, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (pages == MAP_FAILED) return;
    std::ranges::copy(code, static_cast<uint8_t*>(pages) + kLead);
    if (mprotect(pages, size_, PROT_READ | PROT_EXEC) == 0)
        pages_ = static_cast<uint8_t*>(pages);
    else
        munmap(pages, size_);
}

ExecutableCode::~ExecutableCode() {
    if (pages_ != nullptr) munmap(pages_, size_);
}
#else
bool ExecutableCode::is_supported() { return false; }
ExecutableCode::ExecutableCode(std::span<const uint8_t> /*code*/) : size_(0) {}
ExecutableCode::~ExecutableCode() { static_cast<void>(size_); }
#endif

}  // namespace stiffrk
