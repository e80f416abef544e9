"""What stiffrk.jax and stiffrk.torch share: solves of a traced model for a batch, with their derivatives."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ._ensemble import solve_ensemble
from ._inputs import Array, sequence, unknown
from ._ivp import interval, output_times, solve_ivp
from .tracing._model import Model, trace
from .tracing._options import count_of_stops, mass_function

#: Up to so many columns, forward sensitivities cost less than an adjoint.
MOST_COLUMNS = 10
WAYS = ("auto", "forward", "adjoint")
SECOND_DERIVATIVES = "stiffrk gives first derivatives only, but this asks for a derivative of them"
#: An output time may lie outside the interval by this share, as rounding to float32 can leave it.
ROUNDING = 2.0**-23


class Differentiable:
    """y0 and the parameters have any leading axes, which are alike. The results begin with those."""

    def __init__(
        self, fun: Any, t_span: Any, t_eval: Any, n: int, count: int, throw: bool, options: dict[str, Any]
    ) -> None:
        for name in {
            "sensitivities",
            "adjoint",
            "dy0_dp",
            "param_indices",
            "dense_output",
            "jit",
        } & options.keys():
            raise TypeError(f"{name} is given, but this solve does not take it")
        self.t_span = interval(t_span)
        times = sequence("t_eval", self.t_span[1] if t_eval is None else t_eval)
        nearest = times.clip(min(self.t_span), max(self.t_span))
        self.times = output_times(
            np.where(abs(times - nearest) <= ROUNDING * abs(times), nearest, times), *self.t_span
        )
        self.n, self.count, self.throw = n, count, throw
        self.options = options = {"rtol": 1e-6, "atol": 1e-9, **options}
        self._adjoint_options = {"adjoint": True, "adjoint_memory": options.pop("adjoint_memory", None)}
        self._needs_forward = any(
            options.get(name) is not None for name in ("nonnegative", "index", "n_steps")
        )
        if not isinstance(fun, Model):
            traced = {name: options.pop(name, None) for name in ("args", "events", "handler")}
            if mass_function(options) is not None:
                traced["mass"], self._needs_forward = options.pop("mass"), True
            fun = trace(fun, np.ones(n), np.ones(count), stops=count_of_stops(options), **traced)
        self.model = fun

    def goes_forward(self, way: str, by_y0: bool, by_params: bool) -> bool:
        if way not in WAYS:
            raise ValueError(unknown("value of derivatives", way, WAYS))
        is_cheap = self.n * by_y0 + self.count * by_params <= MOST_COLUMNS
        return way == "forward" or (way == "auto" and (is_cheap or self._needs_forward))

    def _fail(self, member: int | None, reason: str) -> None:
        """A run that has not reached every output time gives NaN, unless it raises."""
        if self.throw:
            which = "the solve" if member is None else f"member {member} of the batch"
            raise RuntimeError(f"{which} did not reach the last time: {reason}")

    def _rows(self, y0: Any, params: Any) -> tuple[tuple[int, ...], Array, Array]:
        shape = np.shape(y0)[:-1]
        size = math.prod(shape)
        return (
            shape,
            np.asarray(y0, float).reshape(size, self.n),
            np.asarray(params, float).reshape(size, self.count),
        )

    def _single(self, member: int | None, y0: Array, params: Array, options: dict[str, Any]) -> Any:
        """None stands for a failure."""
        if not (np.isfinite(y0).all() and np.isfinite(params).all()):
            return self._fail(member, "y0 or params is not finite")
        result = solve_ivp(
            self.model, self.t_span, y0, t_eval=self.times, params=params, **self.options, **options
        )
        if result.success and len(result.t) == len(self.times):
            return result
        return self._fail(member, result.message)

    def solve(self, y0: Any, params: Any, by_y0: bool = False, by_params: bool = False) -> list[Array]:
        """y, of shape (n, times), and then its derivatives by y0 and by the parameters, in a last axis, if
        wanted.
        """
        shape, states, values = self._rows(y0, params)
        by_params = by_params and self.count > 0
        kind: dict[str, Any] = {"sensitivities": ("both" if by_params else "y0") if by_y0 else by_params}
        sizes = {"y": (), "dy_dy0": (self.n,), "dy_dp": (self.count,)}
        names = ["y", *["dy_dy0"] * by_y0, *["dy_dp"] * by_params]
        arrays = [np.full((len(states), self.n, len(self.times), *sizes[name]), np.nan) for name in names]
        if len(states) == 1:
            if result := self._single(None, states[0], values[0], kind):
                for name, array in zip(names, arrays, strict=True):
                    array[0] = np.moveaxis(result[name], -1, 1)
        elif len(states):
            batch = solve_ensemble(
                self.model, self.t_span, states.T, values.T, t_eval=self.times, **self.options, **kind
            )
            is_whole = batch.success & np.isfinite(batch.y_eval).all(axis=(0, 2))
            for member in np.flatnonzero(~is_whole)[:1].tolist():
                self._fail(member, batch.messages.get(member, "A termination event occurred."))
            for name, array in zip(names, arrays, strict=True):
                array[is_whole] = np.moveaxis(batch[f"{name}_eval"], (-2, -1), (0, 2))[is_whole]
        return [array.reshape(*shape, *array.shape[1:]) for array in arrays]

    def solve_for_pullback(self, y0: Any, params: Any) -> tuple[Array, Callable[[Any], tuple[Array, Array]]]:
        """y, and a function that takes its weights to those of y0 and of the parameters."""
        shape, states, values = self._rows(y0, params)
        members = range(len(states)) if shape else [None]
        results = [
            self._single(*each, self._adjoint_options) for each in zip(members, states, values, strict=True)
        ]
        nothing = np.full((self.n, len(self.times)), np.nan)

        def pullback(weights: Any) -> tuple[Array, Array]:
            by_y0, by_params = np.full_like(states, np.nan), np.full_like(values, np.nan)
            for k, w in enumerate(np.reshape(weights, (len(states), *nothing.shape))):
                if results[k] and np.isfinite(w).all():
                    by_params[k], by_y0[k] = results[k].pullback(w)
            return by_y0.reshape(*shape, self.n), by_params.reshape(*shape, self.count)

        return np.reshape(
            [result.y if result else nothing for result in results], (*shape, *nothing.shape)
        ), pullback
