"""What the user's code gets in the place of objects that outlive its call. None of them can be written to."""

import functools
import types
from collections.abc import Callable
from typing import Any, NoReturn, Protocol

import numpy as np

from ._arrays import WRITING, Traced
from ._symbols import PYTHON, Symbol, Truth, item_at
from ._tape import Untraceable


def _locked(*_: Any, **__: Any) -> NoReturn:
    raise Untraceable(WRITING.format("a list, a dict or an object"))


class LockedList(list[Any]):
    append = extend = insert = pop = remove = clear = sort = reverse = _locked
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _locked

    def __getitem__(self, key: Any) -> Any:
        return item_at(self, key).of_kind(PYTHON) if type(key) is Symbol else super().__getitem__(key)


class LockedDict(dict[Any, Any]):
    update = setdefault = pop = popitem = clear = __setitem__ = __delitem__ = __ior__ = _locked


class Reader(Protocol):
    def shadow(self, value: Any) -> Any: ...

    def read(self, getter: Callable[..., Any], *arguments: Any) -> Any: ...


class Behind:
    """The state of a `StandIn`, whose own attributes are all those of the original."""

    def __init__(self, world: Reader, original: Any, call: Any = None, is_new: bool = False) -> None:
        """An object that `is_new` was made within the call, and takes attributes."""
        self.world, self.original, self.call, self.is_new = world, original, call, is_new
        self.attributes: dict[str, Any] = {}


def behind(stand_in: Any) -> Behind:
    return object.__getattribute__(stand_in, "state")


def inherited(classes: tuple[type, ...], name: str) -> Any:
    return next((vars(each)[name] for each in classes if name in vars(each)), None)


def _special(name: str, default: Callable[..., Any] | None = None) -> Any:
    """A method that Python looks up on the class."""

    def method(self: Any, *args: Any, **keywords: Any) -> Any:
        state = behind(self)
        function = inherited(type(state.original).__mro__, name)
        if isinstance(function, types.FunctionType):
            return state.world.shadow(function)(self, *args, **keywords)
        if default is None:
            raise Untraceable(f"uses {state.original!r:.60}, which a trace cannot see into")
        return default(*map(original_of, (self, *args)))

    return method


class StandIn:
    """For a module, a function, a class or another object. What is read from it is a stand-in in turn."""

    __slots__ = ("state",)
    __array_ufunc__ = None

    def __init__(self, state: Behind) -> None:
        object.__setattr__(self, "state", state)

    def __getattribute__(self, name: str) -> Any:
        state = behind(self)
        if name in state.attributes:
            return state.attributes[name]
        world, original = state.world, state.original
        if name == "dtype" and isinstance(original, type):  # NumPy asks this of `float`
            return np.dtype(original)
        classes = type(original).__mro__
        member = inherited(classes, name)
        if isinstance(member, property):
            return world.shadow(member.fget)(self)
        if isinstance(member, types.FunctionType) and name not in getattr(original, "__dict__", ()):
            return types.MethodType(world.shadow(member), self)
        is_cached = isinstance(member, functools.cached_property)
        if is_cached and name not in vars(original):
            return world.shadow(member.func)(self)
        hooks = (
            inherited(classes, "__getattribute__"),
            None if is_cached else getattr(type(member), "__get__", None),
        )
        if name.startswith("__array") or any(isinstance(hook, types.FunctionType) for hook in hooks):
            raise Untraceable(f"reads {name} of {original!r:.60}, which a trace cannot see into")
        try:
            value = state.attributes[name] = world.read(hooks[0], original, name)
        except AttributeError:
            if (missing := inherited(classes, "__getattr__")) is None:
                raise
            return world.shadow(missing)(self, name)
        return value

    def __setattr__(self, name: str, value: Any) -> None:
        state = behind(self)
        classes = type(state.original).__mro__
        is_plain = inherited(classes, "__setattr__") is object.__setattr__
        if not (state.is_new and is_plain) or isinstance(inherited(classes, name), property):
            _locked()
        state.attributes[name] = value

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        call = behind(self).call
        return call(*args, **keywords) if call else _call(self, *args, **keywords)

    def __bool__(self) -> bool:
        classes = type(behind(self).original).__mro__
        if inherited(classes, "__bool__"):
            return bool(_truth(self))
        return not inherited(classes, "__len__") or len(self) > 0

    __delattr__ = _locked
    __eq__, __hash__ = _special("__eq__", lambda a, b: a == b), _special("__hash__", hash)
    __len__, __iter__, __contains__ = _special("__len__"), _special("__iter__"), _special("__contains__")
    __getitem__, __neg__ = _special("__getitem__"), _special("__neg__")
    __add__, __radd__, __sub__, __rsub__ = map(_special, ("__add__", "__radd__", "__sub__", "__rsub__"))
    __mul__, __rmul__, __truediv__ = map(_special, ("__mul__", "__rmul__", "__truediv__"))
    __iadd__ = __isub__ = __imul__ = __itruediv__ = _locked


_call, _truth = _special("__call__"), _special("__bool__", bool)


def original_of(value: Any) -> Any:
    return behind(value).original if type(value) is StandIn else value


def class_of(value: Any) -> type:
    """That of the object which Python would have in the place of this one."""
    kind = type(value)
    if kind is Truth:
        return bool if value.kind == PYTHON else np.bool_
    if kind is Symbol:
        return float if value.kind == PYTHON else np.float64
    known: dict[type, type] = {Traced: np.ndarray, LockedList: list, LockedDict: dict}
    return known.get(kind) or type(original_of(value))
