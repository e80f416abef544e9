"""Makes results-VERSION.pickle with the package that can be imported: python stored_results.py

Each run has y' = -p y from (1, 2) on [0, 1]. NumPy 1 writes a file that both NumPy 1 and 2 open.
"""

import pickle
from pathlib import Path

import numpy as np
import stiffrk

RATE, RATES, Y0, TIMES = 1.5, np.array([0.5, 1, 2]), np.array([1.0, 2]), np.array([0.25, 0.5, 1])
TIGHT = {"rtol": 1e-8, "atol": 1e-10}


def decay(t, y, p=(RATE,)):
    return -p[0] * y


def residual(t, y, yp, p):
    return yp + p[0] * y


def halved(t, y, *p):
    return y[0] - 0.5


def double(event, t, y):
    return 2 * y


def make():
    problem = {"t_span": (0, 1), "y0": Y0, **TIGHT}
    whole = {"params": [RATE], "dense_output": True, "events": halved, "record_steps": True, **problem}
    many = {"params": RATES, "t_eval": TIMES, **problem}
    return {
        "ivp": stiffrk.solve_ivp(decay, sensitivities="both", **whole),
        "dae": stiffrk.solve_dae(residual, yp0=-RATE * Y0, sensitivities="both", **whole),
        "jump": stiffrk.solve_ivp(decay, tstops=[0.5], handler=double, dense_output=True, **problem),
        "complex": stiffrk.solve_ivp(decay, (1, 0), 1j * Y0, t_eval=TIMES[::-1], dense_output=True, **TIGHT),
        "detected": stiffrk.solve_ivp(decay, jac_sparsity="detect", **problem),
        "failed": stiffrk.solve_ivp(decay, max_steps=2, **problem),
        "lanes": stiffrk.solve_ensemble(decay, **many),
        "members": stiffrk.solve_ensemble(decay, vectorized=False, sensitivities="both", **many),
        "tableau": stiffrk.Tableau.named("gauss_2"),
        "check": stiffrk.check_jacobian(decay, 0, Y0, jac=np.diag([-RATE, 1])),
    }


if __name__ == "__main__":
    Path(__file__).with_name(f"results-{stiffrk.__version__}.pickle").write_bytes(pickle.dumps(make(), 4))
