"""A pass of Numba's compiler that changes the types of two kinds of literal.

Numba refuses [[0, 1], [a, b]], whose rows differ in type, and allocates every list. As tuples they are
neither refused nor allocated, and where a literal is at once returned or made an array, nobody can tell.

In 10**-k, the base becomes a float, as the result is in Python.
"""

import operator
from typing import Any

from numba.core import ir
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions

#: Longer tuples take long to compile.
LONGEST = 100


@register_pass(mutates_CFG=False, analysis_only=False)
class Literals(FunctionPass):
    _name = "stiffrk_literals"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        blocks = state.func_ir.blocks
        assignments = [line for block in blocks.values() for line in block.find_insts(ir.Assign)]
        definitions = build_definitions(blocks)
        temporaries = {
            line.target.name: line
            for line in assignments
            if line.target.is_temp and len(definitions[line.target.name]) == 1
        }

        def made_by(variable: Any, operation: str) -> Any:
            value = getattr(temporaries.get(variable.name), "value", None)
            return value if isinstance(value, ir.Expr) and value.op == operation else None

        def convert(variable: Any, flat_too: bool) -> None:
            literal = made_by(variable, "build_list")
            if literal is None or not 0 < len(literal.items) <= LONGEST:
                return
            if flat_too or any(made_by(item, "build_list") for item in literal.items):
                temporaries[variable.name].value = ir.Expr.build_tuple(literal.items, literal.loc)
                for item in literal.items:
                    convert(item, True)

        expressions = [line.value for line in assignments if isinstance(line.value, ir.Expr)]
        results = [value.value for value in expressions if value.op == "cast"]
        for result in results:
            convert(result, len(results) == 1)  # another branch may return a true list
        for call in (value for value in expressions if value.op == "call" and value.args):
            if getattr(made_by(call.func, "getattr"), "attr", "") in ("array", "asarray"):
                convert(call.args[0], False)
        for power in (value for value in expressions if value.op == "binop" and value.fn is operator.pow):
            base, exponent = temporaries.get(power.lhs.name), made_by(power.rhs, "unary")
            is_whole = base and isinstance(base.value, ir.Const) and type(base.value.value) is int
            if base and is_whole and exponent is not None and exponent.fn is operator.neg:
                base.value = ir.Const(float(base.value.value), base.loc)
        state.func_ir._definitions = build_definitions(blocks)
        return True
