// How a check of the user's arguments or settings fails. The function of the C API turns it into a status.
#pragma once

#include <array>
#include <cstdarg>
#include <cstdio>

#include "stiffrk/stiffrk.h"

namespace stiffrk {

struct Refusal {
    using Text = std::array<char, 512>;
    stiffrk_status status;
    Text text;
};

[[noreturn, gnu::cold, gnu::format(printf, 2, 3)]] inline void refuse(stiffrk_status status,
                                                                      const char* format, ...) {
    Refusal::Text text;
    std::va_list arguments;
    va_start(arguments, format);
    std::vsnprintf(text.data(), text.size(), format, arguments);
    va_end(arguments);
    throw Refusal{status, text};
}

}  // namespace stiffrk
