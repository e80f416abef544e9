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
