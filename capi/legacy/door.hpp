// What passes between the entry points of the legacy codes and the core. Each width of INTEGER, and the list
// of 1989, has its own entry points, in a thin library. They are released together, so this is no public ABI.
#pragma once

#include <atomic>
#include <cstdint>

#include "stiffrk/export.h"

namespace stiffrk::legacy {

enum class Code : uint8_t { radau5, radau, sdirk4, rodas, radau1989 };

enum Idid : int8_t {
    done = 1,
    interrupted = 2,
    bad_input = -1,
    too_many = -2,
    too_small = -3,
    singular = -4
};

/// The caller's INTEGERs, of either width.
class Integers {
  public:
    Integers() = default;
    Integers(const int32_t* values) : address_(const_cast<int32_t*>(values)) {}
    Integers(const int64_t* values) : address_(const_cast<int64_t*>(values)), is_long_(true) {}

    int64_t operator[](int64_t k) const {
        return is_long_ ? static_cast<int64_t*>(address_)[k] : static_cast<int32_t*>(address_)[k];
    }
    int64_t operator*() const { return (*this)[0]; }
    void set(int64_t k, int64_t value) const {
        if (is_long_)
            static_cast<int64_t*>(address_)[k] = value;
        else
            static_cast<int32_t*>(address_)[k] = static_cast<int32_t>(value);
    }
    void* address() const { return address_; }
    bool is_long() const { return is_long_; }

  private:
    void* address_ = nullptr;
    bool is_long_ = false;
};

/// A callback of either family. It is cast back before it is called.
using AnyFunction = void (*)();

template <class Function>
AnyFunction any(Function* function) {
    return reinterpret_cast<AnyFunction>(function);
}

/// COMMON /STAT/, which the program may have declared at any size, or not at all.
struct StatBlock {
    void* address;
    std::atomic<int> length = -1;  ///< in INTEGERs, once that is known
};

/// The argument list, as received. Arguments that do not apply may point anywhere and are never read.
struct Arguments {
    Code code;
    Integers n;
    AnyFunction fcn;
    double* x;
    double* y;
    const double* xend;
    double* h;
    const double* rtol;
    const double* atol;
    Integers itol;
    AnyFunction jac;
    Integers ijac;
    Integers mljac;
    Integers mujac;
    AnyFunction mas;
    Integers imas;
    Integers mlmas;
    Integers mumas;
    AnyFunction solout;
    Integers iout;
    double* work;
    Integers lwork;
    Integers iwork;
    Integers liwork;
    Integers idid;
    double* rpar = nullptr;
    Integers ipar{};
    Integers lrcont{};
    StatBlock* stat = nullptr;
    Integers ifcn{};
    AnyFunction dfx = nullptr;
    Integers idfx{};
};

/// A call of a routine of decsol.f.
struct Elimination {
    int64_t n;
    int64_t ndim;
    int64_t lower;
    int64_t upper;
    bool is_band;
    const double* a_re;
    const double* a_im;  ///< null for a real matrix
    Integers pivots;
    double* b_re = nullptr;  ///< null for a factorisation
    double* b_im = nullptr;
};

extern "C" {
/// Sets IDID.
STIFFRK_API void stiffrk_door_solve(const Arguments& a);
STIFFRK_API double stiffrk_door_interpolate(Code code, int64_t i, double s, const double* cont);
/// Returns IER.
STIFFRK_API int64_t stiffrk_door_eliminate(const Elimination& e);
STIFFRK_API void stiffrk_door_elmhes(int64_t nm, int64_t n, int64_t low, int64_t high, double* a,
                                     const Integers& swaps);
}

}  // namespace stiffrk::legacy
