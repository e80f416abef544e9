"""A trace gives what the Python function does, on every branch, or it is refused with the user's line."""

import collections
import concurrent.futures
import functools
import math
import pickle
import random
import re
import threading
import time
import types
from pathlib import Path

import numpy as np
import pytest
import scipy.interpolate
import scipy.sparse
import scipy.special
import stiffrk
import traced_helpers as helpers
from numpy.testing import assert_allclose, assert_array_equal
from stiffrk import trace
from stiffrk.tracing import _compiled, _elementary, _known, _tape

Y0 = [0.3, 0.6, 0.9]
A = np.array([[-2.0, 1, 0], [1, -2, 1], [0, 3, -4]])
COUNTS = np.array([[1, 0, -1], [0, 2, 0], [-1, -1, 1]])
SPARSE, SPARSE_ARRAY = scipy.sparse.csr_matrix(A), scipy.sparse.csc_array(A)
KNOTS, VALUES = np.array([-3.0, -1, 0.5, 3]), np.array([1.0, -2, 4, 0])
SAMPLES = [3.0, 1.0, 4.0, 1.5]
RATES = {"a": 2.0, "b": (1, 2.5)}
PAIR = collections.namedtuple("Pair", "first second")(2.0, A)
SETTINGS = types.SimpleNamespace(rate=1.5, name="fast")
LOG, CALLS = [], 0
RANDOM = np.random.default_rng(0)
INSIDE = scipy.interpolate.interp1d(KNOTS, VALUES)
BEYOND = scipy.interpolate.interp1d(KNOTS / 3, VALUES, fill_value="extrapolate")
FILLED = scipy.interpolate.interp1d(KNOTS / 3, VALUES, bounds_error=False, fill_value=(7, 8))
OTHER_NAMES = {"sine": math.sin, "zeros": np.zeros, "array": np.array, "random": random, "time": time}
CUBIC = scipy.interpolate.interp1d(KNOTS, VALUES, "cubic")


def points():
    """Whole numbers and halves meet the edges of branches."""
    generator = np.random.default_rng(1)
    values = generator.uniform(-2, 2, (60, 4))
    values[40:] = np.round(2 * values[40:]) / 2
    return [(float(row[0]), row[1:]) for row in values]


def expect_same(fun, *args):
    """Where Python raises or has no real number, the model has NaN or infinity."""
    model, compared = trace(fun, Y0, args=args), 0
    for t, y in points():
        try:
            with np.errstate(all="ignore"):
                expected = np.ravel(fun(t, y.copy(), *args)).astype(float, casting="same_kind")
        except (ArithmeticError, AssertionError, ValueError, TypeError, IndexError, UnboundLocalError):
            assert not np.isfinite(model(t, y)).all(), (t, y)
        else:
            assert_allclose(model(t, y), expected, 1e-11, 1e-13, err_msg=f"at {t}, {y}")
            compared += 1
    assert compared >= 10
    return model


def function_of(text):
    """An expression, or statements that set f."""
    body = text if re.search(r"^f\b.*=", text, re.MULTILINE) else f"f = ({text}) * np.ones(3)"
    scope = {}
    exec("def fun(t, y):\n " + body.replace("\n", "\n ") + "\n return f", globals() | OTHER_NAMES, scope)
    return scope["fun"]


@pytest.mark.parametrize(
    "text",
    [
        # Python's own
        "y[0] ** 2 - 2 ** y[1] + t**3 / (3 + y[2]) - +y[0] + pow(y[1], 3)",
        "t % 0.75 + y[0] // 0.25 + 5 % (3 + t) + divmod(y[1], -0.5)[1]",
        "float(y[0]) + int(2 * y[1]) + round(y[2]) + abs(t) + np.float64(t)",
        "min(y[0], t, 0.5) + max(y) + max(0, min(v * v for v in y)) + max(y, key=abs) + sum(y)",
        "max(0.0, np.sqrt(y[0])) + min(np.log(y[1]), 1)",
        "max(0.0, math.sqrt(y[0]))",
        "max(0.0, t**0.5)",
        "1 if math.log(y[0] + 0.1) > 0 else 2",
        "sine(t) + math.log(5 + t, 2) + math.hypot(t, 1, y[0]) + math.fsum(y) + math.prod(y) + math.pi",
        "np.array([RATES['a'] * v + RATES.get('b')[1] * k for k, v in enumerate(y)])",
        "dict(zip('abc', y))['b'] + {**RATES, 'a': t}['a'] + sorted(y)[1] + PAIR.first * PAIR.second[0]",
        "SETTINGS.rate * y if SETTINGS.name == 'fast' and hasattr(SETTINGS, 'rate') else y",
        "functools.reduce(lambda a, b: a * b, map(float, y))",
        "isinstance(t, float) + 2 * isinstance(y, np.ndarray) + 4 * (type(t) is float) + 8 * np.isscalar(t)",
        "hasattr(t, 'shape') + 2 * hasattr(y[0], 'shape') + 4 * callable(SETTINGS) + 8 * (y.dtype == float)",
        "SAMPLES[int(3 * t)] + VALUES[min(int(abs(y[0])), 1)]",
        "import math as m\nfrom numpy import cos\nf = m.exp(t) * cos(y)",
        # Integers and Booleans
        "y * (10**23 / 1e23 + 7 // 2 + 2**70 % 3 + (1 << 65 > 0))",
        "y * (np.array([1, 2], np.uint8)[:1] - np.array([2], np.uint8))",
        "(y[0] > 0) + (y[1] > 0) + 0.5",
        "(t > 0) + (t > 1) - (t > -1) + 0.5",
        "(float(y[0]) > 0) + (y[1].item() > 0) + 0.5",
        "~(t > 0) + 10 * ~(y[0] > 0)",
        "((y > 0) + (y > t)) * 1.0 + ((y > 0) ^ (t > 0)) + np.sum(y > 0) + (y > 0).astype(float)",
        "(y[0] > 0) * (y[1] > 0) + (y[2] > 0) + 0.5",
        "f = np.array([0, 0, 0])\nf[0] = 2.5\nf = f * y",
        # Branches
        "1 if 0 < t <= 1 or not y[0] else y[1] if y[1] > y[2] else t == 0.5",
        "y[0] if y[0] > 0 else 0",
        "if t < 0.5:\n u = 1\nelif t > 0.5:\n u = y[0]\nf = u * y",
        "if y[0] * t <= 0.5:\n u = 1\nelif y[0] * t > 0.5:\n u = y[0]\nf = u * y",
        "if y[0] < -1:\n raise ValueError(f'{y[0]:.2f} is too low')\nf = y",
        "assert t > -1\nf = y",
        "f = [v if v > t else -v for v in y]",
        "sum(1 for k in range(-100, 100) if k / 50 <= t < k / 50 + 0.01)",
        "any(v > 1 for v in y) + 2 * np.all(y > -1) + 4 * (y > 0).any() + 8 * (t in (0.5, 1))",
        # Arrays
        "f = np.zeros(3)\nf[0] = y[1]\nf[1:] += y[:-1] * t\nf[-1] -= 1",
        "f = zeros((3, 2))\nf[:, 1] = y\nf[0, 0] = t\nf = f.sum(axis=1) + f.T[1] + f.max(0)[0]",
        "f = np.empty_like(y)\ng = f.reshape(3, 1)\ng[:] = 2\nh = np.asarray(f, dtype=float)\nh *= y",
        "f = VALUES[:3].copy()\nf[1] = t\nf += np.linspace(0, 1, 3) * y",
        "f = 2 * VALUES[1:]\nf[[0, 2]] = y[[1, 1]]\nnp.multiply(f, t, out=f)",
        "f = np.zeros(3, dtype=y.dtype)\nf[0] = y[1:2].item()\nf[1:].fill(t)",
        "y[y < 0] = 0\nf = y",
        "f = y.copy()\nf[y > 0] = np.sqrt(y[y > 0])",
        "a, (b, c) = y[0], y[1:].tolist()\nf = array([a * b, c, 1], float)",
        "np.where(y > 0, np.sqrt(y), t) + np.where(t > 0, 1, 2) + np.select([y > 1, y > 0], [y, 2], -1)",
        "np.clip(y, -1, t) + y.clip(min=0) + np.clip(t, None, 1)",
        "np.diff(y, prepend=0) + np.diff(np.r_[t, y, 1], 2) + np.gradient(y, 0.5) + np.cumsum(y)",
        "np.roll(y, 1) + np.concatenate(([t], y[1:])) + np.hstack([y[:2], 1]) + np.append(y, t)[::-1][:3]",
        "np.pad(y, 1)[2:] + np.pad(y, 1, 'edge')[:3] + np.tile(t, 3) + np.full(3, t) + np.flip(y)",
        "A @ y + y @ A + np.dot(y, y) + COUNTS.dot(y) + (t * A) @ y + np.outer(y, y).dot(A)[0] + (A @ A)[0]",
        "np.cross(y, [1, t, 0]) + np.einsum('ij,j', A, y) + np.diag(y) @ y",
        "np.convolve(y, [1, 2, 1], 'same') + np.full_like(y, 0.5) + np.full_like(y, t)",
        "np.prod(y ** COUNTS[1]) + y.mean() + np.linalg.norm(y) + np.min(y) + np.polyval([1, 2, 3], y)",
        "np.linalg.solve(A, y) + np.linalg.solve(A + np.diag(y) / 7, y) + np.linalg.inv(A) @ y",
        "with np.errstate(divide='ignore'):\n g = 1 / y\nf = g",
        "np.float64(2) * t + np.atleast_1d(t) + VALUES[0] * [1, 2, 3][1] + np.array(y, copy=True).flatten()",
        # SciPy and tables
        "SPARSE @ y + SPARSE * y + SPARSE.dot(y) + SPARSE_ARRAY.T @ y + y @ SPARSE_ARRAY",
        "(t * SPARSE - SPARSE.T / 2) @ y + (SPARSE @ np.outer(y, y))[1]",
        "scipy.sparse.diags([1.0, -2.0], [1, 0], shape=(3, 3)) @ y",
        "np.interp(t, KNOTS / 3, VALUES) + np.interp(y, [0, 1], [1, 5], left=-1, right=2)",
        "INSIDE(2 * t) + BEYOND(y) + FILLED(y) + CUBIC(0.25) + scipy.special.gamma(2.5)",
        "scipy.interpolate.interp1d([-2, 2], [1, 3])(t) + scipy.special.erf(y) + scipy.special.expit(t)",
        # Other modules
        "helpers.arrhenius(y[0]) + helpers.arrhenius(t, factor=y[1]) + helpers.upwind(*y[:2])",
        "(helpers.Point(t, y[0]) + helpers.Point(y[1])).length()",
    ],
)
def test_what_people_write(text):
    expect_same(function_of(text))


@pytest.mark.parametrize("name", sorted(_elementary.UFUNCS))
def test_each_ufunc(name):
    ufunc = getattr(np, name, None) or getattr(scipy.special, name, None)
    if ufunc is None:
        pytest.skip("this NumPy has another name for it")
    if "bitwise" in name or name == "invert":
        expect_same(lambda t, y: ufunc(*(y > 0, t > 0)[: ufunc.nin]))
    elif ufunc.nin == 1:
        expect_same(lambda t, y: ufunc(y))
    else:
        expect_same(lambda t, y: [ufunc(y[0], t), ufunc(y[1], 0.5), ufunc(0.5, y[2])])


@pytest.mark.parametrize("ufunc", [np.maximum, np.minimum, np.fmax, np.fmin])
def test_extremes_of_nan(ufunc):
    expect_same(lambda t, y: [ufunc(*np.sqrt(y[:2])), ufunc(np.sqrt(t), 1), ufunc(1, np.sqrt(t))])


@pytest.mark.parametrize("name", sorted(name for name in _elementary.MATH if hasattr(math, name)))
def test_each_function_of_math(name):
    function, count = getattr(math, name), 1 + (name in ("atan2", "copysign", "fmod", "hypot", "pow"))
    expect_same(lambda t, y: [function(*(y[0], t)[:count]), 0, 0])


def test_methods_objects_partials_and_args():
    expect_same(helpers.Reactor().rhs)
    expect_same(helpers.Heated())
    expect_same(functools.partial(lambda rates, t, y, scale: rates["a"] * scale * y, RATES, scale=3))
    expect_same(lambda t, y, rhs, table, word: rhs(t, y) * table[word], helpers.Heated(), RATES, "a")


def test_branches_in_a_helper_do_not_multiply():
    def fun(t, y):
        return [helpers.upwind(y[i - 1], y[i]) for i in range(len(y))]

    y = np.sin(np.arange(200.0))
    model = trace(fun, y)
    assert_allclose(model(0, -y), fun(0, -y))
    assert model.switches == 200


def test_a_choice_of_the_greater_is_no_switch():
    assert trace(lambda t, y: y[0] if y[0] > 0 else 0, [1]).switches == 0


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("y * np.random.rand()", "calls rand"),
        ("y * RANDOM.normal()", "calls normal"),
        ("y * random.random()", "calls random"),
        ("y * time.time()", "calls time"),
        ("print(t) or y", "calls print"),
        ("scipy.special.gamma(y)", "calls gamma"),
        ("CUBIC(t)", "calls interp1d"),
        ("np.sort(y)", "calls sort"),
        ("LOG.append(t) or y", "writes to a list"),
        ("RATES['a'] = 1\nf = y", "writes to a list, a dict"),
        ("SETTINGS.rate = t\nf = y", "writes to a list, a dict or an object"),
        ("f = VALUES[:3]\nf[0] = t", "writes to an array"),
        ("f = np.asarray(VALUES[:3], float)\nf += y", "writes to an array"),
        ("global CALLS\nCALLS += 1\nf = y", "assigns to CALLS"),
        ("try:\n g = math.sqrt(t)\nexcept ValueError:\n g = 0\nf = g * y", "has a `try`"),
        ("f = np.array([0, 0, 0])\nf[0] = t", "array of int64"),
        ("f = np.arange(3)\nf += y", "array of int64"),
        ("y.astype(np.float32)", "array of float32"),
        ("f = y\nwhile f[0] > 1:\n f = f / 2", "over 1024 paths"),
        ("sum(1 if y[0] > k * y[1] else t for k in range(11))", "over 1024 paths"),
        ("sum(range(int(t)))", "counts or indexes"),
        ("{0.5: 1}.get(t, 0)", "as a key"),
        ("1j * y", "real number|TypeError"),
        ("y[3]", "IndexError"),
        ("f = y[:2]", r"shape \(2,\) but must have shape \(3,\)"),
    ],
)
def test_what_is_refused(text, reason):
    before = pickle.dumps((LOG, CALLS, RATES, SETTINGS, VALUES, RANDOM))
    with pytest.raises(TypeError, match=rf"(?s)fun cannot be traced: it .*({reason}).*line \d"):
        trace(function_of(text), Y0)
    assert pickle.dumps((LOG, CALLS, RATES, SETTINGS, VALUES, RANDOM)) == before


def test_the_error_shows_the_lines():
    calls = 0

    def counted(x):
        nonlocal calls
        calls += 1
        return x

    with pytest.raises(TypeError, match=r"(?s)assigns to calls.*observer.*-counted\(y\).*calls \+= 1"):
        trace(lambda t, y: -counted(y), Y0)
    assert calls == 0


def test_the_cap_on_operations(monkeypatch):
    monkeypatch.setattr(_tape, "MOST_OPERATIONS", 100)
    with pytest.raises(TypeError, match="over 100 operations"):
        trace(lambda t, y: y * y + y, np.ones(40))


def test_a_wrong_trace_is_caught(monkeypatch):
    monkeypatch.setitem(_known.RULES, id(math.sin), _known.RULES[id(math.cos)])
    with pytest.raises(TypeError, match=r"trace of fun differs.* entry 1 is 1 but must be 0"):
        trace(lambda t, y: [y[0], math.sin(t)], [1, 1])
    with pytest.raises(TypeError, match="trace of events differs"):
        trace(lambda t, y: y, [1], events=lambda t, y: math.sin(t))
    with pytest.raises(TypeError, match="trace of mass differs"):
        trace(lambda t, y: y, [1], mass=lambda t, y: [math.sin(t)])


def test_other_threads_see_the_modules_as_they_were(monkeypatch):
    """The trace is held up in the middle of a helper, while another thread uses the same."""
    inside, seen, rule = threading.Event(), threading.Event(), _known.RULES[id(math.exp)]

    def held_up(x):
        inside.set()
        assert seen.wait(60)
        return rule(x)

    monkeypatch.setitem(_known.RULES, id(math.exp), held_up)
    scopes = [vars(helpers), vars(helpers.Heated), vars(math), vars(np)]
    before, fun = [dict(scope) for scope in scopes], helpers.Heated()
    expected = fun(0, np.ones(3))
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        model = pool.submit(trace, fun, Y0)
        assert inside.wait(60)
        try:
            assert all(now[k] is old[k] for now, old in zip(scopes, before, strict=True) for k in old)
            assert_array_equal(fun(0, np.ones(3)), expected)
            assert_array_equal(trace(lambda t, y: 2 * y, Y0)(0, [1, 2, 3]), [2, 4, 6])
        finally:
            seen.set()
    assert_allclose(model.result()(0, np.ones(3)), expected)


def test_a_model_is_called_and_pickled():
    model = pickle.loads(pickle.dumps(trace(lambda t, y, p, k: k * p[0] * y + t, [1], [2], (3,))))
    assert isinstance(model, stiffrk.Model)
    assert (model(1, [1]), model(1, [1], [5])) == (7, 16)
    assert trace(lambda t, y, yp: yp - t * y, [1], implicit=True)(2, [3], [7]) == 1
    with pytest.raises(ValueError, match=r"y has shape \(2,\)"):
        model(0, [1, 2])
    with pytest.raises(TypeError, match="got 4 arguments but takes t, y, perhaps params"):
        model(0, [1], [2], 3)


def test_the_mirror_agrees_with_the_header():
    header = (Path(__file__).parents[3] / "include/stiffrk/model.h").read_text()
    known = {**vars(_tape), **{name.upper(): code for name, code in _tape.FUNCTIONS.items()}}
    for prefix, constants in (("OP", known), ("OUTPUT", vars(stiffrk.tracing._graph))):
        declared = {name: int(code) for name, code in re.findall(rf"STIFFRK_{prefix}_(\w+) = (\d+)", header)}
        assert declared and declared == {name: constants[name] for name in declared}
    for name in ("OPERATIONS", "SWITCHES"):
        assert f"STIFFRK_MODEL_{name} = {getattr(_compiled, name)}," in header
    for name, signature in _compiled.MODEL_SIGNATURES.items():
        assert (
            re.search(rf"stiffrk_{name}\(([^)]+)\);", header.partition("#ifndef")[2])[1].count(",")
            == len(signature) - 3
        )
