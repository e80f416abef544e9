#include "methods/tableau/setup/eigensystem.hpp"

#include <cmath>

#include "linear/lapack/routines.hpp"
#include "methods/tableau/setup/tableau.hpp"

namespace stiffrk::tableau {

Eigensystem eigensystem(const Matrix& a) {
    const int n = length(a);
    if (n == 0) return {};
    const LapackInt order = n;
    const LapackInt lwork = 8 * order;
    std::vector<double> columns = rounded(transposed(a));
    std::vector<double> real(n), imaginary(n), vectors(columns.size()), work(lwork);
    LapackInt info = std::isfinite(norm(a)) ? 0 : 1;
    if (info == 0)
        dgeev_("N", "V", &order, columns.data(), &order, real.data(), imaginary.data(), vectors.data(),
               &order, vectors.data(), &order, work.data(), &lwork, &info, 1, 1);
    if (info != 0) throw Unsupported("has an A whose eigenvalues cannot be computed in double precision");

    Eigensystem result{{}, zeros(n, n)};
    for (int j = 0; j < n; ++j) {
        result.values.emplace_back(real[j], imaginary[j]);
        for (int i = 0; i < n; ++i) result.vectors[i][j] = (imaginary[j] < 0 ? -1 : 1) * vectors[i + j * n];
    }
    return result;
}

}  // namespace stiffrk::tableau
