// The sentence that goes with a failure, and the notes of a run that succeeds.
#pragma once

#include <algorithm>
#include <array>
#include <cstdarg>
#include <cstdio>
#include <cstring>

#include "base/refusal.hpp"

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
    Report() {
        clear();
        notes_[0] = refusal_[0] = '\0';
    }
    /// Forgets the failure.
    void clear() {
        text_[0] = '\0';
        cause_ = {};
    }
    /// Forgets the notes too. A setter that was refused since the last time makes the first new one.
    void begin_run() {
        clear();
        notes_[0] = '\0';
        if (refusal_[0] != '\0') note("a setting was refused before this run: %s", refusal_.data());
        refusal_[0] = '\0';
    }
    /// The failure was a setter's.
    void remember_refusal() { refusal_ = text_; }
    /// Of the failure, or else the notes.
    const char* text() const { return text_[0] != '\0' ? text_.data() : notes_.data(); }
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
    stiffrk_status fail(const Refusal& refusal) { return fail(refusal.status, "%s", refusal.text.data()); }
    /// Adds a cause to the sentence, and returns the status.
    stiffrk_status blame(stiffrk_status status, Cause cause) {
        cause_ = cause;
        return status;
    }
    /// Adds a line to the notes, unless they have it.
    [[gnu::cold, gnu::format(printf, 2, 3)]] void note(const char* format, ...) {
        Text line;
        std::va_list arguments;
        va_start(arguments, format);
        std::vsnprintf(line.data(), line.size(), format, arguments);
        va_end(arguments);
        if (std::strstr(notes_.data(), line.data()) != nullptr) return;
        for (const char* part :
             {notes_[0] != '\0' ? "\nnote: " : "note: ", static_cast<const char*>(line.data())}) {
            const size_t used = std::strlen(notes_.data());
            const size_t length = std::min(std::strlen(part), notes_.size() - 1 - used);
            *std::copy_n(part, length, notes_.data() + used) = '\0';
        }
    }
    /// Adds the first note of another, if it has any.
    void note_first_of(const Report& other) {
        constexpr int kPrefix = 6;
        const char* const line = other.notes_.data();
        if (line[0] != '\0')
            note("%.*s", static_cast<int>(std::strcspn(line, "\n")) - kPrefix, line + kPrefix);
    }

  private:
    using Text = Refusal::Text;
    Text text_;
    Text refusal_;
    std::array<char, 1024> notes_;
    Cause cause_;
};

}  // namespace stiffrk
