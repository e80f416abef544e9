#define STIFFRK_KERNELS "model/elementary.cpp"
#include "simd/each_target.hpp"

#include <cfloat>

#include "model/elementary.hpp"
#include "simd/vectors-inl.hpp"
// After Highway itself.
#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

using model::Op;

/// Where Highway's form is valid, with some room.
constexpr std::pair<double, double> domain(Op op) {
    if (op == Op::log) return {DBL_MIN, DBL_MAX};
    const double most = op == Op::sin || op == Op::cos ? 39000 : op == Op::tanh ? 300 : 700;
    return {-most, most};
}

template <Op op>
void in_vectors(const double* a, const double* /*b*/, double* result, Index lanes, const void* /*context*/) {
    using D = hn::CappedTag<double, 4>;
    const D d;
    constexpr double kLow = domain(op).first;
    constexpr double kHigh = domain(op).second;
    for (Index first = 0; first < lanes; first += kLanes<D>) {
        const auto given = hn::LoadU(d, a + first);
        const auto is_inside = hn::And(hn::Ge(given, hn::Set(d, kLow)), hn::Le(given, hn::Set(d, kHigh)));
        auto x = hn::IfThenElse(is_inside, given, hn::Set(d, 1));
        if constexpr (op == Op::exp) x = hn::Exp(d, x);
        if constexpr (op == Op::expm1) x = hn::Expm1(d, x);
        if constexpr (op == Op::log) x = hn::Log(d, x);
        if constexpr (op == Op::sin) x = hn::Sin(d, x);
        if constexpr (op == Op::cos) x = hn::Cos(d, x);
        if constexpr (op == Op::tanh) x = hn::Tanh(d, x);
        hn::StoreU(x, d, result + first);
        if (hn::AllTrue(d, is_inside)) continue;
        std::array<double, kLanes<D>> each;
        hn::StoreU(given, d, each.data());
        for (Index k = 0; k < kLanes<D>; ++k)
            if (!(each[k] >= kLow && each[k] <= kHigh))
                model::scalar_form(op)(&each[k], &each[k], result + first + k, 1, nullptr);
    }
}

}  // namespace

codegen::Function* vector_form_for(Op op) {
    switch (op) {
        case Op::exp:
            return in_vectors<Op::exp>;
        case Op::expm1:
            return in_vectors<Op::expm1>;
        case Op::log:
            return in_vectors<Op::log>;
        case Op::sin:
            return in_vectors<Op::sin>;
        case Op::cos:
            return in_vectors<Op::cos>;
        case Op::tanh:
            return in_vectors<Op::tanh>;
        default:
            return model::scalar_form(op);
    }
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

STIFFRK_DISPATCH(codegen::Function* model::vector_form(Op op), vector_form_for, op)

#if HWY_ONCE
namespace stiffrk::model {
namespace {

template <double (*f)(double)>
double unary(double a, double /*b*/, const void* /*context*/) {
    return f(a);
}

template <double (*f)(double, double)>
double binary(double a, double b, const void* /*context*/) {
    return f(a, b);
}

template <double (*... f)(double)>
constexpr std::array kUnary{in_each_lane<unary<f>>...};

}  // namespace

codegen::Function* scalar_form(Op op) {
    if (op == Op::power) return in_each_lane<binary<pow>>;
    if (op == Op::atan2) return in_each_lane<binary<atan2>>;
    return kUnary<cbrt, exp, expm1, log, log1p, log10, sin, cos, tan, asin, acos, atan, sinh, cosh, tanh,
                  asinh, acosh, atanh, erf, erfc>[static_cast<int>(op) - static_cast<int>(Op::cbrt)];
}

}  // namespace stiffrk::model
#endif
