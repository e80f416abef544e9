// The block belongs to the program. If we defined `stat_` for the linker, a program that calls a routine
// named STAT would get our data in place of the code in a later archive. So we only refer to it, weakly, and
// write to it if it turns out to be data.
#include "stat_block.hpp"

#include <atomic>

#include "platform/symbols.hpp"

// It keeps its underscore in every build, because `stat` belongs to the C library.
extern "C" [[gnu::weak, gnu::visibility("default")]] stiffrk_fint stat_[];

namespace stiffrk::legacy {

void write_stat_block(const std::array<stiffrk_fint, 7>& counters) {
    // The program may have declared the block at any size.
    static const size_t length = writable_size(stat_, sizeof counters) / sizeof *stat_;
    for (size_t k = 0; k < length; ++k)  // all threads share the block
        std::atomic_ref(stat_[k]).store(counters[k], std::memory_order_relaxed);
}

}  // namespace stiffrk::legacy
