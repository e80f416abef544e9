#include "linear/core/matrix.hpp"

namespace stiffrk {

SparseMatrix SparseMatrix::transposed() const {
    return collect(size(), [&](const auto& add) {
        for (Index j = 0; j < size(); ++j)
            for (Index k = starts[j]; k < starts[j + 1]; ++k) add(j, rows[k], values.empty() ? 1 : values[k]);
    });
}

void SparseMatrix::merge(bool drop_zeros) {
    bool sorted = !values.empty();
    for (Index j = 0; sorted && j < size(); ++j)
        sorted = std::is_sorted(rows.begin() + starts[j], rows.begin() + starts[j + 1]);
    if (!sorted) *this = transposed().transposed();

    int32_t kept = 0;
    for (Index j = 0, k = 0; j < size(); ++j) {
        while (k < starts[j + 1]) {
            const int32_t row = rows[k];
            double sum = 0;
            for (; k < starts[j + 1] && rows[k] == row; ++k) sum += values[k];
            if (drop_zeros && sum == 0) continue;
            rows[kept] = row;
            values[kept++] = sum;
        }
        starts[j + 1] = kept;
    }
    rows.resize(kept);
    values.resize(kept);
}

OwnedMatrix OwnedMatrix::full(Index n) {
    Buffer storage(size_product(n, n));
    const MatrixView view = MatrixView::full(storage.data(), n, n, n);
    return {std::move(storage), view, n};
}

OwnedMatrix OwnedMatrix::band(Index n, Index lower, Index upper) {
    Buffer storage(size_product(n, lower + upper + 1));
    const MatrixView view = MatrixView::band(storage.data(), n, lower, upper);
    return {std::move(storage), view, lower + upper + 1};
}

OwnedMatrix OwnedMatrix::sparse(const SparseMatrix& pattern) {
    Buffer storage(std::ssize(pattern.rows));
    const MatrixView view =
        MatrixView::sparse(storage.data(), pattern.size(), pattern.starts.data(), pattern.rows.data());
    return {std::move(storage), view, 0};
}

OwnedMatrix OwnedMatrix::enclosing(Index n, Bandwidths band) {
    return band.width() < n ? OwnedMatrix::band(n, band.lower, band.upper) : full(n);
}

}  // namespace stiffrk
