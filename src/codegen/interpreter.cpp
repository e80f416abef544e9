#define STIFFRK_KERNELS "codegen/interpreter.cpp"
#include "simd/each_target.hpp"

#include "codegen/interpreter.hpp"
#include "simd/vectors-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

using codegen::Op;
using codegen::Place;
using codegen::Term;

template <class D>
void interpret(const codegen::Program& program, const codegen::Addresses& addresses) {
    using V = hn::Vec<D>;
    const D d;
    // With the array's number taken off its address, the bits of a place are all that must be added.
    std::array<uintptr_t, codegen::kMostArrays> origins;
    unsigned uniform = 0;
    for (int k = 0; k < codegen::kMostArrays; ++k) {
        origins[k] = reinterpret_cast<uintptr_t>(addresses[k]) - k;
        if (kLanes<D> != 1 && program.is_uniform(k)) uniform |= 1 << k;
    }
    const auto in = [](uintptr_t origin, Place p)
                        STIFFRK_LAMBDA { return reinterpret_cast<double*>(origin + p.bits); };
    const auto at = [&](Place p) STIFFRK_LAMBDA { return in(origins[p.array()], p); };
    const auto is_uniform = [&](Place p) STIFFRK_LAMBDA { return (uniform >> p.array() & 1) != 0; };
    const auto read = [&](Place p)
                          STIFFRK_LAMBDA { return is_uniform(p) ? hn::Set(d, *at(p)) : hn::LoadU(d, at(p)); };

    const Index to_imaginary = program.lanes();
    const Term* term = program.terms().data();
    const codegen::Call* call = program.calls().data();
    for (const codegen::Instruction instruction : program.instructions()) {
        double* const result = at(instruction.result);
        V a = read(instruction.a);
        if (instruction.op <= Op::complex_sum) {
            const Term* const end = term + instruction.terms;
            const uintptr_t left = origins[term->left.array()];
            const uintptr_t right = origins[term->right.array()];
            if (instruction.op == Op::complex_sum) {
                V b = read(instruction.b);
                do {
                    const double* const l = in(left, term->left);
                    const double* const r = in(right, term->right);
                    const Complex<V> x{hn::LoadU(d, l), hn::LoadU(d, l + to_imaginary)};
                    const Complex<V> y{hn::LoadU(d, r), hn::LoadU(d, r + to_imaginary)};
                    a = hn::NegMulAdd(x.im, y.im, hn::MulAdd(x.re, y.re, a));
                    b = hn::MulAdd(x.im, y.re, hn::MulAdd(x.re, y.im, b));
                } while (++term != end);
                hn::StoreU(b, d, result + to_imaginary);
            } else if (is_uniform(term->left) || is_uniform(term->right)) {
                for (; term != end; ++term) a = hn::MulAdd(read(term->left), read(term->right), a);
            } else {
                do {
                    a = hn::MulAdd(hn::LoadU(d, in(left, term->left)), hn::LoadU(d, in(right, term->right)),
                                   a);
                } while (++term != end);
            }
        } else if (instruction.op == Op::multiply) {
            a = hn::Mul(a, read(instruction.b));
        } else if (instruction.op != Op::copy) {
            const V b = read(instruction.b);
            switch (instruction.op) {
                case Op::add:
                    a = hn::Add(a, b);
                    break;
                case Op::subtract:
                    a = hn::Sub(a, b);
                    break;
                case Op::divide:
                    a = hn::Div(a, b);
                    break;
                // Highway's Min treats NaN and -0 as the processor does.
                case Op::min:
                    a = hn::IfThenElse(hn::Lt(a, b), a, b);
                    break;
                case Op::max:
                    a = hn::IfThenElse(hn::Gt(a, b), a, b);
                    break;
                case Op::sqrt:
                    a = hn::Sqrt(a);
                    break;
                case Op::floor:
                    a = hn::Floor(a);
                    break;
                case Op::less:
                    a = hn::VecFromMask(d, hn::Lt(a, b));
                    break;
                case Op::less_equal:
                    a = hn::VecFromMask(d, hn::Le(a, b));
                    break;
                case Op::equal:
                    a = hn::VecFromMask(d, hn::Eq(a, b));
                    break;
                case Op::bit_and:
                    a = hn::And(a, b);
                    break;
                case Op::bit_and_not:
                    a = hn::AndNot(a, b);
                    break;
                case Op::bit_xor:
                    a = hn::Xor(a, b);
                    break;
                case Op::call:
                    call->function(at(instruction.a), at(instruction.b), result, kLanes<D>, call->context);
                    ++call;
                    continue;
                default:
                    break;
            }
        }
        hn::StoreU(a, d, result);
    }
}

template <Index Lanes>
codegen::Interpreter interpreter_of() {
    using D = hn::CappedTag<double, Lanes>;
    using enum codegen::InstructionSet;
    return {interpret<D>, kLanes<D>, HWY_TARGET == HWY_AVX3 ? avx512 : HWY_TARGET == HWY_AVX2 ? avx2 : other};
}

}  // namespace

codegen::Interpreter interpreter_for(Index lanes) {
    if (lanes == 1) return interpreter_of<1>();
    if (lanes == 2) return interpreter_of<2>();
    return lanes == 4 ? interpreter_of<4>() : interpreter_of<8>();
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

STIFFRK_DISPATCH(codegen::Interpreter codegen::choose_interpreter(Index lanes), interpreter_for, lanes)
