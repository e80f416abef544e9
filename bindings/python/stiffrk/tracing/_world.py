"""All that a traced function reaches outside itself: globals, captured values, args, and what they lead to.

The user's functions run as copies whose globals hold stand-ins, which are made as they are read. So
`math.exp` and `np.zeros` can take symbols, and nothing of the user's is changed, even for a moment.
"""

import builtins
import collections
import functools
import operator
import sys
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from ..native._callbacks import current_stop
from ..native._matrices import is_sparse
from . import _known
from ._arrays import Traced, as_array, call
from ._branches import explore_apart
from ._code import identifies_booleans, obstacle
from ._functions import unknown
from ._scipy import Sparse, interp1d, is_interp1d
from ._standins import Behind, LockedDict, LockedList, StandIn, behind, class_of, inherited, original_of
from ._symbols import Symbol
from ._tape import Tape, Untraceable

IMMUTABLE = (
    float,
    int,
    str,
    type(None),
    np.number,
    np.bool_,
    complex,
    bytes,
    range,
    slice,
    np.dtype,
    type(...),
)
_MISSING = object()
#: For the import statements of the user's functions.
_IMPORT = builtins.__import__


class Globals(dict[str, Any]):
    """Those of the copy of a function."""

    def __init__(self, world: "World", function: Any) -> None:
        names = {name: function.__globals__.get(name) for name in ("__name__", "__package__")}
        super().__init__(names, __builtins__={"__import__": world.shadow(_IMPORT)})
        self._world, self._scopes = world, (function.__globals__, function.__builtins__)

    def __missing__(self, name: str) -> Any:
        value = self[name] = self._world.read(_look_up, name, *self._scopes)
        return value


def _look_up(name: str, scope: dict[str, Any], built_in: dict[str, Any]) -> Any:
    return scope[name] if name in scope else built_in[name]


class World:
    """That of one trace."""

    stop: int | None = None  # that the handler is being traced for
    has_asked_for_stop = False

    def __init__(self) -> None:
        self.tape = Tape(as_array)
        self._shadows: dict[int, tuple[Any, Any]] = {}  # by the id of the original, which is kept alive
        self._outside: set[int] = set()  # the ids of the stand-ins
        self._globals: dict[int, Globals] = {}
        self._reads: list[tuple[Callable[..., Any], tuple[Any, ...]]] = []
        self._arrays: list[Any] = []
        self._rules: dict[int, Callable[..., Any]] = {
            id(_IMPORT): lambda *args: self.shadow(_IMPORT(*args)),
            id(current_stop): self._current_stop,
            id(isinstance): _is_instance,
            id(callable): _is_callable,
            id(type): self._type,
            id(super): self._super,
        }

    def read(self, getter: Callable[..., Any], *arguments: Any) -> Any:
        """The stand-in for a value whose place is watched."""
        self._reads.append((getter, arguments))
        return self.shadow(getter(*arguments))

    def watcher(self) -> Callable[[], bool]:
        """A function that tells whether anything which the trace has read has changed since now."""

        def state() -> tuple[list[Any], list[Any]]:
            objects = []
            for getter, arguments in self._reads:
                try:
                    objects.append(getter(*arguments))
                except (AttributeError, LookupError, ValueError):
                    objects.append(_MISSING)
            values = [_contents(array) for array in self._arrays]
            for original, _ in self._shadows.values():
                if isinstance(original, (list, dict)):
                    objects += [*original, *original.values()] if isinstance(original, dict) else original
                    values.append(len(original))
            return objects, values

        def has_changed() -> bool:
            objects, values = state()
            return values != before[1] or not all(map(_is_same, objects, before[0]))

        before = state()
        return has_changed

    def shadow(self, value: Any) -> Any:
        if isinstance(value, IMMUTABLE) or id(value) in _known.AS_THEY_ARE:
            return value
        if id(value) not in self._shadows:
            self._keep(value, self._make(value))
        return self._shadows[id(value)][1]

    def _keep(self, value: Any, stand_in: Any) -> Any:
        self._shadows[id(value)] = value, stand_in
        self._outside.add(id(stand_in))
        return stand_in

    def _make(self, value: Any) -> Any:
        kind = type(value)
        if (twin := _known.in_numpy(value)) is not None:
            return self.shadow(twin)
        if kind is np.ndarray and not value.dtype.hasobject:
            self._arrays.append(value)
            view = value.view()
            view.flags.writeable = False
            return Traced(view, value.dtype)
        if kind is list:  # it is kept first, since it may hold itself
            list.extend(items := self._keep(value, LockedList()), map(self.shadow, value))
            return items
        if kind in (dict, collections.OrderedDict):
            pairs = self._keep(value, LockedDict())
            dict.update(pairs, {self.shadow(key): self.shadow(item) for key, item in value.items()})
            return pairs
        if kind in (tuple, frozenset) or (kind.__base__ is tuple and hasattr(kind, "_fields")):
            return getattr(kind, "_make", kind)(map(self.shadow, value))
        if kind is types.MethodType:
            return types.MethodType(self.shadow(value.__func__), self.shadow(value.__self__))
        if kind is functools.partial:
            return kind(self.shadow(value.func), *self.shadow(value.args), **self.shadow(value.keywords))
        if kind.__module__.startswith("scipy.sparse") and is_sparse(value):
            self._arrays.append(value)
            return Sparse(value)
        if isinstance(value, type) and (issubclass(value, BaseException) or value.__base__ is tuple):
            return value
        return _known.OBJECTS.get(id(value)) or StandIn(Behind(self, value, self._call_of(value)))

    def _call_of(self, value: Any) -> Callable[..., Any] | None:
        """None leaves it to the class's own __call__."""
        if rule := self._rules.get(id(value)) or _known.RULES.get(id(value)):
            return rule
        if is_interp1d(value):
            self._arrays += value.x, value.y
            return interp1d(value)
        if not callable(value):
            return None
        if _known.is_pure(value):
            return functools.partial(self._call_library, value)
        if isinstance(value, types.FunctionType) and not _is_foreign(value):
            return functools.partial(self._call_copy, functools.cache(lambda: self._copy(value)))
        if (
            type(value) is type
            and inherited(value.__mro__, "__new__") is object.__new__
            and not _is_foreign(value)
        ):
            return functools.partial(self._construct, value)
        has_own_call = isinstance(inherited(type(value).__mro__, "__call__"), types.FunctionType)
        return None if has_own_call and not _is_foreign(type(value)) else functools.partial(_refuse, value)

    def _call_library(self, function: Any, *args: Any, **keywords: Any) -> Any:
        result = call(function, *map(_plain, args), **{key: _plain(each) for key, each in keywords.items()})
        return result if isinstance(result, (Symbol, Traced, list, tuple)) else self.shadow(result)

    def _copy(self, function: Any) -> types.FunctionType:
        code = function.__code__
        if found := obstacle(code):
            raise Untraceable(found[1], code.co_filename, code.co_firstlineno + found[0])
        self.tape.needs_booleans |= identifies_booleans(code)
        if id(function.__globals__) not in self._globals:
            self._globals[id(function.__globals__)] = Globals(self, function)
        scope, cells = self._globals[id(function.__globals__)], []
        for cell in function.__closure__ or ():
            try:
                cells.append(types.CellType(self.read(getattr, cell, "cell_contents")))
            except ValueError:  # it is empty
                cells.append(types.CellType())
        defaults = self.read(getattr, function, "__defaults__")
        copy = types.FunctionType(code, scope, function.__name__, defaults, tuple(cells))
        copy.__kwdefaults__ = dict(self.read(getattr, function, "__kwdefaults__") or {})
        return copy

    def _call_copy(self, copy: Callable[[], Any], *args: Any, **keywords: Any) -> Any:
        values = (*args, *keywords.values())
        if all(isinstance(each, (Symbol, *IMMUTABLE)) or id(each) in self._outside for each in values):
            return explore_apart(self.tape, functools.partial(copy(), *args, **keywords))
        return copy()(*args, **keywords)

    def _construct(self, kind: type, *args: Any, **keywords: Any) -> StandIn:
        new = StandIn(Behind(self, object.__new__(kind), is_new=True))
        if (initialise := inherited(kind.__mro__, "__init__")) is not object.__init__:
            self.shadow(initialise)(new, *args, **keywords)
        return new

    def _current_stop(self) -> int | None:
        self.has_asked_for_stop = True
        return self.stop

    def _type(self, value: Any) -> Any:
        return self.shadow(class_of(value))

    def _super(self, *args: Any) -> Any:
        if not args:
            frame = sys._getframe(2)  # past the stand-in for `super`
            args = frame.f_locals["__class__"], frame.f_locals[frame.f_code.co_varnames[0]]
        classes = class_of(args[1]).__mro__
        later = classes[classes.index(original_of(args[0])) + 1 :]
        methods = {name: each for kind in reversed(later) for name, each in vars(kind).items()}
        bound = {
            name: types.MethodType(self.shadow(each), args[1])
            for name, each in methods.items()
            if isinstance(each, types.FunctionType)
        }
        return types.SimpleNamespace(**{"__init__": lambda: None, **bound})


def _is_foreign(value: Any) -> bool:
    """Whether a function or a class belongs to Python itself, or to a package that is no use to look into."""
    package = str(value.__module__).partition(".")[0]
    return package in sys.stdlib_module_names or package in ("numba", "numpy", "scipy", "stiffrk")


def _refuse(function: Any, *_: Any, **__: Any) -> None:
    raise unknown(function)


def _is_callable(value: Any) -> bool:
    return callable(original_of(value))


def _is_instance(value: Any, kinds: Any) -> bool:
    return issubclass(class_of(value), _originals(kinds))


def _originals(value: Any) -> Any:
    return tuple(map(_originals, value)) if isinstance(value, tuple) else original_of(value)


def _plain(value: Any) -> Any:
    """A library may have classes, and objects of its own."""
    if type(value) is not StandIn:
        return value
    original = behind(value).original
    if not isinstance(original, type) and not _known.is_pure(type(original)):
        raise Untraceable(f"hands {original!r:.60} to a library. Hand it numbers or arrays")
    return original


def _contents(array: Any) -> Any:
    if isinstance(array, np.ndarray):
        return array.shape, array.tobytes()
    coo = array.tocoo()
    return [_contents(part) for part in (coo.row, coo.col, coo.data)]


def _is_same(a: Any, b: Any) -> bool:
    """Each reading of a method makes a new object."""
    return a is b or (type(a) is type(b) and type(a) in (float, types.MethodType) and operator.eq(a, b))
