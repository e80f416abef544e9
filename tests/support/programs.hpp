// Random straight-line programs, and what plain arithmetic makes of them.
#pragma once

#include <bit>
#include <random>

#include "codegen/routine.hpp"

namespace stiffrk::tests {

/// All NaNs count as one.
inline bool same_bits(const std::vector<double>& a, const std::vector<double>& b) {
    return std::ranges::equal(a, b, [](double x, double y) {
        return std::bit_cast<uint64_t>(x) == std::bit_cast<uint64_t>(y) || (std::isnan(x) && std::isnan(y));
    });
}

/// It has every operation, with operands that may coincide, on two varying arguments, a uniform one,
/// constants and temporaries.
class RandomProgram {
    using Op = codegen::Op;
    using Place = codegen::Place;

  public:
    struct Options {
        Index lanes = 1;
        unsigned seed = 0;
        Index variables = 20;  ///< in each array; even
        Index length = 200;
        bool has_special_values = false;
    };

    explicit RandomProgram(const Options& options)
        : program(options.lanes), options_(options), random_(options.seed) {
        const Index count = options.variables;
        varying_ = {program.temporary(count), program.argument(codegen::Kind::varying),
                    program.argument(codegen::Kind::varying)};
        uniform_ = program.argument(codegen::Kind::uniform);
        for (int k = 0; k < 3; ++k) program.constant(value());
        start_[codegen::kConstants] = program.constants();
        for (int k = codegen::kTemporaries; k < program.arrays(); ++k)
            for (Index i = 0; i < count * options.lanes; ++i) start_[k].push_back(value());
        for (Index i = 0; i < count * options.lanes; i += options.lanes)
            add({Op::copy, varying_[0] + i, varying_[1] + i, varying_[1] + i});
        while (std::ssize(calls_) < options.length) add_some();
    }

    /// The varying arguments after a run.
    std::vector<double> results(auto&& routine) const {
        Arrays a = start_;
        routine.run(a[1].data(), a[2].data(), a[3].data(), a[4].data());
        return joined(a);
    }

    std::vector<double> expected(bool fused) const {
        Arrays arrays = start_;
        const auto plus = [=](double start, double x, double y) {
            const volatile double product = x * y;
            return fused ? std::fma(x, y, start) : start + product;
        };
        for (Index lane = 0; lane < program.lanes(); ++lane) {
            const auto at = [&](Place p) -> double& {
                return arrays[p.array()][p.offset() + (program.is_uniform(p.array()) ? 0 : lane)];
            };
            const auto im = [&](Place p) -> double& { return at(program.imaginary(p)); };
            for (const Call& c : calls_) {
                const double a = at(c.a), b = at(c.b), l = at(c.left), r = at(c.right);
                double& result = at(c.result);
                switch (c.op) {
                    case Op::sum:
                        result = plus(a, l, r);
                        break;
                    case Op::complex_sum:
                        result = plus(plus(a, l, r), -im(c.left), im(c.right));
                        im(c.result) = plus(plus(b, l, im(c.right)), im(c.left), r);
                        break;
                    case Op::copy:
                        result = a;
                        break;
                    case Op::add:
                        result = a + b;
                        break;
                    case Op::subtract:
                        result = a - b;
                        break;
                    case Op::multiply:
                        result = a * b;
                        break;
                    case Op::divide:
                        result = a / b;
                        break;
                    case Op::min:
                        result = a < b ? a : b;
                        break;
                    default:
                        break;
                }
            }
        }
        return joined(arrays);
    }

    codegen::Program program;

  private:
    using Arrays = std::array<std::vector<double>, 5>;
    struct Call {
        Op op;
        Place result, a, b, left{}, right{};
    };

    static std::vector<double> joined(Arrays& a) {
        a[2].insert(a[2].end(), a[3].begin(), a[3].end());
        return a[2];
    }

    Index below(Index count) { return static_cast<Index>(random_() % count); }
    double value() {
        constexpr double kSpecial[] = {0.0, -0.0, INFINITY, -INFINITY, NAN, 1e-310, 1e300};
        if (options_.has_special_values && below(12) == 0) return kSpecial[below(std::size(kSpecial))];
        return std::uniform_real_distribution(-0.5, 0.5)(random_);
    }
    Place variable(Index array) { return varying_[array] + below(options_.variables) * program.lanes(); }
    Place pair(Index array) { return varying_[array] + below(options_.variables / 2) * 2 * program.lanes(); }
    Place operand() {
        const Index kind = below(8);
        if (kind == 0) return codegen::Program::kZero + below(4);
        return kind == 1 ? uniform_ + below(options_.variables) : variable(below(3));
    }

    void add(const Call& c) {
        calls_.push_back(c);
        if (c.op == Op::sum)
            program.add_product(c.result, c.a, c.left, c.right);
        else if (c.op == Op::complex_sum)
            program.add_complex_product(c.result, c.a, c.b, c.left, c.right);
        else
            program.apply(c.op, c.result, c.a, c.b);
    }

    void add_some() {
        Call c{static_cast<Op>(below(static_cast<Index>(Op::min) + 1)), variable(below(3)), operand(),
               operand()};
        if (c.op == Op::copy) c.b = c.a;
        if (c.op > Op::complex_sum) return add(c);
        const Index left = below(3), right = below(3);
        if (c.op == Op::complex_sum) c.result = pair(below(3));
        for (Index terms = 1 + below(5); terms > 0; --terms) {
            if (c.op == Op::sum) {
                c.left = below(3) == 0 ? operand() : variable(left);
                c.right = below(3) == 0 ? operand() : variable(right);
            } else {
                c.left = pair(left), c.right = pair(right);
                if (c.left == c.result || c.right == c.result || c.b == c.result) return;
            }
            add(c);
            c.a = c.result;
            if (c.op == Op::complex_sum) c.b = program.imaginary(c.result);
        }
    }

    Options options_;
    std::mt19937 random_;
    std::array<Place, 3> varying_{};
    Place uniform_{};
    Arrays start_;
    std::vector<Call> calls_;
};

}  // namespace stiffrk::tests
