"""Fixtures that several files of tests use."""

import signal

import pytest
from stiffrk.native import _callbacks, _rhs
from stiffrk.numba import _comparison
from stiffrk.tracing import _tape, _tracer


@pytest.fixture
def in_python(monkeypatch):
    """Notes each call of a callback that goes through Python, but for those that compare it with Numba's."""
    calls, one_point, wrap = [], _rhs.one_point, _callbacks.Guard.wrap

    def noted(function):
        return lambda *arguments: calls.append(function) or function(*arguments)

    def unnoted(*arguments, check=_comparison.Comparison.check):
        count = len(calls)
        check(*arguments)
        del calls[count:]

    monkeypatch.setattr(_comparison.Comparison, "check", unnoted)
    monkeypatch.setattr(_rhs, "one_point", lambda *arguments: noted(one_point(*arguments)))
    monkeypatch.setattr(_callbacks.Guard, "wrap", lambda guard, form, body: wrap(guard, form, noted(body)))
    return calls


@pytest.fixture
def untraced(monkeypatch):
    """Every trace is refused, so that jit=True comes to Numba."""

    def refuse(equations):
        raise _tape.Untraceable("fun cannot be traced")

    monkeypatch.setattr(_tracer, "trace_graph", refuse)


@pytest.fixture
def compilations(monkeypatch):
    from stiffrk.numba import _compiler

    calls, compile_ = [], _compiler._compile
    monkeypatch.setattr(_compiler, "_compile", lambda *arguments: calls.append(1) or compile_(*arguments))
    return calls


@pytest.fixture
def interrupt_soon():
    """A timer with the handler of Ctrl-C, which strikes wherever the run happens to be."""
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    yield lambda seconds: signal.setitimer(signal.ITIMER_REAL, seconds)
    signal.setitimer(signal.ITIMER_REAL, 0)
    signal.signal(signal.SIGALRM, before)
