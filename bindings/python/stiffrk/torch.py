"""A solve for PyTorch, on the CPU: `backward` works."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ._differentiable import SECOND_DERIVATIVES, Differentiable
from ._inputs import optional_module

torch = optional_module("torch", "torch")


def solve(
    fun: Callable[..., Any],
    t_span: Any,
    y0: Any,
    params: Any,
    t_eval: Any = None,
    *,
    derivatives: str = "auto",
    throw: bool = True,
    **options: Any,
) -> Any:
    """Solves M y' = fun(t, y, params), and gives y at the output times as a tensor of shape (..., n, times).

    Args:
        fun: A `Model`, or a function that can be traced. It is written with arithmetic and NumPy.
        t_span, t_eval: These have no gradient. By default, the one output time is the end.
        y0, params: Of shapes (..., n) and (..., p). Leading axes are broadcast, and make an ensemble. The
            result has their type, but is computed in double precision.
        derivatives: "forward" or "adjoint". By default, the count of the parameters decides.
        throw: Whether a failed solve raises. If not, its values and its derivatives are NaN.
        options: Those of `solve_ivp`. The defaults of rtol and atol are 1e-6 and 1e-9.
    """
    given = [each for each in (y0, params) if torch.is_tensor(each) and each.is_floating_point()]
    dtype = torch.promote_types(given[0].dtype, given[-1].dtype) if given else torch.float64
    y0, params = _tensor("y0", y0), _tensor("params", params)
    try:
        batch = np.broadcast_shapes(y0.shape[:-1], params.shape[:-1])
    except ValueError:
        raise ValueError(
            f"y0 has shape {tuple(y0.shape)} and params {tuple(params.shape)}, "
            "but their leading axes must match"
        ) from None
    options = {name: _constant(name, value) for name, value in options.items()}
    problem = Differentiable(
        fun,
        _constant("t_span", t_span),
        _constant("t_eval", t_eval),
        y0.shape[-1],
        params.shape[-1],
        throw,
        options,
    )
    wanted = [torch.is_grad_enabled() and each.requires_grad and each.shape[-1] > 0 for each in (y0, params)]
    forward = problem.goes_forward(derivatives, *wanted) or not any(wanted)
    return _Solve.apply(
        *(each.expand(*batch, each.shape[-1]) for each in (y0, params)), problem, wanted, forward
    ).to(dtype)


def _tensor(name: str, value: Any) -> Any:
    if isinstance(value, (list, tuple)) and any(map(torch.is_tensor, value)):
        value = torch.stack([torch.as_tensor(each, dtype=torch.float64) for each in value])
    value = value if torch.is_tensor(value) else torch.tensor(np.asarray(value).tolist(), dtype=torch.float64)
    if value.is_complex() or value.device.type != "cpu":
        raise ValueError(f"{name} is of {value.dtype} on {value.device} but must be real, and on the CPU")
    return torch.atleast_1d(value.double())


def _constant(name: str, value: Any) -> Any:
    if isinstance(value, (list, tuple)):
        return type(value)(_constant(name, each) for each in value)
    if torch.is_tensor(value) and value.requires_grad:
        raise ValueError(f"{name} requires a gradient, but only y0 and params can have one")
    return value.numpy() if torch.is_tensor(value) else value


class _Solve(torch.autograd.Function):  # type: ignore[misc, name-defined]
    @staticmethod
    def forward(
        ctx: Any, y0: Any, params: Any, problem: Differentiable, wanted: list[bool], forward: bool
    ) -> Any:
        inputs = y0.detach().numpy(), params.detach().numpy()
        if not forward:
            y, ctx.pullback = problem.solve_for_pullback(*inputs)
            return torch.from_numpy(y)
        y, *found = problem.solve(*inputs, *wanted)
        matrices = [found.pop(0) if is_wanted else None for is_wanted in wanted]
        ctx.pullback = lambda w: [
            each if each is None else np.einsum("...it,...itk->...k", w, each) for each in matrices
        ]
        return torch.from_numpy(y)

    @staticmethod
    def backward(ctx: Any, weights: Any) -> Any:
        if torch.is_grad_enabled():
            raise NotImplementedError(f"{SECOND_DERIVATIVES}, with create_graph=True")
        gradients = ctx.pullback(weights.numpy())
        return *(each if each is None else torch.from_numpy(each) for each in gradients), None, None, None
