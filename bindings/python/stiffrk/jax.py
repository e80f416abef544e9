"""A solve for JAX, on the CPU: `grad`, `jit` and `vmap` work."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ._differentiable import SECOND_DERIVATIVES, Differentiable
from ._inputs import optional_module

jax = optional_module("jax", "jax")
jnp = jax.numpy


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
    """Solves M y' = fun(t, y, params), and gives y at the output times as an array of shape (n, times).

    Args:
        fun: A `Model`, or a function that can be traced. It may be written with NumPy or with jax.numpy.
        t_span, t_eval: Numbers that JAX is not tracing. By default, the one output time is the end.
        y0, params: Vectors. The result has their type, but is computed in double precision.
        derivatives: "forward" or "adjoint". By default, the count of the parameters decides. Only the first
            serves `jvp` and `jacfwd`.
        throw: Whether a failed solve raises. If not, its values and its derivatives are NaN.
        options: Those of `solve_ivp`. The defaults of rtol and atol are 1e-6 and 1e-9.
    """
    for name, value in {"t_span": t_span, "t_eval": t_eval, **options}.items():
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree_util.tree_leaves(value)):
            raise TypeError(
                f"{name} is traced by JAX but must be known; only y0 and params may vary, "
                "so make it with NumPy"
            )
    is_traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree_util.tree_leaves(y0))
    y0, params = jnp.atleast_1d(jnp.asarray(y0)), jnp.atleast_1d(jnp.asarray(params))
    dtype = jnp.result_type(y0, params, float)
    for name, value in (("y0", y0), ("params", params)):
        if value.ndim != 1 or jnp.iscomplexobj(value):
            raise ValueError(
                f"{name} is {value.dtype}{list(value.shape)} but must be a real vector; vmap makes a batch"
            )
    with jax.ensure_compile_time_eval():
        problem = Differentiable(fun, t_span, t_eval, len(y0), len(params), throw, options)
    make = _forward if problem.goes_forward(derivatives, is_traced, True) else _adjoint
    return make(problem, (problem.n, len(problem.times)))(y0.astype(dtype), params.astype(dtype))


def _call(function: Callable[..., Any], shapes: list[tuple[int, ...]], *arrays: Any) -> Any:
    """Calls NumPy code that takes any leading axes, and gives a list."""
    dtype = arrays[0].dtype

    def on_host(*values: Any) -> list[Any]:
        return [result.astype(dtype) for result in function(*map(np.asarray, values))]

    def call(*values: Any) -> Any:
        results = [jax.ShapeDtypeStruct(shape, dtype) for shape in shapes]
        return jax.pure_callback(on_host, results, *values, vmap_method="broadcast_all")

    def refuse(*_: Any) -> None:
        raise NotImplementedError(SECOND_DERIVATIVES)

    once = jax.custom_jvp(call)
    once.defjvp(refuse)
    return once(*arrays)


def _forward(problem: Differentiable, shape: tuple[int, int]) -> Any:
    def with_tangent(primals: Any, tangents: Any) -> Any:
        wanted = [
            not isinstance(each, jax.custom_derivatives.SymbolicZero) and each.size > 0 for each in tangents
        ]
        moves = [each for each, is_wanted in zip(tangents, wanted, strict=True) if is_wanted]
        shapes = [shape, *((*shape, each.size) for each in moves)]
        y, *matrices = _call(lambda y0, p: problem.solve(y0, p, *wanted), shapes, *primals)
        return y, sum(map(jnp.dot, matrices, moves), jnp.zeros_like(y))

    solution = jax.custom_jvp(lambda y0, p: _call(problem.solve, [shape], y0, p)[0])
    solution.defjvp(with_tangent, symbolic_zeros=True)
    return solution


def _adjoint(problem: Differentiable, shape: tuple[int, int]) -> Any:
    """A callback keeps nothing, so the pullback solves again."""

    def value(y0: Any, p: Any) -> Any:
        return _call(problem.solve, [shape], y0, p)[0]

    def pullback(inputs: Any, weights: Any) -> Any:
        shapes = [each.shape for each in inputs]
        return tuple(
            _call(lambda y0, p, w: problem.solve_for_pullback(y0, p)[1](w), shapes, *inputs, weights)
        )

    solution = jax.custom_vjp(value)
    solution.defvjp(lambda y0, p: (value(y0, p), (y0, p)), pullback)
    return solution
