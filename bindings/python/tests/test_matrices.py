"""Jacobians and mass matrices in every form, for real and complex states."""

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import stiffrk
from models import TIGHT, advection, event, van_der_pol
from numpy.testing import assert_allclose
from scipy import sparse
from stiffrk import Status, check_jacobian, solve_ivp
from stiffrk.native import _jacobian

N = 40


def packed(matrix):
    """Bandwidths 2 and 1, with rubbish in the corners."""
    band = np.full((4, N), np.nan, matrix.dtype)
    for i, j in np.ndindex(N, N):
        if -1 <= i - j <= 2:
            band[1 + i - j, j] = matrix[i, j]
    return band


def repeated(matrix):
    """Each entry twice at half its value, in reverse order."""
    m = sparse.coo_matrix(matrix)
    twice = [np.tile(part, 2)[::-1] for part in (m.data / 2, m.row, m.col)]
    return sparse.coo_matrix((twice[0], tuple(twice[1:])), m.shape)


BAND = {"lband": 2, "uband": 1}
JACOBIANS = {
    "constant": lambda m: {"jac": m},
    "constant sparse": lambda m: {"jac": sparse.csc_array(m)},
    "full": lambda m: {"jac": lambda t, y: m},
    "sparse": lambda m: {"jac": lambda t, y: sparse.csr_matrix(m)},
    "repeated": lambda m: {"jac": lambda t, y: repeated(m)},
    "pattern": lambda m: {"jac_sparsity": m != 0},
    "sparse pattern": lambda m: {"jac_sparsity": sparse.lil_matrix(m != 0)},
    "values": lambda m: {"jac": lambda t, y: m.T[m.T != 0], "jac_sparsity": sparse.csr_array(m)},
    "values in full": lambda m: {"jac": m.T[m.T != 0], "jac_sparsity": m != 0, "linear_solver": "lapack"},
    "band": lambda m: BAND,
    "packed band": lambda m: {"jac": lambda t, y, band=packed(m): band, **BAND},  # noqa: B008
    "full as band": lambda m: {"jac": m, **BAND},
    "sparse as band": lambda m: {"jac": lambda t, y: repeated(m), **BAND},
}


@pytest.mark.parametrize("factor", [1, 1 + 0.5j])
@pytest.mark.parametrize("form", JACOBIANS)
def test_jacobians(form, factor):
    matrix, y0 = factor * advection(N).toarray(), factor * np.linspace(1, 2, N)
    options = JACOBIANS[form](matrix)
    assert check_jacobian(lambda t, y: matrix @ y, 0, y0, **options).ok
    result = solve_ivp(lambda t, y: matrix @ y, (0, 0.1), y0, dense_output=True, **options, **TIGHT)
    assert result.y.dtype == matrix.dtype
    assert_allclose(result.sol(0.05), scipy.linalg.expm(0.05 * matrix) @ y0, atol=1e-7)
    assert result.nfev_extra <= 12 * result.njev


def test_check_jacobian_names_the_wrong_entry():
    check = check_jacobian(van_der_pol, 0, [2, 1], args=(10,), jac=lambda t, y, mu: [[0, 1], [-49, -30]])
    assert check[:3] == (False, 1, 0)
    assert "-49" in check.message


def front(t, y):
    return 100 * (np.append(1, np.maximum(y[:-1] - 0.1, 0) ** 2 / 0.81) - y)


def front_jacobian(t, y):
    """The subdiagonal fills as the front moves on, and SciPy stores no zeros."""
    return sparse.csc_matrix(100 * (np.diag(2 * np.maximum(y[:-1] - 0.1, 0) / 0.81, -1) - np.eye(N)))


@pytest.mark.parametrize("t_eval", [None, np.linspace(0, 1, 200)])
@pytest.mark.parametrize("solve", [solve_ivp, scipy.integrate.solve_ivp])
def test_a_sparse_jacobian_may_outgrow_its_pattern(solve, t_eval):
    third = event(lambda t, y: np.sin(20 * t + 1), terminal=3)
    arguments = (front, (0, 1), np.zeros(N), stiffrk.Auto, t_eval, True, third)
    reference = solve(*arguments, jac=lambda t, y: front_jacobian(t, y).toarray(), **TIGHT)
    assert front_jacobian(0, reference.y[:, -1]).nnz > front_jacobian(0, np.zeros(N)).nnz + 3
    result = solve(*arguments, jac=front_jacobian, **TIGHT)
    assert_allclose(result.t_events[0], (np.pi * np.arange(1, 4) - 1) / 20)
    assert (np.diff(result.t) > 0).all()
    assert_allclose(result.y, reference.sol(result.t), atol=1e-5)
    assert_allclose(result.sol(reference.t), reference.y, atol=1e-5)
    assert 0.5 < result.nfev / reference.nfev < 2


@pytest.mark.parametrize("n", [3, N])
def test_too_few_values_are_named(n):
    with pytest.raises(ValueError, match=rf"jac has shape \(2,\) but jac_sparsity has {n} entries"):
        solve_ivp(lambda t, y: -y, (0, 1), np.ones(n), jac=lambda t, y: [-1, -1], jac_sparsity=np.eye(n))


@pytest.mark.parametrize("form", [sparse.csc_array, sparse.csr_array, sparse.coo_array])
def test_a_structure_is_read_once_unless_it_changes(form, monkeypatch):
    def jac(t, y):
        """From t = 0.5 on, the entries beside the diagonal lie on its other side."""
        return form(np.diag(-3e3 * y**2 - 200) + 100 * np.eye(N, k=1 if t < 0.5 else -1))

    def fun(t, y):
        return 300 + np.sin(30 * t) - 1e3 * y**3 - 200 * y + 100 * np.eye(N, k=1 if t < 0.5 else -1) @ y

    readings, entries = [], _jacobian.entries
    monkeypatch.setattr(
        _jacobian, "entries", lambda name, *rest: readings.append(name) or entries(name, *rest)
    )
    arguments = (fun, (0, 1), np.full(N, 3.0), "radau5")
    result = solve_ivp(*arguments, jac=jac, jac_sparsity=advection(N), tstops=0.5)
    assert result.njev > 5
    assert readings.count(_jacobian.JAC) == 3
    assert result.nfev == solve_ivp(*arguments, jac=lambda t, y: jac(t, y).toarray(), tstops=0.5).nfev


@pytest.mark.parametrize("solve", [solve_ivp, scipy.integrate.solve_ivp])
def test_a_detected_pattern_grows_with_the_front(solve):
    # Each cell behind the front doubles the rounding of the last, so it goes only half of the way.
    arguments = (front, (0, 0.5), np.zeros(N), stiffrk.Auto, np.linspace(0, 0.5, 20))
    result = solve(*arguments, jac_sparsity="detect", **TIGHT)
    assert_allclose(result.y, solve(*arguments, jac=front_jacobian, **TIGHT).y, atol=1e-6)


@pytest.mark.parametrize("factor", [1, 1 + 0.5j])
def test_a_detected_pattern_can_be_read(factor):
    matrix = factor * advection(300)
    result = solve_ivp(lambda t, y: matrix @ y, (0, 1), np.full(300, factor), jac_sparsity="detect")
    assert_allclose(result.pattern[::-1], np.nonzero(matrix.toarray().T))
    assert result.nfev_extra < 300


def test_mistakes_about_detection_are_named():
    with pytest.raises(ValueError, match="did you mean 'detect'"):
        solve_ivp(front, (0, 1), np.zeros(N), jac_sparsity="auto")
    with pytest.raises(ValueError, match="jac is given"):
        solve_ivp(front, (0, 1), np.zeros(N), jac_sparsity="detect", jac=front_jacobian)


@pytest.mark.parametrize("factor", [1, 2 - 1j])
@pytest.mark.parametrize("form", [np.array, sparse.csr_array, repeated])
def test_mass_matrices(form, factor):
    mass = factor * np.array([[2.0, 1.0], [0.0, 1.0]])
    y0 = factor * np.ones(2)
    result = solve_ivp(lambda t, y: -y, (0, 1), y0, mass=form(mass), atol=[1e-11, 1e-10], rtol=1e-9)
    assert_allclose(result.y[:, -1], scipy.linalg.expm(-np.linalg.inv(mass)) @ y0, rtol=1e-7)


def test_inconsistent_initial_values():
    arguments = (lambda t, y: [-y[0], y[1] - 2 * y[0]], (0, 1), [1, 5])
    refused = solve_ivp(*arguments, mass=[1, 0], dense_output=True)
    assert (refused.status, refused.code, refused.t.tolist()) == (-1, Status.INCONSISTENT, [0])
    assert_allclose(solve_ivp(*arguments, mass=[1, 0], consistency="correct").y[:, 0], [1, 2])


def test_index_3_with_the_variables_in_any_order():
    def fun(t, state):
        u, y1, z1, y2, z2 = state
        return [
            y1 * y2**2 - 1,
            2 * y1 * y2 * z1 * z2,
            (y1 * y2 + z1 * z2) * u,
            -y1 * y2 * z2**2,
            -y1 * y2**2 * z2**2 * u,
        ]

    result = solve_ivp(
        fun, (0, 1), np.ones(5), mass=[0, 1, 1, 1, 1], index=[3, 1, 2, 1, 2], rtol=1e-8, atol=1e-8
    )
    assert_allclose(result.y[:, -1], np.exp([1, 2, 2, -1, -1]), rtol=1e-2)
    assert_allclose(result.y[[1, 3], -1], np.exp([2, -1]), rtol=1e-5)
