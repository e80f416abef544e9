"""Ignition through Cantera and battery discharges through PyBaMM, as M y' = f(t, y)."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.integrate
import scipy.sparse

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"

Array = np.ndarray[Any, Any]
OUTPUTS = 10


@dataclass
class Workload:
    f: Callable[[float, Array], Array]
    y0: Array
    t_end: float
    atol_over_rtol: float | Array
    #: The error of the rows y(times[k]), given those of the reference.
    error: Callable[[Array, Array], float]
    mass: Array | None = None  # the diagonal
    pattern: Any = None
    jac: Callable[[float, Array], Array] | None = None  # the values of the pattern
    differences: bool = True

    @property
    def times(self) -> Array:
        return np.linspace(0, self.t_end, OUTPUTS + 1)[1:]


def ignition(mechanism: str, fuel: str, kelvin: float, bar: float, richness: float) -> Workload:
    """A fuel in air at constant pressure, for 2.1 ignition delays. y holds T and the mass fractions."""
    import cantera

    gas = cantera.Solution(mechanism)
    gas.TP = kelvin, 1e5 * bar
    gas.set_equivalence_ratio(richness, fuel, "O2:1, N2:3.76")
    weights = gas.molecular_weights

    def f(_: float, y: Array) -> Array:
        gas.set_unnormalized_mass_fractions(y[1:])
        gas.TP = y[0], 1e5 * bar
        rates, density = gas.net_production_rates, gas.density
        heating = -(gas.partial_molar_enthalpies @ rates) / (density * gas.cp_mass)
        return np.concatenate(([heating], rates * weights / density))

    def is_lit(_: float, y: Array) -> float:
        return float(y[0] - kelvin - 400)

    def error(y: Array, reference: Array) -> float:
        return float(np.max(abs(y - reference) / (abs(reference) + 1e-4)))

    is_lit.terminal = True  # type: ignore[attr-defined]
    y0 = np.concatenate(([kelvin], gas.Y))
    run = scipy.integrate.solve_ivp(f, (0, 100), y0, "LSODA", events=is_lit, rtol=1e-6, atol=1e-14)
    return Workload(f, y0, float(f"{2.1 * run.t[-1]:.2g}"), 1e-6, error)


def discharge(parameters: str, rate: float, exact_jacobian: bool) -> Workload:
    """The Doyle-Fuller-Newman model at a constant current, for 98% of the time to the least voltage."""
    import casadi
    import pybamm

    values = pybamm.ParameterValues(parameters)
    values["Current function [A]"] = rate * values["Nominal cell capacity [A.h]"]
    simulation = pybamm.Simulation(pybamm.lithium_ion.DFN(), parameter_values=values)
    solution = simulation.solve([0, 4500 / rate])
    model = simulation.built_model
    y0 = np.array(solution.y[:, 0]).ravel()

    t, y = casadi.MX.sym("t"), casadi.MX.sym("y", len(y0))
    parts = model.concatenated_rhs, model.concatenated_algebraic
    right = casadi.vertcat(*(part.to_casadi(t, y, inputs={}) for part in parts))
    matrix = casadi.jacobian(right, y)
    pattern = scipy.sparse.csc_matrix(casadi.DM(matrix.sparsity(), 1).sparse())

    def compiled(expression: Any) -> Callable[[float, Array], Array]:
        function = casadi.Function("g", [t, y], [expression]).expand()
        buffer, call = function.buffer()
        time, state, result = np.empty(1), np.empty(len(y0)), np.empty(expression.nnz())
        buffer.set_arg(0, memoryview(time))
        buffer.set_arg(1, memoryview(state))
        buffer.set_res(0, memoryview(result))

        def evaluate(at: float, point: Array, _: Any = (function, buffer)) -> Array:
            time[0], state[:] = at, point
            call()
            return result.copy()

        return evaluate

    def error(states: Array, reference: Array) -> float:
        return float(np.max(abs(states - reference) / (1 + abs(reference).max(axis=0))))

    t_end = float(f"{0.98 * solution.t[-1]:.3g}")
    mass = model.mass_matrix.entries.diagonal()
    return Workload(
        compiled(casadi.densify(right)),
        y0,
        t_end,
        1.0,
        error,
        mass,
        pattern,
        compiled(matrix),
        not exact_jacobian,
    )


def _discharges(parameters: str, rates: tuple[float, ...]) -> dict[str, Callable[[], Workload]]:
    return {
        f"dfn-{parameters}-{rate:g}C{'' if exact else '.fd'}": partial(discharge, parameters, rate, exact)
        for rate in rates
        for exact in (True, False)
    }


#: The constants of `auto` were chosen with these in view,
FITTING: dict[str, Callable[[], Workload]] = {
    "hydrogen-1100K": partial(ignition, "h2o2.yaml", "H2", 1100, 2, 0.7),
    "hydrogen-950K": partial(ignition, "h2o2.yaml", "H2", 950, 10, 1.5),
    "gri-methane-1300K": partial(ignition, "gri30.yaml", "CH4", 1300, 10, 0.8),
    "gri-ethane-1500K": partial(ignition, "gri30.yaml", "C2H6", 1500, 1, 1.3),
    **_discharges("Marquis2019", (2,)),
    **_discharges("Chen2020", (0.5, 2.5, 3.5)),
}
#: and these are reported.
REPORTED: dict[str, Callable[[], Workload]] = {
    "hydrogen-1000K": partial(ignition, "h2o2.yaml", "H2", 1000, 1, 1),
    "hydrogen-1400K": partial(ignition, "h2o2.yaml", "H2", 1400, 5, 1),
    "gri-methane-1000K": partial(ignition, "gri30.yaml", "CH4", 1000, 20, 1),
    "gri-methane-1500K": partial(ignition, "gri30.yaml", "CH4", 1500, 1, 1),
    "gri-hydrogen-1000K": partial(ignition, "gri30.yaml", "H2", 1000, 1, 1),
    **_discharges("Chen2020", (1, 2, 3, 5)),
}
