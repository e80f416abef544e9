"""Loads the library and mirrors stiffrk.h: its functions, callback types and constants."""

import ctypes
import enum
import itertools
import os
from ctypes import CFUNCTYPE, c_char_p, c_double, c_int, c_int32, c_int64, c_void_p
from pathlib import Path
from typing import Any

SYSTEM_LIBRARIES = (
    "Built from source, it needs LAPACK and BLAS, Highway, KLU, and GCC's C++ and OpenMP runtimes. "
    "On Debian 12: apt-get install libopenblas0 libhwy1 libklu1 libgomp1 libstdc++6"
)


class Status(enum.IntEnum):
    """Why a run ended: the status codes of the C API."""

    OK = 0
    BAD_OPTION = 1
    BAD_CALL = 2
    OUT_OF_MEMORY = 3
    UNSUPPORTED = 4
    STOPPED = 5
    TOO_MANY_STEPS = 6
    STEP_TOO_SMALL = 7
    SINGULAR = 8
    NOT_FINITE = 9
    INCONSISTENT = 10
    BAD_JACOBIAN = 11
    NOT_STEADY = 12


class Cause(enum.IntEnum):
    """What lay behind a failure, where its `Status` does not say.

    From ACCUMULATION on, each has a culprit.
    """

    NONE = 0
    OBSERVER = 1
    REFUSED = 2
    ERROR_TEST = 3
    NEWTON = 4
    ACCUMULATION = 5
    CHATTERING = 6
    BLOW_UP = 7
    JACOBIAN = 8
    UNSTABLE = 9
    CYCLE = 10
    GROWTH = 11


class Verdict(enum.IntEnum):
    """What became of an attempted step."""

    ACCEPTED = 0
    REJECTED_ERROR = 1
    REJECTED_NEWTON = 2
    REJECTED_SINGULAR = 3
    REJECTED_NOT_FINITE = 4
    REJECTED_CALLBACK = 5


START_CHECK, START_CORRECT, START_TRUST = 0, 1, 2
KEEP_POINTS, KEEP_DENSE, KEEP_EVENTS = 1, 2, 4
COUNT_RHS, COUNT_JACOBIANS, COUNT_STEPS, COUNT_ACCEPTED, COUNT_REJECTED = 0, 1, 2, 3, 4
COUNT_FACTORIZATIONS, COUNT_SOLVES, COUNT_EXTRA_RHS = 5, 6, 7
COUNT_EVENTS, COUNT_OUTPUTS, COUNT_POINTS = 8, 9, 10
COUNT_LINEAR_ITERATIONS, COUNT_PRECONDITIONER = 11, 12
COUNT_STAGNATIONS, COUNT_TIGHTENINGS, COUNT_RESTORATIONS, COUNT_HIDDEN_ERRORS, COUNT_NOISE_FLOORS = range(
    13, 18
)
COUNT_ROSENBROCK_STEPS = 18
NO_EVENT = -1
MAX_SYSTEMS = 32
MAX_SIZE = 1_000_000_000

# Pointers are declared void, which ctypes turns into plain integers: the cheapest thing it can pass.
VECTOR_FN = CFUNCTYPE(c_int, c_double, c_void_p, c_void_p, c_void_p)  # f, events and the sparse Jacobian
BATCH_RHS_FN = CFUNCTYPE(c_int, c_int32, c_void_p, c_void_p, c_void_p, c_int32, c_void_p)
JACOBIAN_FN = CFUNCTYPE(c_int, c_double, c_void_p, c_void_p, c_int32, c_void_p)
PRODUCT_FN = CFUNCTYPE(c_int, c_double, c_void_p, c_void_p, c_void_p, c_void_p)  # and F
DERIVATIVES_FN = CFUNCTYPE(c_int, c_double, *[c_void_p] * 4, c_int32, c_void_p)
SETUP_FN = CFUNCTYPE(c_int, c_int32, c_double, c_void_p, c_void_p, c_int64, c_double, c_double, c_void_p)
SOLVE_FN = CFUNCTYPE(c_int, c_int32, c_void_p, c_void_p, c_void_p)
HANDLER_FN = CFUNCTYPE(c_int, c_int32, c_double, c_void_p, c_void_p)
OBSERVER_FN = CFUNCTYPE(c_int, c_double, c_void_p, c_void_p)
ATTEMPT_FN = CFUNCTYPE(c_int, c_double, c_double, c_int32, c_int32, c_int32, c_void_p)


def load(path_in_build: str) -> ctypes.CDLL:
    """Opens one of the package's libraries, or its twin in the build directory $STIFFRK_BUILD_DIR."""
    build = os.environ.get("STIFFRK_BUILD_DIR")
    path = Path(build, path_in_build) if build else Path(__file__).with_name(Path(path_in_build).name)
    if not path.exists():
        raise ImportError(
            f"{path} does not exist. Install stiffrk with pip, or set STIFFRK_BUILD_DIR to a build directory."
        )
    try:
        return ctypes.CDLL(str(path.resolve()))
    except OSError as error:
        raise ImportError(f"cannot load {path}: {error}. {SYSTEM_LIBRARIES}") from error


#: A function of `released` lets go of the GIL while it runs. The same function of `lib` keeps it.
released = load("libstiffrk.so")
lib = ctypes.PyDLL(released._name)

_TYPES: dict[str, Any] = {"p": c_void_p, "s": c_char_p, "d": c_double, "i": c_int32, "l": c_int64, "v": None}


def declare(signatures: dict[str, str], libraries: tuple[ctypes.CDLL, ...] = (lib, released)) -> None:
    """Types the functions stiffrk_NAME.

    A signature is "result:arguments" in the letters p (pointer), s (string), d (double), i (int32_t),
    l (int64_t) and v (void).
    """
    for library, (name, signature) in itertools.product(libraries, signatures.items()):
        function = getattr(library, "stiffrk_" + name)
        function.restype = _TYPES[signature[0]]
        function.argtypes = [_TYPES[letter] for letter in signature[2:]]


SIGNATURES = {
    "version": "s:",
    "method_name": "s:i",
    "create": "p:ipp",
    "create_batch": "p:ipp",
    "create_implicit": "p:ipp",
    "destroy": "v:p",
    "message": "s:p",
    "cause": "i:pp",
    "set_batch_rhs": "i:pp",
    "set_time_derivative": "i:pp",
    "set_dense_jacobian": "i:pp",
    "set_band_jacobian": "i:piip",
    "set_sparse_jacobian": "i:pppp",
    "set_detected_jacobian": "i:p",
    "set_jacobian_product": "i:pp",
    "set_preconditioner": "i:pppi",
    "set_custom_solver": "i:ppp",
    "set_dense_mass": "i:ppi",
    "set_band_mass": "i:piipi",
    "set_sparse_mass": "i:pppp",
    "set_dense_mass_function": "i:pp",
    "set_band_mass_function": "i:piip",
    "set_sparse_mass_function": "i:pppp",
    "set_residual_derivatives": "i:pp",
    "set_initial_slope": "i:pp",
    "set_parameters": "i:pipp",
    "set_parameter_scales": "i:pp",
    "select_parameters": "i:pip",
    "get_event_sensitivities": "i:pllpp",
    "set_sensitivities": "i:pipi",
    "get_sensitivities": "i:plpp",
    "set_adjoint": "i:pl",
    "pullback": "i:plpppp",
    "steady_state": "i:pdpp",
    "extend": "i:pd",
    "next_step": "d:p",
    "save": "i:plpp",
    "restore": "i:plp",
    "set_index": "i:pp",
    "set_consistency": "i:pi",
    "set_nonnegative": "i:pip",
    "set_events": "i:pippp",
    "set_stop_times": "i:plp",
    "set_autonomous": "i:pi",
    "set_stop_at_ends": "i:pi",
    "current_stop": "l:p",
    "set_handler": "i:pp",
    "set_method": "i:ps",
    "set_tolerances": "i:pdd",
    "set_tolerance_vectors": "i:ppp",
    "set_first_step": "i:pd",
    "set_min_step": "i:pd",
    "set_max_step": "i:pd",
    "set_max_steps": "i:pl",
    "set_equal_steps": "i:pl",
    "set_newton_tolerance": "i:pd",
    "set_costs": "i:pdd",
    "set_linear_solver": "i:ps",
    "linear_solver": "s:p",
    "set_threads": "i:pi",
    "set_concurrent_callbacks": "i:pi",
    "set_observer": "i:pp",
    "set_attempt_observer": "i:pp",
    "set_history": "i:pi",
    "start": "i:pddp",
    "step": "i:pl",
    "advance": "i:plpp",
    "step_at": "i:pllpppp",
    "get_counts": "i:pip",
    "check_jacobian": "i:pdpppp",
    "running": "i:p",
    "terminal_event": "i:p",
    "count": "l:pi",
    "get_state": "i:ppp",
    "get_step": "i:ppppp",
    "interpolate": "i:plppp",
    "get_pattern": "i:ppp",
    "get_points": "i:pllpp",
    "get_events": "i:pllppp",
}
declare(SIGNATURES)


def names(function: Any) -> tuple[str, ...]:
    """The strings function(0), function(1), ... up to the first NULL."""
    return tuple(name.decode() for name in itertools.takewhile(bool, map(function, itertools.count())))


VERSION: str = lib.stiffrk_version().decode()
#: The names that `method` accepts.
METHODS = names(lib.stiffrk_method_name)
