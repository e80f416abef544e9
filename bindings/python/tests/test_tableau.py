"""Tableau, and the options of the classical methods."""

import math
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
import stiffrk
from numpy.testing import assert_allclose, assert_array_equal
from stiffrk import Tableau, solve_ivp
from stiffrk.native import _tableau_handle as mirror

RK4 = ([[0, 0, 0, 0], [0.5, 0, 0, 0], [0, 0.5, 0, 0], [0, 0, 1, 0]], [1 / 6, 1 / 3, 1 / 3, 1 / 6])


def relaxing(t, y):
    """Problem (5.1) of van der Houwen and Sommeijer, whose solution is cos t."""
    return -1000 * (y - math.cos(t)) - math.sin(t)


def digits(method, **options):
    result = solve_ivp(relaxing, (0, 1), [1.0], method, **options)
    assert result.success, result.message
    return -math.log10(abs(result.y[0, -1] - math.cos(1)) + 1e-16)


def test_the_mirror_agrees_with_the_header():
    header = (Path(__file__).parents[3] / "include/stiffrk/tableau.h").read_text()
    declared = {name: int(value) for name, value in re.findall(r"STIFFRK_(\w+) = (-?\d+)", header)}
    mirrored = {f"TABLEAU_{code.name}": code for code in (*mirror.Property, *mirror.Part)}
    mirrored |= {f"CONTROL_{name.upper()}": code for name, code in mirror.STEP_CONTROLS.items()}
    assert declared == {**mirrored, "UNTIL_CONVERGED": mirror.UNTIL_CONVERGED, "MAX_STAGES": 32}
    assert set(re.findall(r"STIFFRK_API [^(]+ stiffrk_(\w+)\(", header)) == set(mirror.SIGNATURES)


def test_every_method_runs():
    assert len(stiffrk.METHODS) == 129
    for method in stiffrk.METHODS:
        result = solve_ivp(lambda t, y: -y, (0, 1), [1.0], method, rtol=1e-4)
        assert result.success, method
        assert result.y[0, -1] == pytest.approx(math.exp(-1), abs=3e-3), method


def test_diagonal_iterations():
    corrector = digits("newton_cotes_2", n_steps=2, newton_tol=1e-13)
    assert corrector == pytest.approx(5.4, abs=0.1)  # Table A.1a
    assert digits("newton_cotes_2", n_steps=2, diagonal_iterations=math.inf) == pytest.approx(corrector)
    assert digits("newton_cotes_2", n_steps=2, diagonal_iterations=1) < corrector - 1
    assert digits("radau_iia_3", rtol=1e-6, newton_tol=1e-13) > 6


def test_the_control_of_cash_halves_keeps_or_doubles():
    t = solve_ivp(relaxing, (0, 1), [1.0], "cash_3", step_control="cash", first_step=2**-10).t
    doublings = np.log2(np.diff(t)[:-1])
    assert_array_equal(doublings, doublings.round())
    assert doublings.max() > -10


def test_a_tableau_is_a_method():
    named = Tableau.named("Cash_4")
    own = Tableau(named.A, named.b, named.c, embedded=named.embedded)
    assert (own.order, own.embedded_order, own.l_stable, own.A[1, 0]) == (4, 3, True, -1.1358665215)
    assert digits(own) == pytest.approx(digits("cash_4"))
    assert digits(pickle.loads(pickle.dumps(named))) == digits("cash_4")
    radau = Tableau.collocation([1 / 3, 1], diagonal=Tableau.named("radau_iia_2").diagonal)
    options = {"n_steps": 4, "diagonal_iterations": 2}
    assert digits(radau, **options) == pytest.approx(digits("radau_iia_2", **options))


def test_analysis():
    rk4, gauss = Tableau(*RK4), Tableau.named("gauss_3")
    assert (rk4.order, rk4.a_stable, rk4.r_infinity, rk4.embedded) == (4, False, math.inf, None)
    assert (gauss.conditions, gauss.r_infinity) == ({"B": 6, "C": 3, "D": 3}, pytest.approx(-1))
    assert repr(gauss) == "<Tableau gauss_3: 3 stages, order 6, stage order 3, A-stable>"
    assert_allclose(abs(gauss.stability_function([1j, 40j])), 1)
    step = solve_ivp(lambda t, y: -7 * y, (0, 1), [1.0], gauss, n_steps=1).y[0, -1]
    assert gauss.stability_function(-7) == pytest.approx(step)


def test_the_plot_shades_the_stable_points():
    pytest.importorskip("matplotlib").use("Agg")
    from matplotlib import pyplot

    figure = Tableau(*RK4).plot_stability((-4, 2, -3, 3))
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())[::-1]
    for point, stable in [((-2.6, 0.2), True), ((-3, 0.2), False), ((0.1, 2), True), ((1, 1), False)]:
        column, row = figure.axes[0].transData.transform(point).astype(int)
        assert (pixels[row, column, 0] < 255) == stable
    pyplot.close(figure)


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda: Tableau([[1, 0]], [1]), r"A has shape \(1, 2\)"),
        (lambda: Tableau([[1]], [math.nan]), r"b\[0\] is nan"),
        (lambda: Tableau(*RK4, embedded=[1, 1, 0, 0]), "sum of the embedded weights is 2"),
        (lambda: Tableau.collocation([0.5, 0.5]), "distinct"),
        (lambda: Tableau.named("gaus_2"), "did you mean 'gauss_2'"),
        (lambda: Tableau(*RK4).plot_stability((1, 0, 0, 1)), "left < right"),
        (lambda: digits(Tableau([[1]], [2])), "do not add up to 1"),
        (lambda: digits(Tableau(*RK4), mass=[2.0]), "inverse of M"),
        (lambda: digits("gauss_3", diagonal_iterations=2), "has no diagonal"),
        (lambda: digits("radau_iia_2", diagonal_iterations=0), "diagonal_iterations is 0"),
        (lambda: digits("cash_3", step_control="kash"), "did you mean 'cash'"),
    ],
)
def test_bad_input(call, text):
    with pytest.raises(ValueError, match=text):
        call()
