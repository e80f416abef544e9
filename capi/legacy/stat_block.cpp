#include "stat_block.hpp"

#include <algorithm>
#include <atomic>

#ifdef __GLIBC__
#include <dlfcn.h>
#include <link.h>
#endif

extern "C" stiffrk_fint* stiffrk_stat_address();

namespace stiffrk::legacy {
namespace {

/// The linker widens a COMMON block to our size, but not a definition in C or in a BLOCK DATA, nor a block in
/// a program that loads us later. The dynamic symbol table, if it has the block, gives its real length.
std::size_t usable_length([[maybe_unused]] const stiffrk_fint* block, std::size_t wanted) {
#ifdef __GLIBC__
    Dl_info info;
    void* symbol = nullptr;
    if (dladdr1(block, &info, &symbol, RTLD_DL_SYMENT) != 0 && symbol != nullptr && info.dli_saddr == block)
        return std::min<std::size_t>(wanted, static_cast<const ElfW(Sym)*>(symbol)->st_size / sizeof *block);
#endif
    return wanted;
}

}  // namespace

void write_stat_block(const std::array<stiffrk_fint, 7>& counters) {
    stiffrk_fint* const block = stiffrk_stat_address();
    static const std::size_t length = usable_length(block, counters.size());
    for (std::size_t k = 0; k < length; ++k)  // all threads share the block
        std::atomic_ref(block[k]).store(counters[k], std::memory_order_relaxed);
}

}  // namespace stiffrk::legacy
