"""A Numba compiler that takes results written as list literals.

Numba refuses [[0, 1], [a, b]], whose rows differ in type, and allocates every list. As tuples they are
neither refused nor allocated, and where a literal is at once returned or made an array, nobody can tell.
"""

from typing import Any

from numba.core import ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions
from numba.core.untyped_passes import IRProcessing

#: Longer tuples take long to compile.
LONGEST = 100


@register_pass(mutates_CFG=False, analysis_only=False)
class ListsAsTuples(FunctionPass):
    _name = "stiffrk_lists_as_tuples"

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
        state.func_ir._definitions = build_definitions(blocks)
        return True


class Compiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.add_pass_after(ListsAsTuples, IRProcessing)
        pipeline.finalize()
        return [pipeline]
