// Residuals are always formed with A itself. A transformation serves only to solve for the correction, so its
// errors can slow the iteration but cannot move the solution.
#include "methods/tableau/setup/splitting.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <string>

#include "methods/tableau/setup/eigensystem.hpp"

namespace stiffrk::tableau {
namespace {

/// Rounding errors in a correction grow by the condition number of T.
constexpr double kLargestCondition = 1e10;

/// Hands out the places of the shifts.
class ShiftList {
  public:
    /// Systems that are solved at different times can share their factors.
    int shared_real(double value) {
        for (int k = 0; k < length(reals_); ++k)
            if (std::abs(reals_[k] - value) <= 1e-7 * std::abs(value)) return k;
        return real(value);
    }
    int real(double value) {
        reals_.push_back(value);
        return length(reals_) - 1;
    }
    /// One of the two parts of a complex shift. Returns -1 - k for part k, whose place is not known yet.
    int part(double value) {
        parts_.push_back(value);
        return -length(parts_);
    }
    int plane(int place) const { return place >= 0 ? place : length(reals_) - 1 - place; }

    Shifts shifts() const {
        Shifts result{length(reals_), length(parts_) / 2};
        if (result.planes() > kMaxShifts)
            throw Unsupported("needs a factorisation for each of " + std::to_string(result.planes()) +
                              " eigenvalues, but at most " + std::to_string(kMaxShifts) + " are possible");
        std::copy(parts_.begin(), parts_.end(),
                  std::copy(reals_.begin(), reals_.end(), result.values.begin()));
        return result;
    }

  private:
    std::vector<double> reals_;
    std::vector<double> parts_;
};

struct Transformation {
    Matrix into;
    Matrix back;
};

/// If gamma is the only eigenvalue, the columns t_(j+1) = (I - A / gamma) t_j give T^-1 A T = gamma (I - N),
/// where N has ones below the diagonal. For a SIRK method, t_1 = e yields Butcher's T_ij = L_(j-1)(x_i).
std::optional<Transformation> chain_transformation(const Matrix& a, Extended gamma) {
    const int size = length(a);
    Matrix columns;
    Vector column(size, 1);
    for (int j = 0; j < size; ++j) {
        columns.push_back(column);
        column = plus(column, -1 / gamma, times(a, column));
    }
    const Matrix t = transposed(columns);
    const std::optional<Matrix> t_inverse = inverse(t, 1e3 * kLargestCondition);
    if (!t_inverse || !(norm(times(*t_inverse, column)) <= 1e-5)) return std::nullopt;
    return Transformation{*t_inverse, t};
}

/// Diagonalises G. If it lacks eigenvectors, a matrix close to it serves.
Transformation eigenvector_transformation(const Matrix& g, std::vector<std::complex<double>>& values) {
    for (const double nudge : {0.0, 1e-6, 1e-4, 1e-3}) {
        Matrix near = g;
        for (int i = 0; i < length(g); ++i) near[i][i] += nudge * norm(g) * (i + 1) / length(g);
        const Eigensystem system = eigensystem(near);
        values = system.values;
        if (const auto t_inverse = inverse(system.vectors, kLargestCondition))
            return {*t_inverse, system.vectors};
    }
    throw Unsupported("has an A too far from any diagonalisable matrix for its stages to be separated");
}

/// Sets the kind of the block, and in Block::shifts the place of each system.
Transformation split(Block& block, const Matrix& a, const Matrix& g, ShiftList& list) {
    block.kind = Block::Kind::separate;
    Extended gamma;
    for (int i = 0; i < block.size; ++i) gamma += a[i][i] / block.size;
    if (const auto chain = chain_transformation(a, gamma)) {
        block.shifts.assign(block.size, list.shared_real((1 / gamma).high));
        if (block.size == 1) return {};
        block.kind = Block::Kind::chain;
        return *chain;
    }
    std::vector<std::complex<double>> values;
    Transformation transformation = eigenvector_transformation(g, values);
    for (const std::complex<double> value : values) {
        if (value.imag() == 0) {
            block.shifts.push_back(list.real(value.real()));
        } else {
            block.kind = Block::Kind::complex;
            block.shifts.push_back(list.part(value.imag() > 0 ? value.real() : -value.imag()));
        }
    }
    return transformation;
}

/// Diagonal iteration solves with D in place of A. Multiplying the residual by D^-1 A makes each correction
/// one Newton pass on the equations of a sweep.
Transformation split_by_diagonal(Block& block, Matrix a, const Vector& diagonal, ShiftList& list) {
    block.kind = Block::Kind::separate;
    for (int i = 0; i < block.size; ++i) {
        const Extended reciprocal = 1 / diagonal[block.first + i];
        block.shifts.push_back(list.real(reciprocal.high));
        a[i] = plus(Vector(block.size), reciprocal, a[i]);
    }
    return {a, {}};
}

/// Gives a complex block one right-hand side for each of the linear solver's planes.
Transformation spread_over_planes(const Transformation& compact, const Block& block, const ShiftList& list) {
    const int planes = list.shifts().planes();
    Transformation spread{zeros(planes, block.size), zeros(block.size, planes)};
    for (int k = 0; k < block.size; ++k) {
        const int plane = list.plane(block.shifts[k]);
        spread.into[plane] = compact.into[k];
        for (int i = 0; i < block.size; ++i) spread.back[i][plane] = compact.back[i][k];
    }
    return spread;
}

}  // namespace

Shifts split_blocks(std::vector<Block>& blocks, const Matrix& a, const Vector& diagonal) {
    ShiftList list;
    std::vector<Transformation> transformations(blocks.size());
    for (int k = 0; k < length(blocks); ++k) {
        Block& block = blocks[k];
        std::vector<int> stages(block.size);
        std::iota(stages.begin(), stages.end(), block.first);
        const Matrix part = submatrix(a, stages);
        if (norm(part) == 0 && block.size == 1) continue;
        const std::optional<Matrix> g = inverse(part, 1e12);
        if (!g)
            throw Unsupported("has " + std::to_string(block.size) +
                              " stages that must be solved together but whose block of A is singular, so "
                              "their slopes do not follow from their values");
        block.gains = rounded(*g);
        transformations[k] =
            diagonal.empty() ? split(block, part, *g, list) : split_by_diagonal(block, part, diagonal, list);
    }
    for (int k = 0; k < length(blocks); ++k) {
        Block& block = blocks[k];
        if (block.kind == Block::Kind::complex)
            transformations[k] = spread_over_planes(transformations[k], block, list);
        block.into = rounded(transformations[k].into);
        block.back = rounded(transformations[k].back);
    }
    return list.shifts();
}

}  // namespace stiffrk::tableau
