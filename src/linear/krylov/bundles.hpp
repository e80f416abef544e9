// The systems of a step differ only in their shift, so they iterate together. Row i of a bundle holds
// component i of up to four of them, as complex numbers side by side, and fills one vector register.
#pragma once

#include <array>
#include <complex>

#include "linear/core/single_precision.hpp"

namespace stiffrk {

inline constexpr int kMostBundled = 4;
using PerSystem = std::array<std::complex<double>, kMostBundled>;

enum class Format : uint8_t { two_singles, four_singles, two_doubles };

constexpr int systems_in(Format format) { return format == Format::four_singles ? 4 : 2; }
constexpr bool is_single(Format format) { return format != Format::two_doubles; }
/// The room for a row, in doubles.
constexpr Index row_size(Format format) { return format == Format::two_singles ? 2 : 4; }
inline constexpr Index kLargestRow = 4;

/// Returns Kernels<T, L>::table() for a format whose rows have L lanes of type T.
template <template <class, int> class Kernels>
auto table_for(Format format) {
    return format == Format::two_singles    ? Kernels<float, 4>::table()
           : format == Format::four_singles ? Kernels<float, 8>::table()
                                            : Kernels<double, 4>::table();
}

struct Rows {
    Index first;
    Index end;
};

/// Bundles that lie `stride` doubles apart.
struct Bundles {
    double* first;
    Index stride;

    double* operator[](Index k) const { return first + k * stride; }
};

/// Work vectors: the real and the imaginary part of each system. A null one stands for zeros.
using Parts = std::array<double*, 2 * size_t{kMostBundled}>;

/// Component i of a work vector belongs to row places[i], or to row i if there are no places.
struct Placing {
    const int32_t* places;
    const double* scales;  ///< each component is multiplied by its own on the way
};

struct BundleKernels {
    // These two take rows in multiples of kTile.

    /// Sets sums[k] to the inner products of bundle k with w, for k < count.
    void (*dots)(Rows, Bundles, int count, const double* w, PerSystem* sums);
    /// Sets out, which may be one of the bundles, to their combination, and returns its sums of squares.
    PerSystem (*combine)(Rows, Bundles, int count, const PerSystem* factors, double* out);

    // These two take a range of components.

    void (*pack)(Rows, const Parts&, Placing, double* bundle);
    void (*unpack)(Rows, const double* bundle, Placing, bool add, const Parts&);
};

/// The kernels for this processor.
BundleKernels bundle_kernels(Format format);

/// The systems of a solve that share a bundle: those of `shifts` from number `first` on.
struct Party {
    /// All that fit, with right-hand sides laid out as for LinearSolver::solve.
    static Party of_all(const Shifts& shifts, int first, Format format, double* b, Index stride) {
        Party party{first};
        for (int k = first; k < std::min(shifts.systems(), first + systems_in(format)); ++k) {
            const size_t lane = 2 * static_cast<size_t>(k - first);
            party.parts[lane] = b + shifts.plane(k) * stride;
            if (k >= shifts.reals) party.parts[lane + 1] = party.parts[lane] + stride;
        }
        return party;
    }
    /// Real system k alone, in the lane that it always has.
    static Party of_one(int k, Format format, double* b) {
        Party party{k - k % systems_in(format)};
        party.parts[2 * static_cast<size_t>(k - party.first)] = b;
        return party;
    }
    Index planes() const { return std::ssize(parts) - std::ranges::count(parts, nullptr); }

    int first;
    Parts parts{};
};

}  // namespace stiffrk
