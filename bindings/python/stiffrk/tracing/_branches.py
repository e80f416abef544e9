"""Runs a function along each path through its branches, and joins the results by selection."""

import dis
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ._arrays import Traced, wrap
from ._functions import where
from ._symbols import NUMPY, REALS, Symbol, Truth, is_truth, select
from ._tape import AND, MOST_PATHS, Path, Tape, too_many_paths

#: The result of a path that ends in an exception.
RAISED: Any = object()


class Unlike(Exception):
    """The results of two paths cannot be one value."""


class WrongResult(ValueError):
    """What a path returns would be refused in Python too, as when it returns nothing."""


def _join(condition: Truth, a: Any, b: Any) -> Any:
    if a is b or b is RAISED:
        return a
    if a is RAISED:
        return b
    if isinstance(a, (Symbol, *REALS)) and isinstance(b, (Symbol, *REALS)) and is_truth(a) == is_truth(b):
        # Two integers stay apart, for they may be counts or indices.
        if is_truth(a) or any(isinstance(each, (Symbol, float)) for each in (a, b)):
            return select(condition, a, b)
    elif type(a) is type(b) and type(a) in (list, tuple) and len(a) == len(b):
        return type(a)(_join(condition, *pair) for pair in zip(a, b, strict=True))
    elif type(a) is type(b) is Traced and a.dtype == b.dtype == np.float64 and a.shape == b.shape:
        entries = where(condition, a.entries, b.entries)
        entries.flags.writeable = a.entries.flags.writeable and b.entries.flags.writeable
        return wrap(entries)
    raise Unlike


def _is_intended(error: Exception) -> bool:
    """Whether Python would raise it too, as against an exception that is due to the symbols."""
    if isinstance(error, WrongResult):
        return True
    last = error.__traceback__
    while last and last.tb_next:
        last = last.tb_next
    if last is None or type(last.tb_frame.f_globals) is dict:  # the user's code has globals of a subclass
        return False
    operation = dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]]
    return isinstance(error, UnboundLocalError) or operation == "RAISE_VARARGS"


def explore(tape: Tape, function: Callable[[], Any]) -> tuple[Any, int]:
    """The joint result, and a node that is false where Python would raise. Each call must start afresh."""
    outer, script = tape.path, list[bool]()
    firsts: dict[int, tuple[Any, int]] = {}  # by depth, the outcome of a first branch while its second runs
    failure = None
    try:
        for _ in range(MOST_PATHS):
            path = tape.path = Path(script, outer)
            try:
                result = function()
                holds = functools.reduce(
                    lambda a, b: tape.add((AND, a, b, 0)), path.demands or [tape.constant(1.0)]
                )
            except Exception as error:
                if not _is_intended(error):
                    raise
                result, holds, failure, tape.raises = RAISED, tape.constant(0.0), error, True
            while script and not script[-1]:
                script.pop()
                condition, (first, first_holds) = path.conditions[len(script)], firsts.pop(len(script))
                result = _join(Truth(tape, condition, NUMPY), first, result)
                holds = tape.select(condition, first_holds, holds)
            if not script:
                if result is RAISED and failure:
                    raise failure
                return result, holds
            script[-1], firsts[len(script) - 1] = False, (result, holds)
    finally:
        tape.path = outer
    raise too_many_paths()


def explore_apart(tape: Tape, function: Callable[[], Any]) -> Any:
    """For a call that can change nothing. Its branches then do not multiply those of its caller."""
    try:
        result, holds = explore(tape, function)
    except Unlike:
        return function()
    if holds != tape.constant(1.0):
        tape.path.demands.append(holds)
    return result
