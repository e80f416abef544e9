import numpy as np
import pytest
import stiffrk
from scipy import sparse


def heat(n):
    a = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (n, n), format="csc") * n**2
    return a, lambda t, y: a @ y - y**3, np.sin(np.linspace(0, 3, n))


@pytest.mark.parametrize("n", [5, 60])
@pytest.mark.parametrize(
    ("form", "choice"),
    [(form, "lapack") for form in ("none", "band", "dense", "sparse", "pattern")]
    + [(form, "klu") for form in ("dense", "sparse", "pattern")],
)
def test_the_chosen_solver_runs(n, form, choice):
    a, fun, y0 = heat(n)
    options = {
        "none": {},
        "band": {"lband": 1, "uband": 1},
        "dense": {"jac": lambda t, y: a.toarray() - np.diag(3 * y**2)},
        "sparse": {"jac": lambda t, y: a - sparse.diags(3 * y**2)},
        "pattern": {"jac_sparsity": a},
    }[form]
    plain = stiffrk.solve_ivp(fun, (0, 0.1), y0, rtol=1e-8, atol=1e-8)
    chosen = stiffrk.solve_ivp(fun, (0, 0.1), y0, rtol=1e-8, atol=1e-8, linear_solver=choice, **options)
    assert plain.linear_solver == ("inverse" if n == 5 else "two-ended")
    assert chosen.linear_solver == choice
    np.testing.assert_allclose(chosen.y[:, -1], plain.y[:, -1], atol=1e-7)


def test_a_complex_pattern_goes_to_lapack():
    a, _, y0 = heat(6)
    result = stiffrk.solve_ivp(
        lambda t, y: 1j * (a @ y), (0, 0.1), y0 + 0j, rtol=1e-8, jac_sparsity=a, linear_solver="lapack"
    )
    assert result.linear_solver == "lapack"
    assert np.linalg.norm(result.y[:, -1]) == pytest.approx(np.linalg.norm(y0), rel=1e-5)


@pytest.mark.parametrize(
    ("choice", "words"),
    [
        ("lapak", "linear_solver.*lapak"),
        (3, "linear_solver"),
        ("klu", 'linear_solver is "klu".*full or band'),
    ],
)
def test_a_choice_that_cannot_be_met_is_refused(choice, words):
    with pytest.raises(ValueError, match=words):
        stiffrk.solve_ivp(lambda t, y: -y, (0, 1), [1], linear_solver=choice)


def test_an_ensemble_takes_a_choice_only_one_system_at_a_time():
    arguments = (lambda t, y, k: -k * y, (0, 1), [1.0], np.array([[1.0, 2.0]]))
    result = stiffrk.solve_ensemble(*arguments, vectorized=False, linear_solver="lapack")
    np.testing.assert_allclose(result.y[0], np.exp([-1, -2]), rtol=1e-3)
    with pytest.raises(ValueError, match="linear solver"):
        stiffrk.solve_ensemble(*arguments, linear_solver="lapack")
