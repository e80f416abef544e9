// The sentence that goes with a failure.
#pragma once

#include <array>
#include <cstdarg>
#include <cstdio>

#include "stiffrk/stiffrk.h"

namespace stiffrk {

/// Allocates nothing, so that it can report a lack of memory.
class Report {
  public:
    Report() { clear(); }
    void clear() { text_[0] = '\0'; }
    const char* text() const { return text_.data(); }

    /// Keeps the sentence and returns the status.
    [[gnu::cold, gnu::format(printf, 3, 4)]] stiffrk_status fail(stiffrk_status status, const char* format,
                                                                 ...) {
        std::va_list arguments;
        va_start(arguments, format);
        std::vsnprintf(text_.data(), text_.size(), format, arguments);
        va_end(arguments);
        return status;
    }

  private:
    std::array<char, 512> text_;
};

}  // namespace stiffrk
