#include "linear/krylov/gmres.hpp"

#include <utility>

namespace stiffrk {
namespace {

using namespace tuning;

constexpr double square(double x) { return x * x; }
constexpr double reciprocal_or_zero(double x) { return x > 0 ? 1 / x : 0; }

/// Classical Gram-Schmidt is trusted for this reduction of the residual, after which a cycle ends.
constexpr double resolution(Format format) { return is_single(format) ? 1e-3 : 1e-6; }

/// Bundles do not begin in the same cache set.
constexpr Index bundle_stride(Index n, Format format) {
    return (round_up(n, 256) + 3 * kTile) * row_size(format);
}

}  // namespace

Gmres::Gmres(const Pencil& pencil, const LinearOptions& options, bool pays_per_system)
    : pencil_(pencil),
      options_(options),
      n_(pencil.size()),
      control_(*options.control),
      pays_per_system_(pays_per_system),
      chunks_(std::clamp<Index>(n_ / kLeastChunk, 1, kMostChunks)),
      chunk_size_(round_up((n_ + chunks_ - 1) / chunks_, kTile)),
      room_(Buffer::uninitialised(size_product(kRestartLength + 2, bundle_stride(n_, Format::two_doubles)))),
      partial_sums_(chunks_) {
    use(Format::two_doubles);
}

void Gmres::reset() {
    gain_ = 1;
    usual_iterations_ = 2;
    latest_iterations_ = 0;
}

void Gmres::use(Format format) {
    format_ = format;
    kernels_ = bundle_kernels(format);
    basis_ = {room_.data(), bundle_stride(n_, format)};
    for (int k = 0; k < kRestartLength + 2; ++k)
        std::fill(basis_[k] + n_ * row_size(format), basis_[k] + round_up(n_ + 1, kTile) * row_size(format),
                  0.0);
}

void Gmres::pack(const Parts& parts, Placing placing, double* bundle) const {
    for_each_chunk(n_, [&](Rows rows, Index) { kernels_.pack(rows, parts, placing, bundle); });
}

void Gmres::unpack(const double* bundle, Placing placing, bool add, const Parts& parts) const {
    for_each_chunk(n_, [&](Rows rows, Index) { kernels_.unpack(rows, bundle, placing, add, parts); });
}

Gmres::Sums Gmres::dots(int count, const double* w) {
    for_each_chunk(round_up(n_, kTile), [&](Rows rows, Index k) {
        kernels_.dots(rows, basis_, count, w, partial_sums_[k].data());
    });
    Sums sums{};
    for (const Sums& part : partial_sums_)
        for (int k = 0; k < count; ++k)
            for (int s = 0; s < kMostBundled; ++s) sums[k][s] += part[k][s];
    return sums;
}

PerSystem Gmres::combine(int count, const Sums& factors, double* out) {
    for_each_chunk(round_up(n_, kTile), [&](Rows rows, Index k) {
        partial_sums_[k][0] = kernels_.combine(rows, basis_, count, factors.data(), out);
    });
    PerSystem squares{};
    for (const Sums& part : partial_sums_)
        for (int s = 0; s < kMostBundled; ++s) squares[s] += part[0][s];
    return squares;
}

/// Combines the normalised basis, with a column from each system that is `extra` longer than its projection.
PerSystem Gmres::combine_columns(Projection::Column (Projection::*column)() const, int extra, double* out) {
    Sums factors{};
    int count = 0;
    for (int s = 0; s < kMostBundled; ++s) {
        const Projection::Column values = (projections_[s].*column)();
        const int own = projections_[s].size() + extra;
        for (int k = 0; k < own; ++k) factors[k][s] = values[k] * reciprocal_or_zero(lengths_[s][k]);
        count = std::max(count, own);
    }
    return combine(count, factors, out);
}

Gmres::Standing Gmres::standing(const Party& party) const {
    double error = 0;
    double solved = 0;
    for (const Projection& p : projections_) {
        error += square(p.residual() * std::max({1.0, gain_, p.gain()}));
        solved += square(Projection::length(p.solution()));
    }
    solved = std::max(solved, solved_square_);
    const double share =
        std::max(control_.relative, is_single(format_) ? kLeastSingleShare : kLeastDoubleShare);
    const double wanted = std::max(square(control_.absolute) * static_cast<double>(n_ * party.planes()),
                                   square(share) * solved);
    return {error, std::min(wanted, square(kLargestErrorShare) * solved)};
}

/// One step of Arnoldi's process. False if that fails.
bool Gmres::extend(const Party& party, int j, Active& active) {
    if (!apply(party, active, basis_[j], basis_[j + 1])) return false;
    const Sums products = dots(j + 2, basis_[j + 1]);
    std::array<Projection::Column, kMostBundled> columns{};
    Sums factors{};
    for (int s = 0; s < kMostBundled; ++s) {
        if (!active[s]) continue;
        const double per_length = 1 / lengths_[s][j];
        for (int i = 0; i <= j; ++i) {
            columns[s][i] = products[i][s] * (per_length / lengths_[s][i]);
            factors[i][s] = -columns[s][i] / lengths_[s][i];
        }
        factors[j + 1][s] = per_length;
        stretch_ = std::max(stretch_, std::sqrt(products[j + 1][s].real()) * per_length);
    }
    const PerSystem squares = combine(j + 2, factors, basis_[j + 1]);
    for (int s = 0; s < kMostBundled; ++s)
        if (active[s])
            projections_[s].add_column(columns[s], lengths_[s][j + 1] = std::sqrt(squares[s].real()));
    return true;
}

/// Goes on from the residual in the first bundle, whose projections have begun.
bool Gmres::run_cycle(const Party& party, int& iterations) {
    Active active{};
    for (int s = 0; s < kMostBundled; ++s) active[s] = lengths_[s][0] > 0;
    for (int j = 0; j < kRestartLength && active != Active{}; ++j) {
        ++iterations;
        if (!extend(party, j, active)) return false;
        const Standing now = standing(party);
        if (!std::isfinite(now.error + now.allowed)) return false;
        if (now.error <= now.allowed) break;
        for (int s = 0; s < kMostBundled; ++s) {
            const Projection& p = projections_[s];
            const bool has_its_share =
                systems_in(format_) * square(p.residual() * std::max({1.0, gain_, p.gain()})) <= now.allowed;
            active[s] =
                active[s] && p.reduction() > resolution(format_) && !(pays_per_system_ && has_its_share);
        }
    }
    return true;
}

bool Gmres::iterate(const Party& party, int& iterations) {
    if (control_.stopped || !begin(party, basis_[0])) return false;
    PerSystem squares = dots(1, basis_[0])[0];
    // A side that is so far below its tolerance counts as zero, since the squares of its residuals underflow.
    constexpr double kLeastSquare = 1e-200;
    for (auto& own : squares) own = own.real() < kLeastSquare ? 0 : own;
    solved_square_ = 0;
    for (bool is_first = true;; is_first = false) {
        double before = 0;
        for (int s = 0; s < kMostBundled; ++s) {
            projections_[s].begin(lengths_[s][0] = std::sqrt(squares[s].real()));
            before += squares[s].real();
        }
        const int at_start = iterations;
        if (!std::isfinite(before) || !run_cycle(party, iterations)) return false;
        const Standing now = standing(party);
        double* const x = basis_[kRestartLength + 1];
        double solved = 0;
        for (const auto part : combine_columns(&Projection::solution, 0, x)) solved += part.real();
        unpack(x, way_out(), !is_first, party.parts);
        solved_square_ = std::max(solved_square_, solved);
        double after = 0;
        for (const Projection& p : projections_) {
            gain_ = std::max(gain_, p.gain());
            after += square(p.residual());
        }
        if (now.error <= now.allowed) {
            control_.error =
                std::max(control_.error, std::sqrt(now.error / static_cast<double>(n_ * party.planes())));
            return true;
        }
        const double cycles_left =
            static_cast<double>(kMostIterations - iterations) / (iterations - at_start);
        if (!(now.error * std::pow(after / before, cycles_left) <= now.allowed)) return false;
        squares = combine_columns(&Projection::remainder, 1, basis_[0]);
    }
}

void Gmres::solve_party(const Party& party) {
    const double gain = gain_;
    const double stretch = std::exchange(stretch_, 0);
    int iterations = 0;
    const bool converged = iterate(party, iterations);
    control_.iterations += iterations;
    if (control_.is_aside) {
        gain_ = gain;
        stretch_ = stretch;
    } else {
        latest_iterations_ = iterations;
        usual_iterations_ += (iterations - usual_iterations_) / 8;
        gain_ = converged ? gain_ * kGainFading : 1;
    }
    control_.failed = control_.failed || !converged;
    if (converged) return;
    use(format_);  // the padding may hold NaN
    for (double* part : party.parts)
        if (part != nullptr) std::fill_n(part, n_, NAN);
}

void Gmres::solve(double* b) {
    prepare_solve();
    for (int first = 0; first < shifts_.systems() && !control_.failed; first += systems_in(format_))
        solve_party(Party::of_all(shifts_, first, format_, b, pencil_.stride()));
}

void Gmres::solve_real(int k, double* b) {
    prepare_solve();
    solve_party(Party::of_one(k, format_, b));
}

void Gmres::prepare_solve() {
    control_.error = 0;
    control_.failed = false;
    if (!control_.is_aside) adapt();
}

}  // namespace stiffrk
