// GMRES where the user has a hand in it: with no stored J, or with the user's preconditioner.
#include "linear/core/systems.hpp"
#include "linear/krylov/gmres.hpp"

namespace stiffrk {
namespace {

using Role = LinearCallbacks::Role;

class CallbackSolver final : public Gmres {
  public:
    CallbackSolver(const Pencil& pencil, const LinearOptions& options)
        : Gmres(pencil, options, true), user_(*options.choice.callbacks), first_number_(user_.systems_taken) {
        user_.systems_taken += user_.role == Role::complex_preconditioner ? options.reals + options.pairs : 1;
    }

    Factored factor(const Shifts& shifts) override {
        shifts_ = shifts;
        bool is_ready = user_.role != Role::none || measure_rows();
        // One real matrix serves all shifts, which differ by a small factor.
        if (user_.role == Role::real_preconditioner)
            is_ready = control_.admits([&] {
                return user_.set_up(first_number_,
                                    std::copysign(std::abs(shift_of(shifts, 0)), shifts.values[0]));
            });
        for (int k = 0; user_.role == Role::complex_preconditioner && is_ready && k < shifts.systems(); ++k)
            is_ready = control_.admits([&] { return user_.set_up(first_number_ + k, shift_of(shifts, k)); });
        return regular_or_singular(is_ready);
    }

    LinearCosts costs() const override {
        const auto n = static_cast<double>(n_);
        return {user_.role == Role::none ? 0 : 500 * n, (1 + usual_iterations_) * 50 * n,
                user_.role == Role::complex_preconditioner ? 2.8 : 0, 2, false};
    }

  private:
    /// Sets the diagonal of M. An equation that has none there gets the size of its row of J over the shift,
    /// from two products with irregular vectors.
    bool measure_rows() {
        std::fill_n(mass_diagonal_, n_, pencil_.mass.exists() ? 0.0 : 1.0);
        pencil_.mass.for_each_entry([&](Index i, Index j, double m) { mass_diagonal_[i] += i == j ? m : 0; });
        if (std::count(mass_diagonal_, mass_diagonal_ + n_, 0.0) == 0) return true;
        const Index stride = pencil_.stride();
        const double* const weights = options_.weights;
        for (int k = 0; k < 2; ++k) {
            for (Index i = 0; i < n_; ++i)
                v_[i] = std::cos(static_cast<double>((i + k) * (i + 3))) / weights[i];
            if (!multiply(shift_of(shifts_, 0), std::array<double*, 2>{v_}.data(),
                          std::array<double*, 2>{result_ + k * stride}.data()))
                return false;
        }
        for (Index i = 0; i < n_; ++i) {
            const double size =
                std::hypot(result_[i], result_[i + stride]) * weights[i] / std::abs(shift_of(shifts_, 0));
            if (mass_diagonal_[i] == 0) mass_diagonal_[i] = size > 0 ? size : 1;
        }
        return true;
    }

    void adapt() override {
        for (Index i = 0; i < n_; ++i) tolerances_[i] = 1 / options_.weights[i];
    }
    Placing way_out() const override { return {nullptr, tolerances_}; }

    /// Vectors from `room` on, for the parts that the active systems have.
    Parts parts_in(double* room, const Party& party, const Active& active) const {
        Parts parts{};
        for (int l = 0; l < 4; ++l)
            if (party.parts[l] != nullptr && active[l / 2]) parts[l] = room + l * pencil_.stride();
        return parts;
    }

    void set_product(const MatrixView& matrix, const double* v, double* out) const {
        std::fill_n(out, n_, 0.0);
        matrix.for_each_entry([&](Index i, Index j, double entry) { out[i] += entry * v[j]; });
    }

    /// out = (shift M - J) v, for the two parts of one system.
    bool multiply(std::complex<double> shift, double* const* v, double* const* out) {
        std::array<const double*, 2> mass_v{v[0], v[1]};
        for (int part = 0; part < 2 && v[part] != nullptr; ++part) {
            if (!user_.is_matrix_free)
                set_product(pencil_.jacobian, v[part], out[part]);
            else if (!control_.admits([&] { return user_.multiply(v[part], out[part]); }))
                return false;
            if (!pencil_.mass.exists()) continue;
            set_product(pencil_.mass, v[part], mass_v_ + part * pencil_.stride());
            mass_v[part] = mass_v_ + part * pencil_.stride();
        }
        const double a = shift.real();
        const double b = shift.imag();
        for (Index i = 0; v[1] == nullptr && i < n_; ++i) out[0][i] = a * mass_v[0][i] - out[0][i];
        for (Index i = 0; v[1] != nullptr && i < n_; ++i) {
            out[0][i] = a * mass_v[0][i] - b * mass_v[1][i] - out[0][i];
            out[1][i] = a * mass_v[1][i] + b * mass_v[0][i] - out[1][i];
        }
        return true;
    }

    bool call_preconditioner(int number, double* real, double* imaginary) {
        ++control_.preconditionings;
        return control_.admits([&] { return user_.solve(number, real, imaginary); });
    }

    /// Without a preconditioner, the diagonal of |shift| M still gives a residual the units of y.
    bool precondition(int k, double* const* r) {
        if (user_.role == Role::complex_preconditioner)
            return call_preconditioner(first_number_ + k, r[0], r[1]);
        const double size = std::abs(shift_of(shifts_, k));
        for (int part = 0; part < 2 && r[part] != nullptr; ++part) {
            if (user_.role == Role::none)
                for (Index i = 0; i < n_; ++i) r[part][i] /= size * mass_diagonal_[i];
            else if (!call_preconditioner(first_number_, r[part], nullptr))
                return false;
        }
        return true;
    }

    bool finish(int first, const Parts& residuals, double* out) {
        for (int l = 0; l < 4; l += 2)
            if (residuals[l] != nullptr && !precondition(first + l / 2, &residuals[l])) return false;
        pack(residuals, {nullptr, options_.weights}, out);
        return true;
    }
    bool begin(const Party& party, double* out) override {
        const auto is_finite = [&](const double* part) { return part == nullptr || all_finite(part, n_); };
        return std::ranges::all_of(party.parts, is_finite) && finish(party.first, party.parts, out);
    }
    bool apply(const Party& party, const Active& active, const double* bundle, double* out) override {
        const Parts v = parts_in(v_, party, active);
        const Parts result = parts_in(result_, party, active);
        unpack(bundle, way_out(), false, v);
        for (int l = 0; l < 4; l += 2)
            if (v[l] != nullptr && !multiply(shift_of(shifts_, party.first + l / 2), &v[l], &result[l]))
                return false;
        return finish(party.first, result, out);
    }

    LinearCallbacks& user_;
    const int first_number_;
    VectorPool pool_{12, pencil_.stride()};
    double* const tolerances_ = pool_.take();
    double* const mass_diagonal_ = pool_.take();
    double* const mass_v_ = pool_.take(2);
    double* const v_ = pool_.take(4);
    double* const result_ = pool_.take(4);
};

}  // namespace

std::unique_ptr<LinearSolver> make_callback_solver(const Pencil& pencil, const LinearOptions& options) {
    return std::make_unique<CallbackSolver>(pencil, options);
}

}  // namespace stiffrk
