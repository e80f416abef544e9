"""What jit=True does: traces the functions of a solve, and keeps their model true while it runs."""

import contextlib
import functools
import math
import weakref
from collections.abc import Callable, Iterator
from typing import Any

from .._inputs import REAL, Array, sequence, vector, warn
from .._library import lib
from ..native._callbacks import any_compiled, pointer_of
from ..native._handle import Handle
from ..numba._block import CannotCompile
from ..numba._jit import wants_jit
from ._check import check
from ._compiled import Compiled, compile_graph
from ._graph import Equations, trace_graph
from ._options import CALLBACKS, count_of_stops, mass_function, refuse_untraceable
from ._tape import PastCap, Untraceable

#: Beside a handler, the J of a model is stored in full up to this size.
MOST_VARIABLES_IN_FULL = 500
#: Functions that went past a cap, and that Numba then took. Each with its n.
_too_large: "weakref.WeakKeyDictionary[Any, tuple[int, str]]" = weakref.WeakKeyDictionary()


class Tracer:
    """`model` is that of the latest trace."""

    _has_changed: Callable[[], bool] | None = None

    def __init__(self, equations: Equations, recoverable: bool) -> None:
        """Raises `Untraceable`."""
        self.equations, self._recoverable = equations, recoverable
        known = _too_large.get(equations.fun.__code__) if hasattr(equations.fun, "__code__") else None
        if known and known[0] == equations.n:
            raise PastCap(known[1])
        self.model = self._trace()

    def _trace(self) -> Compiled:
        graph, self._world = trace_graph(self.equations)
        if graph.raises and self._recoverable:
            raise Untraceable("recoverable is given, but a step of a model would go past the `raise`")
        return compile_graph(graph)

    def may_be_outgrown(self) -> bool:
        """Whether Numba comes first: a handler may give a large J new entries, or open a branch that only it
        takes.
        """
        fun, n = self.equations.fun, self.equations.n
        is_changing = self.equations.may_change and not self.equations.is_implicit
        return is_changing and (n > MOST_VARIABLES_IN_FULL or hasattr(fun, "py_func"))

    def follow(self, solver: Handle, options: dict[str, Any], horizon: float) -> dict[str, Any]:
        """The options with a Python handler and observer after which the model is brought up to date."""
        if self.equations.handler is not None:
            options = options | {"handler": None}
        handler: Any = options.get("handler")
        observer: Any = options.get("observer")
        # The solver keeps these wrappers, and so must not be kept by them.
        owner = weakref.proxy(solver)
        if any(callable(options.get(name)) for name in CALLBACKS):
            self._has_changed = self._world.watcher()

        def renew(t: float, y: Array) -> None:
            try:
                model = self._trace()
                if model.graph != self.model.graph:
                    check(model, self.equations, t, y, horizon)
                    if model.graph.event_counts != self.model.graph.event_counts:
                        raise Untraceable("an event function has changed the number of its values")
                    owner.check(lib.stiffrk_replace_model(owner.handle, model.handle))
                    self.model = model
            except Untraceable as refusal:
                raise TypeError(
                    f"after a change at t = {t:g}, {refusal}\njit=False runs it in Python"
                ) from None
            self._has_changed = self._world.watcher()

        @functools.wraps(handler, updated=())
        def handle(event: Any, t: float, y: Array, *args: Any) -> Any:
            value = handler(event, t, y, *args)
            renew(t, vector("the result of handler", y if value is None else value, len(y), REAL))
            return value

        def observe(t: float, y: Array, *args: Any) -> Any:
            state = y.copy()
            value = observer(t, y, *args)
            if self._has_changed and self._has_changed():
                renew(t, state)
            return value

        wrappers = {"handler": handle, "observer": observe}
        given = (name for name in wrappers if callable(options.get(name)) and not pointer_of(options[name]))
        return options | {name: wrappers[name] for name in given}

    def watch(self) -> Callable[[], bool]:
        """A function that tells whether the model has gone stale."""
        if self._has_changed is None:
            self._has_changed = self._world.watcher()
        return lambda: (
            bool(self._has_changed and self._has_changed())
            and trace_graph(self.equations)[0] != self.model.graph
        )

    def finish(self) -> None:
        """Reports a change that was made by other callbacks than those of `follow`."""
        if self._has_changed and self._has_changed() and trace_graph(self.equations)[0] != self.model.graph:
            warn(
                "a value that fun reads has changed, but this run kept the old one, so its result may be "
                "wrong; change it in a Python handler or observer"
            )


def trace_solve(
    fun: Any,
    t_span: tuple[float, float],
    y0: Any,
    args: tuple[Any, ...],
    is_implicit: bool,
    options: dict[str, Any],
) -> Tracer | None:
    """Traces and checks the functions of a solve, or raises `Untraceable`. None if jit does not apply."""
    y, has_params = sequence("y0", y0, None), options.get("params") is not None
    if has_params:
        args = (sequence("params", options["params"]).copy(), *args)
    shares_user = bool(args and any_compiled((fun, *options.values())))
    if not wants_jit(options, shares_user) or not len(y) or options.get("batch") or not callable(fun):
        return None
    refuse_untraceable(options, y.dtype is REAL)
    handler = options.get("handler") if options.get("adjoint") else None
    may_change = not options.get("adjoint") and any(
        callable(options.get(name)) for name in ("handler", "observer")
    )
    mass, events = mass_function(options), options.get("events", ())
    equations = Equations(
        fun,
        len(y),
        args,
        has_params,
        is_implicit,
        mass,
        events,
        may_change,
        handler,
        count_of_stops(options) if handler else 0,
    )
    tracer = Tracer(equations, bool(options.get("recoverable")))
    check(tracer.model, equations, t_span[0], y, t_span[math.isfinite(t_span[1])])
    return tracer


@contextlib.contextmanager
def instead_of_trace(refusal: Untraceable, fun: Any, n: int) -> Iterator[None]:
    """For the attempt with Numba. If that fails too, the message gives both reasons."""
    try:
        yield
    except (CannotCompile, ImportError) as error:
        kind = ImportError if isinstance(error, ImportError) else TypeError
        raise kind(
            f"{refusal}\njit=False runs it in Python. Numba does not take it either: {error}"
        ) from None
    if isinstance(refusal, PastCap) and hasattr(fun, "__code__"):
        _too_large[fun.__code__] = n, str(refusal)
