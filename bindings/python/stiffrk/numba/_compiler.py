"""Compiles the user's functions into C callbacks, once each. Importing this imports Numba.

A callback is generated as source, since the number and the types of its arguments vary.
"""

import collections
import itertools
import re
import types
import weakref
from collections.abc import Sequence
from typing import Any

import numba
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.typed_passes import NativeLowering
from numba.core.untyped_passes import IRProcessing

from . import _block, _natives
from ._block import CannotCompile, Form
from ._frozen import assigned, fingerprint, is_jitted, snapshot
from ._integers import CheckedLowering
from ._literals import Literals

#: So many functions are kept compiled after they have gone, since an equal one may come again: a lambda from
#: a loop, or the same function unpickled. As many versions of each are kept, for different frozen values.
KEPT = 16

#: `target` is where the results go. It is true if they got there.
ATTEMPT = """
def attempt(t, y, parameters, target, block):
    words, reals = carray(block, 1 << 30, np.int64), carray(block, 1 << 30, np.float64)
    try:
        return not words[IN_PYTHON] and {calls}
    except Exception:
        return False
"""

#: An ensemble's member has as `user` the address of the block, as a double, and then its parameters.
ONE_POINT = """
def callback(t, y, out, {ld}user):
    block = {block}
    words = carray(block, ARGS, np.int64)
    n = words[SIZE]
    parameters = {parameters}
    target = {target}
    if attempt(t, carray(y, n, np.{dtype}), parameters, target, block):
        {finish}
        return 0
    return call_back(words[{slot}], (t, y, out, {ld}user))
"""

LANES = """
def callback(count, ld, t, y, parameters, result, codes, block):
    words = carray(block, ARGS, np.int64)
    n, p = {shape}
    size = {size}
    times, codes = carray(t, count, np.float64), carray(codes, count, np.int32)
    states, values = carray(y, (n, ld), np.float64), carray(parameters, (p, ld), np.float64)
    results = carray(result, (size, ld), np.float64)
    room = np.empty(n + p + size)
    start = room.ctypes.data
    y_at, p_at, out = as_pointer(start), as_pointer(start + 8 * n), as_pointer(start + 8 * (n + p))
    state, own, flat = carray(y_at, n, np.float64), carray(p_at, p, np.float64), carray(out, size, np.float64)
    target = {target}
    for k in range(count):
        for repeated in (False, True):
            for i in range(n):
                state[i] = states[i, k]
            for i in range(p):
                own[i] = values[i, k]
            if repeated:
                codes[k] = call_back(words[{slot}], (times[k], y_at, out, {ld}p_at))
            elif attempt(times[k], state, own, target, block):
                break
        if codes[k] < 0:
            return -1
        for i in range(size):
            results[i, k] = room[n + p + i]
    return 0
"""

WRITING = (
    "Compiled code can only read globals and captured variables; keep what it changes in a writable array in "
    "args, or leave out jit"
)

_versions: weakref.WeakKeyDictionary[types.CodeType, dict[Any, Any]] = weakref.WeakKeyDictionary()
_recent: collections.deque[types.CodeType] = collections.deque(maxlen=KEPT)


class Compiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.add_pass_after(Literals, IRProcessing)
        pipeline.passes = [
            (CheckedLowering if step is NativeLowering else step, text) for step, text in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]


def _dispatcher(name: str, function: Any) -> Any:
    """A function gets a version for each set of the values that Numba freezes."""
    if is_jitted(function):
        return function
    if not isinstance(function, types.FunctionType):
        raise CannotCompile(f"{name} is {function!r:.80}, but jit compiles only a def or a lambda")
    code, key = function.__code__, fingerprint(function)
    if code not in _versions:
        _recent.append(code)
    versions = _versions.setdefault(code, {})
    if key not in versions:
        for variable in assigned(function):
            raise CannotCompile(f"{name} assigns to {variable}, a variable outside it. {WRITING}")
        if len(versions) >= KEPT:
            del versions[next(iter(versions))]
        versions[key] = numba.njit(
            snapshot(function),
            error_model="numpy",
            boundscheck=True,
            pipeline_class=Compiler,
            forceinline=True,
        )
    return versions[key]


def _source(kind: str, form: Form) -> str:
    """The functions are g0, g1 and so on."""
    caller, dtype, arguments = form.caller, form.dtype, form.arguments
    given = {"solver": f"y.copy(), {arguments}", "member": "y.copy(), parameters.copy()"}.get(
        caller, "y, parameters"
    )
    calls = f"store(target, g0(t, {given}))"
    if kind == "events":
        places = enumerate(itertools.pairwise([0, *itertools.accumulate(form.counts)]))
        calls = " and ".join(f"store(target[{a}:{b}], signed(g{k}(t, {given})))" for k, (a, b) in places)
    height = "n" if caller == "lanes" else "np.int64(ld)"
    target = {
        "fun": f"carray(out, n, np.{dtype})",
        "events": f"carray(out, {sum(form.counts)}, np.float64)",
        "values": "carray(out, words[FIRST_SIZE], np.float64)",
        "matrix": f"farray(out, ({height}, n), np.float64)[:n]",
        "band": f"farray(out, ({height}, n), np.float64)[:words[FIRST_SIZE] + words[SECOND_SIZE] + 1]",
    }[kind]
    slot = {"fun": "FUN", "events": "EVENTS"}.get(kind, "JAC")
    has_ld = kind in ("matrix", "band")
    if caller == "lanes":
        size = {"matrix": "n * n", "values": "words[FIRST_SIZE]"}.get(kind, "n")
        ld = "np.int32(n), " if has_ld else ""
        return ATTEMPT.format(calls=calls) + LANES.format(
            shape=form.shape, size=size, target=target, slot=slot, ld=ld
        )
    member = caller == "member"
    return ATTEMPT.format(calls=calls) + ONE_POINT.format(
        ld="ld, " if has_ld else "",
        block="as_pointer(np.int64(carray(user, 1, np.float64)[0]))" if member else "user",
        parameters="carray(user, 1 + words[PARAMETERS], np.float64)[1:]" if member else "None",
        target=target,
        dtype=dtype,
        finish="clear_corners(target, words[SECOND_SIZE])" if kind == "band" else "",
        slot=slot,
    )


def _compile(dispatchers: list[Any], kind: str, form: Form) -> Any:
    scope = {**vars(_block), **vars(_natives), "__name__": __name__}
    scope.update({f"g{k}": dispatcher for k, dispatcher in enumerate(dispatchers)})
    scope.update({f"named{k}": named for k, named in enumerate(form.classes)})
    exec(_source(kind, form), scope)
    scope["attempt"] = numba.njit(
        scope["attempt"], no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True
    )
    pointer, whole = numba.types.voidptr, numba.types.int32
    if form.caller == "lanes":
        signature = whole(whole, whole, *[pointer] * 6)
    else:
        signature = whole(
            numba.types.float64, pointer, pointer, *[whole] * (kind in ("matrix", "band")), pointer
        )
    return numba.cfunc(signature)(scope["callback"])


def _explain(name: str, error: Exception) -> str:
    reason = f"{type(error).__name__}: {error}"
    if re.search(r"setitem\(readonly |Cannot modify readonly|STORE_GLOBAL", reason):
        return f"{name} writes to a global, or a captured or read-only array. {WRITING}. {reason}"
    return (
        f"Numba cannot compile {name}. It takes NumPy and arithmetic, globals that are numbers, arrays or "
        f"tuples and are only read, and calls of other functions only if they are @njit. {reason}"
    )


def compile_callback(name: str, functions: Sequence[Any], kind: str, form: Form) -> Any:
    """A Numba cfunc. A failure is remembered too."""
    dispatchers = [_dispatcher(name, function) for function in functions]
    # The callbacks refer to their dispatcher, so only the dispatcher itself can hold them without a leak.
    made = vars(dispatchers[0]).setdefault("_stiffrk_callbacks", {})
    key = (*dispatchers[1:], *map(fingerprint, dispatchers), kind, form)
    if key not in made:
        try:
            made[key] = _compile(dispatchers, kind, form)
        except Exception as error:  # not all that Numba raises is a NumbaError
            made[key] = _explain(name, error)
    if isinstance(made[key], str):
        raise CannotCompile(made[key])
    return made[key]
