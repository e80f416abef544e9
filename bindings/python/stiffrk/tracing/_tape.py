"""The record of a trace: its nodes, as model.h takes them, and the path that it is on."""

import math
from collections.abc import Callable
from typing import Any

# enum stiffrk_operation
CONSTANT, TIME, STATE, SLOPE, PARAMETER, ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MIN, MAX = range(12)
REMAINDER, ATAN2, LESS, LESS_EQUAL, EQUAL, AND, OR, NOT, SELECT, INTERPOLATE, LOOKUP = range(12, 23)
NEGATE, ABS, FLOOR = range(23, 26)
_NAMES = (
    "sqrt cbrt exp expm1 log log1p log10 sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf erfc"
)
FUNCTIONS = {name: code for code, name in enumerate(_NAMES.split(), FLOOR + 1)}
EVENT, STOP = 47, 48

#: Over all paths. They take a few seconds, and under a gigabyte.
MOST_OPERATIONS = 4_000_000
#: Through one function, apart from those of its helpers that take only numbers.
MOST_PATHS = 1024

Node = tuple[int, int, int, int]


class Untraceable(Exception):
    """The message says what the function does, and what to write instead."""


class PastCap(Untraceable):
    """A refusal that took long to come."""


class Path:
    """One way through the branches of a function. It follows `script`, and then takes each first branch."""

    def __init__(self, script: list[bool], outer: "Path | None" = None) -> None:
        self.script = script
        self.conditions: list[int] = []  # the nodes that the script has decided
        self.demands: list[int] = []  # nodes that are true unless Python would raise
        self.known: dict[int, bool] = dict(outer.known) if outer else {}
        #: For a node that has been compared with constants: its least and most, and whether it may be NaN.
        self.bounds: dict[int, tuple[float, float, bool]] = dict(outer.bounds) if outer else {}

    def choose(self, node: int) -> bool:
        if node not in self.known:
            if len(self.conditions) == len(self.script):
                if len(self.script) == MOST_PATHS:
                    raise too_many_paths()
                self.script.append(True)
            self.known[node] = self.script[len(self.conditions)]
            self.conditions.append(node)
        return self.known[node]


def too_many_paths() -> PastCap:
    return PastCap(
        f"has over {MOST_PATHS} paths through its branches, or loops on a value. Write np.where, min or max, "
        "or move each `if` into a function outside it that takes only numbers"
    )


class Tape:
    """Like nodes are one node, so that a condition is known when it comes again."""

    def __init__(self, as_array: Callable[[Any], Any]) -> None:
        self.as_array = as_array  # for a symbol that meets a sequence
        self.nodes: dict[Node, int] = {}
        self.constants: list[float] = []
        self.tables: dict[tuple[bytes, bytes], int] = {}
        self.path = Path([])
        self.needs_booleans = False  # whether a comparison of Python's floats branches at once
        self.chooses = False  # whether a comparison, min or max could lose a NaN
        self.raises = False  # whether a branch ends in an exception
        self._constant_nodes: dict[float | str, int] = {}
        self._values: dict[int, float] = {}
        self._conditions: dict[int, Node] = {}
        self._inputs: set[int] = set()
        self._operations = 0

    def add(self, node: Node) -> int:
        self._operations += 1
        if self._operations > MOST_OPERATIONS:
            raise PastCap(f"takes over {MOST_OPERATIONS} operations. Give it as a compiled callback")
        nodes = self.nodes
        return nodes.setdefault(node, len(nodes))

    def input(self, operation: int, number: int) -> int:
        self._inputs.add(node := self.add((operation, number, 0, 0)))
        return node

    def constant(self, value: float) -> int:
        key = value if value and value == value else repr(value)  # -0.0 is not 0.0, and NaN is NaN
        if (node := self._constant_nodes.get(key)) is None:
            node = self._constant_nodes[key] = self.add((CONSTANT, len(self.constants), 0, 0))
            self._values[node] = value
            self.constants.append(value)
        return node

    def is_whole(self, node: int) -> bool:
        return self._values.get(node, math.nan).is_integer()

    def condition(self, operation: int, a: int, b: int = 0) -> int:
        self.chooses = True
        node = self.add(key := (operation, a, b, 0))
        self._conditions[node] = key
        return node

    def select(self, condition: int, a: int, b: int) -> int:
        """A choice of the lesser or the greater is a kink, at which a solver need not stop."""
        operation, left, right, _ = self._conditions.get(condition, (SELECT, 0, 0, 0))
        if operation == LESS and {a, b} == {left, right}:
            return self.add((MIN if a == left else MAX, a, b, 0))
        return a if a == b else self.add((SELECT, condition, a, b))

    def demand_number(self, node: int) -> None:
        """Python raises where this node is NaN."""
        self.path.demands.append(self.add((EQUAL, node, node, 0)))

    def decide(self, node: int) -> bool:
        """The truth of a node on this path."""
        operation, a, b, _ = self._conditions.get(node, (SELECT, 0, 0, 0))
        if operation == NOT:
            return not self.decide(a)
        if operation == AND:
            return self.decide(a) and self.decide(b)
        if operation == OR:
            return self.decide(a) or self.decide(b)
        if operation in (LESS, LESS_EQUAL) and math.isfinite(
            self._values.get(b, self._values.get(a, math.nan))
        ):
            return self._compare(node, operation == LESS, a, b)
        return self.path.choose(node)

    def _compare(self, node: int, strict: bool, a: int, b: int) -> bool:
        """With a constant. What earlier ones have settled is no branch, so k pulses make 2k + 1 paths."""
        path, true_below = self.path, b in self._values
        x, edge = (a, self._values[b]) if true_below else (b, self._values[a])
        below = math.nextafter(edge, -math.inf) if strict == true_below else edge
        low, high, may_be_nan = path.bounds.get(x, (-math.inf, math.inf, x not in self._inputs))
        lower, upper = (low, min(high, below)), (max(low, math.nextafter(below, math.inf)), high)
        if_true, if_false = (lower, upper) if true_below else (upper, lower)
        if if_true[0] > if_true[1]:
            return False
        if if_false[0] > if_false[1]:
            truth = not may_be_nan or path.choose(self.condition(EQUAL, x, x))
        else:
            truth = path.choose(node)
        path.bounds[x] = (*if_true, False) if truth else (*if_false, may_be_nan)
        return truth
