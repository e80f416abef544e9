#include "support/heap.hpp"

#include <malloc.h>

#include <algorithm>
#include <cstddef>
#include <cstdlib>
#include <new>

namespace stiffrk::tests {
namespace {

thread_local HeapWatch* watch = nullptr;

void* try_allocate(std::size_t size, std::align_val_t alignment) noexcept {
    if (watch != nullptr && watch->allocations++ >= watch->fail_from) return nullptr;
    void* block = nullptr;
    const std::size_t boundary = std::max(static_cast<std::size_t>(alignment), alignof(std::max_align_t));
    if (posix_memalign(&block, boundary, size) != 0) return nullptr;
    if (watch != nullptr) {
        watch->bytes += static_cast<std::int64_t>(malloc_usable_size(block));
        watch->peak_bytes = std::max(watch->peak_bytes, watch->bytes);
    }
    return block;
}

void* allocate(std::size_t size, std::align_val_t alignment) {
    void* block = try_allocate(size, alignment);
    if (block == nullptr) throw std::bad_alloc();
    return block;
}

void release(void* block) noexcept {
    if (watch != nullptr) watch->bytes -= static_cast<std::int64_t>(malloc_usable_size(block));
    std::free(block);
}

}  // namespace

HeapWatch::HeapWatch() { watch = this; }
HeapWatch::~HeapWatch() { watch = nullptr; }

}  // namespace stiffrk::tests

// The sanitizers define every form, so every form has to be replaced.
using std::align_val_t, std::nothrow_t, std::size_t;
using stiffrk::tests::allocate, stiffrk::tests::release, stiffrk::tests::try_allocate;

void* operator new(size_t n) { return allocate(n, {}); }
void* operator new[](size_t n) { return allocate(n, {}); }
void* operator new(size_t n, align_val_t a) { return allocate(n, a); }
void* operator new[](size_t n, align_val_t a) { return allocate(n, a); }
void* operator new(size_t n, const nothrow_t&) noexcept { return try_allocate(n, {}); }
void* operator new[](size_t n, const nothrow_t&) noexcept { return try_allocate(n, {}); }
void* operator new(size_t n, align_val_t a, const nothrow_t&) noexcept { return try_allocate(n, a); }
void* operator new[](size_t n, align_val_t a, const nothrow_t&) noexcept { return try_allocate(n, a); }

void operator delete(void* p) noexcept { release(p); }
void operator delete[](void* p) noexcept { release(p); }
void operator delete(void* p, size_t) noexcept { release(p); }
void operator delete[](void* p, size_t) noexcept { release(p); }
void operator delete(void* p, align_val_t) noexcept { release(p); }
void operator delete[](void* p, align_val_t) noexcept { release(p); }
void operator delete(void* p, size_t, align_val_t) noexcept { release(p); }
void operator delete[](void* p, size_t, align_val_t) noexcept { release(p); }
void operator delete(void* p, const nothrow_t&) noexcept { release(p); }
void operator delete[](void* p, const nothrow_t&) noexcept { release(p); }
void operator delete(void* p, align_val_t, const nothrow_t&) noexcept { release(p); }
void operator delete[](void* p, align_val_t, const nothrow_t&) noexcept { release(p); }
