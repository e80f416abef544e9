"""Fits the three rate constants of Robertson's reaction to noisy data, and draws the fit.

python examples/fit_rates.py [fit.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import stiffrk
from scipy.optimize import least_squares

TRUE_RATES = np.array([0.04, 1e4, 3e7])
TIMES = np.logspace(-3.5, 4, 25)
NOISE = 0.01 * np.array([1, 3.6e-5, 1])[:, None]  # 1% of each species' peak


def robertson(t: float, y: np.ndarray, k: np.ndarray) -> list[float]:
    net, fast = k[1] * y[1] * y[2] - k[0] * y[0], k[2] * y[1] ** 2
    return [net, -net - fast, fast]


def solve(rates: np.ndarray, times: np.ndarray = TIMES, sensitivities: bool = False) -> stiffrk.Result:
    options = {"t_eval": times, "rtol": 1e-6, "atol": [1e-8, 1e-12, 1e-8]}
    return stiffrk.solve_ivp(
        robertson, (0, times[-1]), [1, 0, 0], params=rates, sensitivities=sensitivities, **options
    )


def misfit(logs: np.ndarray) -> np.ndarray:
    return ((solve(np.exp(logs)).y - data) / NOISE).ravel()


def misfit_slopes(logs: np.ndarray) -> np.ndarray:
    """One row for each measurement. The derivative by log k is k dy/dk."""
    dy_dp = solve(np.exp(logs), sensitivities=True).dy_dp
    return (dy_dp.transpose(0, 2, 1) * np.exp(logs) / NOISE[..., None]).reshape(-1, len(logs))


data = solve(TRUE_RATES).y + NOISE * np.random.default_rng(0).standard_normal((3, len(TIMES)))
fit = least_squares(misfit, np.log([0.2, 1e3, 1e7]), misfit_slopes)
rates = np.exp(fit.x)
spreads = np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))
for rate, spread, true in zip(rates, spreads, TRUE_RATES, strict=True):
    print(f"{rate:.4g} +- {spread:.1%} (true: {true:g})")

curve = solve(rates, np.logspace(-4, 4, 300))
figure, axes = plt.subplots(figsize=(7, 3.5), layout="constrained")
for k, (label, scale) in enumerate({"A": 1, "B times 20,000": 2e4, "C": 1}.items()):
    axes.semilogx(curve.t, scale * curve.y[k], f"C{k}", label=label)
    axes.semilogx(TIMES, scale * data[k], f"C{k}.")
axes.set(xlabel="t", ylabel="concentration")
axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
figure.savefig(sys.argv[1]) if len(sys.argv) > 1 else plt.show()
