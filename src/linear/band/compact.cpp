// The backend around band_solve, with the factors of band_factor or of LAPACK.
#include "linear/band/lapack_lu.hpp"
#include "linear/core/systems.hpp"

namespace stiffrk {
namespace {

class CompactBackend final : public Backend {
    /// Calls body(shape, matrix) for system k. Each complex column has its two parts together.
    auto with_matrix(int k, const auto& body) const {
        const bool is_real = k < shifts_.reals;
        const BandShape shape{n_, (is_real ? ld_ : 2 * ld_) - (is_full_ ? 0 : 1), lower_, upper_};
        double* const origin =
            room_ + shifts_.plane(k) * n_ * ld_ + (is_full_ ? 0 : shape.lower + shape.upper);
        return is_real ? body(shape, RealPtr{origin}) : body(shape, ComplexPtr{origin, origin + ld_});
    }

  public:
    CompactBackend(const Capacity& capacity, bool by_lapack)
        : Backend(capacity), pivots_(static_cast<size_t>(size_product(n_, capacity.systems()))) {
        if (by_lapack) lapack_.emplace(n_);
    }

    Index room_needed(Index lower, Index upper) const override {
        return size_product(n_, height(lower, upper)) * capacity_.planes();
    }

    void prepare() override {
        lower_ = terms_->lower;
        upper_ = terms_->upper;
        is_full_ = is_full(lower_, upper_);
        ld_ = height(lower_, upper_);
    }

    Factored factor(const Shifts& shifts) override {
        shifts_ = shifts;
        for (int k = 0; k < shifts.systems(); ++k) {
            const auto factor_one = [&]<class Ptr>(const BandShape& shape, Ptr a) {
                const auto lambda = shift_at<Ptr>(shifts, shifts.plane(k));
                for (Index j = 0; j < n_; ++j)
                    assemble_column(*terms_, lambda, j,
                                    is_full_ ? 0 : std::max<Index>(0, j - shape.lower - shape.upper),
                                    is_full_ ? n_ : std::min(n_, j + shape.lower + 1), a + j * shape.stride);
                int32_t* const pivots = &pivots_[k * n_];
                return lapack_ ? lapack_->factor(shape, is_full_, a, pivots) : band_factor(shape, a, pivots);
            };
            if (with_matrix(k, factor_one) != 0) return Factored::singular;
        }
        return Factored::ok;
    }

    void solve_real(int k, double* b) override {
        with_matrix(k, [&](const BandShape& shape, auto a) {
            band_solve(shape, a, &pivots_[k * n_], planes_like(a, b, capacity_.stride));
        });
    }

    const char* name() const override { return lapack_ ? "lapack" : "compact"; }
    LinearCosts costs() const override {
        const auto n = static_cast<double>(n_);
        const auto lower = static_cast<double>(lower_);
        const auto upper = static_cast<double>(upper_);
        if (lapack_)
            return {is_full_ ? n * n * n / 33 : n * lower * upper / 11, n * static_cast<double>(ld_) / 2};
        return {n * (40 + (lower + 4) * (lower + upper)), n * (20 + lower + upper / 4)};
    }

  private:
    /// Band storage serves while it is hardly larger than full storage, and so for a Hessenberg matrix too.
    bool is_full(Index lower, Index upper) const { return lower == n_ - 1 || 2 * lower + upper > n_ + 1; }
    Index height(Index lower, Index upper) const {
        return is_full(lower, upper) ? n_ : 2 * lower + upper + 1;
    }

    const Index n_ = capacity_.n;
    std::vector<int32_t> pivots_;
    std::optional<LapackLu> lapack_;
    Index lower_ = 0;
    Index upper_ = 0;
    Index ld_ = 0;
    bool is_full_ = false;
};

}  // namespace

std::unique_ptr<Backend> make_compact_backend(const Capacity& capacity) {
    return std::make_unique<CompactBackend>(capacity, false);
}

std::unique_ptr<Backend> make_lapack_backend(const Capacity& capacity) {
    return std::make_unique<CompactBackend>(capacity, true);
}

}  // namespace stiffrk
