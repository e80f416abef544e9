// The block belongs to the program. If we defined `stat_` for the linker, a program that calls a routine
// named STAT would get our data in place of the code in a later archive. So we only refer to it, weakly, and
// write to it if it turns out to be data.
#include "entry.hpp"

// It keeps its underscore in every build, because `stat` belongs to the C library.
extern "C" [[gnu::weak, gnu::visibility("default")]] stiffrk_fint stat_[];

namespace stiffrk::legacy {

StatBlock& stat_block() {
    static StatBlock block{stat_};
    return block;
}

}  // namespace stiffrk::legacy
