import ast
import graphlib
from pathlib import Path

import stiffrk


def test_no_modules_import_each_other_in_a_circle():
    paths = {path.stem: path for path in Path(stiffrk.__file__).parent.glob("*.py")}
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                targets = [node.module] if node.module else [alias.name for alias in node.names]
                graph[name] |= {target if target in paths else "__init__" for target in targets}
    order = list(graphlib.TopologicalSorter(graph).static_order())  # raises CycleError
    assert order.index("_handle") < order.index("_options") < order.index("_solver") < order.index("plot")
