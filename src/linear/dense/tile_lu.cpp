// Block LU of all the systems of a step: the order of the work, on one thread or several.
#define STIFFRK_KERNELS "linear/dense/tile_lu.cpp"
#include "simd/each_target.hpp"

#include <atomic>
#include <vector>

#include "linear/dense/systems-inl.hpp"
#include "linear/dense/tiles-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

template <class Ptr>
struct Side {
    TileMatrix<Ptr> matrix;
    Ptr b;
};

/// Solves with one or two systems, panel by panel in step.
template <class... Sides>
HWY_NOINLINE void substitute(const TileShape& shape, const Sides... sides) {
    const Index last = shape.rows - kTile;
    const bool swapped = (sides.matrix.record.swapped || ...);
    for (Index column = 0;; column += kTile) {
        if (swapped && column % shape.block == 0)
            (sides.matrix.swap_entries_of(sides.b, column, std::min(column + shape.block, shape.rows)), ...);
        if (column == last) break;
        (sides.matrix.forward(column, sides.b), ...);
    }
    Index column = last;
    if (shape.is_narrow(last)) {
        (sides.matrix.template backward<kGroup>(last, sides.b), ...);
        column -= kTile;
    }
    for (; column >= 0; column -= kTile) (sides.matrix.template backward<kTile>(column, sides.b), ...);
}

class TileBackend final : public Backend {
  public:
    explicit TileBackend(const Capacity& capacity) : capacity_(capacity) {
        const Index rows = round_up(capacity.n, kTile);
        const Index panels = rows / kTile;
        integers_.resize(static_cast<size_t>(size_product(rows + 2 * panels, capacity.systems())));
        int32_t* next = integers_.data();
        for (int k = 0; k < capacity.systems(); ++k, next += rows + 2 * panels)
            records_[k] = {next, next + rows, next + rows + panels, 0, false};
    }

    Index room_needed(Index lower, Index upper) const override {
        return TileShape(capacity_.n, lower, upper).plane_size() * capacity_.planes();
    }
    void bind(const Terms& terms, double* room) override {
        terms_ = &terms;
        room_ = room;
        shape_ = TileShape(capacity_.n, terms.lower, terms.upper);
        plane_size_ = shape_.plane_size();
        threading_ = Threading(costs(), capacity_.options.threads);
    }

    Factored factor(const Shifts& shifts) override {
        shifts_ = shifts;
        const int systems = shifts.systems();
        const bool blocked = shape_.block > kTile;
        for (int k = 0; k < systems; ++k) {
            std::fill_n(records_[k].top, shape_.rows / kTile, -1);
            records_[k].reach = 0;
            records_[k].swapped = false;
        }
        if (threading_.factor == 1 && !blocked) return regular_or_singular(factor_range({0, systems}));
        if (blocked && threading_.shares_blocks(shifts)) return regular_or_singular(factor_by_blocks());

        std::atomic<bool> regular = true;
        parallel_for(threading_.factor, systems, [&](Index task, int) {
            const int k = systems - 1 - static_cast<int>(task);
            if (!factor_range({k, k + 1})) regular = false;
        });
        return regular_or_singular(regular);
    }

    void solve(double* b) override {
        threading_.solve_each(shifts_, b, capacity_.stride,
                              [this](SystemRange range, double* side) { solve_range(range, side); });
    }
    void solve_real(int k, double* b) override { solve_range({k, k + 1}, b); }

    const char* name() const override { return "tiles"; }
    LinearCosts costs() const override {
        const auto n = static_cast<double>(shape_.rows);
        const double lower = std::min(static_cast<double>(shape_.lower), n / 2) + kTile;
        const double upper = std::min(static_cast<double>(shape_.upper), 2 * n / 3) + kTile;
        const double entries = n * std::min(n, lower + upper);
        return {n * (20 + lower * upper / 11) + entries / 4, 5 * n + entries / 6};
    }

  private:
    template <class Ptr>
    HWY_INLINE TileMatrix<Ptr> matrix(int k, int plane) {
        return {shape_, records_[k], room_ + plane * plane_size_};
    }

    /// Calls body(matrix, plane).
    template <class Body>
    HWY_INLINE void for_each_matrix(SystemRange range, const Body& body) {
        for_each_system<double>(shifts_, range, [&]<class Ptr>(Ptr, int k, int plane) STIFFRK_LAMBDA {
            body(matrix<Ptr>(k, plane), plane);
        });
    }

    template <int Width>
    HWY_NOINLINE bool sweep_panel(SystemRange range, Index column) {
        // Only the last panel is narrow, and it has nothing below it.
        const Index rows = Width < kTile ? kTile : shape_.bottom(column) - column;
        for (int k = range.first; k < range.end; ++k) records_[k].swaps[column / kTile] = 0;
        bool regular = true;
        for (Index step = 0; step < Width && regular; ++step) {
            for_each_matrix(range, [&](auto m, int) STIFFRK_LAMBDA {
                const Index row = sweep_step<Width>(m.panel(column).from(column), rows, step);
                m.record.pivots[column + step] = static_cast<int32_t>(column + row);
                if (row != step) [[unlikely]] {
                    m.record.swaps[column / kTile] = 1;
                    m.record.swapped = true;
                    m.record.reach = std::max(m.record.reach, column + (row & -kTile) + kTile + shape_.upper);
                    regular = regular && row >= 0;
                }
            });
        }
        return regular;
    }

    Index block_end(Index block) const { return std::min(block + shape_.block, shape_.rows); }

    /// Brings the panels in [column, column_end) up to date with those in [first, end), which may be none.
    HWY_NOINLINE void update(SystemRange range, Index first, Index end, Index column, Index column_end) {
        for_each_matrix(range, [&]<class Ptr>(TileMatrix<Ptr> m, int plane) STIFFRK_LAMBDA {
            const Index stop = shape_.block > kTile || first == end
                                   ? column_end
                                   : std::min(column_end, std::max(m.record.reach, end + shape_.upper));
            for (Index j = column; j < stop; j += kTile) {
                m.prepare(*terms_, shift_at<Ptr>(shifts_, plane), j, first);
                if (first < end) m.update(first, end, j);
            }
        });
    }

    /// Eliminates the panels of a block, each after it has caught up with those before it.
    HWY_NOINLINE bool factor_block(SystemRange range, Index block) {
        for (Index column = block; column < block_end(block); column += kTile) {
            if (column > block || records_[range.first].top[column / kTile] < 0 || shape_.upper == 0)
                update(range, block, column, column, column + kTile);
            if (!(shape_.is_narrow(column) ? sweep_panel<kGroup>(range, column)
                                           : sweep_panel<kTile>(range, column)))
                return false;
            for (Index left = block; left < column; left += kTile)
                for_each_matrix(
                    range, [&](auto m, int) STIFFRK_LAMBDA { m.swap_rows(column, column + kTile, left); });
        }
        return true;
    }

    bool factor_range(SystemRange range) {
        for (Index block = 0; block < shape_.rows; block += shape_.block) {
            if (!factor_block(range, block)) return false;
            const Index end = block_end(block);
            if (end < shape_.rows) update(range, block, end, end, shape_.rows);
        }
        return true;
    }

    /// Shares out all systems by blocks of columns. In each round the tasks that also eliminate a block come
    /// first, and the complex systems before the real ones, so that the short tasks even out the end.
    /// Each entry gets the same operations as in factor_range.
    bool factor_by_blocks() {
        const int systems = shifts_.systems();
        const Index size = shape_.block;
        std::atomic<bool> regular = true;
        for (Index next = 0; next < shape_.rows && regular; next += size) {
            const Index blocks = (shape_.rows - next + size - 1) / size;
            parallel_for(threading_.factor, blocks * systems, [&](Index task, int) {
                const int k = systems - 1 - static_cast<int>(task % systems);
                const SystemRange one{k, k + 1};
                const Index column = next + task / systems * size;
                update(one, std::max<Index>(0, next - size), next, column, block_end(column));
                if (column == next && !factor_block(one, next)) regular = false;
            });
        }
        return regular;
    }

    /// b starts at the first system of the range.
    HWY_NOINLINE void solve_range(SystemRange range, double* b) {
        const Index stride = capacity_.stride;
        solve_in_step<double>(
            shifts_, range, b, stride,
            [&]<class Ptr>(Ptr kind, int k, int plane, double* side) STIFFRK_LAMBDA {
                return Side<Ptr>{matrix<Ptr>(k, plane), planes_like(kind, side, stride)};
            },
            [&](const auto&... sides) STIFFRK_LAMBDA { substitute(shape_, sides...); });
    }

    Capacity capacity_;
    const Terms* terms_ = nullptr;
    double* room_ = nullptr;
    TileShape shape_;
    Index plane_size_ = 0;
    Shifts shifts_;
    Threading threading_;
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
