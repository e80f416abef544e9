// Block LU of all the systems of a step: the order of the work, on one thread or several.
#include "linalg/kernels/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "linalg/kernels/tile_lu.cpp"
#include <hwy/foreach_target.h>

#include <atomic>
#include <vector>

#include "base/parallel.hpp"
#include "linalg/kernels/tiles-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

/// Below these costs of one real system, in cycles, waking a thread takes longer than the work it would do.
constexpr double kLeastThreadedFactor = 5e4;
constexpr double kLeastThreadedSolve = 5e3;

/// Systems first .. end - 1. Those of a range advance together, so that one fills the waits of another.
struct Range {
    int first;
    int end;
};

class TileBackend final : public Backend {
  public:
    explicit TileBackend(const Capacity& capacity) : capacity_(capacity) {
        const Index rows = round_up(capacity.n, kTile);
        const Index panels = rows / kTile;
        integers_.resize(static_cast<size_t>(size_product(rows + 3 * panels, capacity.systems())));
        int32_t* next = integers_.data();
        for (int k = 0; k < capacity.systems(); ++k, next += rows + 3 * panels)
            records_[k] = {next, next + rows, next + rows + panels, next + rows + 2 * panels};
    }

    Index room_needed(Index lower, Index upper) const override {
        return TileShape(capacity_.n, lower, upper).plane_size() * capacity_.planes();
    }
    void bind(const Terms& terms, double* room) override {
        terms_ = &terms;
        room_ = room;
        shape_ = TileShape(capacity_.n, terms.lower, terms.upper);
        plane_size_ = shape_.plane_size();
        const LinearCosts cost = costs();
        factor_threads_ = cost.factor > kLeastThreadedFactor ? capacity_.options.threads : 1;
        solve_threads_ = cost.solve > kLeastThreadedSolve ? capacity_.options.threads : 1;
    }

    bool factor(const Shifts& shifts) override {
        shifts_ = shifts;
        const int systems = shifts.systems();
        const bool blocked = shape_.block > kTile;
        if (factor_threads_ == 1 && !blocked) return factor_range({0, systems});
        const bool even_shares = (shifts.reals == 0 || shifts.pairs == 0) && systems % factor_threads_ == 0;
        if (factor_threads_ > 1 && blocked && !even_shares) return factor_by_blocks();

        std::atomic<bool> regular = true;
        parallel_for(factor_threads_, systems, [&](Index task, int) {
            const int k = systems - 1 - static_cast<int>(task);
            if (!factor_range({k, k + 1})) regular = false;
        });
        return regular;
    }

    void solve(double* b) override {
        const int systems = shifts_.systems();
        if (solve_threads_ == 1) return solve_range({0, systems}, b);
        parallel_for(solve_threads_, systems, [&](Index task, int) {
            const int k = systems - 1 - static_cast<int>(task);
            solve_range({k, k + 1}, b + shifts_.plane(k) * capacity_.stride);
        });
    }
    void solve_real(int k, double* b) override { solve_range({k, k + 1}, b); }

    LinearCosts costs() const override {
        const auto n = static_cast<double>(shape_.rows);
        const double lower = std::min(static_cast<double>(shape_.lower), n / 2) + kTile;
        const double upper = std::min(static_cast<double>(shape_.upper), 2 * n / 3) + kTile;
        const double entries = n * std::min(n, lower + upper);
        return {n * (20 + lower * upper / 11) + entries / 4, 5 * n + entries / 6};
    }

  private:
    template <class Body>
    HWY_INLINE void for_each_system(Range range, const Body& body) const {
        for (int k = range.first; k < range.end; ++k)
            STIFFRK_VISIT_SYSTEM(shifts_, k, room_, plane_size_, body);
    }

    HWY_NOINLINE void assemble(Range range, Index first, Index end) const {
        const Terms terms = *terms_;
        const TileShape shape = shape_;
        for_each_system(range, [&]<class Ptr>(Ptr m, int k, int plane) STIFFRK_LAMBDA {
            const auto lambda = shift_at<Ptr>(shifts_, plane);
            for (Index j = first; j < end; ++j) {
                const Index panel = j & -kTile;
                const Index top = std::max<Index>(0, panel - shape.upper);
                records_[k].top[j / kTile] = static_cast<int32_t>(top);
                const Ptr column = m + shape.column(j);
                if (j < shape.n)
                    assemble_rows(Wide(), terms, lambda, j, top, shape.bottom(panel), column);
                else
                    for (Index row = top; row < shape.rows; row += kLanes<Wide>)
                        store(zero<Ptr>(Wide()), Wide(), column + row);
            }
        });
    }

    template <int Width>
    HWY_NOINLINE bool sweep_panel(Range range, Index panel) const {
        const Index corner = shape_.column(panel) + panel;
        const Index ld = shape_.ld;
        // Only the last panel is narrow, and it has nothing below it.
        const Index rows = Width < kTile ? round_up(Width, kLanes<Wide>) : shape_.bottom(panel) - panel;
        for (int k = range.first; k < range.end; ++k) records_[k].swaps[panel / kTile] = 0;
        bool regular = true;
        for (Index step = 0; step < Width && regular; ++step) {
            for_each_system(range, [&](auto m, int k, int) STIFFRK_LAMBDA {
                const Index row = sweep_step<Width>(Wide(), m + corner, ld, rows, step);
                records_[k].pivots[panel + step] = static_cast<int32_t>(panel + row);
                if (row != step) [[unlikely]] {
                    records_[k].swaps[panel / kTile] = 1;
                    regular = regular && row >= 0;
                }
            });
        }
        return regular;
    }

    Index block_end(Index block) const { return std::min(block + shape_.block, shape_.rows); }

    /// Eliminates the panels of a block, each after it has caught up with those before it.
    HWY_NOINLINE bool factor_block(Range range, Index block) const {
        for (Index panel = block; panel < block_end(block); panel += kTile) {
            if (panel > block) update(range, block, panel, panel, std::min(panel + kTile, shape_.columns()));
            if (!with_constant<1, kTile>(shape_.width(panel), [&](auto width) STIFFRK_LAMBDA {
                    return sweep_panel<width()>(range, panel);
                }))
                return false;
            for_each_system(range, [&](auto m, int k, int) STIFFRK_LAMBDA {
                swap_rows(shape_, records_[k], m, panel, panel + kTile, block, panel);
                extend_reach(shape_, records_[k], m, panel);
            });
        }
        return true;
    }

    HWY_NOINLINE void update(Range range, Index k_first, Index k_end, Index first, Index end) const {
        for_each_system(range, [&](auto m, int k, int) STIFFRK_LAMBDA {
            const Index stop = std::min<Index>(end, records_[k].reach[k_end / kTile - 1]);
            if (first < stop) update_columns(shape_, records_[k], m, k_first, k_end, first, stop);
        });
    }

    /// A band is assembled just ahead of the elimination, while it is still in the cache.
    HWY_NOINLINE bool factor_range(Range range) const {
        Index assembled = 0;
        for (Index block = 0; block < shape_.n; block += shape_.block) {
            const Index end = block_end(block);
            const Index needed = std::min(shape_.columns(), end + shape_.lower + shape_.upper);
            if (assembled < needed) assemble(range, assembled, needed);
            assembled = needed;
            if (!factor_block(range, block)) return false;
            if (shape_.block == kTile)
                update(range, block, end, end, needed);
            else
                for (Index first = end; first < needed; first += shape_.block)
                    update(range, block, end, first, first + shape_.block);
        }
        return true;
    }

    /// Shares out all systems by blocks of columns. In each round the tasks that also eliminate a block come
    /// first, and the complex systems before the real ones, so that the short tasks even out the end.
    /// Each entry gets the same operations as in factor_range.
    bool factor_by_blocks() const {
        const int systems = shifts_.systems();
        const Index size = shape_.block;
        std::atomic<bool> regular = true;
        for (Index next = 0; next < shape_.n && regular; next += size) {
            const Index blocks = (shape_.n - next + size - 1) / size;
            parallel_for(factor_threads_, blocks * systems, [&](Index task, int) {
                const int k = systems - 1 - static_cast<int>(task % systems);
                const Range one{k, k + 1};
                const Index first = next + task / systems * size;
                const Index end = std::min(first + size, shape_.columns());
                if (next == 0)
                    assemble(one, first, end);
                else
                    update(one, next - size, next, first, end);
                if (first == next && !factor_block(one, next)) regular = false;
            });
        }
        return regular;
    }

    /// b starts at the first system of the range.
    HWY_NOINLINE void solve_range(Range range, double* b) const {
        const TileShape shape = shape_;
        const Index stride = capacity_.stride;
        const int first_plane = shifts_.plane(range.first);
        const auto for_each_side = [&](const auto& body) STIFFRK_LAMBDA {
            for_each_system(range, [&](auto m, int k, int plane) STIFFRK_LAMBDA {
                body(m, records_[k], planes_like(m, b + (plane - first_plane) * stride, stride));
            });
        };
        const Index last = shape.rows - kTile;
        for (Index panel = 0, end_of_block = 0; panel <= last; panel += kTile) {
            const bool new_block = panel == end_of_block;
            if (new_block) end_of_block = std::min(panel + shape.block, shape.rows);
            for_each_side([&](auto m, const TileRecord& record, auto side) STIFFRK_LAMBDA {
                if (new_block) apply_swaps(shape, record, panel, end_of_block, side);
                if (panel < last) forward_panel(shape, m, panel, side);
            });
        }
        Index panel = last;
        if (shape.width(last) <= kGroup) {
            for_each_side([&](auto m, const TileRecord& record, auto side) STIFFRK_LAMBDA {
                backward_panel<kGroup>(shape, record.top[last / kTile], m, last, side);
            });
            panel -= kTile;
        }
        for (; panel >= 0; panel -= kTile) {
            for_each_side([&](auto m, const TileRecord& record, auto side) STIFFRK_LAMBDA {
                backward_panel<kTile>(shape, record.top[panel / kTile], m, panel, side);
            });
        }
    }

    Capacity capacity_;
    const Terms* terms_ = nullptr;
    double* room_ = nullptr;
    TileShape shape_;
    Index plane_size_ = 0;
    Shifts shifts_;
    int factor_threads_ = 1;
    int solve_threads_ = 1;
    std::vector<int32_t> integers_;
    std::array<TileRecord, kMaxShifts> records_{};
};

}  // namespace

std::unique_ptr<Backend> make_tile(const Capacity& capacity) {
    return std::make_unique<TileBackend>(capacity);
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace stiffrk {

HWY_EXPORT(make_tile);

std::unique_ptr<Backend> make_tile_backend(const Capacity& capacity) {
    return HWY_DYNAMIC_DISPATCH(make_tile)(capacity);
}

}  // namespace stiffrk
#endif
