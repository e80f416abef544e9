// One call of a legacy code: what its arguments mean once they have been checked.
#pragma once

#include <cstdint>

#include "door.hpp"
#include "problem/problem.hpp"

namespace stiffrk::legacy {

/// Its callbacks have no RPAR and IPAR, and it has no CONT among its arguments.
inline bool has_old_list(Code code) { return code == Code::sdirk4 || code == Code::radau1989; }

/// An INTEGER of ours that a callback gets.
class Cell {
  public:
    Cell(int64_t value, bool is_long)
        : long_(value), short_(static_cast<int32_t>(value)), is_long_(is_long) {}
    void* address() { return is_long_ ? static_cast<void*>(&long_) : &short_; }
    int64_t value() const { return is_long_ ? long_ : short_; }

  private:
    int64_t long_;
    int32_t short_;
    bool is_long_;
};

/// The storage of J or M. A full matrix has both bandwidths equal to its size.
struct Band {
    Index lower = 0;
    Index upper = 0;
    Index ld = 0;  ///< 0 if there is no matrix
    bool full = false;

    bool operator==(const Band&) const = default;
};

/// Everything that decides what a call allocates. Calls of equal shape share their memory.
struct Shape {
    Code code = Code::radau5;
    Index n = 0;
    Index m1 = 0;
    Index m2 = 0;
    Band jacobian;
    Band mass;
    int least_stages = 3;
    int most_stages = 3;
    bool has_long_integers = false;
    bool differences = false;
    bool hessenberg = false;
    bool higher_index = false;
    LinearLibrary library = LinearLibrary::automatic;

    bool operator==(const Shape&) const = default;
};

struct Call {
    Shape shape;
    Settings settings;  ///< without the lists of variables, which the two counts below stand for
    Index index2 = 0;
    Index index3 = 0;
    double* cont = nullptr;  ///< these three lie in WORK
    double* dfy = nullptr;
    double* am = nullptr;
};

/// Throws a Refusal at the first fault.
Call read_arguments(const Arguments& arguments);

void check_tolerances(const Arguments& arguments, Call call);

/// If a call was meant for another of our libraries, says so, and sets what that caller takes for IDID.
bool turn_away_stranger(const Arguments& arguments);
/// A sentence for the message of a failure, if the INTEGERs look as if they had 8 bytes. Else "".
const char* hint_at_width(const Arguments& arguments);

/// Sends "stiffrk: CODE: text", the one line that explains a failure, to the hook, the file or stderr.
[[gnu::format(printf, 2, 3), gnu::cold]] void report(Code code, const char* format, ...);

}  // namespace stiffrk::legacy
