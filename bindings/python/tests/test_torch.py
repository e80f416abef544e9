"""stiffrk.torch, with the real PyTorch. scripts/test-torch runs this with Debian's."""

import numpy as np
import pytest
import stiffrk
from numpy.testing import assert_allclose

torch = pytest.importorskip("torch")
pytestmark = pytest.mark.parametrize("way", ["forward", "adjoint"])


def binding(t, y, p):
    return [(t < p[2]) - p[0] * y[0] * y[1], p[1] * np.exp(-t) - y[1]]


def variable(values, dtype=torch.float64):
    return torch.tensor(values, dtype=dtype, requires_grad=True)


@pytest.mark.parametrize("params", [[2, 1, 0.7], [[2, 1, 0.7], [1, 3, 0.2]]])
def test_gradcheck(way, params):
    def solve(y0, p):
        return stiffrk.torch.solve(binding, (0, 1), y0, p, [0.5, 1], derivatives=way, rtol=1e-11, atol=1e-13)

    assert torch.autograd.gradcheck(solve, (variable([1, 2]), variable(params)), eps=1e-4)


def test_single_precision(way):
    p = variable([2], torch.float32)
    y = stiffrk.torch.solve(lambda t, y, p: -p * y, (0, 0.1), [1], p, torch.tensor([0.1]), derivatives=way)
    y.sum().backward()
    assert y.dtype == p.grad.dtype == torch.float32
    assert_allclose(p.grad, -0.1 * np.exp(-0.2), 1e-5)


def test_a_failure_is_never_a_zero(way):
    p = variable([[0.5], [2]])
    with pytest.raises(RuntimeError, match="member 1 of the batch did not reach"):
        stiffrk.torch.solve(lambda t, y, p: p * y**2, (0, 1), [1], p, derivatives=way)
    stiffrk.torch.solve(
        lambda t, y, p: p * y**2, (0, 1), [1], p, derivatives=way, throw=False
    ).nansum().backward()
    assert_allclose(p.grad[:, 0], [4, np.nan], 1e-4)


def test_what_it_cannot_do_is_said(way):
    p = variable([1])
    y = stiffrk.torch.solve(lambda t, y, p: -p * y, (0, 1), [1], p, derivatives=way)
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        torch.autograd.grad(y.sum(), p, create_graph=True)
    with pytest.raises(ValueError, match="t_eval requires a gradient"):
        stiffrk.torch.solve(lambda t, y, p: -p * y, (0, 1), [1], p, p)
