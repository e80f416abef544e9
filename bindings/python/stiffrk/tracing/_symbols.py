"""Symbols, which stand for floats and Booleans and write their arithmetic on a tape."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from . import _tape as op
from ._tape import Tape, Untraceable

# Whose number a symbol stands for. They differ: NumPy's True + True is True, and Python's is 2. The kind of
# a result is the bitwise or of those of its operands.
PYTHON, EITHER, NUMPY = 0, 1, 3
REALS = (float, int, np.floating, np.integer, np.bool_)
BOOLEANS = (bool, np.bool_)


def kind_of(value: Any) -> int:
    return value.kind if isinstance(value, Symbol) else NUMPY if isinstance(value, np.generic) else PYTHON


def node_of(tape: Tape, value: Any) -> int:
    if isinstance(value, Symbol):
        return value.node
    if not isinstance(value, REALS):
        raise Untraceable(f"has {value!r:.40} where a trace needs a real number")
    return tape.constant(float(value))


def _operator(name: str, make: Callable[[Tape, int, int, int], Any]) -> tuple[Any, Any]:
    """The method and its reflection. `make` takes the tape, two nodes and the kind of the result."""

    def method_for(reflected: bool) -> Any:
        def method(self: "Symbol", other: Any) -> Any:
            tape = self.tape
            if isinstance(other, Symbol):
                node, kind = other.node, self.kind | other.kind
            elif isinstance(other, REALS):
                node, kind = (
                    tape.constant(float(other)),
                    NUMPY if isinstance(other, np.generic) else self.kind,
                )
            elif isinstance(other, np.ndarray) or (isinstance(other, (list, tuple)) and name != "mul"):
                return getattr(tape.as_array(self), f"__{'r' * reflected}{name}__")(other)
            else:
                return NotImplemented
            return make(tape, node, self.node, kind) if reflected else make(tape, self.node, node, kind)

        return method

    return method_for(False), method_for(True)


def _arithmetic(name: str, code: int) -> tuple[Any, Any]:
    return _operator(name, lambda tape, a, b, kind: Symbol(tape, tape.add((code, a, b, 0)), kind))


def _comparison(name: str, code: int, swapped: bool = False) -> Any:
    def make(tape: Tape, a: int, b: int, kind: int) -> "Truth | bool":
        node = tape.condition(code, b, a) if swapped else tape.condition(code, a, b)
        return tape.decide(node) if tape.needs_booleans and kind == PYTHON else Truth(tape, node, kind)

    return _operator(name, make)[0]


def _power(tape: Tape, a: int, b: int, kind: int) -> "Symbol":
    node = tape.add((op.POWER, a, b, 0))
    if kind == PYTHON and not tape.is_whole(b):  # where NumPy has NaN, Python has a complex number
        tape.demand_number(node)
    return Symbol(tape, node, kind)


def _floor_divide(tape: Tape, a: int, b: int, kind: int) -> "Symbol":
    return Symbol(tape, tape.add((op.DIVIDE, a, b, 0)), kind).through(op.FLOOR)


def _unequal(tape: Tape, a: int, b: int, kind: int) -> "Truth":
    return Truth(tape, tape.condition(op.EQUAL, a, b), kind).negation()


class Symbol:
    """A float that depends on t, y or the parameters."""

    __slots__ = ("kind", "node", "tape")
    __array_ufunc__ = None  # NumPy's numbers and arrays leave their operators to ours

    def __init__(self, tape: Tape, node: int, kind: int) -> None:
        self.tape = tape
        self.node = node
        self.kind = kind

    def of_kind(self, kind: int) -> Any:
        return self if kind == self.kind else type(self)(self.tape, self.node, kind)

    def through(self, code: int) -> "Symbol":
        """The result of an operation with one operand."""
        return Symbol(self.tape, self.tape.add((code, self.node, 0, 0)), self.kind)

    __add__, __radd__ = _arithmetic("add", op.ADD)
    __sub__, __rsub__ = _arithmetic("sub", op.SUBTRACT)
    __mul__, __rmul__ = _arithmetic("mul", op.MULTIPLY)
    __truediv__, __rtruediv__ = _arithmetic("truediv", op.DIVIDE)
    __mod__, __rmod__ = _arithmetic("mod", op.REMAINDER)
    __pow__, __rpow__ = _operator("pow", _power)
    __floordiv__, __rfloordiv__ = _operator("floordiv", _floor_divide)
    __lt__, __gt__ = _comparison("lt", op.LESS), _comparison("gt", op.LESS, True)
    __le__, __ge__ = _comparison("le", op.LESS_EQUAL), _comparison("ge", op.LESS_EQUAL, True)
    __eq__, __ne__ = _comparison("eq", op.EQUAL), _operator("ne", _unequal)[0]

    def __neg__(self) -> "Symbol":
        return self.through(op.NEGATE)

    def __pos__(self) -> "Symbol":
        return as_real(self)

    def __abs__(self) -> "Symbol":
        return self.through(op.ABS)

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return self // other, self % other

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __float__(self) -> NoReturn:
        raise Untraceable("hands a value that varies to code that takes only numbers. Write it with NumPy")

    def __index__(self) -> NoReturn:
        raise Untraceable("counts or indexes with a value that varies. Pass whole numbers in args")

    def __hash__(self) -> NoReturn:
        raise Untraceable("uses a value that varies as a key. Write `if`, or np.interp")

    def __format__(self, _: str) -> str:
        return "?"  # for the message of an exception

    def __getattr__(self, name: str) -> Any:
        """NumPy's numbers have the attributes of arrays."""
        if name.startswith("__") or not hasattr(np.float64 if self.kind else float, name):
            raise AttributeError(name)
        return getattr(self.tape.as_array(self), name)


def _logic(name: str, code: int) -> Any:
    def method(self: "Truth", other: Any) -> Any:
        if is_truth(other):
            node = self.tape.condition(code, self.node, node_of(self.tape, other))
            return Truth(self.tape, node, self.kind | kind_of(other))
        return getattr(self.tape.as_array(self), name)(other) if type(other) is np.ndarray else NotImplemented

    return method


def _is_numpy(kind: int) -> bool:
    if kind == EITHER:
        raise Untraceable(
            "computes with a Boolean that is NumPy's in some branches only. Write float() round it"
        )
    return kind == NUMPY


def _logic_in_numpy(arithmetic: Any, logic: Any) -> Any:
    def method(self: "Truth", other: Any) -> Any:
        is_logic = is_truth(other) and _is_numpy(self.kind | kind_of(other))
        return logic(self, other) if is_logic else arithmetic(self, other)

    return method


class Truth(Symbol):
    """A Boolean. As a number it is 1 or 0."""

    __slots__ = ()

    __and__ = __rand__ = _logic("__and__", op.AND)
    __or__ = __ror__ = _logic("__or__", op.OR)
    __add__ = __radd__ = _logic_in_numpy(Symbol.__add__, __or__)
    __mul__ = __rmul__ = _logic_in_numpy(Symbol.__mul__, __and__)

    def __xor__(self, other: Any) -> Any:
        return self != other if is_truth(other) else NotImplemented

    __rxor__ = __xor__

    def negation(self) -> "Truth":
        return Truth(self.tape, self.tape.condition(op.NOT, self.node), self.kind)

    def __invert__(self) -> Any:
        return self.negation() if _is_numpy(self.kind) else -1 - self

    def __bool__(self) -> bool:
        return self.tape.decide(self.node)


def is_truth(value: Any) -> bool:
    return isinstance(value, (Truth, *BOOLEANS))


def as_truth(value: Any) -> Any:
    if isinstance(value, Symbol):
        return value if isinstance(value, Truth) else value != 0
    return bool(value)


def as_real(value: Any) -> Any:
    if isinstance(value, Symbol):
        return Symbol(value.tape, value.node, value.kind) if isinstance(value, Truth) else value
    if not isinstance(value, REALS):
        raise Untraceable(f"has {value!r:.40} where a trace needs a real number")
    return float(value)


def _one_of(tape: Tape, node: int, a: Any, b: Any) -> Symbol:
    kind = kind_of(a) if kind_of(a) == kind_of(b) else EITHER
    return (Truth if is_truth(a) and is_truth(b) else Symbol)(tape, node, kind)


def select(condition: Any, a: Any, b: Any) -> Any:
    """a if the condition holds, else b, without a branch."""
    if not isinstance(condition, Symbol):
        return a if condition else b
    tape = condition.tape
    return _one_of(tape, tape.select(condition.node, node_of(tape, a), node_of(tape, b)), a, b)


def binary(code: int, a: Any, b: Any) -> Symbol:
    """MIN, MAX or ATAN2, of which at least one operand is a symbol."""
    tape = a.tape if isinstance(a, Symbol) else b.tape
    tape.chooses = True
    node = tape.add((code, node_of(tape, a), node_of(tape, b), 0))
    return Symbol(tape, node, NUMPY) if code == op.ATAN2 else _one_of(tape, node, a, b)


def demand(condition: Truth) -> None:
    """Python raises where the condition is false."""
    condition.tape.raises = True
    condition.tape.path.demands.append(condition.node)


def from_table(code: int, x: Symbol, knots: Any, values: Any) -> Symbol:
    """INTERPOLATE or LOOKUP."""
    knots, values = np.asarray(knots, float), np.asarray(values, float)
    is_finite = np.isfinite(knots).all() and np.isfinite(values).all()
    if knots.ndim != 1 or knots.shape != values.shape or not is_finite or (knots[1:] < knots[:-1]).any():
        raise Untraceable("reads a table whose knots fall, or whose numbers are not finite and in one row")
    tape = x.tape
    tape.chooses = True
    table = tape.tables.setdefault((knots.tobytes(), values.tobytes()), len(tape.tables))
    return Symbol(tape, tape.add((code, x.node, table, 0)), NUMPY)


def item_at(values: Any, index: Symbol) -> Symbol:
    """values[index], as for a sampled input."""
    count = len(values)
    demand((-count <= index) & (index < count))
    return from_table(op.LOOKUP, index, np.arange(-count, count), np.tile(np.asarray(values, float), 2))
