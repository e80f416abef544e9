"""The options that all solvers and ensembles share, each with the function that applies it."""

import math
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from .._inputs import Array, integer, integers, numbers, real, sequence, unknown, vector, warn
from .._library import METHODS, START_CHECK, START_CORRECT, START_TRUST, VECTOR_FN, lib
from . import _callbacks
from ._handle import Handle
from ._implicit import set_mass_function
from ._matrices import is_sparse, set_mass
from ._sensitivities import SENSITIVITY_OPTIONS, set_sensitivities
from ._tableau_handle import STEP_CONTROLS, UNTIL_CONVERGED, TableauHandle

#: SciPy's floor for rtol: 100 rounding units.
LEAST_RTOL = 100 * math.ulp(1.0)
#: These methods cannot do without a relative tolerance.
LEGACY_METHODS = ("radau5", "radau", "sdirk4")
#: Only these use df/dt.
ROSENBROCK_METHODS = ("rodas3", "rodas4", "rodas5p")
#: The seconds that a call of a Python `fun` is taken to cost, and what each variable adds.
PYTHON_COST, PYTHON_COST_PER_VARIABLE = 3e-5, 2e-7
LINEAR_SOLVERS = ("auto", "lapack", "klu", "gmres")
CONSISTENCY = {"check": START_CHECK, "correct": START_CORRECT, "trust": START_TRUST}


def _set_method(solver: Handle, method: Any) -> None:
    """A class, such as stiffrk.Radau5 or SciPy's Radau, stands for its name."""
    if isinstance(method, TableauHandle):
        solver.method = method.name
        solver.check(lib.stiffrk_set_tableau(solver.handle, method._handle))
        return
    name = getattr(method, "method", method.__name__) if isinstance(method, type) else method
    if not isinstance(name, str) or name.lower() not in METHODS:
        raise ValueError(unknown("method", name, METHODS))
    solver.method = name.lower()
    solver.check(lib.stiffrk_set_method(solver.handle, solver.method.encode()))


def set_tolerances(solver: Handle, rtol: Any, atol: Any) -> None:
    if isinstance(rtol, float) and isinstance(atol, float) and rtol >= LEAST_RTOL:
        solver.check(lib.stiffrk_set_tolerances(solver.handle, rtol, atol))
        return
    rtol, atol = numbers("rtol", rtol), numbers("atol", atol)
    tiny = (rtol < LEAST_RTOL) & ((rtol >= 0) if solver.method in LEGACY_METHODS else (rtol > 0))
    if tiny.any():
        message = f"At least one element of `rtol` is too small. Setting it to {LEAST_RTOL:.3g}."
        warn(message)
        rtol = np.where(tiny, LEAST_RTOL, rtol)
    if rtol.size == 1 and atol.size == 1:
        solver.check(lib.stiffrk_set_tolerances(solver.handle, rtol.item(), atol.item()))
    elif solver.n:
        rtol, atol = _per_variable(solver, "rtol", rtol), _per_variable(solver, "atol", atol)
        solver.check(lib.stiffrk_set_tolerance_vectors(solver.handle, rtol.tobytes(), atol.tobytes()))


def _per_variable(solver: Handle, name: str, values: Array) -> Array:
    """One value for each real variable. The two parts of a complex one share theirs."""
    if values.size == 1:
        return np.full(solver.size, values.item())
    return vector(name, values, solver.n).repeat(solver.size // solver.n)


def _set_costs(solver: Handle, options: dict[str, Any]) -> None:
    rhs, jac = options.get("rhs_cost"), options.get("jac_cost")
    usual = 0.0 if solver.is_compiled else PYTHON_COST + PYTHON_COST_PER_VARIABLE * solver.size
    rhs = _seconds("rhs_cost", rhs) if rhs is not None else usual
    jac = _seconds("jac_cost", jac) if jac is not None else 0.0
    if rhs or jac:
        solver.check(lib.stiffrk_set_costs(solver.handle, rhs, jac))


def _seconds(name: str, value: Any) -> float:
    seconds = real(name, value)
    if not 0 <= seconds < math.inf:
        raise ValueError(f"{name} is {seconds:g} but must be finite and not negative")
    return seconds


def _set_index(solver: Handle, index: Any) -> None:
    values = integers("index", vector("index", index, solver.n), 1, 3)
    if solver.n:
        solver.check(lib.stiffrk_set_index(solver.handle, values.repeat(solver.size // solver.n).tobytes()))


def _set_nonnegative(solver: Handle, which: Any) -> None:
    if solver.size != solver.n:
        raise ValueError("nonnegative is given, but needs a real y0")
    if isinstance(which, (bool, np.bool_)):
        which = range(solver.n if which else 0)
    elif np.asarray(which).dtype == bool:
        which = np.flatnonzero(vector("nonnegative", which, solver.n))
    components = integers("nonnegative", sequence("nonnegative", which), 0, solver.n - 1)
    components, counts = np.unique(components, return_counts=True)
    if counts.max(initial=0) > 1:
        warn(
            f"nonnegative lists component {components[counts.argmax()]} more than once; it takes indices, "
            "and a mask must be of True and False, not of ones and zeros"
        )
    solver.check(lib.stiffrk_set_nonnegative(solver.handle, components.size, components.tobytes()))


def _set_stop_times(solver: Handle, tstops: Any) -> None:
    times = solver.stop_times = sequence("tstops", tstops)
    solver.check(lib.stiffrk_set_stop_times(solver.handle, times.size, times.tobytes()), "tstops")


def _switch(name: str) -> Callable[[Handle, Any], None]:
    """The setter of an option that is True or False."""

    def set_switch(solver: Handle, value: Any) -> None:
        if not isinstance(value, (bool, np.bool_)):
            raise TypeError(f"{name} is {value!r:.80} but must be True or False")
        solver.check(getattr(lib, f"stiffrk_set_{name}")(solver.handle, bool(value)))

    return set_switch


def _set_handler(solver: Handle, function: Any) -> None:
    callback = _callbacks.handler(function, solver.args, solver.states, solver.guard, solver.handle)
    solver.check(lib.stiffrk_set_handler(solver.handle, solver.keep(callback)))


def _set_observer(solver: Handle, function: Any) -> None:
    callback = _callbacks.observer(function, solver.args, solver.states, solver.guard)
    solver.check(lib.stiffrk_set_observer(solver.handle, solver.keep(callback)))


def _set_time_derivative(solver: Handle, function: Any) -> None:
    states, args, call = solver.states, solver.args, solver.guard.refusing(function)

    def body(t: float, y: int, out: int, _: int) -> None:
        value = call(t, states[y].copy(), *args)
        states[out][:] = vector("the result of dfdt", value, states.count, states.dtype)

    callback = _callbacks.compiled("dfdt", function, _callbacks.VECTOR_SIGNATURE)
    callback = callback or solver.guard.wrap(VECTOR_FN, body)
    if solver.n:
        solver.check(lib.stiffrk_set_time_derivative(solver.handle, solver.keep(callback)))


def _set_consistency(solver: Handle, mode: Any) -> None:
    if str(mode).lower() not in CONSISTENCY:
        raise ValueError(unknown("consistency", mode, CONSISTENCY))
    solver.check(lib.stiffrk_set_consistency(solver.handle, CONSISTENCY[mode.lower()]))


def _set_first_step(solver: Handle, value: Any) -> None:
    h, span = real("first_step", value), abs(solver.t_end - solver.t0)
    if not 0 < h <= span:
        raise ValueError(
            f"first_step is {h:g} but must be positive and within the interval's length {span:g}"
        )
    solver.check(lib.stiffrk_set_first_step(solver.handle, h))


def _set_equal_steps(solver: Handle, count: Any) -> None:
    solver.equal_steps = integer("n_steps", count, 1)
    solver.check(lib.stiffrk_set_equal_steps(solver.handle, solver.equal_steps))


def _set_diagonal_iterations(solver: Handle, count: Any) -> None:
    count = UNTIL_CONVERGED if count == math.inf else integer("diagonal_iterations", count, 1, 1000)
    solver.check(lib.stiffrk_set_diagonal_iterations(solver.handle, count))


def _set_step_control(solver: Handle, control: Any) -> None:
    if str(control).lower() not in STEP_CONTROLS:
        raise ValueError(unknown("step_control", control, STEP_CONTROLS))
    solver.check(lib.stiffrk_set_step_control(solver.handle, STEP_CONTROLS[control.lower()]))


def _set_linear_solver(solver: Handle, name: Any) -> None:
    if callable(name):  # see set_algebra
        return
    if not isinstance(name, str) or name.lower() not in LINEAR_SOLVERS:
        raise ValueError(unknown("linear_solver", name, LINEAR_SOLVERS))
    solver.linear_solver = name.lower()
    solver.check(lib.stiffrk_set_linear_solver(solver.handle, name.encode()))


def _set_max_steps(solver: Handle, count: Any) -> None:
    count = 2**63 - 1 if count == math.inf else integer("max_steps", count, 1)
    solver.check(lib.stiffrk_set_max_steps(solver.handle, count))


Setter = Callable[[Handle, Any], None]


def _real_option(name: str, setter: Any) -> Setter:
    return lambda solver, value: solver.check(setter(solver.handle, real(name, value)), name)


#: An option whose value is None keeps its default.
SETTERS: dict[str, Setter] = {
    "first_step": _set_first_step,
    "max_step": _real_option("max_step", lib.stiffrk_set_max_step),
    "min_step": _real_option("min_step", lib.stiffrk_set_min_step),
    "max_steps": _set_max_steps,
    "n_steps": _set_equal_steps,
    "newton_tol": _real_option("newton_tol", lib.stiffrk_set_newton_tolerance),
    "diagonal_iterations": _set_diagonal_iterations,
    "step_control": _set_step_control,
    "mass": set_mass,
    "index": _set_index,
    "consistency": _set_consistency,
    "nonnegative": _set_nonnegative,
    "tstops": _set_stop_times,
    "stop_at_ends": _switch("stop_at_ends"),
    "autonomous": _switch("autonomous"),
    "switching": _switch("switching"),
    "dfdt": _set_time_derivative,
    "handler": _set_handler,
    "observer": _set_observer,
    "linear_solver": _set_linear_solver,
    "threads": lambda solver, count: solver.set_threads(integer("threads", count, 1, 1024)),
    "concurrent_callbacks": lambda solver, allowed: solver.check(
        lib.stiffrk_set_concurrent_callbacks(solver.handle, bool(allowed))
    ),
}
#: These shape the Jacobian together, in the order of `set_jacobian`'s arguments.
JACOBIAN_OPTIONS = ("jac", "jac_sparsity", "lband", "uband")
ALGEBRA_OPTIONS = frozenset(("jvp", "preconditioner", "complex_shifts", "linear_solver"))
COST_OPTIONS = ("rhs_cost", "jac_cost")
OPTIONS = (
    "rtol",
    "atol",
    "recoverable",
    "batch",
    "jit",
    "jvp",
    "preconditioner",
    "complex_shifts",
    *COST_OPTIONS,
    *JACOBIAN_OPTIONS,
    *SETTERS,
)
#: Only these can draw a warning from `_warn_of_idle_options`.
_MAYBE_IDLE = frozenset(("consistency", "recoverable", "dfdt", *COST_OPTIONS))


def apply_options(
    solver: Handle, fun: Any, method: Any, params: Array, options: dict[str, Any], keywords: Collection[str]
) -> None:
    """Checks the names, and applies all options but those that make the callbacks for fun and its Jacobian.

    `keywords` are the caller's own, which a misspelt option may have meant.
    """
    if not isinstance(method, str) or method != "auto":
        _set_method(solver, method)
    set_tolerances(solver, options.get("rtol", 1e-3), options.get("atol", 1e-6))
    _set_costs(solver, options)
    has_sensitivities = False
    for name, value in options.items():
        if name == "mass" and callable(value) and not is_sparse(value):
            set_mass_function(solver, value, options.get("jac_sparsity"))
        elif name in SETTERS:
            if value is not None:
                SETTERS[name](solver, value)
        elif name in SENSITIVITY_OPTIONS:
            has_sensitivities = True
        elif name not in OPTIONS and name not in keywords:
            names = dict.fromkeys((*OPTIONS, *SENSITIVITY_OPTIONS, *keywords))
            raise TypeError(unknown("option", name, (each for each in names if each not in solver.refused)))
    if has_sensitivities:
        set_sensitivities(solver, params, options)
    if not _MAYBE_IDLE.isdisjoint(options):
        _warn_of_idle_options(solver, fun, options)


def _warn_of_idle_options(solver: Handle, fun: Any, options: dict[str, Any]) -> None:
    """No option is ignored in silence."""
    index, jac = options.get("index"), options.get("jac")
    checks = (options.get("consistency") or "trust").lower() != "trust"
    if checks and index is not None and np.max(index, initial=1) > 1:
        message = "consistency has no effect: with variables of index 2 or 3, y0 is taken as it is"
        warn(message)
    in_python = (callable(function) and not _callbacks.pointer_of(function) for function in (fun, jac))
    if options.get("recoverable") and not any(in_python):
        message = "recoverable has no effect: a compiled callback asks for a smaller step by returning 1"
        warn(message)
    if options.get("dfdt") is not None and options.get("autonomous"):
        warn("dfdt has no effect: fun is declared autonomous")
    elif options.get("dfdt") is not None and solver.method not in ROSENBROCK_METHODS:
        warn(f"dfdt has no effect: only the Rosenbrock methods use it, not {solver.method}")
    for name in COST_OPTIONS:
        if not options.get(name):
            continue
        if solver.in_lanes:
            reason = "the lanes weigh no costs; vectorized=False does"
        elif solver.method != "auto":
            reason = f"only the method auto weighs costs, not {solver.method}"
        elif name == "jac_cost" and jac is None:
            reason = "there is no jac, and differences cost calls of fun"
        else:
            continue
        warn(f"{name} has no effect: {reason}")
