// Watches the calling thread's use of operator new, which heap.cpp replaces for the whole test program.
#pragma once

#include <cstdint>

namespace stiffrk::tests {

/// Counts from its construction to its destruction. One may be alive on each thread.
struct HeapWatch {
    HeapWatch();
    HeapWatch(const HeapWatch&) = delete;
    HeapWatch& operator=(const HeapWatch&) = delete;
    ~HeapWatch();

    std::int64_t allocations = 0;  ///< requests, the refused ones included
    std::int64_t bytes = 0;        ///< allocated less freed
    std::int64_t peak_bytes = 0;
    std::int64_t fail_from = INT64_MAX;  ///< requests fail once this many have been made
};

}  // namespace stiffrk::tests
