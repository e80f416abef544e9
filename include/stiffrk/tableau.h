/** @file
 *  Runge-Kutta tableaux: your own method, the analysis of any method, and options for the classical families.
 *  To use one of those families, stiffrk_set_method() is enough.
 *
 *  @code
 *  stiffrk_tableau* t = stiffrk_tableau_create();
 *  if (stiffrk_tableau_set_nodes(t, 2, (double[]){0.4, 1}) != STIFFRK_OK) puts(stiffrk_tableau_message(t));
 *  printf("order %d\n", stiffrk_tableau_property(t, STIFFRK_TABLEAU_ORDER));
 *  stiffrk_set_tableau(solver, t);
 *  stiffrk_tableau_destroy(t);
 *  @endcode
 *
 *  With s stages, a step is Y_i = y + h sum_j A_ij f(t + c_j h, Y_j), y_new = y + h sum_j b_j f(t + c_j h,
 * Y_j). An explicit first stage counts as a stage. A is column-major: A_ij is a[i + j * s]. Setters copy
 * their arrays, and one that fails changes nothing. Threads may share a handle that none of them changes.
 */
#ifndef STIFFRK_TABLEAU_H
#define STIFFRK_TABLEAU_H

#include "stiffrk.h"

#ifdef __cplusplus
extern "C" {
#endif

/** A Runge-Kutta method and its analysis. */
typedef struct stiffrk_tableau stiffrk_tableau;

/** What stiffrk_tableau_property() tells. A condition counts as met if it holds to 8 digits, or above order
 *  10 to 12 digits. B, C and D are tried up to 2 s. */
enum stiffrk_tableau_property_code {
    STIFFRK_TABLEAU_STAGES = 0,           /**< s; 0 for an empty tableau. */
    STIFFRK_TABLEAU_ORDER = 1,            /**< By the conditions of the rooted trees. */
    STIFFRK_TABLEAU_EMBEDDED_ORDER = 2,   /**< That of the embedded weights; 0 if there are none. */
    STIFFRK_TABLEAU_STAGE_ORDER = 3,      /**< The largest q with B(q) and C(q). */
    STIFFRK_TABLEAU_CONDITION_B = 4,      /**< The largest p with B(p). */
    STIFFRK_TABLEAU_CONDITION_C = 5,      /**< The largest q with C(q). */
    STIFFRK_TABLEAU_CONDITION_D = 6,      /**< The largest r with D(r). */
    STIFFRK_TABLEAU_STIFFLY_ACCURATE = 7, /**< 1 if b is a row of A, so that y_new is a stage; else 0. */
    STIFFRK_TABLEAU_A_STABLE = 8,         /**< 1 if |R(z)| <= 1 in the left half-plane; else 0. */
    STIFFRK_TABLEAU_L_STABLE = 9          /**< 1 if also R(z) tends to 0 at infinity; else 0. */
};

/** What stiffrk_tableau_array() copies. */
enum stiffrk_tableau_array_code {
    STIFFRK_TABLEAU_MATRIX = 0,     /**< A: s * s values. */
    STIFFRK_TABLEAU_WEIGHTS = 1,    /**< b: s values. */
    STIFFRK_TABLEAU_NODES = 2,      /**< c: s values. */
    STIFFRK_TABLEAU_EMBEDDED = 3,   /**< The embedded weights: s values or none. */
    STIFFRK_TABLEAU_DIAGONAL = 4,   /**< The diagonal for diagonal iteration: s values or none. */
    STIFFRK_TABLEAU_NUMERATOR = 5,  /**< Of the stability function R(z), from z^0 up: at most s + 1 values. */
    STIFFRK_TABLEAU_DENOMINATOR = 6 /**< Likewise. */
};

/** How the step size follows the error estimate. */
enum stiffrk_step_control {
    STIFFRK_CONTROL_PREDICTIVE = 0, /**< Gustafsson's controller. It bounds the dense output's error too. */
    STIFFRK_CONTROL_CASH = 1 /**< Cash's rules: halve, keep or double h, and keep J until Newton fails. */
};

/** Other constants. */
enum stiffrk_tableau_constant {
    STIFFRK_UNTIL_CONVERGED = -1, /**< For stiffrk_set_diagonal_iterations(). */
    STIFFRK_MAX_STAGES = 32       /**< The most stages of a tableau. */
};

/** @name Making a tableau
 *  @{ */

/** Makes an empty tableau, or returns NULL if memory ran out. Every function takes a NULL handle and fails.
 */
STIFFRK_API stiffrk_tableau* stiffrk_tableau_create(void);
/** Frees a tableau. */
STIFFRK_API void stiffrk_tableau_destroy(stiffrk_tableau* tableau);
/** A sentence on the latest setter's failure, or else empty. Never NULL. The handle owns it. */
STIFFRK_API const char* stiffrk_tableau_message(const stiffrk_tableau* tableau);
/** Replaces the tableau by that of a classical method, such as "gauss_3", named in any case. */
STIFFRK_API stiffrk_status stiffrk_tableau_set_name(stiffrk_tableau* tableau, const char* name);
/** Replaces it by the collocation method of 1 to 12 distinct nodes. */
STIFFRK_API stiffrk_status stiffrk_tableau_set_nodes(stiffrk_tableau* tableau, int32_t stages,
                                                     const double* c);
/** Replaces it by the given coefficients. A NULL c means the row sums of A. */
STIFFRK_API stiffrk_status stiffrk_tableau_set_coefficients(stiffrk_tableau* tableau, int32_t stages,
                                                            const double* a, const double* b,
                                                            const double* c);
/** Adds s weights of another order, whose result serves to estimate the error. NULL removes them, which
 *  leaves the estimate to step doubling. */
STIFFRK_API stiffrk_status stiffrk_tableau_set_embedded(stiffrk_tableau* tableau, const double* weights);
/** Adds the s diagonal entries of D for diagonal iteration: 0 for a stage whose row of A is zero, and
 *  positive for the others. NULL removes them. */
STIFFRK_API stiffrk_status stiffrk_tableau_set_diagonal(stiffrk_tableau* tableau, const double* diagonal);
/** @} */

/** @name Reading a tableau
 *  @{ */

/** The value of one of stiffrk_tableau_property_code, or -1 for an unknown one or a NULL handle. */
STIFFRK_API int32_t stiffrk_tableau_property(const stiffrk_tableau* tableau, int32_t property);
/** Returns the length of one of stiffrk_tableau_array_code, or -1 for an unknown one or a NULL handle.
 *  Unless `values` is NULL, copies at most `capacity` values to it. */
STIFFRK_API int32_t stiffrk_tableau_array(const stiffrk_tableau* tableau, int32_t array, int32_t capacity,
                                          double* values);
/** @} */

/** @name Solving with a tableau
 *  With "auto", "radau5", "radau" and "sdirk4", the two options must keep their defaults.
 *  @{ */

/** Makes a copy of the tableau the solver's method, in place of stiffrk_set_method(). Returns
 *  #STIFFRK_UNSUPPORTED, with the reason in stiffrk_message(), for a tableau that cannot be run. If a setter
 *  of the tableau was refused since its coefficients were set, the solver's next run notes that. */
STIFFRK_API stiffrk_status stiffrk_set_tableau(stiffrk_solver* solver, const stiffrk_tableau* tableau);
/** Solves the stage equations by diagonal iteration (PDIRK), whose stages are independent and share the
 *  solver's threads. `count` is from 1 to 1000, or #STIFFRK_UNTIL_CONVERGED. The tableau needs a diagonal.
 *  0, the default, uses Newton's method on the coupled stages. */
STIFFRK_API stiffrk_status stiffrk_set_diagonal_iterations(stiffrk_solver* solver, int32_t count);
/** One of stiffrk_step_control. The default is #STIFFRK_CONTROL_PREDICTIVE. */
STIFFRK_API stiffrk_status stiffrk_set_step_control(stiffrk_solver* solver, int32_t control);
/** @} */

#ifdef __cplusplus
}
#endif

#endif
