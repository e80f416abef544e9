// A sparse matrix that is small, or nearly fills its band, is solved faster in full or band storage, and
// needs no ordering there.
#include "linear/core/backend.hpp"
#include "linear/core/copying.hpp"
#include "linear/core/matrix.hpp"

namespace stiffrk {
namespace {

Bandwidths band_of(const MatrixView& matrix, Bandwidths band = {}) {
    matrix.for_each_place([&](Index i, Index j) { band.include(i, j); });
    return band;
}

void unpack(const MatrixView& from, const MatrixView& to) {
    from.for_each_place([&](Index i, Index j) { to.column(j)[i] = 0; });
    from.for_each_entry([&](Index i, Index j, double value) { to.column(j)[i] += value; });
}

class UnpackingSolver final : public CopyingSolver {
  public:
    UnpackingSolver(const Pencil& pencil, const LinearOptions& options, OwnedMatrix jacobian)
        : CopyingSolver(pencil), jacobian_(std::move(jacobian)) {
        jacobian_.clear();
        seen_.jacobian = jacobian_.view;
        if (pencil.mass.exists()) {
            mass_ = OwnedMatrix::enclosing(pencil.size(), band_of(pencil.mass));
            mass_.clear();
            seen_.mass = mass_.view;
            unpack(given_.mass, seen_.mass);
        }
        inner_ = make_linear_solver(seen_, options);
    }

  private:
    void restart() override { unpack(given_.mass, seen_.mass); }
    void copy() override { unpack(given_.jacobian, seen_.jacobian); }

    OwnedMatrix jacobian_;
    OwnedMatrix mass_;
};

}  // namespace

std::unique_ptr<LinearSolver> make_unpacking_solver(const Pencil& pencil, const LinearOptions& options) {
    const Index n = pencil.size();
    const Bandwidths band = band_of(pencil.jacobian);
    const Index places = n * std::min(n, band_of(pencil.mass, band).width());
    const bool fills_band = places <= tuning::kMostPlacesPerEntry * (pencil.jacobian.column_starts[n] + n);
    if (!fills_band && n > tuning::largest_unpacked(pencil.mass.exists())) return nullptr;
    // Only in full storage is a sparse pattern noticed, and given a schedule.
    return std::make_unique<UnpackingSolver>(
        pencil, options, fills_band ? OwnedMatrix::enclosing(n, band) : OwnedMatrix::full(n));
}

}  // namespace stiffrk
