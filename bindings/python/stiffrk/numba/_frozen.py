"""The values that Numba freezes into a function: globals, closure, defaults and modules' attributes."""

import dis
import functools
import types
from collections.abc import Iterator
from typing import Any

import numpy as np


def is_jitted(function: Any) -> bool:
    return hasattr(function, "py_func") and type(function).__module__.startswith("numba.")


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


@functools.lru_cache(16)
def _names(code: types.CodeType) -> tuple[tuple[str, ...], ...]:
    """Of the globals that it reads, and of the attributes."""
    steps = [step for part in _codes(code) for step in dis.get_instructions(part)]
    return tuple(
        tuple(sorted({step.argval for step in steps if step.opname in kinds}))
        for kinds in (["LOAD_GLOBAL"], ["LOAD_ATTR", "LOAD_METHOD"])
    )


def assigned(function: Any) -> list[str]:
    """The variables outside a function to which it assigns."""
    code = function.__code__
    return [
        step.argval
        for part in _codes(code)
        for step in dis.get_instructions(part)
        if step.opname == "STORE_GLOBAL" or (step.opname == "STORE_DEREF" and step.argval in code.co_freevars)
    ]


def _edition(dispatcher: Any) -> int:
    """It grows with `recompile`, which replaces all of a dispatcher's code, but not with a new signature."""
    seen = vars(dispatcher).setdefault("_stiffrk_editions", [])
    first = next(iter(dispatcher.overloads.values()), None)
    if first is not None and not (seen and seen[-1] is first):
        seen.append(first)
    return len(seen) or 1


def _mark(value: Any, names: tuple[str, ...], modules: tuple[Any, ...] = ()) -> Any:
    """Equal for two values only if Numba would freeze them alike.

    `names` are the attributes that count in a module, and `modules` those that lead here.
    """
    if isinstance(value, (int, float, complex, str, np.generic)):
        return type(value), value.tobytes() if isinstance(value, np.generic) else repr(value)
    if isinstance(value, np.ndarray):
        # Numba refers to a large array by its address, and `snapshot` cannot copy one that is in a module.
        place = (value.ctypes.data, value.strides) if modules else None
        return value.dtype, value.shape, value.tobytes(), place
    if isinstance(value, tuple):
        return type(value), *(_mark(item, names, modules) for item in value)
    if isinstance(value, types.ModuleType) and value not in modules:
        scope = vars(value)
        return value, *(
            (name, _mark(scope[name], names, (*modules, value))) for name in names if name in scope
        )
    if is_jitted(value):
        return value, _edition(value)
    return value if isinstance(value, (types.FunctionType, type)) else id(value)


def fingerprint(function: Any) -> tuple[tuple[str, Any], ...]:
    """A name and a mark for each value. An @njit function has frozen its own, for Python's calls too."""
    if is_jitted(function):
        return ((f"the code of {function.__name__}", _edition(function)),)
    code, scope = function.__code__, function.__globals__
    used, names = _names(code)
    values = [(name, scope[name]) for name in used if name in scope]
    values += zip(code.co_freevars, (cell.cell_contents for cell in function.__closure__ or ()), strict=True)
    values.append(("a default argument", function.__defaults__))
    return tuple((name, _mark(value, names)) for name, value in values)


def snapshot(function: Any) -> types.FunctionType:
    """A copy with arrays of its own, which holds on to neither the function nor its code."""

    def own(value: Any) -> Any:
        if isinstance(value, tuple):
            return getattr(value, "_make", tuple)(map(own, value))
        return value.copy("K") if isinstance(value, np.ndarray) else value

    code, scope = function.__code__, function.__globals__
    used = {name: own(scope[name]) for name in _names(code)[0] if name in scope}
    used.update(__builtins__=scope["__builtins__"], __name__=scope.get("__name__", "__main__"))
    closure = tuple(types.CellType(own(cell.cell_contents)) for cell in function.__closure__ or ())
    return types.FunctionType(code.replace(), used, function.__name__, own(function.__defaults__), closure)
