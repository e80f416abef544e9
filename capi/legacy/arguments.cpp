// Checks the arguments of the legacy solvers. Each test is for the valid range, so that NaN fails it.
#include <cmath>
#include <limits>

#include "call.hpp"
#include "linear/select.hpp"
#include "messages.hpp"

namespace stiffrk::legacy {
namespace {

class Reader {
  public:
    Reader(const Arguments& arguments, Call& call)
        : a_(arguments),
          call_(call),
          shape_(call.shape),
          settings_(call.settings),
          sdirk_(a_.code == Code::sdirk4) {}

    bool read() {
        shape_.code = a_.code;
        if (a_.code == Code::rodas)
            return read_size() && read_rodas_integers() && read_structure() && read_matrices() &&
                   lay_out_work() && read_rodas_reals() && read_tolerances() && read_start();
        return read_size() && read_integer_options() && (sdirk_ || (read_structure() && read_indices())) &&
               (a_.code != Code::radau || read_stages()) && read_matrices() && lay_out_work() &&
               read_real_options() && read_tolerances() && read_newton_tolerance() && read_start();
    }

  private:
    int64_t iwork(int slot) const { return a_.iwork[slot - 1]; }

    bool require(bool valid, const char* name, int64_t value, const char* rule) const {
        return valid ||
               report(a_.code, "%s is %lld but must be %s", name, static_cast<long long>(value), rule);
    }
    bool require_real(bool valid, const char* name, double value, const char* rule) const {
        return valid || report(a_.code, "%s is %g but must be %s", name, value, rule);
    }
    /// The need is a double, which cannot overflow, and is exact for every length that can be met.
    bool require_length(const char* name, int64_t value, double need) const {
        return static_cast<double>(value) >= need || report(a_.code, "%s is %lld but must be at least %.0f",
                                                            name, static_cast<long long>(value), need);
    }
    bool require_pointer(bool present, const char* name) const {
        return present || report(a_.code, "%s is null but must be given", name);
    }

    /// Takes WORK(slot) unless it is zero. `valid` is asked only about finite values.
    template <class Valid>
    bool real_option(int slot, double& option, const Valid& valid, const char* rule) const {
        const double value = a_.work[slot - 1];
        if (value == 0) return true;
        option = value;
        return (std::isfinite(value) && valid(value)) ||
               report(a_.code, "WORK(%d) is %g but must be 0 or %s", slot, value, rule);
    }

    /// The option slots may be read only if they exist.
    bool read_size() {
        shape_.n = *a_.n;
        return require(shape_.n > 0 && shape_.n <= std::numeric_limits<int32_t>::max(), "N", shape_.n,
                       "between 1 and 2147483647") &&
               require_pointer(a_.fcn != nullptr, "FCN") &&
               require_pointer(*a_.ijac == 0 || a_.jac != nullptr, "JAC") &&
               require_pointer(*a_.imas == 0 || a_.mas != nullptr, "MAS") &&
               require_pointer(*a_.iout == 0 || a_.solout != nullptr, "SOLOUT") &&
               require_length("LIWORK", *a_.liwork, sdirk_ ? 4 : 20);
    }

    bool read_integer_options() {
        const int64_t most_passes = a_.code == Code::radau ? 50 : 1000000;
        if (!require(iwork(2) >= 0, "IWORK(2)", iwork(2), "0 or a positive number of steps") ||
            !require(iwork(3) >= 0 && iwork(3) <= most_passes, "IWORK(3)", iwork(3),
                     a_.code == Code::radau ? "between 0 and 50" : "between 0 and 1000000"))
            return false;
        if (iwork(2) != 0) settings_.max_steps = iwork(2);
        if (iwork(3) != 0) settings_.max_newton = static_cast<int>(iwork(3));
        if (sdirk_) {
            settings_.gamma_quarter = iwork(4) == 1;
            return require(iwork(4) >= 0 && iwork(4) <= 2, "IWORK(4)", iwork(4), "0, 1 or 2");
        }
        settings_.start_from_zero = iwork(4) != 0;
        settings_.predictive = iwork(8) <= 1;
        return true;
    }

    bool read_rodas_integers() {
        settings_.is_autonomous = *a_.ifcn == 0;
        settings_.predictive = iwork(3) <= 1;
        if (iwork(1) != 0) settings_.max_steps = iwork(1);
        if (iwork(2) != 0) settings_.coefficient_set = static_cast<int>(iwork(2));
        return require_pointer(settings_.is_autonomous || *a_.idfx == 0 || a_.dfx != nullptr, "DFX") &&
               require(iwork(1) >= 0, "IWORK(1)", iwork(1), "0 or a positive number of steps") &&
               require(iwork(2) >= 0 && iwork(2) <= 3, "IWORK(2)", iwork(2), "between 0 and 3");
    }

    bool read_structure() {
        const int64_t m1 = iwork(9);
        if (m1 == 0) return true;
        const int64_t m2 = iwork(10) == 0 ? m1 : iwork(10);
        shape_.m1 = m1;
        shape_.m2 = m2;
        return require(m1 > 0 && m1 < shape_.n, "IWORK(9)", m1, "between 0 and N - 1 (it is M1)") &&
               require(m2 > 0 && m2 <= shape_.n - m1, "IWORK(10)", iwork(10),
                       "between 1 and N - IWORK(9) (it is M2, and 0 stands for IWORK(9))") &&
               require(m1 % m2 == 0, "IWORK(9)", m1, "a multiple of IWORK(10)");
    }

    bool read_indices() {
        const Index n = shape_.n;
        const int64_t index1 = iwork(5) == 0 ? n : iwork(5);
        call_.index2 = iwork(6);
        call_.index3 = iwork(7);
        shape_.higher_index = index1 != n;
        const auto in_range = [n](int64_t count) { return count >= 0 && count <= n; };
        return (in_range(index1) && in_range(iwork(6)) && in_range(iwork(7)) &&
                index1 + iwork(6) + iwork(7) == n) ||
               report(
                   a_.code,
                   "IWORK(5), IWORK(6), IWORK(7) are %lld, %lld, %lld but must be counts that sum to N = %td",
                   static_cast<long long>(iwork(5)), static_cast<long long>(iwork(6)),
                   static_cast<long long>(iwork(7)), n);
    }

    bool read_stages() {
        if (!require(iwork(11) >= 0, "IWORK(11)", iwork(11), "0 or a stage count") ||
            !require(iwork(12) >= 0, "IWORK(12)", iwork(12), "0 or a stage count"))
            return false;
        const int64_t least = iwork(11) == 0 ? 3 : std::min<int64_t>(7, iwork(11) | 1);
        const int64_t greatest = iwork(12) == 0 ? 7 : std::min<int64_t>(7, iwork(12) - 1 + iwork(12) % 2);
        const int64_t first = iwork(13) == 0 ? least : iwork(13);
        shape_.least_stages = static_cast<int>(least);
        shape_.most_stages = static_cast<int>(greatest);
        settings_.first_stages = static_cast<int>(first);
        if (iwork(13) == 0)
            return require(least <= greatest, "IWORK(11)", iwork(11), "at most IWORK(12) (0 stands for 3)");
        return require(first > 0 && first % 2 == 1 && first <= greatest, "IWORK(13)", first,
                       "0, or 1, 3, 5 or 7 and at most IWORK(12)");
    }

    bool read_matrices() {
        constexpr int64_t kWidest = std::numeric_limits<int32_t>::max();
        const Index rest = shape_.n - shape_.m1;
        const Band full{rest, rest, rest, true};
        Band& jacobian = shape_.jacobian;
        if (*a_.mljac >= rest) {
            jacobian = full;
        } else {
            if (!require(*a_.mljac >= 0, "MLJAC", *a_.mljac, "at least 0") ||
                !require(*a_.mujac >= 0 && *a_.mujac <= kWidest, "MUJAC", *a_.mujac,
                         "between 0 and 2147483647") ||
                !require(shape_.m1 == 0 || shape_.m2 == rest, "MLJAC", *a_.mljac,
                         "at least N - IWORK(9) (full storage) unless IWORK(9) + IWORK(10) = N"))
                return false;
            jacobian = {*a_.mljac, *a_.mujac, Index{*a_.mljac} + *a_.mujac + 1};
        }
        shape_.differences = *a_.ijac == 0;

        if (*a_.imas != 0) {
            const Index lower = *a_.mlmas;
            if (!require(lower >= 0 && lower <= jacobian.lower, "MLMAS", lower,
                         "at least 0, and at most MLJAC and the size of the matrix") ||
                (lower != rest && !require(*a_.mumas >= 0 && *a_.mumas <= jacobian.upper, "MUMAS", *a_.mumas,
                                           "at least 0, and at most MUJAC or the size of a full Jacobian")))
                return false;
            shape_.mass = lower == rest ? full : Band{lower, *a_.mumas, lower + *a_.mumas + 1};
        }

        const bool wanted = a_.code != Code::rodas && iwork(1) != 0 && shape_.n > 2;
        const bool possible = jacobian.full && *a_.imas == 0 && shape_.m1 == 0;
        shape_.hessenberg = wanted && possible;
        return require(!sdirk_ || !wanted || possible, "IWORK(1)", iwork(1),
                       "0 with a banded Jacobian or a mass matrix");
    }

    bool lay_out_work() {
        const Band& jacobian = shape_.jacobian;
        const auto n = static_cast<double>(shape_.n);
        const auto rest = static_cast<double>(shape_.n - shape_.m1);
        const auto ldfy = static_cast<double>(jacobian.ld);
        const auto lmas = static_cast<double>(shape_.mass.ld);
        const double le = jacobian.full ? rest : ldfy + static_cast<double>(jacobian.lower);
        const Index s = shape_.most_stages;
        const auto stages = static_cast<double>(s);
        if (sdirk_) {
            if (!require_length("LWORK", *a_.lwork, n * (ldfy + lmas + le + 12) + 7) ||
                !require_length("LIWORK", *a_.liwork, 2 * n + 4) ||
                !require_length("LRCONT", *a_.lrcont, 5 * n + 2))
                return false;
            call_.dfy = a_.work + 7 + 12 * shape_.n;
        } else if (a_.code == Code::rodas) {
            if (!require_length("LWORK", *a_.lwork, n * (ldfy + 14) + rest * (lmas + le) + 20) ||
                !require_length("LIWORK", *a_.liwork, rest + 20))
                return false;
            call_.cont = a_.work + 20 + 10 * shape_.n;
            call_.dfy = call_.cont + 4 * shape_.n;
        } else {
            if (!require_length("LWORK", *a_.lwork,
                                n * (ldfy + 3 * stages + 3) + rest * (lmas + stages * le) + 20) ||
                !require_length("LIWORK", *a_.liwork, (stages + 3) / 2 * rest + 20))
                return false;
            call_.cont = a_.work + 20 + (2 * s + 2) * shape_.n;
            call_.dfy = call_.cont + (s + 1) * shape_.n;
        }
        call_.am = call_.dfy + jacobian.ld * shape_.n;
        return true;
    }

    bool read_real_options() {
        Settings& s = settings_;
        const auto any = [](double) { return true; };
        const auto at_most_one = [](double v) { return v <= 1; };
        const auto at_least_one = [](double v) { return v >= 1; };
        if (!real_option(
                1, s.uround, [](double v) { return v > 1e-19 && v < 1; }, "between 1e-19 and 1") ||
            !real_option(
                2, s.safety, [](double v) { return v > 0.001 && v < 1; }, "between 0.001 and 1") ||
            !real_option(
                3, s.keep_jacobian, [](double v) { return v < 1; }, "below 1") ||
            !real_option(5, s.keep_step_low, at_most_one, "at most 1") ||
            !real_option(6, s.keep_step_high, at_least_one, "at least 1") ||
            !real_option(7, s.max_step, any, "finite"))
            return false;
        s.max_step = std::abs(s.max_step);
        if (sdirk_) return true;
        if (!real_option(
                8, s.min_ratio, [](double v) { return v > 0 && v <= 1; }, "positive and at most 1") ||
            !real_option(9, s.max_ratio, at_least_one, "at least 1"))
            return false;
        OrderRule& rule = s.order_rule;
        return a_.code != Code::radau ||
               (real_option(10, rule.up, any, "finite") && real_option(11, rule.down, any, "finite") &&
                real_option(12, rule.high, any, "finite") && real_option(13, rule.low, any, "finite"));
    }

    bool read_rodas_reals() {
        Settings& s = settings_;
        s.max_ratio = 6;
        const bool are_valid =
            real_option(
                1, s.uround, [](double v) { return v >= 1e-16 && v < 1; }, "at least 1e-16 and below 1") &&
            real_option(
                2, s.max_step, [](double) { return true; }, "finite") &&
            real_option(
                3, s.min_ratio, [](double v) { return v > 0 && v <= 1; }, "positive and at most 1") &&
            real_option(
                4, s.max_ratio, [](double v) { return v >= 1; }, "at least 1") &&
            real_option(
                5, s.safety, [](double v) { return v > 0.001 && v < 1; }, "between 0.001 and 1");
        s.max_step = std::abs(s.max_step);
        return are_valid;
    }

    bool read_tolerances() {
        const auto count = static_cast<size_t>(*a_.itol == 0 ? 1 : shape_.n);
        settings_.rtol = {a_.rtol, count};
        settings_.atol = {a_.atol, count};
        for (size_t i = 0; i < count; ++i) {
            if (!(std::isfinite(a_.atol[i]) && a_.atol[i] > 0))
                return report(a_.code, "ATOL(%zu) is %g but must be positive and finite", i + 1, a_.atol[i]);
            if (!(std::isfinite(a_.rtol[i]) && a_.rtol[i] > 10 * settings_.uround))
                return report(a_.code,
                              "RTOL(%zu) is %g but must be finite and above %g, ten times the rounding unit",
                              i + 1, a_.rtol[i], 10 * settings_.uround);
        }
        return true;
    }

    bool read_newton_tolerance() {
        if (a_.code == Code::radau) return true;
        if (sdirk_)
            return real_option(
                4, settings_.newton_tolerance, [](double v) { return v > 0; }, "positive");
        return real_option(
            4, settings_.newton_tolerance,
            [&](double v) { return v > settings_.uround / (0.1 * std::pow(a_.rtol[0], 2.0 / 3)); },
            "above the rounding unit divided by 0.1 RTOL^(2/3)");
    }

    bool read_start() const {
        for (Index i = 0; i < shape_.n; ++i)
            if (!std::isfinite(a_.y[i]))
                return report(a_.code, "Y(%td) is %g but must be finite", i + 1, a_.y[i]);
        return require_real(std::isfinite(*a_.x), "X", *a_.x, "finite") &&
               require_real(std::isfinite(*a_.xend - *a_.x), "XEND", *a_.xend,
                            "at a finite distance from X") &&
               require_real(std::isfinite(*a_.h), "H", *a_.h, "finite");
    }

    const Arguments& a_;
    Call& call_;
    Shape& shape_;
    Settings& settings_;
    bool sdirk_;
};

}  // namespace

bool read_arguments(const Arguments& arguments, Call& call) {
    if (const char* name = std::getenv("STIFFRK_LINEAR_SOLVER"); name != nullptr && *name != '\0') {
        call.shape.library = linear_library_named(name).value_or(LinearLibrary::klu);
        if (call.shape.library != LinearLibrary::automatic && call.shape.library != LinearLibrary::lapack)
            return report(arguments.code, "STIFFRK_LINEAR_SOLVER is \"%.40s\" but must be auto or lapack",
                          name);
    }
    return Reader(arguments, call).read();
}

}  // namespace stiffrk::legacy
