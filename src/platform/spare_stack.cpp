#include "platform/spare_stack.hpp"

#include "platform/target.hpp"

#ifdef STIFFRK_GNU_LINUX
#include <sys/mman.h>
#include <ucontext.h>
#endif

#include <cstdint>
#include <new>

namespace stiffrk {

#ifdef STIFFRK_GNU_LINUX
namespace {

/// Twice the usual stack of a main thread, on which a BLAS is tested.
constexpr std::size_t kSize = std::size_t{16} << 20;
constexpr std::size_t kGuard = std::size_t{1} << 20;

struct Errand {
    void (*function)(const void*);
    const void* context;
};

/// makecontext passes only integers.
void begin(unsigned high, unsigned low) {
    const auto& errand = *reinterpret_cast<const Errand*>(static_cast<uintptr_t>(uint64_t{high} << 32 | low));
    errand.function(errand.context);
}

}  // namespace

SpareStack::SpareStack()
    : memory_(mmap(nullptr, kGuard + kSize, PROT_READ | PROT_WRITE,
                   MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK, -1, 0)) {
    if (memory_ == MAP_FAILED) throw std::bad_alloc();
    mprotect(memory_, kGuard, PROT_NONE);
    madvise(memory_, kGuard + kSize, MADV_NOHUGEPAGE);
}

SpareStack::~SpareStack() { munmap(memory_, kGuard + kSize); }

void SpareStack::switch_to(void (*function)(const void*), const void* context) const {
    const Errand errand{function, context};
    const uint64_t address = reinterpret_cast<uintptr_t>(&errand);
    ucontext_t here;
    ucontext_t there;
    getcontext(&there);
    there.uc_stack = {};
    there.uc_stack.ss_sp = static_cast<char*>(memory_) + kGuard;
    there.uc_stack.ss_size = kSize;
    there.uc_link = &here;
    makecontext(&there, reinterpret_cast<void (*)()>(begin), 2, static_cast<unsigned>(address >> 32),
                static_cast<unsigned>(address));
    swapcontext(&here, &there);
}
#else
SpareStack::SpareStack() : memory_(nullptr) {}
SpareStack::~SpareStack() { static_cast<void>(memory_); }
void SpareStack::switch_to(void (*function)(const void*), const void* context) const { function(context); }
#endif

}  // namespace stiffrk
