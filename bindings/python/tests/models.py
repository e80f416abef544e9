"""Small problems that several test files use."""

import numpy as np
from scipy import sparse

TIGHT = {"rtol": 1e-9, "atol": 1e-11}
A = np.array([[-2.0, 1.0], [998.0, -999.0]])


def linear(t, y):
    return A @ y


def linear_solution(t):
    """From y(0) = (2, -997), the sum of the eigenvectors of -1 and -1000."""
    t = np.asarray(t, float)
    return np.multiply.outer([1, 1], np.exp(-t)) + np.multiply.outer([1, -998], np.exp(-1000 * t))


def oscillator(t, y):
    return [y[1], -y[0]]


def van_der_pol(t, y, mu=1e3):
    return [y[1], mu * ((1 - y[0] ** 2) * y[1] - y[0])]


def advection(n):
    """A stiff tridiagonal matrix that is not symmetric."""
    return sparse.diags([150.0, -200.0, 50.0], [-1, 0, 1], shape=(n, n), format="csr")


def event(function, **attributes):
    function.__dict__.update(attributes)
    return function
