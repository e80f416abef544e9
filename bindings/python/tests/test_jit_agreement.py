"""With jit=True a function computes what it does in Python, or the run raises."""

import math
import types

import numpy as np
import pytest
import scipy.integrate
import stiffrk
from models import TIGHT
from numpy.testing import assert_allclose
from stiffrk import solve_ensemble, solve_ivp

numba = pytest.importorskip("numba")
pytestmark = pytest.mark.usefixtures("untraced")
RATE, RATES, CALLS = 1.0, np.ones(1), 0


def end(fun, y0=1.0, **options):
    return solve_ivp(fun, (0, 1), [y0], jit=True, **options, **TIGHT).y_last[0]


def test_a_negative_power_of_ten_stays_compiled(in_python):
    assert_allclose(end(lambda t, y, ph: -1e7 * 10**-ph * y, args=(7,)), 1 / math.e, rtol=1e-7)
    assert not in_python


@pytest.mark.parametrize(
    ("one", "k"),
    [
        ("10**k / 1e23", 23),
        ("100 * k ** (8 - k)", 10),
        ("100 * pow(k, -2)", 10),
        ("k * k * k / 1e21", 10**7),
        ("(k + k + k) / 1.2e19", 4 * 10**18),
        ("(1 << k) / 2.0**70", 70),
        ("int(k) / 6e23", 6e23),
        ("math.floor(k) / 6e23", 6e23),
        ("(k[0] > 0) + (k[1] > 0)", np.ones(2)),
        ("-~(k > 1)", 0),
        ("(k[0] - k[1]) / 255", np.array([1, 2], np.uint8)),
    ],
)
@pytest.mark.filterwarnings("ignore:overflow encountered", "ignore:Bitwise inversion")
def test_integers_keep_their_meaning(one, k):
    """The branch lies where the comparison at the start does not look."""
    fun = eval(f"lambda t, y, k: -y[0] * ({one}) if t > 0.75 else -y[0]")
    assert_allclose(end(fun, args=(k,)), 1 / math.e, rtol=1e-7)


@pytest.mark.parametrize(
    ("text", "error"),
    [("5 // k", ZeroDivisionError), ("np.power(10, k - 1)", ValueError)],
)
def test_integers_raise_as_in_python(text, error):
    fun = eval(f"lambda t, y, k: 1.0 * ({text}) if t > 0.75 else 1.0")
    with pytest.raises(error):
        end(fun, args=(0,))


@pytest.mark.parametrize(
    "text",
    ["max(0.0, math.sqrt(0.75 - t))", "min(0.1, 1, math.log(0.75 - t))", "max(0, math.acos(t + 0.25))"],
)
def test_min_and_max_hide_no_exception(text):
    with pytest.raises(ValueError, match=r"math domain|expected a"):
        end(eval(f"lambda t, y: {text}"))


@pytest.mark.filterwarnings("ignore:invalid value")
def test_max_drops_a_nan_as_in_python():
    assert_allclose(end(lambda t, y: max(0.0, np.sqrt(0.75 - t)), 0), 0.75**1.5 / 1.5, rtol=1e-6)


def test_except_catches_as_in_python(in_python):
    def fun(t, y, edge):
        try:
            root = math.sqrt(edge - t)
        except Exception:
            root = 0.0
        return 1 + root

    assert_allclose(end(fun, 0, args=(2.0,)), 1 + (2**1.5 - 1) / 1.5, rtol=1e-6)
    assert not in_python
    assert_allclose(end(fun, 0, args=(0.75,)), 1 + 0.75**1.5 / 1.5, rtol=1e-6)


@pytest.mark.parametrize("jit", [True, None])
@pytest.mark.parametrize(
    "text",
    [
        "(y[0] < 0.5, t > 2)",
        "(y[0] < 0.5, t - 2)",
        "[y[0] < 0.5, t > 2]",
        "[value > 0 for value in (0.5 - y[0], t - 2)]",
    ],
)
def test_events_with_several_booleans(text, jit, in_python):
    events = eval(f"lambda t, y: {text}")
    fun = numba.njit(lambda t, y: -y)
    result = solve_ivp(fun, (0, 3), [1], events=events if jit else numba.njit(events), jit=jit, **TIGHT)
    assert_allclose(result.t_events, [[math.log(2)], [2]], rtol=1e-6)
    assert not in_python


def test_a_product_in_a_loop_in_an_ensemble():
    def fun(t, y, p):
        factorial = 1
        for k in range(1, int(p[0]) + 1):
            factorial *= k
        return -factorial / math.gamma(p[0] + 1) * y

    assert_allclose(solve_ensemble(fun, (0, 1), [1], [3, 25, 4], jit=True, **TIGHT).y, 1 / math.e, rtol=1e-7)


def test_indices_stay_compiled(in_python):
    def fun(t, y):
        f, n = np.empty(len(y)), len(y)
        for i in range(n):
            f[i] = y[(i + 1) % n] - 2**1 * y[i * n // n]
        return f

    assert_allclose(solve_ivp(fun, (0, 1), [1, 1, 1], jit=True, **TIGHT).y_last, 1 / math.e, rtol=1e-7)
    assert not in_python


def test_attributes_of_modules_are_watched(in_python, compilations):
    settings = types.ModuleType("settings")
    settings.inner = types.ModuleType("inner")
    settings.inner.rates = np.zeros(1)

    def fun(t, y):
        return (settings.rate + settings.inner.rates[0]) * (t > 0.75)

    for rate, more in ((4.0, 0), (8.0, 0), (8.0, 4), (4.0, 0)):
        settings.rate, settings.inner.rates[0] = rate, more
        assert_allclose(end(fun, 0, tstops=[0.75]), (rate + more) / 4, rtol=1e-7)
    assert not in_python
    assert len(compilations) == 3


def test_a_large_array_in_a_module_is_replaced_by_an_equal_one():
    tables = types.ModuleType("tables")
    for _ in range(2):
        tables.rates = np.ones(300_000)
        assert_allclose(end(lambda t, y: -tables.rates[-1] * y), 1 / math.e, rtol=1e-7)
        tables.rates[:] = 2


@pytest.mark.parametrize("name", ["handler", "observer"])
def test_a_captured_array_that_changes_within_a_run(name):
    rates = np.zeros(1)
    options = {name: lambda *arguments: rates.fill(4 * (arguments[-2] >= 0.5)), "tstops": [0.5, 0.75]}
    with pytest.warns(UserWarning, match="rates has changed since fun was compiled"):
        assert_allclose(end(lambda t, y: rates[0] * (t > 0.75), 0, **options), 1, rtol=1e-7)


def test_an_event_whose_global_a_handler_changes(monkeypatch):
    def handler(*_):
        monkeypatch.setitem(globals(), "RATE", RATE + 1)

    with pytest.warns(UserWarning, match="RATE has changed since events was compiled"):
        result = solve_ivp(
            lambda t, y: 1.0, (0, 3.5), [0], events=lambda t, y: y[0] - RATE, handler=handler, jit=True
        )
    assert_allclose(result.t_events[0], [1, 2, 3])


def test_a_captured_array_that_mass_changes():
    rates = np.zeros(1)

    def mass(t, y):
        rates[0] = t > 0.5
        return [1.0]

    with (
        pytest.warns(UserWarning, match="rates has changed.*kept the old value"),
        pytest.raises(RuntimeError, match="compiled fun differs"),
    ):
        end(lambda t, y: rates[0] - y, mass=mass)


def test_a_captured_array_that_an_event_changes_through_args():
    rates = np.zeros(1)

    def event(t, y, alias):
        alias[0] = max(alias[0], t)
        return 1.0

    with pytest.warns(UserWarning, match="rates has changed.*kept the old value"):
        end(lambda t, y, alias: rates[0] * (0.7 < t < 0.8), events=event, args=(rates,))


def test_a_handler_that_changes_only_args_keeps_the_run_compiled(in_python):
    options = {"args": (np.ones(1),), "tstops": [0.5], "handler": lambda event, t, y, rate: rate.fill(3)}
    assert_allclose(end(lambda t, y, rate: -rate * y, **options), math.exp(-2), rtol=1e-7)
    assert len(in_python) == 1


def test_a_change_between_the_steps_of_a_scipy_solver():
    rates = np.ones(1)
    solver = stiffrk.Radau5(lambda t, y: -rates * y, 0, [1], 0.5, jit=True, **TIGHT)
    while solver.status == "running":
        solver.step()
    rates[0], solver.t_bound, solver.status = 3, 1.0, "running"
    with pytest.warns(UserWarning, match="rates has changed"):
        while solver.status == "running":
            solver.step()
    assert_allclose(solver.y, math.exp(-2), rtol=1e-6)


@pytest.fixture(scope="module")
def two_faced():
    """A function that is 1 in Python and 2 under Numba, which only a comparison can find."""

    def value():
        return 1.0

    numba.extending.overload(value)(lambda: lambda: 2.0)
    return value


def test_a_difference_is_found_at_rest_and_later_in_time(two_faced):
    def fun(t, y):
        return 1 - two_faced() * y

    differs = r"compiled fun differs from the Python function: at t = 0 .* entry \[0\]"
    with pytest.raises(RuntimeError, match=differs):
        end(fun, 0)
    with pytest.raises(RuntimeError, match=differs):
        scipy.integrate.solve_ivp(fun, (0, 1), [0], stiffrk.Auto, jit=True)
    with pytest.raises(RuntimeError, match="compiled fun differs"):
        end(lambda t, y: two_faced() * (t > 0.5))


def test_a_difference_is_found_in_jac_in_events_and_after_a_handler(two_faced):
    def fun(t, y):
        return two_faced() if y[0] > 5 else 0.0

    with pytest.raises(RuntimeError, match=r"compiled jac differs.* entry \[0, 0\] is 2 but must be 1"):
        end(fun, jac=lambda t, y: two_faced())
    with pytest.raises(RuntimeError, match="compiled events differs"):
        end(fun, events=lambda t, y: t - two_faced())
    assert end(fun) == 1
    with pytest.raises(RuntimeError, match=r"compiled fun differs.* at t = 0\.5 "):
        end(fun, tstops=[0.5], handler=lambda event, t, y: y + 9)


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_difference_is_found_in_an_ensemble(two_faced, vectorized):
    with pytest.raises(RuntimeError, match="compiled fun differs"):
        solve_ensemble(
            lambda t, y, p: p[0] * two_faced(), (0, 1), [0], [0, 1], jit=True, vectorized=vectorized
        )


def test_rounding_is_no_difference():
    """NumPy and Numba add in different orders, so at this steady state they differ in every digit."""

    def fun(t, y, weights):
        return 1e9 * (np.sum(weights * y[0]) - np.sum(weights[::-1] * 0.3)) * -np.ones(1)

    weights = np.random.default_rng(1).random(999)
    assert_allclose(end(fun, 0.3, args=(weights,)), 0.3)


def test_writing_outside_the_function_is_named():
    calls = 0

    def to_global(t, y):
        global CALLS
        CALLS += 1
        return -y

    def to_captured(t, y):
        nonlocal calls
        calls += 1
        return -y

    def to_array(t, y):
        RATES[0] = t
        return -y

    def to_argument(t, y, rates):
        rates[0] = t
        return -y

    with pytest.raises(TypeError, match=r"fun assigns to CALLS.*array in args"):
        end(to_global)
    with pytest.raises(TypeError, match=r"fun assigns to calls.*array in args"):
        end(to_captured)
    with pytest.raises(TypeError, match=r"fun writes to a global.*array in args"):
        end(to_array)
    with pytest.raises(TypeError, match="read-only array"):
        end(to_argument, args=(np.frombuffer(bytes(8)),))
