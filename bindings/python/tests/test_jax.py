"""stiffrk.jax, with the real JAX."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import stiffrk
from numpy.testing import assert_allclose

TIMES = np.array([0.5, 1.0])
WAYS = pytest.mark.parametrize("way", ["forward", "adjoint"])
GAIN = jnp.array([1.0, 2.0])


def decay(t, y, p):
    return jnp.zeros(2).at[0].set(-p[0] * y[0]).at[1].add(-GAIN[1] * jnp.exp(p[1]) * y[1])


def exact(y0, p):
    return jnp.sum((y0[:, None] * jnp.exp(-jnp.array([p[0], 2 * jnp.exp(p[1])])[:, None] * TIMES)) ** 2)


def loss_by(way, **options):
    return lambda y0, p: jnp.sum(
        stiffrk.jax.solve(decay, (0, 1), y0, p, TIMES, derivatives=way, **options) ** 2
    )


@WAYS
@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit])
def test_grad_and_vmap_in_single_precision(way, wrap):
    y0, p = jnp.array([1.0, 2.0]), jnp.array([[1.0, 0.1], [2.0, -1.0], [0.5, 0.0]])
    for batch, params in ((lambda f: f, p[0]), (lambda f: jax.vmap(f, (None, 0)), p)):
        found, wanted = (
            wrap(batch(jax.value_and_grad(f, (0, 1))))(y0, params) for f in (loss_by(way), exact)
        )
        for own, other in zip(jax.tree.leaves(found), jax.tree.leaves(wanted), strict=True):
            assert own.dtype == np.float32
            assert_allclose(own, other, 1e-4)


def test_a_batch_is_one_ensemble_and_the_count_chooses_the_way(monkeypatch):
    from stiffrk import _differentiable

    calls = []
    for name in ("solve_ensemble", "solve_ivp"):
        real = getattr(_differentiable, name)
        monkeypatch.setattr(
            _differentiable,
            name,
            lambda *a, f=real, **k: calls.append((f.__name__, "adjoint" in k)) or f(*a, **k),
        )

    def loss(p):
        return stiffrk.jax.solve(lambda t, y, p: -p.sum() * y, (0, 1), [1.0], p).sum()

    jax.block_until_ready(jax.vmap(jax.vmap(jax.grad(loss)))(jnp.ones((2, 3, 2))))
    assert calls == [("solve_ensemble", False)]
    assert_allclose(jax.grad(loss)(jnp.ones(50) / 50), -np.exp(-1), 1e-5)
    assert calls[-1] == ("solve_ivp", True)


@WAYS
def test_a_failure_is_never_a_zero(way):
    def loss(p, throw):
        return stiffrk.jax.solve(
            lambda t, y, p: p * y**2, (0, 1), [1.0], p, derivatives=way, throw=throw
        ).sum()

    with pytest.raises(Exception, match="did not reach the last time"):
        jax.block_until_ready(jax.grad(loss)(2.0, True))
    assert_allclose(jax.vmap(jax.grad(loss), (0, None))(jnp.array([0.5, 2.0]), False), [4, np.nan], 1e-4)


@WAYS
def test_what_it_cannot_do_is_said(way):
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        jax.hessian(loss_by(way), 1)(jnp.ones(2), jnp.ones(2))
    with pytest.raises(TypeError, match="t_span is traced by JAX"):
        jax.grad(lambda end: stiffrk.jax.solve(decay, (0, end), [1, 1], [1, 1]).sum())(1.0)
    with pytest.raises(TypeError, match="Put it into params"):
        jax.grad(lambda k: stiffrk.jax.solve(lambda t, y, p: -k * y, (0, 1), [1], [1]).sum())(1.0)
