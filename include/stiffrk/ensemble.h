/** @file
 *  Solves many small systems of one size, each with its own initial values, parameters and steps.
 *
 *  @code
 *  stiffrk_ensemble* e = stiffrk_ensemble_create(n, parameter_count, NULL);
 *  if (stiffrk_ensemble_set_batch(e, f, jacobian, user) ||
 *      stiffrk_set_tolerances(stiffrk_ensemble_model(e), 1e-6, 1e-10) ||
 *      stiffrk_ensemble_solve(e, t0, t_end, count, y, parameters, reports))
 *      puts(stiffrk_ensemble_message(e));
 *  stiffrk_ensemble_destroy(e);
 *  @endcode
 *
 *  The conventions of stiffrk.h hold. A member's results do not depend, even in the last bit, on the other
 *  members, on its place among them, on the batch size or on the number of threads.
 */
#ifndef STIFFRK_ENSEMBLE_H
#define STIFFRK_ENSEMBLE_H

#include "stiffrk.h"

#ifdef __cplusplus
extern "C" {
#endif

/** The equations and the settings that the members share. */
typedef struct stiffrk_ensemble stiffrk_ensemble;

/** What became of one member. Zero it before its first use. */
typedef struct stiffrk_report {
    /** On entry, the length of the first attempt, or 0 for the model's. On return, a good length to go on
     *  with. This is the only field that is read. */
    double h;
    double t;              /**< The time that the member reached. */
    stiffrk_status status; /**< Why it went no further. */
    int32_t event;         /**< The event that ended its run, or #STIFFRK_NO_EVENT. */
    int64_t counts[13];    /**< Indexed by stiffrk_counter. */
} stiffrk_report;

/** Evaluates f, or df/dy, at `count` points. Point k has the time t[k], the components y[i * ld + k] and the
 *  parameters parameters[i * ld + k]. f_i goes to result[i * ld + k], and df_i/dy_j to
 *  result[(i + j * n) * ld + k], which is zeroed.
 *
 *  `count` is a multiple of 8, every row starts on a 64-byte boundary, and no two arrays overlap. Some points
 *  only fill gaps, with the values of members seen before. So what is written for a point must depend on
 *  that point alone.
 *
 *  codes[k] is 0 on entry. It stands for the value that an ordinary callback returns: positive asks for a
 *  smaller step, and negative stops that member. The function returns 0, or anything else to stop them all.
 */
typedef int (*stiffrk_batch_fn)(int32_t count, int32_t ld, const double* t, const double* y,
                                const double* parameters, double* result, int32_t* codes, void* user);

/** Makes an ensemble of systems with n equations and `parameter_count` parameters each. f, and every other
 *  callback of the model, gets the address of the member's parameters as `user`. f may be NULL if
 *  stiffrk_ensemble_set_batch() follows. Returns NULL if a size is out of range or memory ran out. */
STIFFRK_API stiffrk_ensemble* stiffrk_ensemble_create(int32_t n, int32_t parameter_count, stiffrk_rhs_fn f);
/** Frees an ensemble and its model. */
STIFFRK_API void stiffrk_ensemble_destroy(stiffrk_ensemble* ensemble);
/** A sentence on the latest failure, or else the notes, as from stiffrk_message(). */
STIFFRK_API const char* stiffrk_ensemble_message(const stiffrk_ensemble* ensemble);
/** stiffrk_cause() for a member of the latest solve. Any other number gives #STIFFRK_CAUSE_NONE. */
STIFFRK_API int32_t stiffrk_ensemble_cause(const stiffrk_ensemble* ensemble, int64_t member,
                                           int32_t* culprit);
/** Why a member of the latest solve failed, or an empty sentence. Never NULL. */
STIFFRK_API const char* stiffrk_ensemble_member_message(const stiffrk_ensemble* ensemble, int64_t member);
/** stiffrk_get_events() for the latest solve, if the model keeps events. They are in the order of the
 * members, and their reports count them. */
STIFFRK_API stiffrk_status stiffrk_ensemble_get_events(const stiffrk_ensemble* ensemble, int64_t first,
                                                       int64_t count, int32_t* events, double* times,
                                                       double* y);
/** The solver whose settings every member takes. It belongs to the ensemble: call only its setters, and
 *  stiffrk_message() if one of them fails. It has no run, so stiffrk_current_stop() gives -1. */
STIFFRK_API stiffrk_solver* stiffrk_ensemble_model(stiffrk_ensemble* ensemble);

/** Runs a Rosenbrock method across SIMD lanes, with these callbacks in place of the model's. A NULL
 * `jacobian` means differences, and a NULL f restores the default, one member at a time.
 *
 *  The model may name "rodas3", "rodas4" or "rodas5p"; with "auto" and "radau5", the lanes choose. The
 * tolerances bound the outputs too. A member whose Jacobian proves rough starts again with differences, and
 * one that the lanes cannot serve as a single system under "auto", with one point to a call.
 *
 *  Of the model's other settings, the mass matrix, the nonnegative components, the limits on steps and
 *  stiffrk_set_autonomous() apply. So does stiffrk_set_consistency(); without it, initial values are trusted.
 *  Other methods and their options, an index above 1, events, stop times, observers and equal steps are
 *  #STIFFRK_UNSUPPORTED. */
STIFFRK_API stiffrk_status stiffrk_ensemble_set_batch(stiffrk_ensemble* ensemble, stiffrk_batch_fn f,
                                                      stiffrk_batch_fn jacobian, void* user);
/** stiffrk_ensemble_set_batch() for a Jacobian with this pattern, which is as for
 *  stiffrk_set_sparse_jacobian(). Entry e of point k goes to result[e * ld + k], which is zeroed. A NULL
 *  `jacobian` means coloured differences. */
STIFFRK_API stiffrk_status stiffrk_ensemble_set_sparse_batch(stiffrk_ensemble* ensemble, stiffrk_batch_fn f,
                                                             const int32_t* starts, const int32_t* rows,
                                                             stiffrk_batch_fn jacobian, void* user);
/** The most points in a call of a batch callback, rounded up to a multiple of 8. 0, the default, suits
 *  compiled code. A callback with a high cost for each call wants hundreds or more, up to 65536. */
STIFFRK_API stiffrk_status stiffrk_ensemble_set_batch_size(stiffrk_ensemble* ensemble, int32_t size);
/** The order in which the lanes eliminate the n variables. With NULL, the default, they get one that keeps
 *  the factors sparse: from the declared pattern, or else, from 8 equations on, from one more Jacobian for
 *  each member. */
STIFFRK_API stiffrk_status stiffrk_ensemble_set_pivot_order(stiffrk_ensemble* ensemble, const int32_t* order);
/** Spreads the members over this many threads, from 1 (the default) to 1024. More than one is a promise that
 *  the callbacks may run at the same time. */
STIFFRK_API stiffrk_status stiffrk_ensemble_set_threads(stiffrk_ensemble* ensemble, int32_t count);

/** What each member may have of its own. */
enum stiffrk_own {
    STIFFRK_OWN_START = 0,        /**< One time, from t0 to t_end. */
    STIFFRK_OWN_END = 1,          /**< One time, from its start to t_end. */
    STIFFRK_OWN_TIMES = 2,        /**< `time_count` output times in the order of the run, and then any NaN. */
    STIFFRK_OWN_STOP_TIMES = 3,   /**< Any number, in that order, and then any NaN. */
    STIFFRK_OWN_SENSITIVITIES = 4 /**< The `initial` of stiffrk_set_sensitivities(). */
};
/** Gives each of `count` members `length` values of one of stiffrk_own, in place of the shared ones. Member
 * k's begin at values[k * length], and are copied. Later solves must have that many members. NULL restores
 * the shared ones. */
STIFFRK_API stiffrk_status stiffrk_ensemble_set_own(stiffrk_ensemble* ensemble, int32_t what, int64_t count,
                                                    int64_t length, const double* values);

/** Runs `count` members from t0 to t_end. Member k has its initial values, and gets its last state, from
 *  y[k * n] on. Its parameters begin at parameters[k * parameter_count]. `reports` has one for each member,
 *  or is NULL. Returns the status of the first member that failed, if any did; the others are not affected.
 */
STIFFRK_API stiffrk_status stiffrk_ensemble_solve(stiffrk_ensemble* ensemble, double t0, double t_end,
                                                  int64_t count, double* y, const double* parameters,
                                                  stiffrk_report* reports);
/** stiffrk_ensemble_solve() that also writes member k's y(times[j]) from values[(k * time_count + j) * n] on.
 *  The times are as for stiffrk_solve_at(). Those that a member does not reach, or that come before its
 * start, get NaN. */
STIFFRK_API stiffrk_status stiffrk_ensemble_solve_at(stiffrk_ensemble* ensemble, double t0, double t_end,
                                                     int64_t count, double* y, const double* parameters,
                                                     stiffrk_report* reports, int64_t time_count,
                                                     const double* times, double* values);
/** stiffrk_ensemble_solve_at() for a model with stiffrk_set_sensitivities() and an ordinary f. Member k's n
 * values for each column at times[j] go from sensitivities[(k * time_count + j) * n * columns] on.
 * Differences move each member's parameters, and put them back. stiffrk_set_parameters() can give df/dp, or a
 * smaller count, which means the last ones. */
STIFFRK_API stiffrk_status stiffrk_ensemble_solve_sensitivities(stiffrk_ensemble* ensemble, double t0,
                                                                double t_end, int64_t count, double* y,
                                                                double* parameters, stiffrk_report* reports,
                                                                int64_t time_count, const double* times,
                                                                double* values, double* sensitivities);
/** Asks the solve that is under way to end. Its unfinished members get #STIFFRK_STOPPED after their current
 *  step. Another thread, a callback or a signal handler may call this. It has no effect on a later solve. */
STIFFRK_API void stiffrk_ensemble_stop(stiffrk_ensemble* ensemble);

#ifdef __cplusplus
}
#endif

#endif
