/** @file
 *  Solves M y' = f(t, y), where M may be singular and may vary, or F(t, y, y') = 0.
 *
 *  @code
 *  stiffrk_solver* s = stiffrk_create(n, f, user);
 *  if (stiffrk_set_tolerances(s, 1e-8, 1e-10) || stiffrk_solve(s, t0, t_end, y))  // STIFFRK_OK is 0
 *      puts(stiffrk_message(s));                                                  // also if s is NULL
 *  stiffrk_destroy(s);
 *  @endcode
 *
 *  - Indices start at 0. Matrices are column-major. Entry (i, j) of a band is in row i - j + upper of
 *    column j. A sparse matrix is in compressed columns: column j has the entries starts[j] to
 *    starts[j + 1] - 1, whose rows may come in any order, and repeated entries add up.
 *  - Setters are optional, come in any order and copy their arrays. One that fails changes nothing. One that
 *    succeeds ends the run in progress, whose results stay readable. Settings are checked against each other
 *    when a run starts.
 *  - A handle serves one thread at a time. Different handles are independent.
 *  - A callback may call only the functions that take a const handle.
 */
#ifndef STIFFRK_STIFFRK_H
#define STIFFRK_STIFFRK_H

#include <stdint.h>

#include "export.h"

#ifdef __cplusplus
extern "C" {
#endif

/** A problem, its settings and its latest run. */
typedef struct stiffrk_solver stiffrk_solver;

/** One of stiffrk_status_code. After a failure, stiffrk_message() says more. */
typedef int32_t stiffrk_status;

/** The values of stiffrk_status. */
enum stiffrk_status_code {
    STIFFRK_OK = 0,             /**< Success, which includes a terminal event. */
    STIFFRK_BAD_OPTION = 1,     /**< An argument is invalid, or two settings conflict. */
    STIFFRK_BAD_CALL = 2,       /**< The call needs a run, or was made from a callback. */
    STIFFRK_OUT_OF_MEMORY = 3,  /**< Memory ran out, or the problem could never fit. */
    STIFFRK_UNSUPPORTED = 4,    /**< The method, or this build, lacks a feature that the problem needs. */
    STIFFRK_STOPPED = 5,        /**< A callback asked to stop, or threw an exception. */
    STIFFRK_TOO_MANY_STEPS = 6, /**< See stiffrk_set_max_steps(). */
    STIFFRK_STEP_TOO_SMALL = 7, /**< No allowed step passes the error test, converges or suits f. */
    STIFFRK_SINGULAR = 8,       /**< The equations do not determine the variables. */
    STIFFRK_NOT_FINITE = 9,     /**< A callback gave NaN or infinity, and smaller steps did not help. */
    STIFFRK_INCONSISTENT = 10,  /**< The state violates an algebraic equation. */
    STIFFRK_BAD_JACOBIAN = 11,  /**< From stiffrk_check_jacobian() alone. */
    STIFFRK_NOT_STEADY = 12     /**< From stiffrk_steady_state() alone. */
};

/** What lay behind a failure, from stiffrk_cause(). */
enum stiffrk_cause_code {
    STIFFRK_CAUSE_NONE = 0,         /**< There was no failure, or its status says all. */
    STIFFRK_CAUSE_OBSERVER = 1,     /**< The observer asked to stop. */
    STIFFRK_CAUSE_REFUSED = 2,      /**< A callback asked for a smaller step, and none would do. */
    STIFFRK_CAUSE_ERROR_TEST = 3,   /**< No allowed step passes the error test. A culprit errs most. */
    STIFFRK_CAUSE_NEWTON = 4,       /**< Newton's iteration converges for no allowed step. */
    STIFFRK_CAUSE_ACCUMULATION = 5, /**< The zeros of an event function accumulate. It is the culprit. */
    STIFFRK_CAUSE_CHATTERING = 6,   /**< The culprit, a component of f, jumps back and forth. */
    STIFFRK_CAUSE_BLOW_UP = 7,      /**< The culprit, a component of y, or its slope grows without bound. */
    STIFFRK_CAUSE_JACOBIAN = 8,     /**< The culprit, a row of the Jacobian, is far too large; or a Rosenbrock
 method has found J or df/dt wrong, with an effect on the culprit. */
    STIFFRK_CAUSE_UNSTABLE = 9,     /**< y stays at an equilibrium from which the culprit would run away. */
    STIFFRK_CAUSE_CYCLE = 10,       /**< The culprit keeps oscillating. */
    STIFFRK_CAUSE_GROWTH = 11       /**< The culprit grows or drifts for ever. */
};

/** @name Callbacks
 *  Each gets the `user` pointer of stiffrk_create(). It returns 0 to go on, or a negative value to stop the
 *  run. A positive value from f asks for a smaller step. From the Jacobian it does no more than move the
 *  evaluation back to the last accepted point; there, and from the event functions, it fails the run.
 *  @{ */

/** Sets the n values of f(t, y). */
typedef int (*stiffrk_rhs_fn)(double t, const double* y, double* dydt, void* user);
/** Sets f at `count` points. Point k has the time t[k] and the n values from y[k * ld] on, and its n results
 * go to dydt[k * ld] onward. What lies between two points' results must stay as it is. */
typedef int (*stiffrk_batch_rhs_fn)(int32_t count, const double* t, const double* y, double* dydt, int32_t ld,
                                    void* user);
/** Sets df/dy in a zeroed full or band matrix with leading dimension ld. */
typedef int (*stiffrk_jacobian_fn)(double t, const double* y, double* matrix, int32_t ld, void* user);
/** Sets df/dy in the zeroed values of the sparse pattern. */
typedef int (*stiffrk_sparse_jacobian_fn)(double t, const double* y, double* values, void* user);
/** Sets the n values of F(t, y, y'). Its result means what that of f does. */
typedef int (*stiffrk_residual_fn)(double t, const double* y, const double* yp, double* residual, void* user);
/** Sets dF/dy and dF/dy', both zeroed and in the layout of the Jacobian. A sparse one has rising rows without
 * repeats, and ld = 0. */
typedef int (*stiffrk_derivatives_fn)(double t, const double* y, const double* yp, double* by_y,
                                      double* by_yp, int32_t ld, void* user);
/** Sets the n values of J(t, y) v. A positive result asks for a smaller step. */
typedef int (*stiffrk_product_fn)(double t, const double* y, const double* v, double* product, void* user);
/** Prepares to solve with (shift_re + i shift_im) M - J(t, y), and keeps that as number `system`, which is
 *  below #STIFFRK_MAX_SYSTEMS. `jacobian` holds `size` numbers: J as the Jacobian callback would fill it, or
 * is NULL if J is not stored. A sparse J by differences has rising rows without repeats. A positive result
 * says that the matrix is singular. */
typedef int (*stiffrk_setup_fn)(int32_t system, double t, const double* y, const double* jacobian,
                                int64_t size, double shift_re, double shift_im, void* user);
/** Overwrites n values with the solution for that matrix. `im` is NULL if shift_im was 0. A positive result
 *  asks for a smaller step. */
typedef int (*stiffrk_solve_fn)(int32_t system, double* re, double* im, void* user);
/** Sets the value of every event function. */
typedef int (*stiffrk_event_fn)(double t, const double* y, double* values, void* user);
/** Is told of an event by its number, or of a stop time by #STIFFRK_NO_EVENT. It may change y, and
 *  whatever f depends on. */
typedef int (*stiffrk_handler_fn)(int32_t event, double t, double* y, void* user);
/** Sees the initial point and the end of each accepted step. Where y jumps, it sees t again with the new y.
 */
typedef int (*stiffrk_observer_fn)(double t, const double* y, void* user);
/** Sees each attempt to step from t to t + h. `verdict` is one of stiffrk_verdict. */
typedef int (*stiffrk_attempt_fn)(double t, double h, int32_t order, int32_t newton_iterations,
                                  int32_t verdict, void* user);
/** @} */

/** What became of an attempted step. */
enum stiffrk_verdict {
    STIFFRK_ACCEPTED = 0,            /**< The step was taken. */
    STIFFRK_REJECTED_ERROR = 1,      /**< It failed the error test. */
    STIFFRK_REJECTED_NEWTON = 2,     /**< Newton's iteration diverged or was too slow. */
    STIFFRK_REJECTED_SINGULAR = 3,   /**< An iteration matrix was singular. */
    STIFFRK_REJECTED_NOT_FINITE = 4, /**< f or the Jacobian was not finite. */
    STIFFRK_REJECTED_CALLBACK = 5    /**< f asked for a smaller step. */
};

/** What to do about initial values that violate the algebraic equations of index 1. */
enum stiffrk_consistency {
    STIFFRK_START_CHECK = 0,   /**< Fail if they are more than 100 tolerances off. The default. */
    STIFFRK_START_CORRECT = 1, /**< Solve for the algebraic variables, keeping M y. */
    STIFFRK_START_TRUST = 2    /**< Take them as they are. */
};

/** What a run keeps. Add them up for stiffrk_set_history(). */
enum stiffrk_history {
    STIFFRK_KEEP_POINTS = 1, /**< What the observer sees, for stiffrk_get_points(). */
    STIFFRK_KEEP_DENSE = 2,  /**< Every step's polynomial, for stiffrk_interpolate(). */
    STIFFRK_KEEP_EVENTS = 4  /**< Every event, for stiffrk_get_events(). */
};

/** The counters of a run. A restart does not reset them. */
enum stiffrk_counter {
    STIFFRK_COUNT_RHS = 0,            /**< Calls of f by the method (NFCN). */
    STIFFRK_COUNT_JACOBIANS = 1,      /**< Jacobians for the method, by callback or differences (NJAC). */
    STIFFRK_COUNT_STEPS = 2,          /**< Attempted steps (NSTEP). */
    STIFFRK_COUNT_ACCEPTED = 3,       /**< Accepted steps (NACCPT). */
    STIFFRK_COUNT_REJECTED = 4,       /**< Failed error tests, bar those of a first step (NREJCT). */
    STIFFRK_COUNT_FACTORIZATIONS = 5, /**< Factorisations; a step's real and complex ones are one (NDEC). */
    STIFFRK_COUNT_SOLVES = 6,         /**< Solves in Newton's iteration, counted alike (NSOL). */
    STIFFRK_COUNT_EXTRA_RHS = 7,      /**< Calls of f for differences and for consistent values. */
    STIFFRK_COUNT_EVENTS = 8,         /**< Events that occurred. */
    STIFFRK_COUNT_OUTPUTS = 9,        /**< Output times that were reached. */
    STIFFRK_COUNT_POINTS = 10,        /**< Points kept by #STIFFRK_KEEP_POINTS. */
    STIFFRK_COUNT_LINEAR_ITERATIONS = 11, /**< Of GMRES; systems that iterate together count once. */
    STIFFRK_COUNT_PRECONDITIONER = 12,    /**< Solves with the preconditioner, yours or ours. */
    /* How often the safeguards of "auto" have acted. The report of an ensemble's member lacks these. */
    STIFFRK_COUNT_STAGNATIONS = 13,   /**< Iterations that seemed to converge, but left a residual. */
    STIFFRK_COUNT_TIGHTENINGS = 14,   /**< Attempts with a tightened iteration. */
    STIFFRK_COUNT_RESTORATIONS = 15,  /**< Times that the algebraic equations were solved anew. */
    STIFFRK_COUNT_HIDDEN_ERRORS = 16, /**< Errors that only a further sample of f showed. */
    STIFFRK_COUNT_NOISE_FLOORS = 17,  /**< Corrections and errors that were put down to rounding or a jump. */
    /** The accepted steps that "auto" took with its Rosenbrock method. The others are those of Radau IIA. */
    STIFFRK_COUNT_ROSENBROCK_STEPS = 18
};

/** Other constants. */
enum stiffrk_constant {
    STIFFRK_NO_EVENT = -1,        /**< In place of an event's number. */
    STIFFRK_MAX_SYSTEMS = 32,     /**< The most matrices that a stiffrk_setup_fn has to keep. */
    STIFFRK_MAX_SIZE = 1000000000 /**< The most equations, events or entries of a sparse matrix. */
};

/** @name The library and the handle
 *  @{ */

/** The library's version, such as "1.0.0". */
STIFFRK_API const char* stiffrk_version(void);
/** The name of method k = 0, 1, ..., or NULL past the last. */
STIFFRK_API const char* stiffrk_method_name(int32_t k);
/** Makes a solver for n equations. Returns NULL if n is not in 1 to #STIFFRK_MAX_SIZE, f is NULL or memory
 *  ran out. Every function takes a NULL handle and fails, so one check at the end is enough. */
STIFFRK_API stiffrk_solver* stiffrk_create(int32_t n, stiffrk_rhs_fn f, void* user);
/** stiffrk_create() for an f that exists only in batch form. It gets single points too, with a count of 1. */
STIFFRK_API stiffrk_solver* stiffrk_create_batch(int32_t n, stiffrk_batch_rhs_fn f, void* user);
/** stiffrk_create() for F(t, y, y') = 0. The setters of the Jacobian, with a NULL callback, give the layout
 * of both derivatives. The method must be "auto", "radau5" or "radau". stiffrk_interpolate() gives y'. */
STIFFRK_API stiffrk_solver* stiffrk_create_implicit(int32_t n, stiffrk_residual_fn residual, void* user);
/** Frees a solver. */
STIFFRK_API void stiffrk_destroy(stiffrk_solver* solver);
/** A sentence on the latest failure. If there was none since the run started, it is empty, or has lines that
 *  begin with "note: ": on a setter that was refused before that start, or a setting that may not do what was
 *  meant. Never NULL. The handle owns it, and the next failure or start overwrites it. */
STIFFRK_API const char* stiffrk_message(const stiffrk_solver* solver);
/** One of stiffrk_cause_code for the same failure. `culprit`, which may be NULL, gets the number of the event
 *  or the component that the cause names, or else -1. */
STIFFRK_API int32_t stiffrk_cause(const stiffrk_solver* solver, int32_t* culprit);
/** @} */

/** @name The problem
 *  @{ */

/** A form of f that gets the stages of a Newton pass, or many columns of a difference Jacobian, in one call.
 *  Single points still go to the f of stiffrk_create(). NULL, the default, for none. */
STIFFRK_API stiffrk_status stiffrk_set_batch_rhs(stiffrk_solver* solver, stiffrk_batch_rhs_fn f);
/** A full Jacobian. With a NULL callback, the default, it is found by differences. */
STIFFRK_API stiffrk_status stiffrk_set_dense_jacobian(stiffrk_solver* solver, stiffrk_jacobian_fn jacobian);
/** A band Jacobian with bandwidths in 0 to n - 1. A NULL callback means differences. */
STIFFRK_API stiffrk_status stiffrk_set_band_jacobian(stiffrk_solver* solver, int32_t lower, int32_t upper,
                                                     stiffrk_jacobian_fn jacobian);
/** A sparse Jacobian. `starts` has n + 1 offsets from 0. The pattern need not hold the diagonal. A NULL
 *  callback means coloured differences. */
STIFFRK_API stiffrk_status stiffrk_set_sparse_jacobian(stiffrk_solver* solver, const int32_t* starts,
                                                       const int32_t* rows,
                                                       stiffrk_sparse_jacobian_fn jacobian);
/** A sparse Jacobian by coloured differences, whose pattern each run detects, and enlarges when f comes to
 *  depend on more. That allocates memory. f must give the same bits for the same point. */
STIFFRK_API stiffrk_status stiffrk_set_detected_jacobian(stiffrk_solver* solver);
/** No stored Jacobian: GMRES gets J v from this callback, or with NULL from one call of f for each product.
 *  #STIFFRK_START_CHECK then leaves the initial values as they are. */
STIFFRK_API stiffrk_status stiffrk_set_jacobian_product(stiffrk_solver* solver, stiffrk_product_fn product);
/** A full M. A NULL matrix restores the default, the identity. Any form of M goes with any form of J. */
STIFFRK_API stiffrk_status stiffrk_set_dense_mass(stiffrk_solver* solver, const double* matrix, int32_t ld);
/** A band M, with ld at least lower + upper + 1. */
STIFFRK_API stiffrk_status stiffrk_set_band_mass(stiffrk_solver* solver, int32_t lower, int32_t upper,
                                                 const double* matrix, int32_t ld);
/** A sparse M. */
STIFFRK_API stiffrk_status stiffrk_set_sparse_mass(stiffrk_solver* solver, const int32_t* starts,
                                                   const int32_t* rows, const double* values);
/** A full M(t, y), which the callback fills as a Jacobian. It replaces a constant M, and NULL restores the
 * identity. The method must be "auto", "radau5" or "radau". The Jacobian is still df/dy. */
STIFFRK_API stiffrk_status stiffrk_set_dense_mass_function(stiffrk_solver* solver, stiffrk_jacobian_fn mass);
/** A band M(t, y). */
STIFFRK_API stiffrk_status stiffrk_set_band_mass_function(stiffrk_solver* solver, int32_t lower,
                                                          int32_t upper, stiffrk_jacobian_fn mass);
/** A sparse M(t, y). */
STIFFRK_API stiffrk_status stiffrk_set_sparse_mass_function(stiffrk_solver* solver, const int32_t* starts,
                                                            const int32_t* rows,
                                                            stiffrk_sparse_jacobian_fn mass);
/** The derivatives of F. NULL, the default, means differences. */
STIFFRK_API stiffrk_status stiffrk_set_residual_derivatives(stiffrk_solver* solver,
                                                            stiffrk_derivatives_fn derivatives);
/** y' at each start, for F or M(t, y). With variables of index 1 alone, it is a guess from which y' is solved
 * for. NULL, the default, means zeros. */
STIFFRK_API stiffrk_status stiffrk_set_initial_slope(stiffrk_solver* solver, const double* yp);
/** The index of each variable: 1, 2 or 3, in any order. NULL restores the default, all 1. */
STIFFRK_API stiffrk_status stiffrk_set_index(stiffrk_solver* solver, const int32_t* index);
/** One of stiffrk_consistency. It governs stiffrk_start() and stiffrk_restart(). When a run goes on after a
 *  handler or a stop time, the values are corrected in every mode; with #STIFFRK_START_TRUST, a correction
 *  that fails does not end the run. With variables of index 2 or 3 they are always trusted. */
STIFFRK_API stiffrk_status stiffrk_set_consistency(stiffrk_solver* solver, int32_t mode);
/** Keeps the listed components from going below zero, in the steps and in the dense output. One that
 *  reaches zero rests there while f points outward. */
STIFFRK_API stiffrk_status stiffrk_set_nonnegative(stiffrk_solver* solver, int32_t count,
                                                   const int32_t* components);
/** Looks for the zeros of `count` functions. A zero at the start of the run is no event.
 *  @param directions For each: 1 for rising zeros only, -1 for falling ones, 0 for both, as the run
 *         proceeds. NULL means all 0.
 *  @param terminal For each: k > 0 ends the run at its k-th occurrence, and 0 never. NULL means all 0. */
STIFFRK_API stiffrk_status stiffrk_set_events(stiffrk_solver* solver, int32_t count, stiffrk_event_fn events,
                                              const int32_t* directions, const int32_t* terminal);
/** Times, in any order, that the solver lands on and restarts from, because f may jump there. f is never
 *  called at one, only just before or after. Those outside the run are ignored. */
STIFFRK_API stiffrk_status stiffrk_set_stop_times(stiffrk_solver* solver, int64_t count, const double* times);
/** 1 lets stop times at t0 and at t_end reach the handler. With 0 they are ignored, as they are by default,
 *  but without a note in stiffrk_message(). The call at t0 comes with the first step, and the output at t0 is
 *  the state before it. */
STIFFRK_API stiffrk_status stiffrk_set_stop_at_ends(stiffrk_solver* solver, int32_t stops);
/** Is called at each event and at each stop time inside the run. The run restarts from what it leaves,
 *  unless the event is terminal. NULL, the default, for none. */
STIFFRK_API stiffrk_status stiffrk_set_handler(stiffrk_solver* solver, stiffrk_handler_fn handler);
/** @} */

/** @name Sensitivities
 *  With the methods "auto", "radau5" and "radau". A run that has them cannot be restarted.
 *  @{ */

/** Names the `count` parameters that the callbacks read. The array is not copied: differences move its values
 * during a call, and put them back. `by_parameters` sets df/dp as a full matrix of `count` columns; NULL
 * means differences. */
STIFFRK_API stiffrk_status stiffrk_set_parameters(stiffrk_solver* solver, int32_t count, double* parameters,
                                                  stiffrk_jacobian_fn by_parameters);
/** For each parameter, the size of a change that matters, or 0 to leave that to the library, as NULL does for
 *  all. It sets the tolerance of the parameter's column, and bounds its differences. Call it after
 *  stiffrk_set_parameters(). */
STIFFRK_API stiffrk_status stiffrk_set_parameter_scales(stiffrk_solver* solver, const double* scales);
/** Makes column k < count that by parameter which[k], and leaves the other parameters without one. NULL, with
 *  a count of 0, restores the default: all, in their order. */
STIFFRK_API stiffrk_status stiffrk_select_parameters(stiffrk_solver* solver, int32_t count,
                                                     const int32_t* which);
/** Asks for `columns` derivatives of y, by default none. Column k is that by parameter k, and any beyond the
 * parameters follow their initial values alone.
 *  @param initial n values for each column, such as unit vectors for dy/dy0. NULL means zeros.
 *  @param error_control With 1, dy/dp times the scale of p is held to the tolerances of y. With 0, the steps
 * are those of y alone. */
STIFFRK_API stiffrk_status stiffrk_set_sensitivities(stiffrk_solver* solver, int32_t columns,
                                                     const double* initial, int32_t error_control);
/** Writes n values for each column at each time. The times are as for stiffrk_interpolate(). NULL,
 *  with a count of 1, stands for the state of stiffrk_get_state() once the run has reached its end. */
STIFFRK_API stiffrk_status stiffrk_get_sensitivities(const stiffrk_solver* solver, int64_t count,
                                                     const double* times, double* values);
/** For each event of stiffrk_get_events(), writes the derivative of its time for each column to `dt`, and n
 *  values for each column to `dy`: the derivative of y at that moving time. Either may be NULL. A derivative
 *  that cannot be known is NaN. */
STIFFRK_API stiffrk_status stiffrk_get_event_sensitivities(const stiffrk_solver* solver, int64_t first,
                                                           int64_t count, double* dt, double* dy);
/** Has a run keep what stiffrk_pullback() needs, in at most so many bytes. Beyond them it keeps checkpoints,
 * from which it takes steps again. 0, the default, keeps nothing. It needs M y' = f of index at most 1 with a
 * constant M, and either a model or callbacks for J and df/dp. A handler, and an event at which anything
 * jumps, must be a model's. */
STIFFRK_API stiffrk_status stiffrk_set_adjoint(stiffrk_solver* solver, int64_t bytes);
/** After such a run has ended, gives the gradient of a loss L that depends on y at `count` times, which are
 * in the order of the run. The cost hardly depends on the number of parameters. These must still have their
 * values.
 *  @param weights dL/dy: n values for each time.
 *  @param by_parameters Gets dL/dp for each parameter, or for each selected one. May be NULL.
 *  @param by_start Gets the n values of dL/dy0. May be NULL. */
STIFFRK_API stiffrk_status stiffrk_pullback(stiffrk_solver* solver, int64_t count, const double* times,
                                            const double* weights, double* by_parameters, double* by_start);
/** @} */

/** @name The method
 *  @{ */

/** "auto" (the default), "radau5", "radau", "sdirk4", "rodas4" or another of stiffrk_method_name(), in any
 * case. */
STIFFRK_API stiffrk_status stiffrk_set_method(stiffrk_solver* solver, const char* name);
/** Keeps the local error of y_i near atol + rtol |y_i|. The defaults are 1e-6 and 1e-9. One of the two may be
 *  zero, except with "radau5", "radau" and "sdirk4". */
STIFFRK_API stiffrk_status stiffrk_set_tolerances(stiffrk_solver* solver, double rtol, double atol);
/** The same with n values of each. */
STIFFRK_API stiffrk_status stiffrk_set_tolerance_vectors(stiffrk_solver* solver, const double* rtol,
                                                         const double* atol);
/** The length of the first attempt. 0, the default, leaves it to the method. */
STIFFRK_API stiffrk_status stiffrk_set_first_step(stiffrk_solver* solver, double h);
/** The least length of a step that does not end at a stop time or at the end. The default is 0. */
STIFFRK_API stiffrk_status stiffrk_set_min_step(stiffrk_solver* solver, double h);
/** The greatest length of a step. The default is infinity. */
STIFFRK_API stiffrk_status stiffrk_set_max_step(stiffrk_solver* solver, double h);
/** The most attempted steps in a run. The default is 1,000,000. */
STIFFRK_API stiffrk_status stiffrk_set_max_steps(stiffrk_solver* solver, int64_t count);
/** Takes steps of length |t_end - t0| / count, without error control and whatever the four settings above
 *  say. 0, the default, chooses steps by their error. */
STIFFRK_API stiffrk_status stiffrk_set_equal_steps(stiffrk_solver* solver, int64_t count);
/** Newton's iteration ends when its error is this fraction of the tolerances. 0, the default, leaves it to
 *  the method. */
STIFFRK_API stiffrk_status stiffrk_set_newton_tolerance(stiffrk_solver* solver, double fraction);
/** Declares roughly how many seconds a call of f, and one of the Jacobian callback, takes. "auto" then spends
 *  more work of its own to save calls. 0, the default, declares nothing. */
STIFFRK_API stiffrk_status stiffrk_set_costs(stiffrk_solver* solver, double rhs_seconds,
                                             double jacobian_seconds);
/** With 1, declares that f does not depend on t. "auto" then does not guard against pulses, which saves steps
 * and calls in short runs and at rest, and a Rosenbrock method takes no df/dt. The default is 0. */
STIFFRK_API stiffrk_status stiffrk_set_autonomous(stiffrk_solver* solver, int32_t autonomous);
/** A callback that sets the n values of df/dt, for the Rosenbrock methods; the others do not call it. NULL,
 * the default, takes differences. */
STIFFRK_API stiffrk_status stiffrk_set_time_derivative(stiffrk_solver* solver, stiffrk_rhs_fn dfdt);
/** Who solves Newton's systems. "auto", the default, takes the fastest of our solvers that is safe for each.
 *  "lapack" sends full and band matrices of any size to LAPACK's LU with partial pivoting, and "klu" sends
 *  sparse ones to KLU; a run whose Jacobian has the other form is refused. "gmres" iterates, with incomplete
 *  factors of a stored J. It stores none in place of a full one by differences. */
STIFFRK_API stiffrk_status stiffrk_set_linear_solver(stiffrk_solver* solver, const char* name);
/** Makes the linear solver GMRES, with a preconditioner that solves roughly. With `complex_shifts` 0, one
 * real matrix serves all systems of a step; with 1, each has its own. `setup` may be NULL. A NULL `solve`,
 * the default, removes a preconditioner or a custom solver. */
STIFFRK_API stiffrk_status stiffrk_set_preconditioner(stiffrk_solver* solver, stiffrk_setup_fn setup,
                                                      stiffrk_solve_fn solve, int32_t complex_shifts);
/** The same for callbacks that solve the real and complex systems accurately, so that nothing iterates. */
STIFFRK_API stiffrk_status stiffrk_set_custom_solver(stiffrk_solver* solver, stiffrk_setup_fn setup,
                                                     stiffrk_solve_fn solve);
/** Uses up to this many threads, from 1 (the default) to 1024. */
STIFFRK_API stiffrk_status stiffrk_set_threads(stiffrk_solver* solver, int32_t count);
/** 1 promises that f and the Jacobian may be called from several threads at once. The threads then share the
 *  stages and the columns of a difference Jacobian. The default is 0. */
STIFFRK_API stiffrk_status stiffrk_set_concurrent_callbacks(stiffrk_solver* solver, int32_t allowed);
/** @} */

/** @name Watching a run
 *  @{ */

/** NULL, the default, for none. */
STIFFRK_API stiffrk_status stiffrk_set_observer(stiffrk_solver* solver, stiffrk_observer_fn observer);
/** NULL, the default, for none. A request to stop takes effect once the step in hand is over. */
STIFFRK_API stiffrk_status stiffrk_set_attempt_observer(stiffrk_solver* solver, stiffrk_attempt_fn observer);
/** A sum of stiffrk_history values. The default is 0. */
STIFFRK_API stiffrk_status stiffrk_set_history(stiffrk_solver* solver, int32_t keep);
/** @} */

/** @name Solving
 *  t_end may lie before t0, or equal it. A failure ends the run and keeps its last accepted state.
 *  @{ */

/** Runs from t0 to t_end or a terminal event. y holds the initial values, and gets the last state. */
STIFFRK_API stiffrk_status stiffrk_solve(stiffrk_solver* solver, double t0, double t_end, double* y);
/** stiffrk_solve() that also writes y(times[k]) to values[k * n] onward. The times lie in the interval, in
 *  the order of the run, and do not affect the steps. #STIFFRK_COUNT_OUTPUTS tells how many were reached. */
STIFFRK_API stiffrk_status stiffrk_solve_at(stiffrk_solver* solver, double t0, double t_end, double* y,
                                            int64_t count, const double* times, double* values);
/** Replaces y with the steady state that it tends to from t0 on, within the tolerances and with its conserved
 * totals. It needs M y' = f of index at most 1, with a constant M and a stored Jacobian. On failure, y is the
 * last state.
 *  @param sensitivities Gets n values for each column of stiffrk_set_sensitivities(). May be NULL. */
STIFFRK_API stiffrk_status stiffrk_steady_state(stiffrk_solver* solver, double t0, double* y,
                                                double* sensitivities);
/** Gives a run another end, which is not behind it, and max_steps further attempts. It may be under way, or
 * have ended for its end, for max_steps or for a setter that allows a restart. Without a setter, it goes on
 * with its steps, its Jacobian and its factors. Then take steps as after stiffrk_start(). */
STIFFRK_API stiffrk_status stiffrk_extend(stiffrk_solver* solver, double t_end);
/** The length of step that the run would choose, were no end or stop time in the way. 0 before its first
 * step. */
STIFFRK_API double stiffrk_next_step(const stiffrk_solver* solver);
/** Writes the state of a run that stiffrk_extend() would take, and sets `size` to the count of its bytes.
 * With a NULL buffer it sets only that. Else the run restarts, as at a stop time, so that it and a restored
 * one go on with the same bits. */
STIFFRK_API stiffrk_status stiffrk_save(stiffrk_solver* solver, int64_t capacity, void* buffer,
                                        int64_t* size);
/** In place of stiffrk_start(): goes on from what stiffrk_save() wrote, in any process. Give the solver the
 * same problem and settings first. A buffer that is refused leaves it as it was. */
STIFFRK_API stiffrk_status stiffrk_restore(stiffrk_solver* solver, int64_t size, const void* buffer);
/** Begins a run and takes no step. */
STIFFRK_API stiffrk_status stiffrk_start(stiffrk_solver* solver, double t0, double t_end, const double* y0);
/** Takes `count` accepted steps, or fewer if the run ends. An event that restarts the run ends its step. */
STIFFRK_API stiffrk_status stiffrk_step(stiffrk_solver* solver, int64_t count);
/** Steps until the last of `times` is reached or passed, or the run ends, and writes values as
 *  stiffrk_solve_at() does. The first time may lie within the last step. */
STIFFRK_API stiffrk_status stiffrk_advance(stiffrk_solver* solver, int64_t count, const double* times,
                                           double* values);
/** stiffrk_step() that writes y, y' and the sensitivities at those of `times` that it reaches, as
 *  stiffrk_advance() writes y. Each of the three may be NULL. A run that has ended takes no step. Without any
 *  step, y' is NaN. */
STIFFRK_API stiffrk_status stiffrk_step_at(stiffrk_solver* solver, int64_t steps, int64_t count,
                                           const double* times, double* y, double* dydt,
                                           double* sensitivities);
/** Goes on towards t_end from the state y at t, which lies within the last step. Call it after changing y, f
 *  or a tolerance, after a terminal event or after a failure. It keeps the counters and the history up to t.
 */
STIFFRK_API stiffrk_status stiffrk_restart(stiffrk_solver* solver, double t, const double* y);
/** Compares the Jacobian at (t, y) with differences of f, also outside its band or pattern, for 2 n
 *  calls of f or more. Gives the worst entry and its relative error, which is 0 where the differences cannot
 *  tell; each of the three pointers may be NULL. Returns #STIFFRK_BAD_JACOBIAN if the error is above 1e-4. */
STIFFRK_API stiffrk_status stiffrk_check_jacobian(stiffrk_solver* solver, double t, const double* y,
                                                  int32_t* row, int32_t* column, double* error);
/** @} */

/** @name Results
 *  Any pointer to a result may be NULL.
 *  @{ */

/** 1 if the run has further steps to take, else 0. */
STIFFRK_API int32_t stiffrk_running(const stiffrk_solver* solver);
/** The number of the event that ended the run, or #STIFFRK_NO_EVENT. */
STIFFRK_API int32_t stiffrk_terminal_event(const stiffrk_solver* solver);
/** While the handler is called for a stop time: where that first stands in the array of
 *  stiffrk_set_stop_times(). Otherwise -1. */
STIFFRK_API int64_t stiffrk_current_stop(const stiffrk_solver* solver);
/** The name of the solver that made the run's latest factorisation, such as "lapack", "klu" or "inverse";
 * empty if there was none. Never NULL, and valid for as long as the library is loaded. */
STIFFRK_API const char* stiffrk_linear_solver(const stiffrk_solver* solver);
/** The value of one of stiffrk_counter, or -1 for an unknown counter or a NULL handle. */
STIFFRK_API int64_t stiffrk_count(const stiffrk_solver* solver, int32_t counter);
/** The values of the first `count` of stiffrk_counter. */
STIFFRK_API stiffrk_status stiffrk_get_counts(const stiffrk_solver* solver, int32_t count, int64_t* values);
/** The time and the state that the run has reached. */
STIFFRK_API stiffrk_status stiffrk_get_state(const stiffrk_solver* solver, double* t, double* y);
/** Where the last step began, its signed length, its order and the degree of its polynomial. Before the first
 *  step of a start or a restart, the last three are 0. */
STIFFRK_API stiffrk_status stiffrk_get_step(const stiffrk_solver* solver, double* t, double* h,
                                            int32_t* order, int32_t* degree);
/** Writes n values of y and of y' for each time. The times lie within the last step, or with
 *  #STIFFRK_KEEP_DENSE anywhere in the run so far, in any order. At a jump it gives the values before. */
STIFFRK_API stiffrk_status stiffrk_interpolate(const stiffrk_solver* solver, int64_t count,
                                               const double* times, double* y, double* dydt);
/** Copies the pattern that the run has detected so far: n + 1 offsets, and starts[n] rows, which rise within
 *  each column. */
STIFFRK_API stiffrk_status stiffrk_get_pattern(const stiffrk_solver* solver, int32_t* starts, int32_t* rows);
/** Copies `count` kept points from number `first` on: a time and n values for each. */
STIFFRK_API stiffrk_status stiffrk_get_points(const stiffrk_solver* solver, int64_t first, int64_t count,
                                              double* times, double* y);
/** Copies kept events alike, with the number of each one's function, and y before the handler ran. */
STIFFRK_API stiffrk_status stiffrk_get_events(const stiffrk_solver* solver, int64_t first, int64_t count,
                                              int32_t* events, double* times, double* y);
/** @} */

#ifdef __cplusplus
}
#endif

#endif
