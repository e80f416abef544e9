"""GMRES, preconditioners and custom solvers."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sl
import stiffrk

K = 12
N = K * K
LINE = sp.diags([1.0, -2.0, 1.0], [-1, 0, 1], (K, K)) * K**2
LAPLACIAN = sp.csc_matrix(sp.kronsum(LINE, LINE))
MASS = sp.csc_matrix(sp.identity(N) + LAPLACIAN / (12 * K**2))
Y0 = np.cos(np.arange(N))


def fun(t, y, rate):
    return LAPLACIAN @ y + rate * (1 - y**3)


def jac(t, y, rate):
    return LAPLACIAN - sp.diags(3 * rate * y**2)


def exact(t, y, shift, matrix, rate):
    matrix = jac(t, y, rate) if matrix is None else matrix
    return sl.splu(sp.csc_matrix(shift * MASS - matrix))


def solve(**options):
    return stiffrk.solve_ivp(fun, (0, 0.2), Y0, args=(20.0,), mass=MASS, rtol=1e-6, atol=1e-8, **options)


FORMS = {
    "none": {},
    "sparse": {"jac": jac},
    "pattern": {"jac_sparsity": LAPLACIAN},
    "detected": {"jac_sparsity": "detect"},
    "band": {"lband": K, "uband": K + 1},
    "full": {"jac": lambda t, y, rate: jac(t, y, rate).toarray()},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_solver_takes_every_form(form):
    direct = solve(jac=jac, linear_solver="klu")
    assert direct.nliter == direct.nprec == 0
    own, real, both, custom = (
        solve(**FORMS[form], **options)
        for options in (
            {"linear_solver": "gmres"},
            {"preconditioner": exact},
            {"preconditioner": exact, "complex_shifts": True},
            {"linear_solver": exact},
        )
    )
    for result in (own, real, both, custom):
        np.testing.assert_allclose(result.y_last, direct.y_last, atol=1e-6)
        assert result.linear_solver == ("custom" if result is custom else "gmres")
    assert own.nliter > 0 == custom.nliter
    assert 0 < both.nliter < real.nliter < real.nprec


def test_a_product_spares_the_calls_of_fun():
    result = solve(jvp=lambda t, y, v, rate: jac(t, y, rate) @ v)
    np.testing.assert_allclose(result.y_last, solve(jac=jac).y_last, atol=1e-6)
    assert result.nliter > 0 == result.nfev_extra


def test_an_exception_in_a_preconditioner_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        solve(preconditioner=lambda *_: lambda b: 1 / 0)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"preconditioner": 3}, "preconditioner is 3"),
        ({"preconditioner": lambda *_: None}, "gave None"),
        ({"preconditioner": lambda *_: lambda b: b[1:]}, "solution from preconditioner has shape"),
        ({"preconditioner": exact, "linear_solver": "klu"}, "must be auto or gmres"),
        ({"preconditioner": exact, "linear_solver": exact}, "no use"),
        ({"jvp": exact, "jac": jac}, "jvp is given"),
        ({"complex_shifts": True}, "no preconditioner"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        solve(**options)
