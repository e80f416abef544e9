import ctypes
import os
import shutil
import subprocess
import sys
import textwrap
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import stiffrk
from numpy.testing import assert_allclose, assert_array_equal
from stiffrk import _progress

Y0 = [1.0, 0, 0]
RATES = np.array([[0.04], [3e7], [1e4]]) * 10 ** np.random.default_rng(1).uniform(-1, 1, (3, 60))
SETTINGS = {"rtol": 1e-6, "atol": 1e-10, "t_eval": [0, 1, 40]}


def make_robertson():
    """A closure, which other processes could not import."""

    def fun(t, y, k):
        first, third = -k[0] * y[0] + k[2] * y[1] * y[2], k[1] * y[1] * y[1]
        return [first, -first - third, third]

    return fun


robertson = make_robertson()


def jacobian(t, y, k):
    b, c, square = k[2] * y[2], k[2] * y[1], 2 * k[1] * y[1]
    return [[-k[0], b, c], [k[0], -b - square, -c], [0, square, 0]]


def solve(fun=robertson, rates=RATES, **options):
    return stiffrk.solve_ensemble(fun, (0, 40), Y0, rates, **{**SETTINGS, **options})


def assert_same(result, other, columns=slice(None)):
    for name in ("y", "y_eval"):
        assert_array_equal(result[name], other[name][:, columns])
    for name in ("code", "t_last", "next_step", "nfev", "nsteps"):
        assert_array_equal(result[name], other[name][columns])


@pytest.fixture
def bar(monkeypatch, capsys):
    """What the progress bar has drawn."""
    monkeypatch.setattr(_progress, "DELAY", 0)
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    return lambda: capsys.readouterr().err


def entries(t, y, k):
    b, c, square = k[2] * y[2], k[2] * y[1], 2 * k[1] * y[1]
    return -k[0], k[0], b, -b - square, square, c, -c


@pytest.mark.parametrize("options", [{}, {"vectorized": False}, {"jit": True}])
def test_a_jacobian_as_the_values_of_its_pattern(options, request):
    if options.get("jit"):
        pytest.importorskip("numba")
        request.getfixturevalue("untraced")
    pattern = [[1, 1, 1], [1, 1, 1], [0, 1, 0]]
    expected = solve(jac=jacobian, vectorized=options.get("vectorized", True))
    result = solve(jac=entries, jac_sparsity=pattern, **options)
    assert_allclose(result.y_eval, expected.y_eval, rtol=1e-5, atol=1e-9)
    assert result.nfev_extra.sum() <= 1.1 * expected.nfev_extra.sum()
    assert_allclose(solve(jac_sparsity=pattern, **options).y, expected.y, rtol=1e-5)
    with pytest.raises(ValueError, match="the result of jac has shape"):
        solve(jac=entries, jac_sparsity=np.ones((3, 3)), **options)
    with pytest.raises(TypeError, match="takes only a matrix"):
        solve(jac_sparsity="detect", **options)


@pytest.mark.parametrize(
    "jac",
    [None, jacobian, lambda t, y, k: np.array([np.broadcast_arrays(*row) for row in jacobian(t, y, k)])],
)
@pytest.mark.parametrize("vectorized", [True, False])
def test_agrees_with_solve_ivp(jac, vectorized):
    result = solve(rates=RATES[:, :3], jac=jac, vectorized=vectorized)
    assert result.success.tolist() == [True] * 3
    assert (result.nfev_extra > (2 * result.nsteps if vectorized else 0)).all() == (jac is None)
    assert result.nsteps.max() < 120 * (1.6 if vectorized else 1)  # the lanes aim at a tenth of the error
    for k in range(3):
        exact = stiffrk.solve_ivp(
            robertson, (0, 40), Y0, args=(RATES[:, k],), t_eval=[0, 1, 40], rtol=1e-10, atol=1e-14
        )
        assert_allclose(result.y[:, k], exact.y[:, -1], rtol=1e-5)
        assert_allclose(result.y_eval[:, k], exact.y, rtol=5e-5)


def test_the_message_notes_a_wrong_jacobian():
    assert "note" not in solve(jac=jacobian).message
    result = solve(jac=lambda t, y, k: [[0.5 * entry for entry in row] for row in jacobian(t, y, k)])
    assert result.success.all()
    assert "disagreed with f" in result.message


def test_one_call_serves_the_whole_batch():
    widths = []
    result = solve(lambda t, y, k: widths.append(len(t)) or robertson(t, y, k), np.tile(RATES, 20))
    assert max(widths) == 1200
    assert len(widths) < result.nfev.sum() / 200


def test_order_chunks_threads_and_failures_change_nothing(bar):
    whole = solve()
    assert_same(solve(rates=RATES[:, ::-1], threads=2), whole, slice(None, None, -1))
    assert_same(solve(chunk_size=25, progress=True), whole)
    assert "25 of 60 systems" in bar()

    rates = RATES.copy()
    rates[1, [31, 58]] = np.nan
    result = solve(rates=rates, chunk_size=25)
    assert np.flatnonzero(~result.success).tolist() == [31, 58]
    assert result.code[31] == stiffrk.Status.NOT_FINITE
    assert result.message.startswith("2 of 60 systems failed; the first is system 31: at t = 0 with ")
    assert np.isnan(result.y_eval[:, 31, 1:]).all()
    assert_array_equal(result.y[:, result.success], whole.y[:, result.success])


def test_next_step_starts_the_next_call():
    first = solve()
    cold, warm = (
        stiffrk.solve_ensemble(robertson, (40, 41), first.y, RATES, rtol=1e-6, atol=1e-10, first_step=h)
        for h in (1e-6, first.next_step)
    )
    assert_allclose(warm.y, cold.y, rtol=1e-5)
    assert warm.nsteps.sum() < cold.nsteps.sum() / 2
    assert warm.y_eval is None


def test_short_forms_and_a_mass_matrix():
    rates = np.array([1.0, 2, 3])
    assert_allclose(
        stiffrk.solve_ensemble(lambda t, y, p: -p[0] * y[0], (0, 1), [1], rates).y[0],
        np.exp(-rates),
        rtol=1e-3,
    )
    result = stiffrk.solve_ensemble(
        lambda t, y, p: [2 * t, y[1] - 2 * y[0]], (0, 1), [rates, 2 * rates], mass=[1, 0]
    )
    assert_allclose(result.y, [rates + 1, 2 * rates + 2], rtol=1e-6)
    assert stiffrk.solve_ensemble(robertson, (0, 1), Y0, np.empty((3, 0))).y.shape == (3, 0)


def test_a_compiled_batch_callback():
    @ctypes.CFUNCTYPE(
        ctypes.c_int,
        *[ctypes.c_int32] * 2,
        *[ctypes.POINTER(ctypes.c_double)] * 4,
        ctypes.POINTER(ctypes.c_int32),
        ctypes.c_void_p,
    )
    def decay(count, ld, t, y, params, result, codes, user):
        for k in range(count):
            result[k] = -params[k] * y[k]
            codes[k] = -(params[k] == 2)
        return 0

    result = stiffrk.solve_ensemble(decay, (0, 1), [1], [1, 2])
    assert result.code.tolist() == [stiffrk.Status.OK, stiffrk.Status.STOPPED]
    assert_allclose(result.y, [[np.exp(-1), 1]], rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "error", "text"),
    [
        ({"fun": lambda t, y, k: y[:2]}, ValueError, "the result of fun has shape"),
        ({"fun": lambda t, y, k: y[0]}, ValueError, "the result of fun has shape"),
        ({"fun": lambda t, y, k: 1 / 0}, ZeroDivisionError, "division"),
        ({"fun": None}, TypeError, "callable"),
        ({"jac": lambda t, y, k: y}, ValueError, "the result of jac has shape"),
        ({"rates": np.ones((2, 2, 2))}, ValueError, "params has shape"),
        ({"t_eval": [50]}, ValueError, r"t_eval\[0\] is 50"),
        ({"first_step": [1, 2]}, ValueError, "first_step has shape"),
        ({"first_step": -1}, ValueError, r"first_step\[0\] is -1"),
        ({"rtol": -1}, ValueError, "rtol is -1"),
        ({"tstops": [1]}, ValueError, "vectorized=True does not go with stop times"),
        (
            {"tstops": [[1, 2, 3, 4, 5, 6, 7]]},
            ValueError,
            r"tstops has shape \(1, 7\) but must have shape \(1, \d+\)",
        ),
        ({"tstops": [[1], [3, 4]], "vectorized": False}, ValueError, "tstops has rows of different lengths"),
        ({"rates": np.full((3, 2), 1j)}, TypeError, "params is complex.*solve_ensemble takes only real"),
        ({"fun": lambda t, y, k: 1j * y}, TypeError, "fun is complex.*solve_ensemble takes only real"),
        ({"exector": None}, TypeError, "did you mean 'executor'"),
        ({"executor": 4}, TypeError, "executor is 4"),
        ({"chunk_size": 0}, ValueError, "chunk_size is 0"),
    ],
)
def test_mistakes_are_named(options, error, text):
    with pytest.raises(error, match=text):
        solve(**options)


@pytest.mark.parametrize(
    "make", [ThreadPoolExecutor, lambda workers: ProcessPoolExecutor(workers, get_context("spawn"))]
)
def test_standard_executors(make, bar):
    with make(2) as executor:
        assert_same(solve(executor=executor, chunk_size=16, progress=True), solve())
        assert "60 of 60 systems" in bar()
        with pytest.raises(ZeroDivisionError):
            solve(lambda t, y, k: 1 / 0, executor=executor, chunk_size=16)


def test_dask_survives_a_killed_worker(tmp_path, bar):
    distributed = pytest.importorskip("distributed")
    fun, fuse = make_robertson(), tmp_path / "fuse"
    fuse.touch()

    def dies_once(t, y, k):
        try:
            fuse.unlink()
        except FileNotFoundError:
            return fun(t, y, k)
        os.kill(os.getpid(), 9)

    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same(solve(executor=client.get_executor(), chunk_size=16), solve())
        traced = stiffrk.trace(lambda t, y, p: -p * y, [1.0], [1.0])
        ends = np.linspace(1, 2, 40)
        there = stiffrk.solve_ensemble(
            traced, (0, ends), [1.0], ends, executor=client, chunk_size=16, rtol=1e-7
        )
        assert_allclose(there.y[0], np.exp(-(ends**2)), atol=1e-5)
        assert_same(solve(dies_once, executor=client, chunk_size=16, progress=True), solve())
    assert not fuse.exists()
    assert "60 of 60 systems" in bar()


@pytest.mark.skipif(not shutil.which("mpiexec"), reason="there is no mpiexec")
def test_mpi4py(tmp_path):
    pytest.importorskip("mpi4py")  # only mpi4py.MPI would start MPI in this process
    script = tmp_path / "script.py"
    script.write_text(
        textwrap.dedent("""
        import numpy as np, stiffrk
        from mpi4py import MPI
        from mpi4py.futures import MPICommExecutor

        def decay(t, y, p):
            assert MPI.COMM_WORLD.rank > 0
            return -p * y

        with MPICommExecutor() as executor:
            if executor is not None:
                stiffrk._progress.DELAY = 0
                task = (0, 1), [1.0], np.arange(40.0)
                there = stiffrk.solve_ensemble(decay, *task, executor=executor, chunk_size=8, progress=True)
                here = stiffrk.solve_ensemble(lambda t, y, p: -p * y, *task)
                print("equal:", there.success.all() and (there.y == here.y).all())
                model = stiffrk.trace(lambda t, y, p: -p * y, [1.0], [1.0])
                there = stiffrk.solve_ensemble(model, *task, executor=executor, chunk_size=8)
                print("traced:", (there.y == stiffrk.solve_ensemble(model, *task).y).all())
        """)
    )
    # Open MPI is kept to this machine, and allowed to run in a small container.
    settings = {
        "pml": "ob1",
        "btl": "self,vader",
        "oob_tcp_if_include": "lo",
        "btl_vader_single_copy_mechanism": "none",
        "rmaps_base_oversubscribe": "1",
        "mpi_yield_when_idle": "1",
    }
    environment = {f"OMPI_MCA_{name}": value for name, value in settings.items()}
    environment.update(os.environ, OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1")
    command = ["mpiexec", "-n", "3", sys.executable, "-m", "mpi4py", str(script)]
    run = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=200)
    assert "equal: True" in run.stdout, run.stderr
    assert "traced: True" in run.stdout, run.stderr
    assert "40 of 40 systems" in run.stderr


def test_a_member_that_leaves_the_lanes_keeps_its_jacobian():
    """A chain of 12 stores, of which the first runs dry."""
    n = 12
    matrix = np.eye(n, k=-1) - np.diag([0.0] + [1.0] * (n - 1))

    def fun(t, y, p):
        return matrix @ y - np.eye(n)[:, :1] * p[0]

    def jac(t, y, p):
        return np.repeat(matrix[:, :, None], len(t), axis=2)

    rates, y0 = np.linspace(1, 2, 9), np.eye(n)[0]
    result = stiffrk.solve_ensemble(fun, (0, 3), y0, rates, jac=jac, nonnegative=[0], rtol=1e-7, atol=1e-9)
    assert result.success.all()
    assert (result.y[0] == 0).all()
    empty = 1 / rates
    second = (rates - (1 + rates) * np.exp(-empty)) * np.exp(empty - 3)
    np.testing.assert_allclose(result.y[1], second, rtol=1e-5)
