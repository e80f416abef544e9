"""The package in a process that forks or exits, and under a SciPy user who changes a solver between steps."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.integrate
import stiffrk
from numpy.testing import assert_allclose

CLASSES = [stiffrk.Auto, stiffrk.Radau5, stiffrk.Sdirk4]
TIGHT = {"rtol": 1e-8, "atol": 1e-10}


def run(program):
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_a_pool_of_forked_workers_after_a_threaded_solve():
    program = """
import concurrent.futures, multiprocessing, warnings, numpy as np, stiffrk
warnings.simplefilter("ignore", DeprecationWarning)
def decay(t, y, p):
    return -p * y
def solve(**options):
    return stiffrk.solve_ensemble(decay, (0, 1), [1], np.linspace(1, 2, 20000), threads=2, **options).y
alone = solve()
with concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
    print((solve(executor=pool, chunk_size=10000) == alone).all())
"""
    assert run(program) == "True\n"


@pytest.mark.parametrize(
    "call",
    [
        "solve_ivp(wave, (0, 1e9), np.ones(40))",
        "solve_ivp(wave, (0, 1e9), np.ones(40), 'gauss_3', threads=2, concurrent_callbacks=True)",
        "solve_ensemble(wave, (0, 1e9), np.ones((1, 8)))",
        "solve_ensemble(wave, (0, 1e9), np.ones((1, 64)), vectorized=False, threads=2)",
    ],
)
def test_exit_while_a_daemon_thread_is_solving(call):
    program = f"""
import threading, numpy as np, stiffrk
running = threading.Event()
def wave(t, y, *params):
    running.set()
    return np.cos(t) - y
threading.Thread(target=lambda: stiffrk.{call}, daemon=True).start()
print(running.wait())
"""
    assert run(program) == "True\n"


def finish(solver):
    solver.status = "running"
    while solver.status == "running":
        before = solver.t
        solver.step()
    assert solver.status == "finished" and solver.t == solver.t_bound
    return before


@pytest.mark.parametrize("method", CLASSES)
def test_a_run_goes_on_to_a_new_t_bound(method):
    solver = method(lambda t, y: -y, 0, [1], 1, **TIGHT)
    calls = 0
    for solver.t_bound in (1, 2, 2.5, 0.5):
        before = finish(solver)
        assert_allclose(solver.y, np.exp(-solver.t_bound), 1e-5)
        middle = (before + solver.t) / 2
        assert_allclose(solver.dense_output()(middle), np.exp(-middle), 1e-5)
        assert solver.nfev > calls
        calls = solver.nfev


@pytest.mark.parametrize("method", [*CLASSES, scipy.integrate.Radau])
def test_t_bound_and_max_step_may_change_within_a_run(method):
    solver = method(lambda t, y: -y, 0, [1], np.inf, **TIGHT)
    solver.step()
    solver.t_bound, solver.max_step = 1, 0.001
    assert 1 - finish(solver) <= 0.0011
    assert_allclose(solver.y, np.exp(-1), 1e-6)


@pytest.mark.parametrize("method", CLASSES)
def test_the_state_and_the_tolerances_may_change_too(method):
    solver = method(lambda t, y: -y, 0, [1], 1, rtol=0.1)
    solver.step()
    solver.y[0], solver.t, solver.rtol, solver.atol = 3, 0.5, 1e-10, 1e-12
    finish(solver)
    assert_allclose(solver.y, 3 * np.exp(-0.5), 1e-8)
    solver.t_bound = np.nan
    with pytest.raises(ValueError, match="t_bound is nan"):
        finish(solver)
