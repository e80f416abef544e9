"""solve_dae with one pattern for dF/dy and another for dF/dy'."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm
from stiffrk import solve_dae
from stiffrk._library import DERIVATIVES_FN

N = 40
#: Each has entries that the other lacks.
BY_Y = sp.diags([np.full(N - 2, -30.0), np.linspace(50, 500, N)], [-2, 0]).tocsr()
BY_YP = sp.diags([1.0, 0.4], [0, 1], (N, N)).tocsc()


def solve(y0, **options):
    return solve_dae(
        lambda t, y, yp: BY_YP @ yp + BY_Y @ y, (0, 0.02), y0, 0 * y0, "radau5", rtol=1e-6, **options
    )


@pytest.mark.parametrize("jac", [None, lambda t, y, yp: (BY_Y, BY_YP)])
@pytest.mark.parametrize("linear_solver", ["auto", "klu", "lapack"])
@pytest.mark.parametrize("y0", [np.ones(N), np.full(N, 1 + 2j)])
@pytest.mark.parametrize(
    "pair",
    [(BY_Y, BY_YP), [BY_Y.toarray().tolist(), BY_YP], np.array([BY_Y.toarray(), BY_YP.toarray()]) != 0],
)
def test_a_pair_is_its_union(pair, y0, linear_solver, jac):
    result = solve(y0, jac_sparsity=pair, linear_solver=linear_solver, jac=jac)
    union = solve(y0, jac_sparsity=abs(BY_Y) + abs(BY_YP), linear_solver=linear_solver, jac=jac)
    assert_array_equal(result.y, union.y)
    assert result.nfev_extra == union.nfev_extra
    assert_allclose(
        result.y_last, expm(-0.02 * np.linalg.solve(BY_YP.toarray(), BY_Y.toarray())) @ y0, 0, 1e-5
    )


@pytest.mark.parametrize("sparsity", [[[1, 1], [1, 1]], ([[0, 1], [1, 0]], [[1, 0], [0, 1]])])
def test_two_rows_are_no_pair(sparsity):
    result = solve_dae(
        lambda t, y, yp: yp - [y[1], -y[0]], (0, 1), [0, 1], [1, 0], jac_sparsity=sparsity, rtol=1e-6
    )
    assert_allclose(result.y_last, [np.sin(1), np.cos(1)], 1e-5)


@pytest.mark.parametrize("second", [np.eye(3), None])
def test_the_part_at_fault_is_named(second):
    with pytest.raises((ValueError, TypeError), match=r"jac_sparsity\[1\]"):
        solve(np.ones(N), jac_sparsity=(BY_Y, second))


def test_a_compiled_jac_is_never_handed_a_band_for_its_pattern():
    with pytest.raises(ValueError, match="a compiled jac fills the entries of jac_sparsity"):
        solve(
            np.ones(N), jac_sparsity=(BY_Y, BY_YP), linear_solver="lapack", jac=DERIVATIVES_FN(lambda *_: 0)
        )
