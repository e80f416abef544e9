"""Catches the exceptions that cannot leave a C callback, which Python would print and then forget.

A Numba cfunc or a ctypes function that raises reports to `sys.unraisablehook`, and returns as if all were
well. So does Ctrl-C, which usually strikes on entry to a Python callback, before its `try`. While any solve
runs, the hook is ours.
"""

import os
import sys
import threading
from typing import Any, NamedTuple


class _Solve(NamedTuple):
    thread: int
    errors: list[BaseException]
    has_threads: bool


_solves: list[_Solve] = []  # the innermost of each thread comes last
_outer_hook: Any = None
_lock = threading.RLock()


def _renew_lock() -> None:
    global _lock
    _lock = threading.RLock()


os.register_at_fork(after_in_child=_renew_lock)


def listen(errors: list[BaseException], has_threads: bool) -> None:
    """The first such exception of this thread goes to `errors`; with `has_threads`, of the library's too."""
    global _outer_hook
    with _lock:
        if not _solves and sys.unraisablehook is not _catch:
            _outer_hook, sys.unraisablehook = sys.unraisablehook, _catch
        _solves.append(_Solve(threading.get_ident(), errors, has_threads))


def forget(errors: list[BaseException]) -> None:
    with _lock:
        _solves[:] = [solve for solve in _solves if solve.errors is not errors]
        if not _solves and sys.unraisablehook is _catch:
            sys.unraisablehook = _outer_hook


def _catch(event: Any) -> None:
    from_numba = isinstance(event.object, str) and event.object.startswith("<numba.")
    owners = []
    if from_numba or "ctypes callback" in (event.err_msg or ""):
        owners = [solve for solve in _solves[:] if solve.thread == threading.get_ident()][-1:]
        # A thread of the library has no Python below the hook, and does not say for which solve it works.
        if not owners and sys._getframe().f_back is None:
            owners = [solve for solve in _solves[:] if solve.has_threads]
    for solve in owners:
        if not solve.errors:
            solve.errors.append(event.exc_value)
    if not owners:
        _outer_hook(event)
