// What the program has put behind a symbol that we only refer to.
#pragma once

#include <cstddef>

namespace stiffrk {

/// How many of the wanted bytes may be written at the symbol's address: none if it is code or is missing. The
/// fallback cannot tell, and so allows none.
std::size_t writable_size(const void* address, std::size_t wanted);

}  // namespace stiffrk
