// Where the messages of the legacy routines go.
#include <array>
#include <cstdarg>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <mutex>

#include "call.hpp"
#include "stiffrk/legacy.h"

namespace stiffrk::legacy {
namespace {

struct Hook {
    stiffrk_message_hook* function = nullptr;
    void* user = nullptr;
};

std::mutex hook_mutex;
Hook current_hook;

void deliver(const char* line) {
    Hook hook;
    {
        const std::lock_guard lock(hook_mutex);
        hook = current_hook;
    }
    if (hook.function != nullptr) return hook.function(line, hook.user);

    const char* target = std::getenv("STIFFRK_MESSAGES");
    if (target != nullptr && std::strcmp(target, "off") == 0) return;
    std::FILE* file = target != nullptr && *target != '\0' ? std::fopen(target, "a") : nullptr;
    std::fprintf(file != nullptr ? file : stderr, "%s\n", line);
    if (file != nullptr) std::fclose(file);
}

}  // namespace

void report(Code code, const char* format, ...) {
    constexpr std::array kNames{"RADAU5", "RADAU", "SDIRK4", "RODAS", "RADAU5 of 1989"};
    std::array<char, 320> line{};
    const auto start = static_cast<size_t>(
        std::snprintf(line.data(), line.size(), "stiffrk: %s: ", kNames[static_cast<size_t>(code)]));
    va_list values;
    va_start(values, format);
    std::vsnprintf(line.data() + start, line.size() - start, format, values);
    va_end(values);
    deliver(line.data());
}

}  // namespace stiffrk::legacy

void stiffrk_set_legacy_message_hook(stiffrk_message_hook* hook, void* user) {
    const std::lock_guard lock(stiffrk::legacy::hook_mutex);
    stiffrk::legacy::current_hook = {hook, user};
}
