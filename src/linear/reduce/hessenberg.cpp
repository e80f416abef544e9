// J = S Q H Q^T S^-1, with a diagonal S that balances J, an orthogonal Q and an upper Hessenberg H.
// The reduction is paid once per Jacobian; each lambda I - H then takes O(n^2) to factor [HW, IV.8].
#include "linear/core/backend.hpp"
#include "linear/lapack/routines.hpp"
#include "platform/spare_stack.hpp"

namespace stiffrk {
namespace {

class HessenbergBackend final : public Backend {
  public:
    explicit HessenbergBackend(const Capacity& capacity)
        : Backend(capacity),
          n_(static_cast<LapackInt>(capacity.n)),
          inner_(by_lapack() ? make_lapack_backend(capacity) : make_compact_backend(capacity)),
          scale_(capacity.n),
          tau_(capacity.n) {}

    Index room_needed(Index /*lower*/, Index /*upper*/) const override {
        return size_product(n_, n_) + inner_->room_needed(1, n_ - 1);
    }

    void prepare() override {
        reduced_ = MatrixView::full(room_, n_, n_, n_);
        std::fill_n(room_, Index{n_} * n_, 0.0);
        terms_->jacobian.for_each_entry(
            [&](Index i, Index j, double value) { reduced_.column(j)[i] = value; });

        // The room of the factors is the reduction's workspace. DGEBAL reports a NaN as a bad argument, which
        // may stop the program; such a J fails every Newton iteration anyway.
        double* factors = room_ + Index{n_} * n_;
        const auto work_size = static_cast<LapackInt>(std::min<Index>(Index{n_} * n_, Index{1} << 30));
        LapackInt low = 1;
        LapackInt high = n_;
        LapackInt info = 0;
        std::fill_n(scale_.data(), n_, 1.0);
        stack_.run([&] {
            if (reduced_.is_finite()) dgebal_("S", &n_, room_, &n_, &low, &high, scale_.data(), &info, 1);
            dgehrd_(&n_, &low, &high, room_, &n_, tau_.data(), factors, &work_size, &info);
        });

        reduced_.lower = 1;
        hessenberg_ = {.jacobian = reduced_, .mass = {}, .couplings = {}, .lower = 1, .upper = n_ - 1};
        inner_->bind(hessenberg_, factors);
    }

    Factored factor(const Shifts& shifts) override {
        shifts_ = shifts;
        return inner_->factor(shifts);
    }

    void solve(double* b) override {
        enter(b, shifts_.planes());
        inner_->solve(b);
        leave(b, shifts_.planes());
    }
    void solve_real(int k, double* b) override {
        enter(b, 1);
        inner_->solve_real(k, b);
        leave(b, 1);
    }

    const char* name() const override { return by_lapack() ? "lapack-hessenberg" : "hessenberg"; }
    LinearCosts costs() const override {
        const double entries = static_cast<double>(n_ * n_);
        return {3 * entries, entries};
    }

  private:
    bool by_lapack() const { return capacity_.options.choice.library == LinearLibrary::lapack; }

    /// Applies I - tau v v^T to `count` vectors. v is 1 in row k + 1, and lies below that in column k.
    void reflect(Index k, double* b, int count) const {
        const auto length = static_cast<LapackInt>(n_ - k - 2);
        const LapackInt one = 1;
        const double* v = reduced_.column(k) + k + 2;
        for (int plane = 0; plane < count; ++plane) {
            double* x = b + plane * capacity_.stride + k + 1;
            const double multiple = -tau_[k] * (x[0] + ddot_(&length, v, &one, x + 1, &one));
            x[0] += multiple;
            daxpy_(&length, &multiple, v, &one, x + 1, &one);
        }
    }

    /// b = Q^T S^-1 b
    void enter(double* b, int count) const {
        for (int plane = 0; plane < count; ++plane)
            for (Index i = 0; i < n_; ++i) b[plane * capacity_.stride + i] /= scale_[i];
        for (Index k = 0; k < n_ - 2; ++k) reflect(k, b, count);
    }

    /// b = S Q b
    void leave(double* b, int count) const {
        for (Index k = n_ - 3; k >= 0; --k) reflect(k, b, count);
        for (int plane = 0; plane < count; ++plane)
            for (Index i = 0; i < n_; ++i) b[plane * capacity_.stride + i] *= scale_[i];
    }

    LapackInt n_;
    SpareStack stack_;
    std::unique_ptr<Backend> inner_;
    Buffer scale_;
    Buffer tau_;
    MatrixView reduced_;
    Terms hessenberg_;
};

}  // namespace

std::unique_ptr<Backend> make_hessenberg_backend(const Capacity& capacity) {
    return std::make_unique<HessenbergBackend>(capacity);
}

}  // namespace stiffrk
