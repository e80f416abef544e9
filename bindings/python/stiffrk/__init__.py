"""Implicit Runge-Kutta solvers for stiff ODEs and DAEs, M y' = f(t, y)."""

import importlib
from typing import TYPE_CHECKING, Any

from . import plot, problems
from ._dense import DenseSolution
from ._ensemble import EnsembleResult, solve_ensemble
from ._integration import Integration
from ._ivp import check_jacobian, solve_dae, solve_ivp
from ._library import METHODS, VERSION, Cause, Status, Verdict
from ._odeint import odeint
from ._result import Result
from ._steady import steady_state
from ._tableau import Tableau
from .native._callbacks import current_stop
from .tracing._model import Model, trace

if TYPE_CHECKING:
    from ._scipy import Auto as Auto
    from ._scipy import Radau5 as Radau5
    from ._scipy import Sdirk4 as Sdirk4

__version__ = VERSION
__all__ = [
    "METHODS",
    "Cause",
    "DenseSolution",
    "EnsembleResult",
    "Integration",
    "Model",
    "Result",
    "Status",
    "Tableau",
    "Verdict",
    "check_jacobian",
    "current_stop",
    "odeint",
    "plot",
    "problems",
    "solve_dae",
    "solve_ensemble",
    "solve_ivp",
    "steady_state",
    "trace",
]


def __getattr__(name: str) -> Any:
    """What needs SciPy, JAX or PyTorch is imported on first use."""
    if name == "jax":
        return importlib.import_module(".jax", __name__)
    if name == "torch":
        return importlib.import_module(".torch", __name__)
    if name in ("Auto", "Radau5", "Sdirk4"):
        from . import _scipy

        return getattr(_scipy, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
