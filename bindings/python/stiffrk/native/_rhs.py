"""The C callbacks for a `fun` in Python, which may take one point, many, or many at one time."""

import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from .._inputs import REAL, Array, assign, vector, view
from ._callbacks import STOP, Guard, Views

Function = Callable[..., Any]


def one_point(fun: Function, args: tuple[Any, ...], states: Views, guard: Guard) -> Function:
    """The callback that runs most. It spells out `Guard.wrap`, to save a call."""
    n, dtype, errors = states.count, states.dtype, guard.errors
    call = guard.refusing(fun)
    pack = struct.Struct(f"{n}d").pack_into
    everything = slice(None)
    copiers: dict[int, Any] = {}  # by the address of y; __copy__ takes half the time of copy
    results: dict[int, Any] = {}  # by the address of f

    def callback(t: float, y: int, f: int, _: int) -> int:
        try:
            if errors:
                return STOP
            try:
                copy = copiers[y]
            except KeyError:
                copy = copiers[y] = states[y].__copy__
            value = call(t, copy(), *args) if args else call(t, copy())
            # Both short cuts refuse a wrong length or type. The first value for each f takes the long way.
            try:
                if type(value) is list or type(value) is tuple:
                    pack(results[f], 0, *value)
                else:
                    results[f][everything] = value
                return 0
            except (KeyError, TypeError, ValueError, struct.error):
                pass
            states[f][:] = vector("the result of fun", value, n, dtype)
            if dtype is REAL:
                results[f] = states[f].data
            return 0
        except BaseException as error:
            return guard.fail(error)

    return callback


def many_points(fun: Function, args: tuple[Any, ...], states: Views, guard: Guard) -> Function:
    """A stiffrk_batch_rhs_fn for fun(t, y), with t of shape (k,) and y of shape (n, k)."""
    n, dtype, errors = states.count, states.dtype, guard.errors
    call = guard.refusing(fun)
    ndarray = np.ndarray
    frames: dict[tuple[int, ...], tuple[Any, ...]] = {}  # a run has few different sets of arguments

    def columns(start: int, count: int, ld: int) -> Array:
        memory = view(start, (count - 1) * ld + n * dtype.itemsize // REAL.itemsize)
        return ndarray((n, count), dtype, memory, 0, (dtype.itemsize, ld * REAL.itemsize))

    def callback(count: int, t: int, y: int, f: int, ld: int, _: int) -> int:
        try:
            if errors:
                return STOP
            try:
                times, points, result, shape = frames[count, t, y, f]
            except KeyError:
                frame = view(t, count).__copy__, columns(y, count, ld).copy, columns(f, count, ld), (n, count)
                times, points, result, shape = frames[count, t, y, f] = frame
            value = call(times(), points(), *args) if args else call(times(), points())
            if type(value) is ndarray and value.shape == shape and value.dtype is dtype:
                result[...] = value
            else:
                assign("the result of fun", result, value)
            return 0
        except BaseException as error:
            return guard.fail(error)

    return callback


def vectorized(
    fun: Function, args: tuple[Any, ...], states: Views, guard: Guard
) -> tuple[Function, Function]:
    """Both callbacks for a fun whose columns share one time, as differences do and stages do not."""
    single = one_point(lambda t, y, *args: fun(t, y[:, None], *args), args, states, guard)
    many = many_points(lambda t, y, *args: fun(t.item(0), y, *args), args, states, guard)
    known_times: dict[tuple[int, int], Array] = {}

    def batch(count: int, t: int, y: int, f: int, ld: int, user: int) -> int:
        try:
            if (t, count) not in known_times:
                known_times[t, count] = view(t, count)
            times = known_times[t, count].tolist()
            if times.count(times[0]) == count:
                return int(many(count, t, y, f, ld, user))
            for k, time in enumerate(times):
                offset = k * ld * REAL.itemsize
                if code := single(time, y + offset, f + offset, user):
                    return int(code)
            return 0
        except BaseException as error:
            guard.errors.append(error)
            return STOP

    return single, batch
