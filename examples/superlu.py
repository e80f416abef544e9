"""Heat and a reaction on a square, with SuperLU as the whole linear solver, and then as a preconditioner."""

import numpy as np
import scipy.sparse as sp
import stiffrk
from scipy.sparse.linalg import spilu, splu

CELLS = 60
LINE = sp.diags([1.0, -2.0, 1.0], [-1, 0, 1], (CELLS, CELLS)) * (CELLS + 1) ** 2
LAPLACIAN = sp.kronsum(LINE, LINE)
IDENTITY = sp.identity(CELLS**2, format="csc")


def heat(t: float, u: np.ndarray) -> np.ndarray:
    return LAPLACIAN @ u + 5 * np.exp(u)


def factor(t: float, u: np.ndarray, shift: complex, jacobian: sp.csc_matrix) -> object:
    """The shift is real for one system of a step, and complex for the others."""
    return splu(shift * IDENTITY - jacobian)


def factor_roughly(t: float, u: np.ndarray, shift: float, jacobian: sp.csc_matrix) -> object:
    """A preconditioner needs only a real shift."""
    return spilu(shift * IDENTITY - jacobian, drop_tol=1e-3)


if __name__ == "__main__":
    for choice in ({"linear_solver": factor}, {"preconditioner": factor_roughly}):
        result = stiffrk.solve_ivp(heat, (0, 1), np.zeros(CELLS**2), jac_sparsity=LAPLACIAN, **choice)
        print(f"{result.linear_solver}: peak {result.y_last.max():.4f} after {result.nliter} iterations")
