"""Runs the chunks of an ensemble on an executor."""

import concurrent.futures
import importlib
import itertools
import pickle
from collections.abc import Callable
from typing import Any

from ..native._callbacks import Guard
from ._batch import Chunk, Ensemble, Task
from ._members import Members

#: An executor has at most this many chunks in hand.
MOST_PENDING = 1024


class _Parcel:
    """A task for another process. With cloudpickle, lambdas and closures can go too, on any executor."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self._pickled = b""
        self.guards: set[Guard] = set()  # of the chunks that run in this process
        self.given_up = False

    def __reduce__(self) -> tuple[Any, ...]:
        if not self._pickled:
            try:
                pickler = importlib.import_module("cloudpickle")
            except ImportError:
                pickler = pickle
            self._pickled = pickler.dumps(self.task)
        return _unpack, (self._pickled,)


def _unpack(pickled: bytes) -> _Parcel:
    return _Parcel(pickle.loads(pickled))


def _solve_chunk(parcel: _Parcel, members: Members) -> Chunk:
    ensemble = Ensemble(parcel.task)
    parcel.guards.add(ensemble.guard)
    try:
        if parcel.given_up:
            raise concurrent.futures.CancelledError
        return ensemble.solve(members)
    finally:
        parcel.guards.remove(ensemble.guard)


def run_on(executor: Any, task: Task, firsts: range, inputs: Callable[[int], Members]) -> Any:
    """Yields the chunks as they end. If one raises, or the caller gives up, the rest are cancelled."""
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise TypeError(f"executor is {executor!r:.80} but must be a concurrent.futures executor")
    parcel, waiting = _Parcel(task), iter(firsts)
    pending: dict[concurrent.futures.Future[Chunk], int] = {}
    try:
        while True:
            for first in itertools.islice(waiting, MOST_PENDING - len(pending)):
                pending[executor.submit(_solve_chunk, parcel, inputs(first))] = first
            if not pending:
                return
            for future in concurrent.futures.wait(pending, return_when="FIRST_COMPLETED").done:
                yield pending.pop(future), future.result()
    finally:
        for future in pending:
            future.cancel()
        parcel.given_up = True
        for guard in parcel.guards.copy():
            guard.errors.append(concurrent.futures.CancelledError())
