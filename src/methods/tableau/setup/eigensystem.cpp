#include "methods/tableau/setup/eigensystem.hpp"

#include <cmath>
#include <cstddef>

#include "methods/tableau/setup/tableau.hpp"

extern "C" void dgeev_(const char* want_left, const char* want_right, const int* n, double* a, const int* lda,
                       double* real, double* imaginary, double* left, const int* ld_left, double* right,
                       const int* ld_right, double* work, const int* lwork, int* info, std::size_t,
                       std::size_t);

namespace stiffrk::tableau {

Eigensystem eigensystem(const Matrix& a) {
    const int n = length(a);
    if (n == 0) return {};
    const int lwork = 8 * n;
    std::vector<double> columns = rounded(transposed(a));
    std::vector<double> real(n), imaginary(n), vectors(columns.size()), work(lwork);
    int info = std::isfinite(norm(a)) ? 0 : 1;
    if (info == 0)
        dgeev_("N", "V", &n, columns.data(), &n, real.data(), imaginary.data(), vectors.data(), &n,
               vectors.data(), &n, work.data(), &lwork, &info, 1, 1);
    if (info != 0) throw Unsupported("has an A whose eigenvalues cannot be computed in double precision");

    Eigensystem result{{}, zeros(n, n)};
    for (int j = 0; j < n; ++j) {
        result.values.emplace_back(real[j], imaginary[j]);
        for (int i = 0; i < n; ++i) result.vectors[i][j] = (imaginary[j] < 0 ? -1 : 1) * vectors[i + j * n];
    }
    return result;
}

}  // namespace stiffrk::tableau
