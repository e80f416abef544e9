/* The test problems for callers outside C++, such as ctypes. The fields are those of problems.hpp. */
#ifndef STIFFRK_TESTPROBLEMS_C_INTERFACE_H
#define STIFFRK_TESTPROBLEMS_C_INTERFACE_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif
#pragma GCC visibility push(default)

/** A read-only view of a problem. Its pointers are valid until it is closed. */
typedef struct stiffrk_testproblem {
    const char* name;
    const char* source;
    const char* reference_source;
    double t0, t_end, atol_over_rtol;
    double reference_digits; /**< how many correct digits the reference can confirm */
    int32_t n;
    int32_t lower, upper; /**< the bandwidths of band_jacobian */
    int32_t discontinuity_count;
    int32_t reference_count; /**< 0 if there is no reference */
    const double* y0;        /**< n values */
    const int32_t* index;    /**< 1, 2 or 3 for each variable */
    const double* discontinuities;
    const int32_t* reference_components;
    const double* reference_values;
    const int32_t* jacobian_column_starts; /**< n + 1 offsets into jacobian_rows */
    const int32_t* jacobian_rows;
    const int32_t* mass_column_starts; /**< M in compressed columns; all three are NULL if M = I */
    const int32_t* mass_rows;
    const double* mass_values;
    int (*f)(double t, const double* y, double* dydt, void* user);
    int (*full_jacobian)(double t, const double* y, double* matrix, int32_t ld, void* user);
    int (*band_jacobian)(double t, const double* y, double* matrix, int32_t ld, void* user);
    int (*sparse_jacobian)(double t, const double* y, double* values, void* user);
    void* user;
} stiffrk_testproblem;

/** The name of listed problem number `position`, counted from 0, or NULL outside the list. */
const char* stiffrk_testproblem_name(int32_t position);

/** Builds a problem. On failure returns NULL and puts the reason, cut to fit, in `message` if that is given.
 */
const stiffrk_testproblem* stiffrk_testproblem_open(const char* name, char* message, int32_t message_size);

/** Frees a problem. NULL is allowed. */
void stiffrk_testproblem_close(const stiffrk_testproblem* problem);

/** The correct digits of the n values y at t_end. NaN without a reference or for a NULL argument. */
double stiffrk_testproblem_correct_digits(const stiffrk_testproblem* problem, const double* y);

#pragma GCC visibility pop
#ifdef __cplusplus
}
#endif

#endif
