// A wide band is mostly zeros, and an incomplete factorisation is to leave them so. This keeps the entries of
// full or band matrices that have ever been nonzero in a run, in compressed columns.
#include "linear/core/backend.hpp"
#include "linear/core/copying.hpp"
#include "linear/core/matrix.hpp"

namespace stiffrk {
namespace {

/// Calls visit(i, j, value, slot) for each entry that is nonzero or kept already. A new one has the slot -1.
template <class Visit>
void for_each_wanted(const MatrixView& full, const SparseMatrix& kept, const Visit& visit) {
    Index slot = 0;
    full.for_each_entry([&](Index i, Index j, double value) {
        if (slot < kept.starts[j + 1] && kept.rows[slot] == i)
            visit(i, j, value, slot++);
        else if (value != 0)
            visit(i, j, value, Index{-1});
    });
}

/// Returns whether the pattern has grown.
bool copy_nonzeros(const MatrixView& full, SparseMatrix& kept) {
    bool grows = false;
    for_each_wanted(full, kept, [&](Index, Index, double value, Index slot) {
        if (slot >= 0) kept.values[slot] = value;
        grows = grows || slot < 0;
    });
    if (grows)
        kept = SparseMatrix::collect(kept.size(), [&](const auto& add) {
            for_each_wanted(full, kept, [&](Index i, Index j, double value, Index) { add(i, j, value); });
        });
    return grows;
}

class ThinningSolver final : public CopyingSolver {
  public:
    ThinningSolver(const Pencil& pencil, const LinearOptions& options, SolverMaker inner)
        : CopyingSolver(pencil) {
        restart();
        inner_ = make_following_solver(seen_, options, inner);
    }

    void mass_changed() override {}

  private:
    void restart() override {
        mass_ = jacobian_ = {std::vector<int32_t>(given_.size() + 1), {}, {}};
        show();
    }
    void copy() override {
        if (copy_nonzeros(given_.mass, mass_)) show();
        if (copy_nonzeros(given_.jacobian, jacobian_)) show();
    }
    void show() {
        seen_.jacobian = jacobian_.view();
        if (given_.mass.exists()) seen_.mass = mass_.view();
        ++seen_.pattern_number;
    }

    SparseMatrix jacobian_;
    SparseMatrix mass_;
};

}  // namespace

std::unique_ptr<LinearSolver> make_thinning_solver(const Pencil& pencil, const LinearOptions& options,
                                                   SolverMaker inner) {
    return std::make_unique<ThinningSolver>(pencil, options, inner);
}

}  // namespace stiffrk
