/** @file
 *  Equations that the library can see. From a graph of their operations it derives the sparsity pattern,
 *  exact derivatives, machine code, and the switches at which f jumps.
 *
 *  @code
 *  stiffrk_model* m = stiffrk_model_create(1, 1);  // y' = -p y
 *  stiffrk_node y = stiffrk_model_node(m, STIFFRK_OP_STATE, 0, 0, 0);
 *  stiffrk_node p = stiffrk_model_node(m, STIFFRK_OP_PARAMETER, 0, 0, 0);
 *  stiffrk_node py = stiffrk_model_node(m, STIFFRK_OP_MULTIPLY, p, y, 0);
 *  stiffrk_node f = stiffrk_model_node(m, STIFFRK_OP_NEGATE, py, 0, 0);
 *  stiffrk_model_set_output(m, STIFFRK_OUTPUT_RHS, 1, &f);
 *  if (stiffrk_model_finish(m)) puts(stiffrk_model_message(m));  // tells of the first mistake
 *  stiffrk_solver* s = stiffrk_create_from_model(m, NULL);
 *  stiffrk_model_destroy(m);
 *  stiffrk_set_parameters(s, 1, &rate, NULL);
 *  @endcode
 *
 *  The conventions of stiffrk.h hold. A model is built by one thread, and then finished. From then on it does
 *  not change, and any number of threads, solvers and ensembles may use it at once. Models that were built
 *  alike share their derivatives and their code, which are made when they are first needed.
 */
#ifndef STIFFRK_MODEL_H
#define STIFFRK_MODEL_H

#include "ensemble.h"

#ifdef __cplusplus
extern "C" {
#endif

/** A graph of operations, and the nodes that are its outputs. */
typedef struct stiffrk_model stiffrk_model;

/** A value in a graph. Nodes are numbered from 0 in the order in which they are added, and -1 is none. */
typedef int32_t stiffrk_node;

/** What a node computes from its operands a, b and c. These are earlier nodes, except where they are said to
 *  be numbers. Those that an operation does not name are ignored. Any value but 0 counts as true, and truth
 *  is given as 1 or 0. */
enum stiffrk_operation {
    STIFFRK_OP_CONSTANT = 0,     /**< Constant number a of stiffrk_model_append(). */
    STIFFRK_OP_TIME = 1,         /**< t. */
    STIFFRK_OP_STATE = 2,        /**< Component number a of y. */
    STIFFRK_OP_SLOPE = 3,        /**< Component number a of y'. */
    STIFFRK_OP_PARAMETER = 4,    /**< Parameter number a. */
    STIFFRK_OP_ADD = 5,          /**< a + b. */
    STIFFRK_OP_SUBTRACT = 6,     /**< a - b. */
    STIFFRK_OP_MULTIPLY = 7,     /**< a b. */
    STIFFRK_OP_DIVIDE = 8,       /**< a / b. */
    STIFFRK_OP_POWER = 9,        /**< a to the power b. */
    STIFFRK_OP_MIN = 10,         /**< a if a < b, else b. */
    STIFFRK_OP_MAX = 11,         /**< a if a > b, else b. */
    STIFFRK_OP_REMAINDER = 12,   /**< a - b floor(a / b), which has the sign of b. */
    STIFFRK_OP_ATAN2 = 13,       /**< The angle of the point (b, a). */
    STIFFRK_OP_LESS = 14,        /**< a < b. */
    STIFFRK_OP_LESS_EQUAL = 15,  /**< a <= b. */
    STIFFRK_OP_EQUAL = 16,       /**< a = b. */
    STIFFRK_OP_AND = 17,         /**< Both a and b. */
    STIFFRK_OP_OR = 18,          /**< a or b. */
    STIFFRK_OP_NOT = 19,         /**< Not a. */
    STIFFRK_OP_SELECT = 20,      /**< b if a, else c. The other of the two may be NaN. */
    STIFFRK_OP_INTERPOLATE = 21, /**< Table number b at a: linear between knots, constant beyond the ends. */
    STIFFRK_OP_LOOKUP = 22,      /**< Table number b at the last knot up to a, or else at the first. */
    STIFFRK_OP_NEGATE = 23,      /**< -a. */
    STIFFRK_OP_ABS = 24,         /**< |a|. */
    STIFFRK_OP_FLOOR = 25,       /**< The largest integer up to a. */
    STIFFRK_OP_SQRT = 26,        /**< sqrt(a). This and the rest are as in math.h. */
    STIFFRK_OP_CBRT = 27,        /**< cbrt(a). */
    STIFFRK_OP_EXP = 28,         /**< exp(a). */
    STIFFRK_OP_EXPM1 = 29,       /**< expm1(a). */
    STIFFRK_OP_LOG = 30,         /**< log(a). */
    STIFFRK_OP_LOG1P = 31,       /**< log1p(a). */
    STIFFRK_OP_LOG10 = 32,       /**< log10(a). */
    STIFFRK_OP_SIN = 33,         /**< sin(a). */
    STIFFRK_OP_COS = 34,         /**< cos(a). */
    STIFFRK_OP_TAN = 35,         /**< tan(a). */
    STIFFRK_OP_ASIN = 36,        /**< asin(a). */
    STIFFRK_OP_ACOS = 37,        /**< acos(a). */
    STIFFRK_OP_ATAN = 38,        /**< atan(a). */
    STIFFRK_OP_SINH = 39,        /**< sinh(a). */
    STIFFRK_OP_COSH = 40,        /**< cosh(a). */
    STIFFRK_OP_TANH = 41,        /**< tanh(a). */
    STIFFRK_OP_ASINH = 42,       /**< asinh(a). */
    STIFFRK_OP_ACOSH = 43,       /**< acosh(a). */
    STIFFRK_OP_ATANH = 44,       /**< atanh(a). */
    STIFFRK_OP_ERF = 45,         /**< erf(a). */
    STIFFRK_OP_ERFC = 46,        /**< erfc(a). */
    STIFFRK_OP_EVENT = 47,       /**< In the handler: its event, or #STIFFRK_NO_EVENT at a stop time. */
    STIFFRK_OP_STOP = 48         /**< In the handler: what stiffrk_current_stop() would give. */
};

/** The functions that a model can hold. It needs either f or F. Only F and M y' may depend on y'. */
enum stiffrk_output {
    STIFFRK_OUTPUT_RHS = 0,      /**< The n values of f(t, y). */
    STIFFRK_OUTPUT_RESIDUAL = 1, /**< The n values of F(t, y, y'). */
    STIFFRK_OUTPUT_MASS = 2,     /**< Beside f, the n values of M(t, y) y'. M is their derivative by y'. */
    STIFFRK_OUTPUT_EVENTS = 3,   /**< Any number of event functions of t and y. */
    STIFFRK_OUTPUT_HANDLER = 4   /**< The n values of y after an event or a stop time. */
};

/** What stiffrk_model_property() tells. */
enum stiffrk_model_property_code {
    STIFFRK_MODEL_SIZE = 0,       /**< n. */
    STIFFRK_MODEL_PARAMETERS = 1, /**< How many parameters there are. */
    STIFFRK_MODEL_EVENTS = 2,     /**< How many event functions there are. */
    STIFFRK_MODEL_OPERATIONS = 3, /**< Those of the equations, with like ones shared and constants folded. */
    STIFFRK_MODEL_SWITCHES = 4,   /**< The comparisons, floors and tables that a solver locates. */
    STIFFRK_MODEL_AUTONOMOUS = 5, /**< 1 if the equations depend on t through switches alone; else 0. */
    STIFFRK_MODEL_SMOOTH = 6,     /**< 1 if they have no kink or jump between switches; else 0. */
    STIFFRK_MODEL_IDENTITY = 7    /**< Is the same for two living models only if they were built alike. */
};

/** @name Building
 *  The first mistake spoils a model: later calls fail too, and leave its message. So one check, of
 *  stiffrk_model_finish(), is enough.
 *  @{ */

/** Makes an empty model of n equations. Returns NULL if a size is out of range or memory ran out. */
STIFFRK_API stiffrk_model* stiffrk_model_create(int32_t n, int32_t parameter_count);
/** Frees the handle. Solvers and ensembles keep what they need of it. */
STIFFRK_API void stiffrk_model_destroy(stiffrk_model* model);
/** A sentence on the latest failure, or an empty one. Never NULL. */
STIFFRK_API const char* stiffrk_model_message(const stiffrk_model* model);
/** Adds a constant. Returns its node, or -1. */
STIFFRK_API stiffrk_node stiffrk_model_constant(stiffrk_model* model, double value);
/** Adds one of stiffrk_operation, other than a constant. Returns its node, or -1. */
STIFFRK_API stiffrk_node stiffrk_model_node(stiffrk_model* model, int32_t operation, int32_t a, int32_t b,
                                            int32_t c);
/** Adds `count` nodes. Each is four numbers of `nodes`: the operation, a, b and c. */
STIFFRK_API stiffrk_status stiffrk_model_append(stiffrk_model* model, int32_t count, const int32_t* nodes,
                                                int32_t constant_count, const double* constants);
/** Adds a table of `count` finite values at knots that do not fall. A repeated knot makes a jump, at which
 *  the later value holds. Returns the table's number, which counts from 0, or -1. */
STIFFRK_API int32_t stiffrk_model_table(stiffrk_model* model, int32_t count, const double* knots,
                                        const double* values);
/** Makes these nodes the values of one of stiffrk_output. */
STIFFRK_API stiffrk_status stiffrk_model_set_output(stiffrk_model* model, int32_t output, int32_t count,
                                                    const stiffrk_node* nodes);
/** Ends the building. The functions below need a finished model. */
STIFFRK_API stiffrk_status stiffrk_model_finish(stiffrk_model* model);
/** @} */

/** @name Evaluating
 *  `output` is one of stiffrk_output. `by` is #STIFFRK_OP_TIME, #STIFFRK_OP_STATE, #STIFFRK_OP_SLOPE or
 *  #STIFFRK_OP_PARAMETER, and a derivative has 1, n, n or parameter_count columns accordingly. At a kink or a
 *  jump it is that of the branch taken. `yp` is read only for F and M y', and for the handler, where it holds
 * the event and the stop.
 *  @{ */

/** One of stiffrk_model_property_code, or -1 for an unknown one or a model that is not finished. */
STIFFRK_API int64_t stiffrk_model_property(const stiffrk_model* model, int32_t property);
/** Writes the values of an output. */
STIFFRK_API stiffrk_status stiffrk_model_evaluate(const stiffrk_model* model, int32_t output, double t,
                                                  const double* y, const double* yp, const double* parameters,
                                                  double* values);
/** Writes the pattern of a derivative: an offset for each column and one more, and the rows, which rise
 *  within each column. Either may be NULL. */
STIFFRK_API stiffrk_status stiffrk_model_pattern(const stiffrk_model* model, int32_t output, int32_t by,
                                                 int32_t* starts, int32_t* rows);
/** Writes the entries of a derivative, in the order of its pattern. */
STIFFRK_API stiffrk_status stiffrk_model_derivative(const stiffrk_model* model, int32_t output, int32_t by,
                                                    double t, const double* y, const double* yp,
                                                    const double* parameters, double* values);
/** Writes the product of a derivative with v, or with `transposed` 1 that of its transpose. That costs a few
 *  evaluations, however many entries the derivative has. */
STIFFRK_API stiffrk_status stiffrk_model_product(const stiffrk_model* model, int32_t output, int32_t by,
                                                 int32_t transposed, double t, const double* y,
                                                 const double* yp, const double* parameters, const double* v,
                                                 double* product);
/** @} */

/** @name Solving
 *  @{ */

/** stiffrk_create() for a model. Returns NULL if that is not finished, or memory ran out. `user` goes to the
 *  callbacks that you add. The setters of stiffrk.h apply, and where they take a NULL callback, it stands for
 *  the model's function:
 *  - stiffrk_set_parameters() must name the array of all parameters, if there are any. Its values may change
 *    between runs and in a handler.
 *  - The setters of the Jacobian choose its layout, which must hold the pattern. By default the pattern does.
 *  - stiffrk_set_events() gives the model's event functions their directions and ends, or replaces them.
 *  - stiffrk_set_handler() replaces the model's handler.
 *
 *  Callbacks for f, M or their derivatives are refused when a run starts. */
STIFFRK_API stiffrk_solver* stiffrk_create_from_model(const stiffrk_model* model, void* user);
/** stiffrk_ensemble_create() for a model, with stiffrk_ensemble_model() set up as above. The members run in
 *  the lanes if those can serve the settings, and else one at a time. Here the lanes also take stop times,
 * switches in t, and the model's own events and handler, unless M is singular or a component nonnegative.
 * Each member has `extra` numbers for your callbacks, and then the model's parameters. */
STIFFRK_API stiffrk_ensemble* stiffrk_ensemble_create_from_model(const stiffrk_model* model, int32_t extra);
/** With 1, the default, a run holds each switch of its model fixed within a step, locates the time at which
 *  it changes, and starts anew there. With 0 it steps across them, as it would with a callback. */
STIFFRK_API stiffrk_status stiffrk_set_switching(stiffrk_solver* solver, int32_t locates);
/** For the handler or the observer of a solver that has a model: the run goes on with this one, and so do
 * later runs. It must have the same outputs, parameters and constant M, and derivatives that fit their
 * layouts. */
STIFFRK_API stiffrk_status stiffrk_replace_model(stiffrk_solver* solver, const stiffrk_model* model);
/** @} */

#ifdef __cplusplus
}
#endif

#endif
