"""Runge-Kutta tableaux: your own method, and the analysis of any."""

import math
import weakref
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from ._inputs import Array, address, numbers, sequence, unknown, vector, wrong_shape
from ._library import METHODS, Status, lib
from .native._tableau_handle import Part, Property, TableauHandle
from .plot._stability import Window, draw_stability_region

#: These have steppers of their own.
WITHOUT_TABLEAU = ("auto", "radau5", "radau", "sdirk4", "rodas3", "rodas4", "rodas5p")


class Tableau(TableauHandle):
    """A Runge-Kutta method and its analysis. Pass it as `method` to solve_ivp.

    Args:
        A: The s by s matrix. An explicit first stage counts as a stage.
        b: The weights.
        c: The nodes. By default, the row sums of A.
        embedded: Weights of another order, to estimate the error. Without them, steps are doubled.
        diagonal: D for `diagonal_iterations`: 0 for a stage whose row of A is zero, else positive.

    Attributes:
        A, b, c, embedded, diagonal: As read-only arrays. The last two may be None.
        stages, stage_order: s, and the largest q with B(q) and C(q).
        order, embedded_order: By the conditions of the rooted trees. The second may be None.
        conditions: The largest p, q and r with B(p), C(q) and D(r), up to 2 s, by letter.
        numerator, denominator: The coefficients of the stability function R(z), from z^0 up.
        r_infinity: The limit of R, or infinity if it has none.
        a_stable, l_stable, stiffly_accurate: The last means that b is a row of A.
    """

    def __init__(
        self,
        A: ArrayLike,
        b: ArrayLike,
        c: ArrayLike | None = None,
        *,
        embedded: ArrayLike | None = None,
        diagonal: ArrayLike | None = None,
    ) -> None:
        weights, matrix = sequence("b", b), numbers("A", A)
        s = weights.size
        if matrix.shape != (s, s):
            raise wrong_shape("A", matrix.shape, (s, s))
        arguments = (s, matrix.tobytes("F"), weights.tobytes(), _optional("c", c, s))
        additions = _optional("embedded", embedded, s), _optional("diagonal", diagonal, s)
        self._load("custom", [("coefficients", arguments), *_additions(*additions)])

    @classmethod
    def named(cls, name: str) -> "Tableau":
        """The tableau of a classical method, such as "gauss_3", in any case."""
        names = [method for method in METHODS if method not in WITHOUT_TABLEAU]
        if not isinstance(name, str) or name.lower() not in names:
            raise ValueError(unknown("tableau", name, names))
        return cls._from_calls(name.lower(), [("name", (name.encode(),))])

    @classmethod
    def collocation(cls, nodes: ArrayLike, *, diagonal: ArrayLike | None = None) -> "Tableau":
        """The collocation method of 1 to 12 distinct nodes."""
        c = sequence("nodes", nodes)
        additions = _additions(None, _optional("diagonal", diagonal, c.size))
        return cls._from_calls("collocation", [("nodes", (c.size, c.tobytes())), *additions])

    def stability_function(self, z: ArrayLike) -> Any:
        """R(z): the factor by which a step multiplies the solution of y' = lambda y, with z = h lambda."""
        points = numbers("z", z, None)
        return polyval(points, self.numerator) / polyval(points, self.denominator)

    def plot_stability(self, window: Window | None = None, *, ax: Any = None) -> Any:
        """Shades the region where |R(z)| <= 1, and returns the figure. It needs Matplotlib.

        Args:
            window: (left, right, bottom, top). By default, one that holds the zeros and poles of R.
            ax: The axes to draw in. By default, a new figure's.
        """
        return draw_stability_region(self.numerator, self.denominator, self.name, window, ax)

    def __repr__(self) -> str:
        stability = "L-stable" if self.l_stable else "A-stable" if self.a_stable else "not A-stable"
        return (
            f"<Tableau {self.name}: {self.stages} stages, order {self.order}, "
            f"stage order {self.stage_order}, {stability}>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy repeats the calls, which keeps the digits that the arrays have lost."""
        return self._from_calls, (self.name, self._calls)

    @classmethod
    def _from_calls(cls, name: str, calls: list[tuple[str, tuple[Any, ...]]]) -> "Tableau":
        tableau = cls.__new__(cls)
        tableau._load(name, calls)
        return tableau

    def _load(self, name: str, calls: list[tuple[str, tuple[Any, ...]]]) -> None:
        """Calls stiffrk_tableau_set_NAME(*arguments) for each, and reads the analysis."""
        self.name, self._calls = name, calls
        self._handle = lib.stiffrk_tableau_create()
        if not self._handle:
            raise MemoryError
        weakref.finalize(self, lib.stiffrk_tableau_destroy, self._handle)
        for setter, arguments in calls:
            if status := getattr(lib, "stiffrk_tableau_set_" + setter)(self._handle, *arguments):
                error = MemoryError if status == Status.OUT_OF_MEMORY else ValueError
                raise error(lib.stiffrk_tableau_message(self._handle).decode())

        value: list[int] = [lib.stiffrk_tableau_property(self._handle, code) for code in Property]
        self.stages = value[Property.STAGES]
        self.order = value[Property.ORDER]
        self.embedded_order = value[Property.EMBEDDED_ORDER] or None
        self.stage_order = value[Property.STAGE_ORDER]
        self.conditions = {letter: value[Property["CONDITION_" + letter]] for letter in "BCD"}
        self.stiffly_accurate = bool(value[Property.STIFFLY_ACCURATE])
        self.a_stable = bool(value[Property.A_STABLE])
        self.l_stable = bool(value[Property.L_STABLE])

        matrix, self.b, self.c, embedded, diagonal, self.numerator, self.denominator = map(self._array, Part)
        self.A = matrix.reshape(self.stages, self.stages).T
        self.embedded = embedded if embedded.size else None
        self.diagonal = diagonal if diagonal.size else None
        excess = self.numerator.size - self.denominator.size
        limit = float(self.numerator[-1] / self.denominator[-1])
        self.r_infinity = 0.0 if excess < 0 else math.inf if excess > 0 else limit

    def _array(self, part: Part) -> Array:
        values = np.empty(lib.stiffrk_tableau_array(self._handle, part, 0, None))
        lib.stiffrk_tableau_array(self._handle, part, values.size, address(values))
        values.flags.writeable = False
        return values


def _optional(name: str, values: ArrayLike | None, s: int) -> bytes | None:
    return None if values is None else vector(name, values, s).tobytes()


def _additions(embedded: bytes | None, diagonal: bytes | None) -> list[tuple[str, tuple[Any, ...]]]:
    given = {"embedded": embedded, "diagonal": diagonal}
    return [(setter, (values,)) for setter, values in given.items() if values is not None]
