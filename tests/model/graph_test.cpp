// What a model computes: its values, its derivatives, and its answers to mistakes.
#include <gmock/gmock.h>

#include <random>

#include "model/model.hpp"
#include "stiffrk/model.hpp"
#include "support/heap.hpp"
#include "support/pencil.hpp"

namespace stiffrk::tests {
namespace {

using testing::HasSubstr;
using Vector = std::vector<double>;

constexpr int kStates = 4, kParameters = 2, kInputs = 1 + kStates + kParameters;

long double select(bool condition, long double a, long double b) { return condition ? a : b; }

/// One of many functions of (t, y, p), for any type of number. Each value is kept moderate.
template <class T>
std::vector<T> random_function(unsigned seed, std::vector<T> values) {
    using std::abs, std::acos, std::acosh, std::asin, std::asinh, std::atan, std::atan2, std::atanh,
        std::cbrt, std::cos, std::cosh, std::erf, std::erfc, std::exp, std::expm1, std::floor, std::fmax,
        std::fmin, std::fmod, std::log, std::log10, std::log1p, std::pow, std::sin, std::sinh, std::sqrt,
        std::tan, std::tanh;
    std::mt19937 random(seed);
    for (int k = 0; k < 40; ++k) {
        const T a = values[random() % values.size()], b = values[random() % values.size()] + 0.1;
        const T small = a / (2 + a * a), positive = 1.5 + b * b;
        const std::array<T, 32> choices{a + b,
                                        a - b,
                                        a * b,
                                        a / positive,
                                        pow(positive, small),
                                        pow(positive, T(2.5)),
                                        pow(positive, T(-3)),
                                        fmin(a, b),
                                        fmax(a, b),
                                        fmod(a, positive),
                                        atan2(a, positive),
                                        abs(b),
                                        floor(3 * b) * a,
                                        sqrt(positive),
                                        cbrt(positive),
                                        exp(a),
                                        expm1(a),
                                        log(positive),
                                        log1p(positive) * log10(positive),
                                        sin(a) * cos(b),
                                        tan(small),
                                        asin(small),
                                        acos(small),
                                        atan(a),
                                        sinh(a),
                                        cosh(a),
                                        tanh(a),
                                        asinh(a),
                                        acosh(positive) + atanh(small),
                                        erf(a),
                                        erfc(a),
                                        select((a < b && !(b >= 1)) || a > 0.7, -a * b, b)};
        const T next = choices[random() % choices.size()];
        values.push_back(3 * next / (2 + next * next));
    }
    return {values.end() - kStates, values.end()};
}

Model random_model(unsigned seed) {
    return trace(kStates, kParameters, [&](auto t, auto* y, auto* p, auto* dydt) {
        std::ranges::copy(random_function<Expression>(seed, {t, y[0], y[1], y[2], y[3], p[0], p[1]}), dydt);
    });
}

/// By columns.
Vector derivative(const Model& model, int32_t by, int columns, double t, const Vector& y,
                  const Vector& p = {}) {
    std::vector<int32_t> starts(columns + 1), rows(columns * y.size());
    Vector values(rows.size()), full(rows.size());
    EXPECT_EQ(stiffrk_model_pattern(model.get(), STIFFRK_OUTPUT_RHS, by, starts.data(), rows.data()),
              STIFFRK_OK);
    EXPECT_EQ(stiffrk_model_derivative(model.get(), STIFFRK_OUTPUT_RHS, by, t, y.data(), nullptr, p.data(),
                                       values.data()),
              STIFFRK_OK);
    for (int j = 0; j < columns; ++j)
        for (int e = starts[j]; e < starts[j + 1]; ++e) full[j * y.size() + rows[e]] = values[e];
    return full;
}

TEST(Models, RandomGraphsHaveTheDerivativesOfLongDoubleDifferences) {
    const double t = 0.37;
    const Vector y{0.81, -0.43, 1.27, 0.19}, p{-0.66, 0.52}, v{0.3, -1.1, 0.7, 2.3};
    const std::vector<long double> point{t, y[0], y[1], y[2], y[3], p[0], p[1]};
    for (unsigned seed = 0; seed < 200; ++seed) {
        SCOPED_TRACE(seed);
        const Model model = random_model(seed);
        Vector f(kStates);
        stiffrk_model_evaluate(model.get(), STIFFRK_OUTPUT_RHS, t, y.data(), nullptr, p.data(), f.data());
        for (int i = 0; i < kStates; ++i)
            EXPECT_NEAR(f[i], static_cast<double>(random_function(seed, point)[i]), 1e-12);
        for (const auto [by, first, columns] : {std::array<int, 3>{STIFFRK_OP_TIME, 0, 1},
                                                {STIFFRK_OP_STATE, 1, kStates},
                                                {STIFFRK_OP_PARAMETER, kInputs - kParameters, kParameters}}) {
            const Vector found = derivative(model, by, columns, t, y, p);
            Vector product(kStates), transposed(kStates);
            stiffrk_model_product(model.get(), STIFFRK_OUTPUT_RHS, by, 0, t, y.data(), nullptr, p.data(),
                                  v.data(), product.data());
            stiffrk_model_product(model.get(), STIFFRK_OUTPUT_RHS, by, 1, t, y.data(), nullptr, p.data(),
                                  v.data(), transposed.data());
            for (int j = 0; j < columns; ++j) {
                std::vector<long double> above = point, below = point;
                above[first + j] += 1e-7L, below[first + j] -= 1e-7L;
                above = random_function(seed, above), below = random_function(seed, below);
                for (int i = 0; i < kStates; ++i) {
                    const double entry = found[j * kStates + i];
                    EXPECT_NEAR(entry, static_cast<double>((above[i] - below[i]) / 2e-7L),
                                1e-9 * (1 + entry * entry));
                    product[i] -= entry * v[j], transposed[j] -= entry * v[i];
                }
            }
            for (const Vector& rest : {product, transposed})
                EXPECT_THAT(rest, testing::Each(testing::DoubleNear(0, 1e-11)));
        }
    }
}

TEST(Models, DerivativesAreRightAtAwkwardPoints) {
    const Model model = trace(5, 1, [](auto, auto* y, auto* p, auto* f) {
        f[0] = pow(y[0], p[0]);
        f[1] = select(y[1] > 0, sqrt(y[1]) * log(y[1]), 3 * y[1]);
        f[2] = 1 / (1 + exp(y[2]));
        f[3] = pow(max(y[3], 0), 0.3);
        f[4] = pow(y[4], 1.5);
    });
    const Vector y{0, -1, 1000, -2, 0};
    Vector expected(25);
    expected[6] = 3;
    EXPECT_EQ(derivative(model, STIFFRK_OP_STATE, 5, 0, y, {2.5}), expected);
    EXPECT_EQ(derivative(model, STIFFRK_OP_PARAMETER, 1, 0, y, {2.5}), Vector(5));
    EXPECT_EQ(derivative(model, STIFFRK_OP_STATE, 5, 0, y, {1})[0], 1);
}

TEST(Models, ShareAndFoldAndDeclareWhatTheyKnow) {
    const auto properties = [](const auto& f) {
        const Model model = trace(1, 0, [&](auto t, auto* y, auto*, auto* dydt) { dydt[0] = f(t, y[0]); });
        std::vector<int64_t> found;
        for (int32_t k = STIFFRK_MODEL_OPERATIONS; k <= STIFFRK_MODEL_SMOOTH; ++k)
            found.push_back(stiffrk_model_property(model.get(), k));
        return found;
    };
    using testing::_, testing::ElementsAre;
    EXPECT_THAT(properties([](auto t, auto y) { return (y * 2 + 0 * t) * exp(2 * y); }),
                ElementsAre(3, 0, 1, 1));
    EXPECT_THAT(properties([](auto t, auto y) { return max(y, 0) * sin(t); }), ElementsAre(3, 0, 0, 0));
    EXPECT_THAT(properties([](auto t, auto y) { return select(t > 1 && y < 2, y, 0); }),
                ElementsAre(_, 2, 1, 1));
}

class ModelCode : public EachTarget {};
STIFFRK_INSTANTIATE_FOR_TARGETS(ModelCode);

TEST_P(ModelCode, TurnsNativeWithTheSameBitsAndLanesAgreeWithOnePoint) {
    for (unsigned seed = 0; seed < 10; ++seed) {
        model::Recipe recipe(1, 0);
        std::mt19937 random(seed);
        recipe.add_node({model::Op::state, {}});
        recipe.add_table(Vector{-1, 0, 0, 2}, Vector{1, 2, -3, 4});
        std::vector<model::Id> results;
        for (int32_t op = STIFFRK_OP_ADD; op <= STIFFRK_OP_ERFC; ++op) {
            const model::Id constant = recipe.add_constant(0.3 + 0.17 * static_cast<double>(random() % 9));
            model::Node node{model::Op{op}, {}};
            if (arity(node.op) > 1) node.x[1] = constant;
            results.push_back(recipe.add_node(node));
        }
        recipe.set_output(STIFFRK_OUTPUT_RHS, {results.data(), 1});
        recipe.set_output(STIFFRK_OUTPUT_EVENTS, results);
        const model::Model model(recipe.key());
        const Vector points{0, -0.7, 0.4, 1.9, 800, -800, 1e5, 1e-3 * seed};
        for (const Index lanes : {1, 4, 8}) {
            model::Kernel kernel(model, {STIFFRK_OUTPUT_EVENTS}, {lanes, lanes}),
                single(model, {STIFFRK_OUTPUT_EVENTS});
            const codegen::Routine& routine = model.compiled({STIFFRK_OUTPUT_EVENTS}, {lanes, lanes}).routine;
            Vector first(results.size() * lanes), last = first, alone(results.size());
            const double* const y = points.data() + seed % (9 - lanes);
            kernel.run(y, y, nullptr, nullptr, first.data());
            for (Index k = 0; k <= routine.interpreted_runs(); ++k)
                kernel.run(y, y, nullptr, nullptr, last.data());
            EXPECT_EQ(routine.is_native(), codegen::is_native_target());
            EXPECT_THAT(last, testing::Pointwise(testing::NanSensitiveDoubleNear(0), first));
            for (Index k = 0; k < lanes; ++k) {
                single.run(y + k, y + k, nullptr, nullptr, alone.data());
                for (size_t i = 0; i < alone.size(); ++i)
                    EXPECT_THAT(last[i * lanes + k], testing::NanSensitiveDoubleEq(alone[i]))
                        << i << " at " << y[k];
            }
        }
    }
}

/// A long sum that all equations share is quadratic for either pure mode of differentiation.
TEST(Models, MemoryIsLinearInTheGraph) {
    const auto peak = [](int length) {
        codegen::clear_cache();
        const HeapWatch heap;
        const Model model = trace(length, 0, [&](auto, auto* y, auto*, auto* f) {
            Expression chain = y[0];
            for (int k = 0; k < length; ++k) chain = sin(chain) + y[0], f[0] += y[k] * y[k];
            for (int i = 1; i < length; ++i) f[i] = chain * y[i];
        });
        Vector y(length, 0.5), values(3 * y.size());
        EXPECT_EQ(stiffrk_model_derivative(model.get(), STIFFRK_OUTPUT_RHS, STIFFRK_OP_STATE, 0, y.data(),
                                           nullptr, nullptr, values.data()),
                  STIFFRK_OK);
        return heap.peak_bytes;
    };
    EXPECT_LT(peak(16000), 20 * peak(1000));
}

TEST(Models, NameTheirFirstMistake) {
    const auto message = [](const auto& build) {
        const Model model(2, 1);
        build(model, model.get());
        EXPECT_EQ(stiffrk_model_finish(model.get()), STIFFRK_BAD_OPTION);
        EXPECT_EQ(stiffrk_create_from_model(model.get(), nullptr), nullptr);
        return std::string(stiffrk_model_message(model.get()));
    };
    const auto of_node = [&](int32_t operation, int32_t a) {
        return message([&](auto&, auto* m) { EXPECT_EQ(stiffrk_model_node(m, operation, a, 0, 0), -1); });
    };
    EXPECT_THAT(of_node(99, 0), HasSubstr("the operation of node 0 is 99"));
    EXPECT_THAT(of_node(STIFFRK_OP_EXP, 0),
                HasSubstr("operand a of node 0 is 0 but must be one of the 0 earlier nodes"));
    EXPECT_THAT(of_node(STIFFRK_OP_STATE, 2), HasSubstr("one of the 2 components"));
    EXPECT_THAT(of_node(STIFFRK_OP_PARAMETER, -1), HasSubstr("one of the 1 parameters"));
    EXPECT_THAT(message([](auto&, auto*) {}), HasSubstr("neither f nor F"));
    EXPECT_THAT(message([](auto& m, auto*) { m.set(STIFFRK_OUTPUT_RHS, {1}); }),
                HasSubstr("count is 1 but must be n = 2"));
    EXPECT_THAT(message([](auto& m, auto*) { m.set(STIFFRK_OUTPUT_RHS, m.slopes()); }),
                HasSubstr("depends on y'"));
    EXPECT_THAT(message([](auto& m, auto*) {
                    m.interpolate(0, {2, 1}, {0, 0});
                }),
                HasSubstr("knots[1] is 1"));
    EXPECT_THAT(message([](auto& m, auto*) {
                    m.set(STIFFRK_OUTPUT_RHS, m.states());
                    m.set(STIFFRK_OUTPUT_MASS, {m.slopes()[0], exp(m.slopes()[1])});
                }),
                HasSubstr("must be linear in y'"));
    const Model other(2, 0);
    EXPECT_THAT(message([&](auto& m, auto*) { m.set(STIFFRK_OUTPUT_RHS, other.states()); }),
                HasSubstr("a node of the model"));
    EXPECT_THROW(Model(0, 0), std::invalid_argument);
}

}  // namespace
}  // namespace stiffrk::tests
