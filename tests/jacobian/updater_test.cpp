// Jacobians of which only the varying entries are taken anew.
#include "driver/user_system.hpp"
#include "support/solving.hpp"
#include "testproblems/fields.hpp"

namespace stiffrk::tests {
namespace {

using testproblems::Field, testproblems::make_field;

/// The difference Jacobians of a field, at points that a test chooses.
struct Jacobians {
    explicit Jacobians(Field given) : field(std::move(given)), system(config) {}

    /// Returns the calls of f.
    Index take(const Vector& at, bool may_update) {
        Vector y = at, f0(y.size());
        field.f(0, y.data(), f0.data());
        EXPECT_EQ(system.jacobian({1, y.data(), nullptr, f0.data(), nullptr, 0.1, may_update}), 0);
        return system.calls_per_jacobian;
    }
    Vector values() const {
        const double* const first = system.problem.pencil.jacobian.origin;
        return {first, first + config.jacobian.pattern.rows.size()};
    }
    /// The start, changed by up to this share.
    Vector moved(double share) const {
        Vector y = field.y0;
        for (size_t i = 0; i < y.size(); ++i) y[i] *= 1 + share * std::sin(static_cast<double>(i));
        return y;
    }

    Field field;
    int code = 0;  ///< of the next call
    Host host;
    Config config = [this] {
        Config made;
        made.n = field.n();
        made.f = [](double t, const double* y, double* out, void* user) {
            auto& self = *static_cast<Jacobians*>(user);
            self.field.f(t, y, out);
            return std::exchange(self.code, 0);
        };
        made.user = this;
        made.host = &host;
        const testproblems::Pattern pattern = field.pattern();
        made.jacobian.layout = Layout::sparse;
        made.jacobian.pattern = {pattern.column_starts, pattern.rows, {}};
        return made;
    }();
    UserSystem system;
};

/// Takes J at y, and compares it with a whole one.
Index take_and_compare(Jacobians& jacobians, const Vector& y) {
    Jacobians fresh(jacobians.field);
    fresh.take(y, false);
    const Index calls = jacobians.take(y, true);
    EXPECT_THAT(jacobians.values(), near(fresh.values(), 1e-4));
    return calls;
}

/// A Brusselator whose first species diffuses faster where it is above 5.
Field with_late_nonlinear_diffusion() {
    Field field = make_field("brusselator-8");
    field.f = [plain = field](double t, const double* y, double* f) {
        plain.f(t, y, f);
        plain.for_each_cell([&](int i, Field::Place at) {
            for (int axis = 0; axis < 2; ++axis) {
                if (at[axis] == 0) continue;
                const int j = i - plain.stride(axis);
                const double flow = std::pow(std::max(y[j], 5.0), 2) - std::pow(std::max(y[i], 5.0), 2);
                f[i] += flow, f[j] -= flow;
            }
        });
    };
    return field;
}

TEST(Updater, LearnsWhatVariesAndThenTakesACallForEachSpeciesAndOneToTest) {
    Jacobians jacobians(make_field("brusselator-8"));
    const Index whole = take_and_compare(jacobians, jacobians.moved(0));
    EXPECT_GE(whole, 6);
    EXPECT_EQ(take_and_compare(jacobians, jacobians.moved(0.1)), 2 + whole)
        << "the diagonal alone fails the test";
    EXPECT_EQ(take_and_compare(jacobians, jacobians.moved(0.2)), 3);
    EXPECT_EQ(take_and_compare(jacobians, jacobians.moved(-0.5)), 3);
    EXPECT_EQ(jacobians.take(jacobians.moved(0.3), false), whole);
}

TEST(Updater, NoticesWhenASteadyEntryBeginsToVaryInOneCell) {
    Jacobians jacobians(with_late_nonlinear_diffusion());
    const Index whole = jacobians.take(jacobians.moved(0), true);
    jacobians.take(jacobians.moved(0.1), true);
    EXPECT_EQ(take_and_compare(jacobians, jacobians.moved(0.2)), 3);
    Vector y = jacobians.moved(0.2);
    y[54] = 6;
    EXPECT_EQ(take_and_compare(jacobians, y), 3 + whole);
    y[54] = 7;
    EXPECT_EQ(take_and_compare(jacobians, y), whole) << "too much varies now";
}

TEST(Updater, ARefusalLeadsToAWholeJacobianAndAStopToNone) {
    Jacobians jacobians(make_field("brusselator-8"));
    const Index whole = jacobians.take(jacobians.moved(0), true);
    jacobians.take(jacobians.moved(0.1), true);
    jacobians.code = 1;
    EXPECT_GT(take_and_compare(jacobians, jacobians.moved(0.2)), whole);
    jacobians.code = -1;
    Vector y = jacobians.moved(0.3);
    EXPECT_EQ(jacobians.system.jacobian({1, y.data(), nullptr, y.data(), nullptr, 0.1, true}), -1);
}

TEST(Updater, SavesMostDifferencesOfARunAndLeavesNoTraceInTheNext) {
    if (!kHaveSparseSolver) GTEST_SKIP() << "needs KLU";
    const Field field = make_field("front-8");
    const testproblems::Pattern pattern = field.pattern();
    std::vector<Vector> ends;
    const testproblems::Handle s = make_handle(field, 1e-7);
    stiffrk_set_sparse_jacobian(s.get(), pattern.column_starts.data(), pattern.rows.data(), nullptr);
    for (const char* method : {"radau", "auto", ""}) {
        if (*method != 0) stiffrk_set_method(s.get(), method);
        SOLVE(s.get(), 0, field.t_end, ends.emplace_back(field.y0));
    }
    EXPECT_LT(stiffrk_count(s.get(), STIFFRK_COUNT_EXTRA_RHS),
              5 * stiffrk_count(s.get(), STIFFRK_COUNT_JACOBIANS))
        << "a whole one takes at least 7";
    EXPECT_GT(field.correct_digits(ends[1], ends[0]), 5);
    EXPECT_EQ(ends[2], ends[1]);
}

}  // namespace
}  // namespace stiffrk::tests
