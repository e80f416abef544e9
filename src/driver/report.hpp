// The sentence that goes with a failure.
#pragma once

#include <array>
#include <cstdarg>
#include <cstdio>

#include "stiffrk/stiffrk.h"

namespace stiffrk {

/// What stiffrk_cause gives.
struct Cause {
    int32_t code = STIFFRK_CAUSE_NONE;
    int32_t culprit = -1;

    int32_t give(int32_t* to_culprit) const {
        if (to_culprit != nullptr) *to_culprit = culprit;
        return code;
    }
};

/// Allocates nothing, so that it can report a lack of memory.
class Report {
  public:
    Report() { clear(); }
    void clear() {
        text_[0] = '\0';
        cause_ = {};
    }
    const char* text() const { return text_.data(); }
    Cause cause() const { return cause_; }

    /// Keeps the sentence and returns the status.
    [[gnu::cold, gnu::format(printf, 3, 4)]] stiffrk_status fail(stiffrk_status status, const char* format,
                                                                 ...) {
        std::va_list arguments;
        va_start(arguments, format);
        std::vsnprintf(text_.data(), text_.size(), format, arguments);
        va_end(arguments);
        return blame(status, {});
    }
    /// Adds a cause to the sentence, and returns the status.
    stiffrk_status blame(stiffrk_status status, Cause cause) {
        cause_ = cause;
        return status;
    }

  private:
    std::array<char, 512> text_;
    Cause cause_;
};

}  // namespace stiffrk
