// Block LU of all the systems of a step: the order of the work, on one thread or several.
#define STIFFRK_KERNELS "linear/dense/tile_lu.cpp"
#include "simd/each_target.hpp"

#include <vector>

#include "linear/dense/tiles-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

class TileBackend final : public Backend {
  public:
    explicit TileBackend(const Capacity& capacity) : Backend(capacity) {
        const Index rows = round_up(capacity.n, kTile);
        const Index size = rows + rows / kTile;
        integers_.resize(static_cast<size_t>(size_product(size, capacity.systems())));
        for (int k = 0; k < capacity.systems(); ++k)
            records_[k] = {&integers_[k * size], &integers_[k * size + rows], 0};
    }

    Index room_needed(Index lower, Index upper) const override {
        return TileShape(capacity_.n, lower, upper).plane_size() * capacity_.planes();
    }
    void prepare() override {
        shape_ = TileShape(capacity_.n, terms_->lower, terms_->upper);
        plane_size_ = shape_.plane_size();
        threading_ = Threading(costs(), capacity_.options.threads);
    }

    Factored factor(const Shifts& shifts) override {
        shifts_ = shifts;
        for (int k = 0; k < shifts.systems(); ++k) {
            std::fill_n(records_[k].top, shape_.rows / kTile, -1);
            records_[k].reach = 0;
        }
        // Round r brings the blocks from r on up to date with block r - 1, as far as that reaches, and
        // eliminates block r.
        const Index size = shape_.block;
        const Index rounds = (shape_.rows + size - 1) / size;
        const auto tasks = [&](int k, Index round) {
            return std::clamp<Index>((records_[k].reach + size - 1) / size - round, 1, rounds - round);
        };
        const auto run = [&](int k, Index round, Index task) {
            return with_matrix(k, [&](const auto& m) STIFFRK_LAMBDA {
                if (round > 0) m.update_block((round - 1) * size, (round + task) * size);
                return task > 0 || m.factor_block(round * size);
            });
        };
        return regular_or_singular(factor_in_rounds(shifts, threading_, size > kTile, rounds, tasks, run));
    }

    void solve_real(int k, double* b) override {
        with_matrix(k, [&]<class Ptr>(const TileMatrix<Ptr>& m)
                           STIFFRK_LAMBDA { m.solve(planes_like(Ptr{}, b, capacity_.stride)); });
    }

    const char* name() const override { return "tiles"; }
    LinearCosts costs() const override {
        const auto n = static_cast<double>(shape_.rows);
        const double lower = std::min(static_cast<double>(shape_.lower), n / 2) + kTile;
        const double upper = std::min(static_cast<double>(shape_.upper), 2 * n / 3) + kTile;
        const double entries = n * std::min(n, lower + upper);
        return {n * (20 + lower * upper / 11) + entries / 4, 5 * n + entries / 6};
    }

  private:
    template <class Body>
    std::invoke_result_t<Body, TileMatrix<RealPtr>> with_matrix(int k, const Body& body) {
        const auto visit = [&]<class Ptr>(Ptr a, int, int plane) STIFFRK_LAMBDA {
            return body(TileMatrix<Ptr>{shape_, *terms_, shift_at<Ptr>(shifts_, plane), records_[k], a.re});
        };
        return STIFFRK_VISIT_SYSTEM(shifts_, k, room_, plane_size_, visit);
    }

    TileShape shape_;
    Index plane_size_ = 0;
    std::vector<int32_t> integers_;
    std::array<TileRecord, kMaxShifts> records_{};
};

}  // namespace

std::unique_ptr<Backend> make_tile(const Capacity& capacity) {
    return std::make_unique<TileBackend>(capacity);
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

STIFFRK_DISPATCH(std::unique_ptr<Backend> make_tile_backend(const Capacity& capacity), make_tile, capacity)
