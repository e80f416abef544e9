// Checks the arguments of the legacy solvers. Each test is for the valid range, so that NaN fails it.
#include <cmath>

#include "base/refusal.hpp"
#include "call.hpp"
#include "linear/select.hpp"

namespace stiffrk::legacy {
namespace {

void require(bool valid, const char* name, long long value, const char* rule) {
    if (!valid) refuse(STIFFRK_BAD_OPTION, "%s is %lld but must be %s", name, value, rule);
}

void require_real(bool valid, const char* name, double value, const char* rule) {
    if (!valid) refuse(STIFFRK_BAD_OPTION, "%s is %g but must be %s", name, value, rule);
}

/// The need is a double, which cannot overflow, and is exact for every length that can be met.
void require_length(const char* name, long long value, double need) {
    if (static_cast<double>(value) < need)
        refuse(STIFFRK_BAD_OPTION, "%s is %lld but must be at least %.0f", name, value, need);
}

void require_callback(bool is_wanted, AnyFunction function, const char* name) {
    if (is_wanted && function == nullptr) refuse(STIFFRK_BAD_OPTION, "%s is null but must be given", name);
}

class Reader {
  public:
    Reader(const Arguments& arguments, Call& call)
        : a_(arguments), call_(call), shape_(call.shape), settings_(call.settings) {}

    void read() {
        shape_.code = a_.code;
        shape_.has_long_integers = a_.n.is_long();
        read_size();
        is(Code::rodas) ? read_rodas_integers() : read_integer_options();
        if (!has_old_list(a_.code)) read_structure();
        if (is(Code::radau5) || is(Code::radau) || is(Code::radau1989)) read_indices();
        if (is(Code::radau)) read_stages();
        read_matrices();
        lay_out_work();
        is(Code::rodas) ? read_rodas_reals() : read_real_options();
        read_tolerances();
        read_start();
    }

    void read_tolerances() const {
        const auto count = static_cast<size_t>(*a_.itol == 0 ? 1 : shape_.n);
        settings_.rtol = {a_.rtol, count};
        settings_.atol = {a_.atol, count};
        for (size_t i = 0; i < count; ++i) {
            if (!(std::isfinite(a_.atol[i]) && a_.atol[i] > 0))
                refuse(STIFFRK_BAD_OPTION, "ATOL(%zu) is %g but must be positive and finite", i + 1,
                       a_.atol[i]);
            if (!(std::isfinite(a_.rtol[i]) && a_.rtol[i] > 10 * settings_.uround))
                refuse(STIFFRK_BAD_OPTION,
                       "RTOL(%zu) is %g but must be finite and above %g, ten times the rounding unit", i + 1,
                       a_.rtol[i], 10 * settings_.uround);
        }
        if (is(Code::radau1989)) settings_.newton_tolerance = 0.03;
        if (has_old_list(a_.code)) real_option(4, settings_.newton_tolerance, work(4) > 0, "positive");
        if (is(Code::radau5) && work(4) != 0)
            real_option(4, settings_.newton_tolerance,
                        work(4) > settings_.uround / (0.1 * std::pow(a_.rtol[0], 2.0 / 3)),
                        "above the rounding unit divided by 0.1 RTOL^(2/3)");
    }

  private:
    bool is(Code code) const { return a_.code == code; }
    long long iwork(int slot) const { return a_.iwork[slot - 1]; }
    double work(int slot) const { return a_.work[slot - 1]; }

    /// Takes WORK(slot) unless it is zero.
    void real_option(int slot, double& option, bool valid = true, const char* rule = "finite") const {
        if (work(slot) == 0) return;
        option = work(slot);
        if (!(valid && std::isfinite(option)))
            refuse(STIFFRK_BAD_OPTION, "WORK(%d) is %g but must be 0 or %s", slot, option, rule);
    }

    /// The option slots may be read only if they exist.
    void read_size() {
        shape_.n = *a_.n;
        require(shape_.n > 0 && shape_.n <= INT32_MAX, "N", shape_.n, "between 1 and 2147483647");
        require_callback(true, a_.fcn, "FCN");
        require_callback(*a_.ijac != 0, a_.jac, "JAC");
        require_callback(*a_.imas != 0, a_.mas, "MAS");
        require_callback(*a_.iout != 0, a_.solout, "SOLOUT");
        require_length("LIWORK", *a_.liwork, is(Code::sdirk4) ? 4 : is(Code::radau1989) ? 7 : 20);
    }

    void read_integer_options() {
        require(iwork(2) >= 0, "IWORK(2)", iwork(2), "0 or a positive number of steps");
        require(iwork(3) >= 0 && (iwork(3) <= 50 || !is(Code::radau)), "IWORK(3)", iwork(3),
                is(Code::radau) ? "between 0 and 50" : "0 or a positive number of iterations");
        if (iwork(2) != 0) settings_.max_steps = iwork(2);
        if (iwork(3) != 0)
            settings_.max_newton = static_cast<int>(std::min<long long>(iwork(3), INT32_MAX / 4));
        if (is(Code::sdirk4)) {
            require(iwork(4) >= 0 && iwork(4) <= 2, "IWORK(4)", iwork(4), "0, 1 or 2");
            settings_.gamma_quarter = iwork(4) == 1;
        } else {
            settings_.start_from_zero = iwork(4) != 0;
            settings_.predictive = !is(Code::radau1989) && iwork(8) <= 1;
            settings_.transforms_tolerances = !is(Code::radau1989);
        }
    }

    void read_rodas_integers() {
        settings_.is_autonomous = *a_.ifcn == 0;
        settings_.predictive = iwork(3) <= 1;
        require_callback(!settings_.is_autonomous && *a_.idfx != 0, a_.dfx, "DFX");
        require(iwork(1) >= 0, "IWORK(1)", iwork(1), "0 or a positive number of steps");
        require(iwork(2) >= 0 && iwork(2) <= 3, "IWORK(2)", iwork(2), "between 0 and 3");
        if (iwork(1) != 0) settings_.max_steps = iwork(1);
        if (iwork(2) != 0) settings_.coefficient_set = static_cast<int>(iwork(2));
    }

    void read_structure() {
        if (iwork(9) == 0) return;
        const Index m1 = shape_.m1 = iwork(9);
        const Index m2 = shape_.m2 = iwork(10) == 0 ? m1 : iwork(10);
        require(m1 > 0 && m1 < shape_.n, "IWORK(9)", m1, "between 0 and N - 1 (it is M1)");
        require(m2 > 0 && m2 <= shape_.n - m1, "IWORK(10)", iwork(10),
                "between 1 and N - IWORK(9) (it is M2, and 0 stands for IWORK(9))");
        require(m1 % m2 == 0, "IWORK(9)", m1, "a multiple of IWORK(10)");
    }

    void read_indices() {
        const Index n = shape_.n;
        const int64_t index1 = iwork(5) == 0 ? n : iwork(5);
        call_.index2 = iwork(6);
        call_.index3 = iwork(7);
        shape_.higher_index = index1 != n;
        const auto in_range = [n](int64_t count) { return count >= 0 && count <= n; };
        if (!(in_range(index1) && in_range(iwork(6)) && in_range(iwork(7)) &&
              index1 + iwork(6) + iwork(7) == n))
            refuse(STIFFRK_BAD_OPTION,
                   "IWORK(5), IWORK(6), IWORK(7) are %lld, %lld, %lld but must be counts that sum to N = %td",
                   iwork(5), iwork(6), iwork(7), n);
    }

    void read_stages() {
        require(iwork(11) >= 0, "IWORK(11)", iwork(11), "0 or a stage count");
        require(iwork(12) >= 0, "IWORK(12)", iwork(12), "0 or a stage count");
        const int64_t least = iwork(11) == 0 ? 3 : std::min<int64_t>(7, iwork(11) | 1);
        const int64_t greatest = iwork(12) == 0 ? 7 : std::min<int64_t>(7, iwork(12) - 1 + iwork(12) % 2);
        const int64_t first = iwork(13) == 0 ? least : iwork(13);
        shape_.least_stages = static_cast<int>(least);
        shape_.most_stages = static_cast<int>(greatest);
        settings_.first_stages = static_cast<int>(first);
        if (iwork(13) == 0)
            require(least <= greatest, "IWORK(11)", iwork(11), "at most IWORK(12) (0 stands for 3)");
        else
            require(first > 0 && first % 2 == 1 && first <= greatest, "IWORK(13)", first,
                    "0, or 1, 3, 5 or 7 and at most IWORK(12)");
    }

    void read_matrices() {
        const Index rest = shape_.n - shape_.m1;
        const Band full{rest, rest, rest, true};
        Band& jacobian = shape_.jacobian = full;
        if (*a_.mljac < rest) {
            const Index upper = *a_.mujac;
            require(*a_.mljac >= 0, "MLJAC", *a_.mljac, "at least 0");
            require(upper >= 0 && upper <= INT32_MAX, "MUJAC", upper, "between 0 and 2147483647");
            require(shape_.m1 == 0 || shape_.m2 == rest, "MLJAC", *a_.mljac,
                    "at least N - IWORK(9) (full storage) unless IWORK(9) + IWORK(10) = N");
            jacobian = {*a_.mljac, upper, *a_.mljac + upper + 1};
        }
        shape_.differences = *a_.ijac == 0;

        if (*a_.imas != 0) {
            const Index lower = *a_.mlmas;
            require(lower >= 0 && lower <= jacobian.lower, "MLMAS", lower,
                    "at least 0, and at most MLJAC and the size of the matrix");
            if (lower != rest)
                require(*a_.mumas >= 0 && *a_.mumas <= jacobian.upper, "MUMAS", *a_.mumas,
                        "at least 0, and at most MUJAC or the size of a full Jacobian");
            shape_.mass = lower == rest ? full : Band{lower, *a_.mumas, lower + *a_.mumas + 1};
        }

        const bool wanted = !is(Code::rodas) && iwork(1) != 0 && shape_.n > 2;
        const bool possible = jacobian.full && *a_.imas == 0 && shape_.m1 == 0;
        shape_.hessenberg = wanted && possible;
        require(!is(Code::sdirk4) || !wanted || possible, "IWORK(1)", iwork(1),
                "0 with a banded Jacobian or a mass matrix");
    }

    void lay_out_work() {
        const Band& jacobian = shape_.jacobian;
        const auto n = static_cast<double>(shape_.n);
        const auto rest = static_cast<double>(shape_.n - shape_.m1);
        const auto ldfy = static_cast<double>(jacobian.ld);
        const auto lmas = static_cast<double>(shape_.mass.ld);
        const double le = jacobian.full ? rest : ldfy + static_cast<double>(jacobian.lower);
        const Index s = shape_.most_stages;
        const auto stages = static_cast<double>(s);
        if (is(Code::sdirk4)) {
            require_length("LWORK", *a_.lwork, n * (ldfy + lmas + le + 12) + 7);
            require_length("LIWORK", *a_.liwork, 2 * n + 4);
            require_length("LRCONT", *a_.lrcont, 5 * n + 2);
            call_.dfy = a_.work + 7 + 12 * shape_.n;
        } else if (is(Code::radau1989)) {
            require_length("LWORK", *a_.lwork, n * (ldfy + lmas + 3 * le + 8) + 7);
            require_length("LIWORK", *a_.liwork, 3 * n + 7);
            require_length("LRCONT", *a_.lrcont, 4 * n + 4);
            call_.dfy = a_.work + 7 + 8 * shape_.n;
        } else if (is(Code::rodas)) {
            require_length("LWORK", *a_.lwork, n * (ldfy + 14) + rest * (lmas + le) + 20);
            require_length("LIWORK", *a_.liwork, rest + 20);
            call_.cont = a_.work + 20 + 10 * shape_.n;
            call_.dfy = call_.cont + 4 * shape_.n;
        } else {
            require_length("LWORK", *a_.lwork,
                           n * (ldfy + 3 * stages + 3) + rest * (lmas + stages * le) + 20);
            require_length("LIWORK", *a_.liwork, (stages + 3) / 2 * rest + 20);
            call_.cont = a_.work + 20 + (2 * s + 2) * shape_.n;
            call_.dfy = call_.cont + (s + 1) * shape_.n;
        }
        call_.am = call_.dfy + jacobian.ld * shape_.n;
    }

    // RODAS has these in other slots than the rest.
    void read_safety(int slot) const {
        real_option(slot, settings_.safety, work(slot) > 0.001 && work(slot) < 1, "between 0.001 and 1");
    }
    void read_max_step(int slot) const {
        real_option(slot, settings_.max_step);
        settings_.max_step = std::abs(settings_.max_step);
    }
    void read_ratios(int slot) const {
        real_option(slot, settings_.min_ratio, work(slot) > 0 && work(slot) <= 1, "positive and at most 1");
        real_option(slot + 1, settings_.max_ratio, work(slot + 1) >= 1, "at least 1");
    }

    void read_real_options() const {
        real_option(1, settings_.uround, work(1) > 1e-19 && work(1) < 1, "between 1e-19 and 1");
        read_safety(2);
        real_option(3, settings_.keep_jacobian, work(3) < 1, "below 1");
        real_option(5, settings_.keep_step_low, work(5) <= 1, "at most 1");
        real_option(6, settings_.keep_step_high, work(6) >= 1, "at least 1");
        read_max_step(7);
        if (!has_old_list(a_.code)) read_ratios(8);
        if (!is(Code::radau)) return;
        int slot = 10;
        OrderRule& rule = settings_.order_rule;
        for (double* option : {&rule.up, &rule.down, &rule.high, &rule.low}) real_option(slot++, *option);
    }

    void read_rodas_reals() const {
        settings_.max_ratio = 6;
        real_option(1, settings_.uround, work(1) >= 1e-16 && work(1) < 1, "at least 1e-16 and below 1");
        read_max_step(2);
        read_ratios(3);
        read_safety(5);
    }

    void read_start() const {
        for (Index i = 0; i < shape_.n; ++i)
            if (!std::isfinite(a_.y[i]))
                refuse(STIFFRK_BAD_OPTION, "Y(%td) is %g but must be finite", i + 1, a_.y[i]);
        require_real(std::isfinite(*a_.x), "X", *a_.x, "finite");
        require_real(std::isfinite(*a_.xend - *a_.x), "XEND", *a_.xend, "at a finite distance from X");
        require_real(std::isfinite(*a_.h), "H", *a_.h, "finite");
    }

    const Arguments& a_;
    Call& call_;
    Shape& shape_;
    Settings& settings_;
};

}  // namespace

void check_tolerances(const Arguments& arguments, Call call) { Reader(arguments, call).read_tolerances(); }

Call read_arguments(const Arguments& arguments) {
    Call call;
    if (const char* name = std::getenv("STIFFRK_LINEAR_SOLVER"); name != nullptr && *name != '\0') {
        call.shape.library = linear_library_named(name).value_or(LinearLibrary::klu);
        if (call.shape.library != LinearLibrary::automatic && call.shape.library != LinearLibrary::lapack)
            refuse(STIFFRK_BAD_OPTION, "STIFFRK_LINEAR_SOLVER is \"%.40s\" but must be auto or lapack", name);
    }
    Reader(arguments, call).read();
    return call;
}

}  // namespace stiffrk::legacy
