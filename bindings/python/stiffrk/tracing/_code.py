"""What in a function's bytecode rules out a trace."""

import dis
import functools
import itertools
import types
from collections.abc import Collection

_WRITES = ("STORE_GLOBAL", "DELETE_GLOBAL", "STORE_DEREF", "DELETE_DEREF")
#: Each handler of exceptions has one of these, by the version of Python.
_HANDLERS = ("PUSH_EXC_INFO", "SETUP_FINALLY", "SETUP_WITH")
#: Arithmetic does not raise these. For a singular matrix a model has NaN, so that the run fails.
_HARMLESS = ("KeyError", "ImportError", "NameError", "LinAlgError")


def _harmless_handlers(code: types.CodeType) -> int:
    """How many have just one `except`, for one of those."""
    steps = list(dis.get_instructions(code))
    names = {step.offset: step.opname for step in steps}
    return sum(
        first.opname == "PUSH_EXC_INFO" and kind.argval in _HARMLESS and names.get(jump.argval) == "RERAISE"
        for k, first in enumerate(steps)
        for kind, match, jump in zip(steps[k + 1 : k + 4], steps[k + 2 :], steps[k + 3 :], strict=False)
        if match.opname == "CHECK_EXC_MATCH"
    )


@functools.lru_cache(1024)
def obstacle(code: types.CodeType, outer: Collection[str] | None = None) -> tuple[int, str] | None:
    """How many lines into the function it is, and what it does. `outer` are the variables from outside."""
    operations = code.co_code[::2]
    captured = frozenset(name for name in code.co_freevars if outer is None or name in outer)

    def count(*names: str) -> int:
        return sum(operations.count(dis.opmap[name]) for name in names if name in dis.opmap)

    if (handlers := count(*_HANDLERS) - count("WITH_EXCEPT_START")) and handlers > _harmless_handlers(code):
        return 0, "has a `try`, and a symbol cannot raise as a number does. Write `if`"
    if count(*_WRITES):
        for each in dis.get_instructions(code):
            if each.opname in _WRITES and (each.opname.endswith("GLOBAL") or each.argval in captured):
                line = max(
                    (n for start, n in dis.findlinestarts(code) if n and start <= each.offset), default=0
                )
                reason = f"assigns to {each.argval}, which outlives the call. Keep records in an observer"
                return max(line - code.co_firstlineno, 0), reason
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType) and (found := obstacle(inner, captured)):
            return found[0] + inner.co_firstlineno - code.co_firstlineno, found[1]
    return None


@functools.lru_cache(1024)
def identifies_booleans(code: types.CodeType) -> bool:
    """Whether it has `is True` or `is False`, which no symbol can answer."""
    pairs = itertools.pairwise(dis.get_instructions(code))
    return any(b.opname == "IS_OP" and isinstance(a.argval, bool) for a, b in pairs)
