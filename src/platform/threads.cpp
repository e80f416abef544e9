#include "platform/threads.hpp"

#include <fcntl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <cstdio>
#include <cstring>

namespace stiffrk {
namespace {

/// Linux's PF_FORKNOEXEC, which ps(1) shows as "forked but didn't exec".
constexpr unsigned kForkedWithoutExec = 0x40;

/// Reads the fields `flags` and `minflt` of proc(5). Sandboxes and emulators write zeros for both, whereas a
/// real process has always had page faults.
bool process_began_with_exec() {
    std::array<char, 256> line{};
    const int file = open("/proc/self/stat", O_RDONLY | O_CLOEXEC);
    if (file < 0) return false;
    const bool is_read = read(file, line.data(), line.size() - 1) > 0;
    close(file);
    const char* const name_end = std::strrchr(line.data(), ')');
    unsigned flags = 0;
    unsigned long faults = 0;
    return is_read && name_end != nullptr &&
           std::sscanf(name_end, ") %*c %*d %*d %*d %*d %*d %u %lu", &flags, &faults) == 2 && faults > 0 &&
           (flags & kForkedWithoutExec) == 0;
}

}  // namespace

bool thread_may_have_forked() {
    const bool is_first_thread = syscall(SYS_gettid) == getpid();  // the only one that a fork leaves
    return is_first_thread && !process_began_with_exec();
}

}  // namespace stiffrk
