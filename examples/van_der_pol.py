"""Van der Pol's equation with eps = 1e-6, and the times at which y[0] changes sign.

python examples/van_der_pol.py [steps.png]
"""

import sys

import numpy as np
import stiffrk


def van_der_pol(t: float, y: np.ndarray, eps: float) -> list[float]:
    return [y[1], ((1 - y[0] ** 2) * y[1] - y[0]) / eps]


def crossing(t: float, y: np.ndarray, eps: float) -> float:
    return y[0]


result = stiffrk.solve_ivp(
    van_der_pol, (0, 2), [2, -0.66], args=(1e-6,), rtol=1e-6, atol=1e-6, events=crossing, record_steps=True
)
if not result.success:
    sys.exit(result.message)
print("y(2) =", result.y[:, -1])
print("y[0] = 0 at t =", result.t_events[0])
print(f"{result.nsteps} steps, {result.nfev} calls of f, {result.nlu} factorisations")
if len(sys.argv) > 1:
    stiffrk.plot.steps(result, components=[0]).savefig(sys.argv[1])
