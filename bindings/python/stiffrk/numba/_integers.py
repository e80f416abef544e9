"""Keeps Python's meaning of integer arithmetic, and of `try`, `min` and `max`, in compiled code.

Numba's integers wrap at 64 bits, are never narrower, and give 0 for a negative power or a division by zero.
So the result of each operation is first estimated in floating point. If it would leave the range of the types
involved, the function ends with an error, and the callback hands that call to Python.

Where Python raises, Numba's floats become NaN or infinite. That too goes to Python if an `except` may be
waiting for it, or if `min` or `max` would drop the NaN. One that reaches the result is left to the solver,
which tries a smaller step.
"""

import dis
import functools
import math
import operator
from typing import Any

import numpy as np
from numba import types
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering
from numba.cpython import mathimpl

#: It leaves room for the rounding of an estimate.
LARGEST = 2.0**62

#: NaN leaves the operation to Python. Where an operation cannot overflow, 0 stands for its result.
ESTIMATES: dict[Any, Any] = {
    operator.add: lambda a, b: a + b,
    operator.sub: lambda a, b: a - b,
    operator.mul: lambda a, b: a * b,
    operator.neg: lambda a, b: -a,
    operator.lshift: lambda a, b: a * 2.0**b if 0 <= b < 64 else math.nan,
    operator.rshift: lambda a, b: 0.0 if 0 <= b < 64 else math.nan,
    abs: lambda a, b: abs(a),
    **dict.fromkeys((operator.pow, pow, np.power), lambda a, b: a**b if b >= 0 else math.nan),
    **dict.fromkeys((operator.floordiv, operator.mod, divmod), lambda a, b: 0.0 if b else math.nan),
    **dict.fromkeys((int, round, math.floor, math.ceil, math.trunc), lambda a, b: a),
}


def _range(kinds: list[Any]) -> tuple[float, float]:
    """What all the integer types hold. Without any, that of NumPy's Booleans, whose sum is a Boolean."""
    limits = [(kind.minval, kind.maxval) for kind in kinds if isinstance(kind, types.Integer)] or [(0, 1)]
    return max(-LARGEST, *(low for low, _ in limits)), min(LARGEST, *(high for _, high in limits))


class _Lower(Lower):
    _disable_sroa_like_opt = True  # so that every variable has a slot, from which `_exit` can release it
    _exit: Any = None

    @functools.cached_property
    def _has_try(self) -> bool:
        steps = dis.get_instructions(self.func_ir.func_id.code)
        return any(step.opname in ("PUSH_EXC_INFO", "SETUP_FINALLY") for step in steps)

    def lower_expr(self, result: Any, expression: Any) -> Any:
        function = None
        if expression.op == "call":
            function = getattr(self.typeof(expression.func.name), "typing_key", None)
        if function is min or function is max:
            for operand in expression.args:
                if isinstance(self.typeof(operand.name), types.Float):
                    value = self.loadvar(operand.name)
                    self._require(self.builder.fcmp_ordered("==", value, value))
        if isinstance(getattr(result, "dtype", result), (types.Integer, types.Boolean)):
            if expression.op == "call":
                self._check(function, expression.args, result)
            elif expression.op == "unary":
                self._check(expression.fn, [expression.value], result)
            elif expression.op in ("binop", "inplace_binop"):
                function = expression.fn if expression.op == "binop" else expression.immutable_fn
                self._check(function, [expression.lhs, expression.rhs], result)
        value = super().lower_expr(result, expression)
        if isinstance(result, types.Float) and self._has_try:
            self._require(mathimpl.is_finite(self.builder, value))
        return value

    def _check(self, function: Any, operands: list[Any], result: Any) -> None:
        builder, real = self.builder, types.float64
        kinds = [self.typeof(operand.name) for operand in operands]
        plain = [types.unliteral(getattr(kind, "type", kind)) for kind in kinds]  # of an Optional too
        if not plain or not all(isinstance(k, (types.Integer, types.Boolean, types.Float)) for k in plain):
            return
        estimate = ESTIMATES.get(function)
        if function is operator.invert and result == types.boolean:  # ~True is -2, but ~np.True_ is False
            estimate = lambda a, b: math.nan  # noqa: E731
        if estimate is None:
            return
        values = [
            self.context.cast(builder, self.loadvar(operand.name), kind, real)
            for operand, kind in zip(operands, kinds, strict=True)
        ]
        value = self.context.compile_internal(builder, estimate, real(real, real), [values[0], values[-1]])
        is_sum_of_booleans = function is operator.add and set(plain) == {types.boolean}
        low, high = (
            self.context.get_constant(real, float(limit))
            for limit in _range(plain if is_sum_of_booleans else [*plain, result, types.int64])
        )
        fits = builder.and_(builder.fcmp_ordered(">=", value, low), builder.fcmp_ordered("<=", value, high))
        self._require(fits)

    def _require(self, condition: Any) -> None:
        """The call goes to Python unless the condition holds."""
        builder = self.builder
        if self._exit is None:
            self._exit = builder.append_basic_block("to_python")
        onward = builder.append_basic_block("fits")
        builder.cbranch(condition, onward, self._exit).set_weights([99, 1])
        builder.position_at_end(onward)

    def lower_function_body(self) -> Any:
        """Unlike a `raise`, the exit frees the function's arrays, since every call of a run may take it."""
        entry = super().lower_function_body()
        if self._exit is not None:
            with self.builder.goto_block(self._exit):
                for name, slot in self.varmap.items():
                    self.decref(self.typeof(name), self.builder.load(slot))
                self.call_conv.return_user_exc(self.builder, OverflowError)
        return entry


@register_pass(mutates_CFG=True, analysis_only=False)
class CheckedLowering(NativeLowering):
    _name = "stiffrk_checked_lowering"
    lowering_class = _Lower
