"""Inputs as people pass them, and bad ones."""

from fractions import Fraction

import numpy as np
import pytest
from models import A, event, linear
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from stiffrk import solve_ivp

CLEAN = {
    "fun": linear,
    "t_span": (0.0, 2.0),
    "y0": np.array([1.0, 2.0]),
    "t_eval": np.array([0.0, 1.0, 2.0]),
    "jac": lambda t, y: A,
    "mass": np.array([[1.0, 1.0], [0.0, 2.0]]),
    "atol": 2.0**-20,
}


def strided(array):
    return np.repeat(array, 2, axis=-1)[..., ::2]


def read_only(array):
    return np.broadcast_to(array, array.shape)


LOSSLESS = [
    np.ndarray.tolist,
    strided,
    read_only,
    np.asfortranarray,
    lambda a: tuple(a),
    lambda a: a[::-1].copy()[::-1],
    lambda a: a.astype(">f8"),
    lambda a: a.astype(object),
    lambda a: a.astype(np.longdouble),
]
NARROW = [lambda a: a.astype(int), lambda a: a.astype(np.float32), lambda a: a.astype(int).tolist()]


def assert_same(**changes):
    assert_array_equal(solve_ivp(**{**CLEAN, **changes}).y, solve_ivp(**CLEAN).y)


@pytest.mark.parametrize("form", LOSSLESS + NARROW)
def test_arrays_in_any_form(form):
    for name in ("t_span", "y0", "t_eval", "mass"):
        assert_same(**{name: form(np.array(CLEAN[name]))})
    assert_same(jac=form(A))
    assert_same(jac=lambda t, y: form(A))


@pytest.mark.parametrize(
    "form", [*LOSSLESS, lambda a: a[:, None], lambda a: a[None], lambda a: [a[:1], a[1:]]]
)
def test_results_of_fun_in_any_form(form):
    assert_same(fun=lambda t, y: form(A @ y))


@pytest.mark.parametrize("dtype", [int, np.float32])
def test_narrow_results_of_fun(dtype):
    assert_allclose(solve_ivp(lambda t, y: np.array([1, 2], dtype), (0, 1), [0, 0]).y[:, -1], [1, 2])


def test_other_forms():
    assert_same(atol=[2.0**-20] * 2)
    assert_same(atol=np.float32(2.0**-20), max_steps=1e5, first_step=None, max_step=np.inf)
    assert_same(y0=[Fraction(1), 2])
    assert_same(fun=lambda t, y: np.vstack([(A @ y[:, 0])[0], (A @ y[:, 0])[1]]), vectorized=True)
    assert_same(fun=lambda t, y, a: a @ y, jac=lambda t, y, a: a, args=[A])


def test_scalars_and_fun_returning_its_argument():
    clean = solve_ivp(lambda t, y: y.copy(), (0, 1), np.ones(1), jac=np.ones((1, 1)))
    for fun in (lambda t, y: y, lambda t, y: y[0], lambda t, y: y.item()):
        for jac in (1, lambda t, y: 1, lambda t, y: [1]):
            assert_array_equal(solve_ivp(fun, (0, 1), 1, jac=jac).y, clean.y)


def test_inputs_are_neither_changed_nor_shared():
    y0, t_eval = np.ones(2), np.array([0.0, 1.0])
    result = solve_ivp(linear, (0, 1), y0, t_eval=t_eval)
    result.t[:] = result.y[:] = 7
    assert (y0.tolist(), t_eval.tolist()) == ([1, 1], [0, 1])


@pytest.mark.parametrize("name", ["Radau", "RADAU5", "Auto"])
def test_methods_in_any_case(name):
    assert_array_equal(solve_ivp(**CLEAN, method=name).y, solve_ivp(**CLEAN, method=name.lower()).y)


def test_small_tolerances():
    assert_allclose(solve_ivp(lambda t, y: -y, (0, 1), 1, rtol=0, atol=1e-9).y[0, -1], 1 / np.e, atol=1e-8)
    with pytest.warns(UserWarning, match="`rtol` is too small") as caught:
        assert solve_ivp(lambda t, y: -y, (0, 1), 1, "radau5", rtol=0).success
    assert caught[0].filename == __file__


def late(value):
    """A fun that goes wrong only after its short cuts are in use."""
    return lambda t, y: value if t > 1 else A @ y


@pytest.mark.parametrize(
    ("changes", "error", "text"),
    [
        ({"method": "radau-5"}, ValueError, "did you mean 'radau5'"),
        ({"method": None}, ValueError, "unknown method None"),
        ({"rtoll": 1}, TypeError, "did you mean 'rtol'"),
        ({"denseoutput": 1}, TypeError, "did you mean 'dense_output'"),
        ({"consistency": "corect"}, ValueError, "did you mean 'correct'"),
        ({"fun": 3}, TypeError, "fun is 3"),
        ({"fun": lambda t, y: None}, TypeError, "result of fun is None"),
        ({"fun": lambda t, y: 1j * y}, TypeError, "needs a complex y0"),
        ({"fun": late(np.array([1j, 1]))}, TypeError, "needs a complex y0"),
        ({"fun": late([1, 2, 3])}, ValueError, "shape (3,) but must have shape (2,)"),
        ({"fun": late(np.ones(1))}, ValueError, "shape (1,) but must have shape (2,)"),
        ({"fun": late(1.0)}, ValueError, "shape () but must have shape (2,)"),
        ({"fun": late(A)}, ValueError, "shape (2, 2) but must have shape (2,)"),
        ({"jac": lambda t, y: y}, ValueError, "shape (2,) but must have shape (2, 2)"),
        ({"jac": np.eye(3)}, ValueError, "jac has shape (3, 3) but must have shape (2, 2)"),
        ({"jac": None, "jac_sparsity": sparse.eye(3)}, ValueError, "jac_sparsity has shape (3, 3)"),
        ({"lband": 0}, ValueError, "outside lband = 0 and uband = 0"),
        ({"lband": 2**32}, ValueError, "lband is 4294967296"),
        ({"lband": 1, "jac_sparsity": A}, ValueError, "both given"),
        ({"mass": np.ones((2, 3))}, ValueError, "mass has shape (2, 3) but must have shape (2, 2)"),
        ({"mass": [1, np.nan]}, ValueError, "mass"),
        ({"index": [1, 1.5]}, ValueError, "index[1] is 1.5"),
        ({"index": [1, 2], "method": "sdirk4"}, ValueError, "index 2 or 3"),
        ({"y0": [[1, 2], [3, 4]]}, ValueError, "y0 has shape (2, 2)"),
        ({"y0": [1, [2]]}, ValueError, "y0 is [1, [2]]"),
        ({"y0": [1, np.inf]}, ValueError, "y0[1] is inf"),
        ({"y0": "12"}, TypeError, "y0 is '12'"),
        ({"t_span": (0, 1, 2)}, ValueError, "t_span is (0, 1, 2)"),
        ({"t_span": (0, np.nan)}, ValueError, "t_span is (0, nan)"),
        ({"t_eval": [0, 3]}, ValueError, "t_eval[1] is 3.0"),
        ({"t_eval": [0, np.nan, 1]}, ValueError, "t_eval[1] is nan"),
        ({"t_eval": [1, 0]}, ValueError, "not properly sorted"),
        ({"atol": [1, 2, 3]}, ValueError, "atol has shape (3,) but must have shape (2,)"),
        ({"rtol": -1}, ValueError, "rtol is -1"),
        ({"first_step": 3}, ValueError, "first_step is 3"),
        ({"max_step": 0}, ValueError, "max_step is 0"),
        ({"n_steps": 2.5}, TypeError, "n_steps is 2.5"),
        ({"newton_tol": -1}, ValueError, "newton_tol is -1"),
        ({"tstops": [np.nan]}, ValueError, "tstops[0] is nan"),
        ({"nonnegative": [2]}, ValueError, "nonnegative[0] is 2"),
        ({"args": 1}, TypeError, "args=(1,)"),
        ({"events": lambda t, y: np.eye(2)}, ValueError, "events[0] has shape (2, 2)"),
        ({"events": late([1, 2, 3])}, ValueError, "events[0] has shape (3,) but must have shape (2,)"),
        ({"events": event(lambda t, y: 1, terminal=-1)}, ValueError, "events[0] is -1"),
    ],
)
def test_bad_input_is_named(changes, error, text):
    with pytest.raises(error) as caught:
        solve_ivp(**{**CLEAN, **changes})
    assert text in str(caught.value)
