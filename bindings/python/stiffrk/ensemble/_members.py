"""What each member of an ensemble has of its own, checked and with a row for each."""

from typing import Any, NamedTuple

import numpy as np

from .._inputs import Array, numbers, sequence, wrong_shape

# enum stiffrk_own
START, END, TIMES, STOP_TIMES, SENSITIVITIES = range(5)


class Members(NamedTuple):
    states: Array
    parameters: Array
    steps: Array
    own: dict[int, Array]  # the sensitivities are dy0_dp, with the parameter before the component

    def part(self, which: slice) -> "Members":
        own = {what: values[which] for what, values in self.own.items()}
        return Members(self.states[which], self.parameters[which], self.steps[which], own)


def gather(
    t_span: Any,
    y0: Any,
    params: Any,
    default: Array | None,
    t_eval: Any,
    first_step: Any,
    options: dict[str, Any],
) -> tuple[Members, float, float, Array]:
    """The members, an interval that holds them all, and the output times. `default` are shared parameters."""
    if len(ends := list(t_span)) != 2:
        raise wrong_shape("t_span", (len(ends),), (2,))
    given = {START: ("t_span[0]", ends[0], 1), END: ("t_span[1]", ends[1], 1), TIMES: ("t_eval", t_eval, 2)}
    given |= {
        STOP_TIMES: ("tstops", options.get("tstops"), 2),
        SENSITIVITIES: ("dy0_dp", options.get("dy0_dp"), 3),
    }
    arrays = {what: _array(name, value) for what, (name, value, _) in given.items() if value is not None}
    own = {what: values.T for what, values in arrays.items() if values.ndim >= given[what][2]}
    states, parameters = _rows(y0, params, default, [len(values) for values in own.values()])
    count, n = states.shape
    for what, values in own.items():
        shape = (
            (count, parameters.shape[1], n)
            if what == SENSITIVITIES
            else (count, *values.shape[1 : given[what][2]])
        )
        if values.shape != shape:
            raise wrong_shape(given[what][0], values.T.shape, shape[::-1])

    t0, t_end = _interval(arrays[START], arrays[END])
    for what in own.keys() & {TIMES, STOP_TIMES}:
        _check_order(given[what][0], own[what], t0, t_end)
    if SENSITIVITIES in own and (bad := np.argwhere(~np.isfinite(own[SENSITIVITIES]))).size:
        raise ValueError(f"dy0_dp is not finite for member {bad[0, 0]} but must be")
    times = arrays[TIMES] if TIMES in own else np.empty(0) if t_eval is None else sequence("t_eval", t_eval)
    if TIMES not in own and own.keys() & {START, END} and len(times):
        _check_order("t_eval", times[None], t0, t_end)
        span = np.nanmin([t0, t_end, *times]), np.nanmax([t0, t_end, *times])
        t0, t_end = map(float, span if t0 <= t_end else span[::-1])
    return Members(states, parameters, _first_steps(first_step, count), own), t0, t_end, times


def _array(name: str, value: Any) -> Array:
    if isinstance(value, (list, tuple)) and len({np.shape(row) for row in value}) > 1:
        raise ValueError(
            f"{name} has rows of different lengths but must have shape (k, members), padded with NaN"
        )
    return numbers(name, value.toarray() if hasattr(value, "toarray") else value)


def _rows(y0: Any, params: Any, default: Array | None, counts: list[int]) -> tuple[Array, Array]:
    """Of the initial values and the parameters. If neither tells how many members there are, `counts` do."""
    states = numbers("y0", y0)
    if states.ndim not in (1, 2) or not len(states):
        raise ValueError(f"y0 has shape {states.shape} but must have shape (n, systems) or (n,), with n > 0")
    parameters = None if params is None else np.atleast_2d(numbers("params", params))
    if states.ndim == 1:
        count = next(iter(counts), 1) if parameters is None else parameters.shape[-1]
        states = np.broadcast_to(states[:, None], (len(states), count))
    if parameters is None:
        shared = np.empty(0) if default is None else default
        parameters = np.broadcast_to(shared[:, None], (len(shared), states.shape[1]))
    if parameters.shape[1:] != states.shape[1:]:
        raise ValueError(f"params has shape {np.shape(params)} but must have shape (p, {states.shape[1]})")
    return states.T, parameters.T


def _first_steps(first_step: Any, systems: int) -> Array:
    steps = sequence("first_step", 0.0 if first_step is None else first_step)
    if len(steps) not in (1, systems):
        raise wrong_shape("first_step", steps.shape, (), (systems,))
    if (bad := np.flatnonzero(~((steps >= 0) & np.isfinite(steps)))).size:
        raise ValueError(f"first_step[{bad[0]}] is {steps[bad[0]]:g} but must be finite and not negative")
    return np.broadcast_to(steps, systems)


def _interval(first: Array, last: Array) -> tuple[float, float]:
    """The runs go backward only if none goes forward."""
    if not first.ndim and not last.ndim:
        return float(first), float(last)
    first, last = np.broadcast_arrays(first, last)
    if not first.size:
        return 0.0, 0.0
    is_backward = (last <= first).all() and (last < first).any()
    if (bad := np.flatnonzero(~np.isfinite(last - first) | ((last < first) & ~is_backward))).size:
        k = bad[0]
        raise ValueError(
            f"t_span is ({first[k]:g}, {last[k]:g}) for member {k} but must be finite, "
            "with an end that is not before its start"
        )
    return (float(first.max()), float(last.min())) if is_backward else (float(first.min()), float(last.max()))


def _check_order(name: str, rows: Array, t0: float, t_end: float) -> None:
    with np.errstate(invalid="ignore"):
        follows = np.diff(rows, prepend=-np.inf if t0 <= t_end else np.inf) * (1 if t0 <= t_end else -1) >= 0
    if (bad := np.argwhere(np.isinf(rows) | ~(follows | np.isnan(rows)))).size:
        member, k = bad[0]
        raise ValueError(
            f"{name}[{k}] is {rows[member, k]:g} for member {member}, "
            "but its times must be finite and in the order of "
            "the run, with NaN only at the end"
        )
