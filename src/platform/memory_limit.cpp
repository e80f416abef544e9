#include "platform/memory_limit.hpp"

#include "platform/target.hpp"

#ifdef STIFFRK_GNU_LINUX
#include <sys/resource.h>
#include <unistd.h>
#endif

#include <array>
#include <cmath>
#include <cstdio>
#include <cstdlib>

namespace stiffrk {
namespace {

#ifdef STIFFRK_GNU_LINUX
/// 0 if the file holds none.
double number_in(const char* path) {
    std::FILE* file = std::fopen(path, "re");
    if (file == nullptr) return 0;
    std::array<char, 32> text{};
    const bool has_text = std::fgets(text.data(), text.size(), file) != nullptr;
    std::fclose(file);
    return has_text ? static_cast<double>(std::strtoull(text.data(), nullptr, 10)) : 0;
}

double memory_limit() {
    rlimit space{};
    getrlimit(RLIMIT_AS, &space);
    double least = HUGE_VAL;
    for (const double limit :
         {static_cast<double>(sysconf(_SC_PHYS_PAGES)) * static_cast<double>(sysconf(_SC_PAGESIZE)),
          static_cast<double>(space.rlim_cur), number_in("/sys/fs/cgroup/memory.max"),
          number_in("/sys/fs/cgroup/memory/memory.limit_in_bytes")})
        if (limit > 1 && limit < least) least = limit;
    return least;
}
#else
/// The address space of a process on today's 64-bit processors.
double memory_limit() { return 0x1p47; }
#endif

}  // namespace

void require_memory(double bytes) {
    constexpr double kSurelyFits = 1e8;
    if (bytes < kSurelyFits) return;
    if (const double limit = memory_limit(); bytes > limit) throw TooLarge(bytes, limit);
}

}  // namespace stiffrk
