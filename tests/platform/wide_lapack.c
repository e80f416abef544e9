/* A program's own DGETRF with 64-bit integers. It captures the library's calls, and leaves it the other
 * routines. */
#include <math.h>
#include <stdint.h>

int wide_calls;

void dgetrf_(const int64_t* m, const int64_t* size, double* a, const int64_t* ld, int64_t* pivots,
             int64_t* info) {
    const int64_t n = *size;
    wide_calls += *m == n;
    *info = 0;
    for (int64_t k = 0; k < n; ++k) {
        double* column = a + k * *ld;
        int64_t row = k;
        for (int64_t i = k; i < n; ++i) row = fabs(column[i]) > fabs(column[row]) ? i : row;
        pivots[k] = row + 1;
        for (double* x = a; x < a + n * *ld; x += *ld) {
            const double top = x[row];
            x[row] = x[k], x[k] = top;
        }
        for (int64_t i = k + 1; i < n; ++i) column[i] /= column[k];
        for (double* x = column + *ld; x < a + n * *ld; x += *ld)
            for (int64_t i = k + 1; i < n; ++i) x[i] -= column[i] * x[k];
    }
}
