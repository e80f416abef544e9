// Full and band matrices of any size, by LAPACK's LU with partial pivoting.
#include <vector>

#include "linear/core/systems.hpp"
#include "linear/lapack/routines.hpp"
#include "platform/spare_stack.hpp"

namespace stiffrk {
namespace {

class LapackBackend final : public Backend {
  public:
    explicit LapackBackend(const Capacity& capacity)
        : Backend(capacity),
          n_(static_cast<LapackInt>(capacity.n)),
          pivots_(static_cast<size_t>(size_product(capacity.n, capacity.systems() + 1))),
          scratch_(2 * capacity.n) {}

    Index room_needed(Index lower, Index upper) const override {
        return size_product(n_, height(lower, upper)) * capacity_.planes();
    }

    void prepare() override {
        lower_ = static_cast<LapackInt>(terms_->lower);
        upper_ = static_cast<LapackInt>(terms_->upper);
        ld_ = static_cast<LapackInt>(height(lower_, upper_));
    }

    Factored factor(const Shifts& shifts) override {
        shifts_ = shifts;
        LapackInt info = 0;
        for (int k = 0; k < shifts.systems() && info == 0; ++k) {
            const bool real = k < shifts.reals;
            real ? assemble<RealPtr>(k) : assemble<ComplexPtr>(k);
            std::fill_n(pivots(k), 2 * n_, 0);  // wide ones run on into those of the next system
            stack_.run([&] {
                if (is_full())
                    (real ? dgetrf_ : zgetrf_)(&n_, &n_, matrix(k), &ld_, pivots(k), &info);
                else
                    (real ? dgbtrf_ : zgbtrf_)(&n_, &n_, &lower_, &upper_, matrix(k), &ld_, pivots(k), &info);
            });
            narrow_pivots(pivots(k), n_);
        }
        return regular_or_singular(info == 0);
    }

    void solve_real(int k, double* b) override {
        if (k < shifts_.reals) return substitute(k, b);
        solve_interleaved({b, b + capacity_.stride}, n_, scratch_.data(),
                          [&](double* z) { substitute(k, z); });
    }

    const char* name() const override { return "lapack"; }
    LinearCosts costs() const override {
        const auto n = static_cast<double>(n_);
        return {is_full() ? n * n * n / 33 : n * static_cast<double>(lower_ * upper_) / 11,
                n * static_cast<double>(ld_) / 2};
    }

  private:
    /// Band storage serves while it is hardly larger than full storage, and so for a Hessenberg matrix too.
    bool is_full(Index lower, Index upper) const { return lower == n_ - 1 || 2 * lower + upper > n_ + 1; }
    bool is_full() const { return is_full(lower_, upper_); }
    Index height(Index lower, Index upper) const {
        return is_full(lower, upper) ? n_ : 2 * lower + upper + 1;
    }
    double* matrix(int k) const { return room_ + Index{ld_} * n_ * shifts_.plane(k); }
    int32_t* pivots(int k) { return pivots_.data() + Index{k} * n_; }
    /// The rows of column j that are stored, and the offset that its row 0 would have.
    Index first_row(Index j) const { return is_full() ? 0 : std::max<Index>(0, j - lower_ - upper_); }
    Index end_row(Index j) const { return is_full() ? n_ : std::min<Index>(n_, j + lower_ + 1); }
    Index offset(Index j) const { return j * ld_ + (is_full() ? 0 : lower_ + upper_ - j); }

    template <class Ptr>
    void assemble(int k) const {
        const Ptr column = planes_like(Ptr{}, scratch_.data(), n_);
        auto* const entries = reinterpret_cast<typename Ptr::Value*>(matrix(k));
        for (Index j = 0; j < n_; ++j) {
            assemble_column(*terms_, shift_at<Ptr>(shifts_, shifts_.plane(k)), j, first_row(j), end_row(j),
                            column);
            // As in `reciprocal`, infinity has to spread like NaN.
            for (Index i = first_row(j); i < end_row(j); ++i)
                entries[offset(j) + i] = column.get(i) * (1 + 0 * magnitude(column.get(i)));
        }
    }

    /// What GETRS and GBTRS do. They would need the pivots in their own width.
    void substitute(int k, double* b) {
        const bool real = k < shifts_.reals;
        const Index parts = real ? 1 : 2;
        const double* const a = matrix(k);
        const LapackInt one = 1;
        for (Index j = 0; j + 1 < n_; ++j) {
            double* const x = b + parts * j;
            for (Index part = 0; part < parts; ++part)
                std::swap(x[part], b[parts * (pivots(k)[j] - 1) + part]);
            if (is_full()) continue;
            const auto length = static_cast<LapackInt>(end_row(j) - j - 1);
            const std::array multiple{-x[0], -x[parts - 1]};
            (real ? daxpy_ : zaxpy_)(&length, multiple.data(), a + parts * (offset(j) + j + 1), &one,
                                     x + parts, &one);
        }
        if (is_full()) {
            (real ? dtrsv_ : ztrsv_)("L", "N", "U", &n_, a, &ld_, b, &one, 1, 1, 1);
            (real ? dtrsv_ : ztrsv_)("U", "N", "N", &n_, a, &ld_, b, &one, 1, 1, 1);
        } else {
            const LapackInt width = lower_ + upper_;
            (real ? dtbsv_ : ztbsv_)("U", "N", "N", &n_, &width, a, &ld_, b, &one, 1, 1, 1);
        }
    }

    LapackInt n_;
    SpareStack stack_;
    std::vector<int32_t> pivots_;
    Buffer scratch_;
    LapackInt lower_ = 0;
    LapackInt upper_ = 0;
    LapackInt ld_ = 0;
};

}  // namespace

std::unique_ptr<Backend> make_lapack_backend(const Capacity& capacity) {
    return std::make_unique<LapackBackend>(capacity);
}

}  // namespace stiffrk
