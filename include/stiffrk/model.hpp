/** @file
 *  Makes a model of an f that is written for any type of number. It needs C++17, and only calls model.h.
 *
 *  @code
 *  const stiffrk::Model model = stiffrk::trace(2, 1, [](auto t, auto* y, auto* p, auto* dydt) {
 *      dydt[0] = y[1];
 *      dydt[1] = p[0] * (1 - y[0] * y[0]) * y[1] - y[0] + stiffrk::select(t < 1, 0.5, 0);
 *  });
 *  stiffrk_solver* s = stiffrk_create_from_model(model.get(), nullptr);
 *  @endcode
 */
#ifndef STIFFRK_MODEL_HPP
#define STIFFRK_MODEL_HPP

#include <cmath>
#include <memory>
#include <stdexcept>
#include <vector>

#include "model.h"

/** The C++ header for models. */
namespace stiffrk {

/** A node of a model, or a number that belongs to none yet. A comparison gives 1 or 0, as an Expression. That
 *  is no bool, so `if` does not compile: write select(). Call the functions of math.h without `std::`. */
class Expression {
  public:
    /** A number. */
    Expression(double value = 0) : value_(value) {}  // NOLINT(google-explicit-constructor)
    /** A node of a model that is not finished. */
    Expression(stiffrk_model* model, stiffrk_node node) : model_(model), node_(node) {}

    /** Its node in that model. For a node of another it is -1, which the model refuses. */
    stiffrk_node node_in(stiffrk_model* model) const {
        return model_ == nullptr ? stiffrk_model_constant(model, value_) : model_ == model ? node_ : -1;
    }

    /** @cond */
#define STIFFRK_BINARY(name, operation, first, second, of_numbers)                           \
    friend Expression name(const Expression& a, const Expression& b) {                       \
        const double x = a.value_, y = b.value_;                                             \
        return a.model_ == nullptr && b.model_ == nullptr ? Expression(of_numbers)           \
                                                          : apply(operation, first, second); \
    }
#define STIFFRK_UNARY(name, operation, of_number)                                    \
    friend Expression name(const Expression& a) {                                    \
        const double x = a.value_;                                                   \
        return a.model_ == nullptr ? Expression(of_number) : apply(operation, a, a); \
    }
#define STIFFRK_FUNCTION(name, operation) STIFFRK_UNARY(name, STIFFRK_OP_##operation, std::name(x))
    // clang-format off
    STIFFRK_BINARY(operator+, STIFFRK_OP_ADD, a, b, x + y)
    STIFFRK_BINARY(operator-, STIFFRK_OP_SUBTRACT, a, b, x - y)
    STIFFRK_BINARY(operator*, STIFFRK_OP_MULTIPLY, a, b, x * y)
    STIFFRK_BINARY(operator/, STIFFRK_OP_DIVIDE, a, b, x / y)
    STIFFRK_BINARY(operator<, STIFFRK_OP_LESS, a, b, x < y ? 1 : 0)
    STIFFRK_BINARY(operator>, STIFFRK_OP_LESS, b, a, x > y ? 1 : 0)
    STIFFRK_BINARY(operator<=, STIFFRK_OP_LESS_EQUAL, a, b, x <= y ? 1 : 0)
    STIFFRK_BINARY(operator>=, STIFFRK_OP_LESS_EQUAL, b, a, x >= y ? 1 : 0)
    STIFFRK_BINARY(operator==, STIFFRK_OP_EQUAL, a, b, x == y ? 1 : 0)
    STIFFRK_BINARY(operator&&, STIFFRK_OP_AND, a, b, x != 0 && y != 0 ? 1 : 0)
    STIFFRK_BINARY(operator||, STIFFRK_OP_OR, a, b, x != 0 || y != 0 ? 1 : 0)
    STIFFRK_BINARY(pow, STIFFRK_OP_POWER, a, b, std::pow(x, y))
    STIFFRK_BINARY(atan2, STIFFRK_OP_ATAN2, a, b, std::atan2(x, y))
    STIFFRK_BINARY(min, STIFFRK_OP_MIN, a, b, x < y ? x : y)
    STIFFRK_BINARY(max, STIFFRK_OP_MAX, a, b, x > y ? x : y)
    STIFFRK_UNARY(operator-, STIFFRK_OP_NEGATE, -x)
    STIFFRK_UNARY(operator!, STIFFRK_OP_NOT, x == 0 ? 1 : 0)
    STIFFRK_FUNCTION(abs, ABS) STIFFRK_FUNCTION(fabs, ABS) STIFFRK_FUNCTION(floor, FLOOR)
    STIFFRK_FUNCTION(sqrt, SQRT) STIFFRK_FUNCTION(cbrt, CBRT) STIFFRK_FUNCTION(exp, EXP)
    STIFFRK_FUNCTION(expm1, EXPM1) STIFFRK_FUNCTION(log, LOG) STIFFRK_FUNCTION(log1p, LOG1P)
    STIFFRK_FUNCTION(log10, LOG10) STIFFRK_FUNCTION(sin, SIN) STIFFRK_FUNCTION(cos, COS)
    STIFFRK_FUNCTION(tan, TAN) STIFFRK_FUNCTION(asin, ASIN) STIFFRK_FUNCTION(acos, ACOS)
    STIFFRK_FUNCTION(atan, ATAN) STIFFRK_FUNCTION(sinh, SINH) STIFFRK_FUNCTION(cosh, COSH)
    STIFFRK_FUNCTION(tanh, TANH) STIFFRK_FUNCTION(asinh, ASINH) STIFFRK_FUNCTION(acosh, ACOSH)
    STIFFRK_FUNCTION(atanh, ATANH) STIFFRK_FUNCTION(erf, ERF) STIFFRK_FUNCTION(erfc, ERFC)
#undef STIFFRK_FUNCTION
#undef STIFFRK_UNARY
#undef STIFFRK_BINARY
    friend Expression operator+(const Expression& a) { return a; }
    // clang-format on
    friend Expression operator!=(const Expression& a, const Expression& b) { return !(a == b); }
    // NOLINTBEGIN(misc-redundant-expression): only a NaN differs from itself.
    /** As in math.h, these two pass over a NaN. */
    friend Expression fmin(const Expression& a, const Expression& b) { return select(b == b, min(a, b), a); }
    friend Expression fmax(const Expression& a, const Expression& b) { return select(b == b, max(a, b), a); }
    // NOLINTEND(misc-redundant-expression)
    friend Expression ceil(const Expression& a) { return -floor(-a); }
    friend Expression fmod(const Expression& a, const Expression& b) {
        const auto of_size = [&](const Expression& x) {
            const bool are_numbers = x.model_ == nullptr && b.model_ == nullptr;
            return are_numbers ? Expression(std::fmod(x.value_, b.value_))
                               : apply(STIFFRK_OP_REMAINDER, x, abs(b));
        };
        return select(a < 0, -of_size(-a), of_size(a));
    }
    Expression& operator+=(const Expression& b) { return *this = *this + b; }
    Expression& operator-=(const Expression& b) { return *this = *this - b; }
    Expression& operator*=(const Expression& b) { return *this = *this * b; }
    Expression& operator/=(const Expression& b) { return *this = *this / b; }
    friend Expression select(const Expression& condition, const Expression& a, const Expression& b);
    /** @endcond */

  private:
    static Expression apply(int32_t operation, const Expression& a, const Expression& b) {
        stiffrk_model* const model = a.model_ != nullptr ? a.model_ : b.model_;
        const stiffrk_node first = a.node_in(model), second = b.node_in(model);
        return {model, stiffrk_model_node(model, operation, first, second, 0)};
    }

    stiffrk_model* model_ = nullptr;
    stiffrk_node node_ = -1;
    double value_ = 0;
};

/** a if the condition holds, else b. A solver locates the times at which that changes. */
inline Expression select(const Expression& condition, const Expression& a, const Expression& b) {
    stiffrk_model* const model = condition.model_;
    if (model == nullptr) return condition.value_ != 0 ? a : b;
    const stiffrk_node first = a.node_in(model), second = b.node_in(model);
    return {model, stiffrk_model_node(model, STIFFRK_OP_SELECT, condition.node_, first, second)};
}
/** The same for numbers, so that one f serves both types. */
inline double select(bool condition, double a, double b) { return condition ? a : b; }

/** Owns a stiffrk_model. A copy refers to the same one. */
class Model {
  public:
    /** An empty model. */
    Model(int32_t n, int32_t parameter_count)
        : model_(stiffrk_model_create(n, parameter_count), stiffrk_model_destroy),
          n_(n),
          parameters_(parameter_count) {
        if (get() == nullptr) fail();
    }

    /** For the functions of model.h. */
    stiffrk_model* get() const { return model_.get(); }
    /** t. */
    Expression time() const { return inputs(STIFFRK_OP_TIME, 1)[0]; }
    /** y. */
    std::vector<Expression> states() const { return inputs(STIFFRK_OP_STATE, n_); }
    /** y'. */
    std::vector<Expression> slopes() const { return inputs(STIFFRK_OP_SLOPE, n_); }
    /** The parameters. */
    std::vector<Expression> parameters() const { return inputs(STIFFRK_OP_PARAMETER, parameters_); }

    /** For the handler: its event. */
    Expression event() const { return inputs(STIFFRK_OP_EVENT, 1)[0]; }
    /** For the handler: its stop. */
    Expression stop() const { return inputs(STIFFRK_OP_STOP, 1)[0]; }

    /** A table at x, as for stiffrk_model_table(): linear between its knots, and constant beyond them. */
    Expression interpolate(const Expression& x, const std::vector<double>& knots,
                           const std::vector<double>& values) const {
        if (knots.size() != values.size())
            throw std::invalid_argument("a table must have a value for each knot");
        const int32_t table =
            stiffrk_model_table(get(), static_cast<int32_t>(knots.size()), knots.data(), values.data());
        return {get(), stiffrk_model_node(get(), STIFFRK_OP_INTERPOLATE, x.node_in(get()), table, 0)};
    }
    /** Sets one of stiffrk_output. */
    void set(int32_t output, const std::vector<Expression>& values) const {
        std::vector<stiffrk_node> nodes;
        nodes.reserve(values.size());
        for (const Expression& value : values) nodes.push_back(value.node_in(get()));
        stiffrk_model_set_output(get(), output, static_cast<int32_t>(nodes.size()), nodes.data());
    }
    /** Throws std::invalid_argument for the first mistake in building. */
    void finish() const {
        if (stiffrk_model_finish(get()) != STIFFRK_OK) fail();
    }

  private:
    [[noreturn]] void fail() const { throw std::invalid_argument(stiffrk_model_message(get())); }
    std::vector<Expression> inputs(int32_t operation, int32_t count) const {
        std::vector<Expression> all;
        all.reserve(static_cast<size_t>(count));
        for (int32_t k = 0; k < count; ++k)
            all.emplace_back(get(), stiffrk_model_node(get(), operation, k, 0, 0));
        return all;
    }

    std::shared_ptr<stiffrk_model> model_;
    int32_t n_;
    int32_t parameters_;
};

/** The finished model of f(t, y, parameters, dydt), whose last three arguments are pointers. */
template <class F>
Model trace(int32_t n, int32_t parameter_count, const F& f) {
    Model model(n, parameter_count);
    const std::vector<Expression> y = model.states(), parameters = model.parameters();
    std::vector<Expression> dydt(y.size());
    f(model.time(), y.data(), parameters.data(), dydt.data());
    model.set(STIFFRK_OUTPUT_RHS, dydt);
    model.finish();
    return model;
}

}  // namespace stiffrk

#endif
