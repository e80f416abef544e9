"""C function pointers for the user's callbacks.

A Python callback gets a copy of y, so it may keep or change it. An exception is held in `Guard.errors` while
the library unwinds, and raised afterwards. A compiled callback goes to the library as it is.
"""

import ctypes
from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np

from .._inputs import REAL, Array, numbers, vector, view
from .._library import ATTEMPT_FN, HANDLER_FN, NO_EVENT, OBSERVER_FN, lib
from . import _unraisable

STOP = -1
REFUSE = 1
VECTOR_SIGNATURE = "int (double t, const double* y, double* values, void* user)"
BATCH_RHS_SIGNATURE = (
    "int (int32_t count, const double* t, const double* y, double* dydt, int32_t ld, void* user)"
)
JACOBIAN_SIGNATURE = "int (double t, const double* y, double* matrix, int32_t ld, void* user)"
HANDLER_SIGNATURE = "int (int32_t event, double t, double* y, void* user)"
OBSERVER_SIGNATURE = "int (double t, const double* y, void* user)"

_FunctionPointer: Any = ctypes._CFuncPtr  # type: ignore[attr-defined, unused-ignore]
_POINTERS: Any = (ctypes.c_void_p, ctypes._Pointer, ctypes.Array, type(ctypes.byref(ctypes.c_int())))


def pointer_of(function: Any) -> Any:
    """The ctypes function behind a ctypes pointer or a Numba cfunc, or else None."""
    if isinstance(function, _FunctionPointer):
        return function
    pointer = getattr(function, "ctypes", None)
    return pointer if isinstance(pointer, _FunctionPointer) else None


def any_compiled(values: Iterable[Any]) -> bool:
    """Whether a compiled callback is among the values, or in a list among them."""
    return any(
        any_compiled(value) if isinstance(value, list) else pointer_of(value) is not None
        for value in values
        if callable(value) or (isinstance(value, list) and value and callable(value[0]))
    )


def compiled(name: str, function: Any, signature: str) -> Any:
    """`pointer_of` for a callback that must have `signature`, or else be a Python callable."""
    pointer = pointer_of(function)
    if pointer is None:
        if not callable(function):
            raise TypeError(f"{name} is {function!r:.80} but must be callable")
        return None
    if not pointer:
        raise ValueError(f"{name} is a null pointer but must point to a function")
    if not _matches(pointer.restype, pointer.argtypes, signature):
        given = ", ".join(kind.__name__ for kind in pointer.argtypes or ())
        result = getattr(pointer.restype, "__name__", "void")
        raise TypeError(f"{name} is compiled as {result} ({given}) but must be {signature}")
    return pointer


_matched: set[tuple[Any, ...]] = set()


def _matches(result: Any, arguments: Sequence[Any] | None, signature: str) -> bool:
    """A function straight from a CDLL has no argument types, and is taken on trust."""
    key = (result, signature, *(arguments or ()))
    if key in _matched:
        return True

    def fits(kind: Any, declaration: str) -> bool:
        if "*" not in declaration:
            return kind is ctypes.c_double if "double" in declaration else kind is ctypes.c_int32
        if issubclass(kind, ctypes._Pointer):
            return "void" in declaration or kind._type_ is ctypes.c_double
        return issubclass(kind, ctypes.c_void_p)

    wanted = signature.split(",")
    if result not in (ctypes.c_int32, ctypes.c_int64) or (
        arguments is not None and (len(arguments) != len(wanted) or not all(map(fits, arguments, wanted)))
    ):
        return False
    _matched.add(key)
    return True


class Refusal(Exception):
    """Stands for one of the exceptions that the user has declared recoverable."""


class Guard:
    """Inside `with`, also catches what no `try` in a callback can; see `_unraisable`."""

    __slots__ = ("errors", "has_threads", "parameters", "recoverable", "refusal")

    def __init__(self, recoverable: Any = None) -> None:
        self.errors: list[BaseException] = []
        self.recoverable = () if recoverable is None else _exception_classes(recoverable)
        self.refusal = ""  # the latest recoverable exception
        self.parameters: tuple[Array, bytes] | None = None  # that differences move, and their own values
        self.has_threads = False  # whether the library's threads may call back

    def __enter__(self) -> None:
        _unraisable.listen(self.errors, self.has_threads)

    def __exit__(self, *_: object) -> None:
        _unraisable.forget(self.errors)

    def raise_held(self) -> None:
        """Raises the first exception that a callback met, if any."""
        if self.errors:
            try:
                raise self.errors[0]
            finally:
                self.errors.clear()

    def fail(self, error: BaseException) -> int:
        """What a callback returns after an exception. Differences may move a parameter out of its domain."""
        if isinstance(error, Refusal) or (
            self.parameters is not None
            and isinstance(error, (ArithmeticError, ValueError))
            and self.parameters[0].tobytes() != self.parameters[1]
        ):
            return REFUSE
        self.errors.append(error)
        return STOP

    def refusing(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Only what the user's own function raises is recoverable: not our complaints about its result."""
        if not self.recoverable:
            return function

        def call(*arguments: Any) -> Any:
            try:
                return function(*arguments)
            except self.recoverable as error:
                self.refusal = f"{type(error).__name__}: {error}"
                raise Refusal from None

        return call

    def wrap(self, prototype: Any, body: Callable[..., Any]) -> Any:
        """A C function that calls `body`, and stops the run if that raises or returns something true."""
        errors = self.errors

        def callback(*arguments: Any) -> int:
            try:
                return STOP if errors or body(*arguments) else 0
            except BaseException as error:
                return self.fail(error)

        return prototype(callback)


def _exception_classes(given: Any) -> tuple[type[Exception], ...]:
    classes = tuple(given) if isinstance(given, (tuple, list, set)) else (given,)
    if not all(isinstance(kind, type) and issubclass(kind, Exception) for kind in classes):
        raise TypeError(
            f"recoverable is {given!r:.80} but must be a subclass of Exception, or a tuple of them"
        )
    return classes


class Views(dict[int, Array]):
    """Arrays over the library's vectors, by address. A run uses the same few again and again."""

    __slots__ = ("count", "dtype")

    def __init__(self, count: int, dtype: np.dtype[Any]) -> None:
        self.count = count
        self.dtype = dtype

    def __missing__(self, start: int) -> Array:
        array = self[start] = view(start, self.count, self.dtype)
        return array


def user_data(args: tuple[Any, ...]) -> Any:
    """What compiled callbacks get as `user`: one pointer or array as it is, or numbers packed as doubles."""
    if len(args) == 1:
        if isinstance(args[0], _POINTERS):
            return args[0]
        if isinstance(args[0], ctypes.Structure):
            return ctypes.byref(args[0])
        if isinstance(args[0], np.ndarray) and args[0].dtype == REAL and args[0].flags.c_contiguous:
            return args[0].ctypes
    try:
        return np.concatenate([numbers("args", arg).ravel() for arg in args]).ctypes
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"args is {args!r:.80} but compiled callbacks take real numbers, or one ctypes pointer"
        ) from error


def with_args(function: Callable[..., Any], args: tuple[Any, ...]) -> Callable[..., Any]:
    return (lambda t, y: function(t, y, *args)) if args else function


_stop: ContextVar[int | None] = ContextVar("the stop of the running handler, or -1", default=None)


def current_stop() -> int | None:
    """In a handler: where the stop time that it is called for first stands in `tstops`; None at an event."""
    if (number := _stop.get()) is None:
        raise RuntimeError("current_stop() is called outside a handler, but only a handler has a stop")
    return number if number >= 0 else None


def handled(function: Any, event: int, stop: int, t: float, y: Array, args: tuple[Any, ...]) -> Array:
    """The state that a handler leaves. It gets a copy of y."""
    state, outer = y.copy(), _stop.set(stop)
    try:
        value = function(None if event == NO_EVENT else event, t, state, *args)
    finally:
        _stop.reset(outer)
    return vector("the result of handler", state if value is None else value, len(y), y.dtype)


def handler(function: Any, args: tuple[Any, ...], states: Views, guard: Guard, handle: int | None) -> Any:
    def body(event: int, t: float, y: int, _: int) -> None:
        states[y][:] = handled(function, event, lib.stiffrk_current_stop(handle), t, states[y], args)

    return compiled("handler", function, HANDLER_SIGNATURE) or guard.wrap(HANDLER_FN, body)


def observer(function: Any, args: tuple[Any, ...], states: Views, guard: Guard) -> Any:
    def body(t: float, y: int, _: int) -> bool:
        value = function(t, states[y].copy(), *args)
        return value is True or value is np.True_

    return compiled("observer", function, OBSERVER_SIGNATURE) or guard.wrap(OBSERVER_FN, body)


def attempt_recorder(attempts: list[tuple[Any, ...]], guard: Guard) -> Any:
    return guard.wrap(ATTEMPT_FN, lambda *fields: attempts.append(fields[:-1]))
