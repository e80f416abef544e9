// Shows a sparse matrix to the solvers of full and band matrices, which need no ordering.
#include "linear/core/backend.hpp"
#include "linear/core/copying.hpp"
#include "linear/core/matrix.hpp"

namespace stiffrk {
namespace {

void unpack(const MatrixView& from, const MatrixView& to) {
    from.for_each_place([&](Index i, Index j) { to.column(j)[i] = 0; });
    from.for_each_entry([&](Index i, Index j, double value) { to.column(j)[i] += value; });
}

class UnpackingSolver final : public CopyingSolver {
  public:
    UnpackingSolver(const Pencil& pencil, const LinearOptions& options, bool in_band, SolverMaker inner)
        : CopyingSolver(pencil) {
        const Index n = pencil.size();
        jacobian_ = in_band ? OwnedMatrix::enclosing(n, band_of(pencil.jacobian)) : OwnedMatrix::full(n);
        seen_.jacobian = jacobian_.view;
        if (pencil.mass.exists()) {
            mass_ = OwnedMatrix::enclosing(n, band_of(pencil.mass));
            seen_.mass = mass_.view;
            unpack(given_.mass, seen_.mass);
        }
        inner_ = inner(seen_, options);
    }

  private:
    void restart() override { unpack(given_.mass, seen_.mass); }
    void copy() override { unpack(given_.jacobian, seen_.jacobian); }

    OwnedMatrix jacobian_;
    OwnedMatrix mass_;
};

}  // namespace

std::unique_ptr<LinearSolver> make_unpacking_solver(const Pencil& pencil, const LinearOptions& options,
                                                    bool in_band, SolverMaker inner) {
    return std::make_unique<UnpackingSolver>(pencil, options, in_band, inner);
}

}  // namespace stiffrk
