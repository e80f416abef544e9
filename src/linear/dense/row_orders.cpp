#include "linear/dense/row_orders.hpp"

#include "linear/band/band_lu.hpp"
#include "linear/core/systems.hpp"

namespace stiffrk {
namespace {

constexpr std::array<uint8_t, kTile> kNaturalOrder{0, 1, 2, 3, 4, 5, 6, 7};

Index matrix_size(Index n) { return padded(n) * n; }

}  // namespace

SmallSolver::SmallSolver(const Pencil& pencil, const Capacity& capacity)
    : pencil_(pencil),
      stride_(capacity.stride),
      room_(size_product(matrix_size(capacity.n), 1 + capacity.systems() + capacity.planes())),
      jacobian_(room_.data()),
      masses_(jacobian_ + matrix_size(capacity.n)),
      inverses_(masses_ + matrix_size(capacity.n) * capacity.systems()),
      systems_(capacity.systems()) {}

void SmallSolver::reset() {
    const bool had_mass = terms_.size() == 0 || terms_.mass.exists();
    terms_ = {pencil_.jacobian, pencil_.mass, pencil_.couplings};
    for (int k = 0; k < systems_; ++k) {
        if (orders_[k].natural && !had_mass) continue;
        orders_[k] = {kNaturalOrder, true};
        load_mass(k);
    }
}

LinearCosts SmallSolver::costs() const {
    const auto n = static_cast<double>(terms_.size());
    return {n * (12 + n), 8 + 1.5 * n};
}

void SmallSolver::load_mass(int k) {
    const Index n = terms_.size();
    double* mass = masses_ + k * matrix_size(n);
    for (Index j = 0; j < n; ++j) {
        for (Index i = 0; i < n; ++i) {
            const Index row = orders_[k].rows[i];
            mass[j * padded(n) + i] = terms_.mass.exists() ? terms_.mass.at(row, j) : row == j ? 1.0 : 0.0;
        }
    }
}

bool SmallSolver::recover(const Shifts& shifts, int k) {
    const auto recover_one = [&](auto inverse, int, int) { return recover(shifts, k, inverse); };
    return STIFFRK_VISIT_SYSTEM(shifts, k, inverses_, matrix_size(terms_.size()), recover_one);
}

template <class Ptr>
bool SmallSolver::recover(const Shifts& shifts, int k, Ptr inverse) {
    const Index n = terms_.size();
    std::array<double, 2 * kTile * kTile> storage;
    std::array<int32_t, kTile> pivots{};
    const Ptr a = planes_like(inverse, storage.data(), kTile * kTile);
    const BandShape shape{n, n, n - 1, n - 1};
    for (Index j = 0; j < n; ++j)
        assemble_column(terms_, shift_at<Ptr>(shifts, shifts.plane(k)), j, 0, n, a + j * n);
    if (band_factor(shape, a, pivots.data()) != 0) return false;

    RowOrder& order = orders_[k];
    order.rows = kNaturalOrder;
    for (Index i = 0; i + 1 < n; ++i) std::swap(order.rows[i], order.rows[pivots[i] - 1]);
    order.natural = order.rows == kNaturalOrder;
    load_mass(k);
    if (try_inverse(shifts, k)) return true;

    // A pivot is too large or too small to be squared.
    for (Index j = 0; j < n; ++j) {
        const Ptr column = inverse + j * padded(n);
        for (Index i = 0; i < padded(n); ++i) column.set(i, i == j ? 1.0 : 0.0);
        band_solve(shape, a, pivots.data(), column);
    }
    return true;
}

}  // namespace stiffrk
