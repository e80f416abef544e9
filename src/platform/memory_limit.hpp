// An operating system may grant more memory than it has, and kill the process that uses it. So large needs
// are checked beforehand.
#pragma once

#include <new>

namespace stiffrk {

struct TooLarge : std::bad_alloc {
    TooLarge(double need, double most) : bytes(need), limit(most) {}
    double bytes;
    double limit;
};

/// Throws TooLarge if that is more than the machine, the container or the limit on address space allows.
void require_memory(double bytes);

}  // namespace stiffrk
