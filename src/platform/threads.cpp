#include "platform/threads.hpp"

#include "platform/target.hpp"

#ifdef STIFFRK_GNU_LINUX
#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <cstdio>
#include <cstring>
#endif

namespace stiffrk {

#ifdef STIFFRK_GNU_LINUX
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

void call_after_fork(void (*function)()) { pthread_atfork(nullptr, nullptr, function); }

void keep_loaded(const void* code) {
    Dl_info info;
    if (dladdr(code, &info) != 0) dlopen(info.dli_fname, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
}

int defer_cancellation() {
    int state = 0;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
    return state;
}

void restore_cancellation(int state) { pthread_setcancelstate(state, nullptr); }
#else
bool thread_may_have_forked() { return false; }
void call_after_fork(void (* /*function*/)()) {}
void keep_loaded(const void* /*code*/) {}
int defer_cancellation() { return 0; }
void restore_cancellation(int /*state*/) {}
#endif

}  // namespace stiffrk
