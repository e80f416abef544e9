// The backend around band_factor and band_solve.
#include <vector>

#include "linear/band/band_lu.hpp"
#include "linear/core/systems.hpp"

namespace stiffrk {
namespace {

class CompactBackend final : public Backend {
  public:
    explicit CompactBackend(const Capacity& capacity)
        : Backend(capacity), pivots_(static_cast<size_t>(size_product(capacity.n, capacity.systems()))) {}

    Index room_needed(Index lower, Index upper) const override {
        return size_product(capacity_.n, height(lower, upper)) * capacity_.planes();
    }

    void prepare() override {
        const Index n = capacity_.n;
        const Index ld = height(terms_->lower, terms_->upper);
        shape_ = {n, ld == n ? n : ld - 1, terms_->lower, terms_->upper};
        origin_ = ld == n ? room_ : room_ + terms_->lower + terms_->upper;
        plane_size_ = n * ld;
    }

    Factored factor(const Shifts& shifts) override {
        shifts_ = shifts;
        const Index n = capacity_.n;
        const auto factor_one = [&]<class Ptr>(Ptr a, int k, int plane) {
            const auto lambda = shift_at<Ptr>(shifts, plane);
            for (Index j = 0; j < n; ++j)
                assemble_column(*terms_, lambda, j, std::max<Index>(0, j - shape_.lower - shape_.upper),
                                std::min(n, j + shape_.lower + 1), a + j * shape_.stride);
            return band_factor(shape_, a, pivots_.data() + k * n) == 0;
        };
        for (int k = 0; k < shifts.systems(); ++k)
            if (!STIFFRK_VISIT_SYSTEM(shifts, k, origin_, plane_size_, factor_one)) return Factored::singular;
        return Factored::ok;
    }

    void solve_real(int k, double* b) override {
        const auto solve_one = [&](auto a, int, int) {
            band_solve(shape_, a, pivots_.data() + k * capacity_.n, planes_like(a, b, capacity_.stride));
        };
        STIFFRK_VISIT_SYSTEM(shifts_, k, origin_, plane_size_, solve_one);
    }

    const char* name() const override { return "compact"; }
    LinearCosts costs() const override {
        const auto n = static_cast<double>(capacity_.n);
        const auto lower = static_cast<double>(shape_.lower);
        const auto upper = static_cast<double>(shape_.upper);
        return {n * (40 + (lower + 4) * (lower + upper)), n * (20 + lower + upper / 4)};
    }

  private:
    /// Band storage, or full storage where that is smaller.
    Index height(Index lower, Index upper) const { return std::min(capacity_.n, 2 * lower + upper + 1); }

    std::vector<int32_t> pivots_;
    double* origin_ = nullptr;
    Index plane_size_ = 0;
    BandShape shape_{};
};

}  // namespace

std::unique_ptr<Backend> make_compact_backend(const Capacity& capacity) {
    return std::make_unique<CompactBackend>(capacity);
}

}  // namespace stiffrk
