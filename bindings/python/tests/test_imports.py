"""No circle of imports, between modules or between subpackages, wherever the import is written."""

import ast
import graphlib
import importlib.util
import subprocess
import sys
from pathlib import Path

import pytest
import stiffrk

PACKAGE = Path(stiffrk.__file__).parent
#: The calls that import a module whose name is a string.
IMPORTERS = ("import_module", "__import__", "optional_module")


def read_package():
    """The source of each module. A package's own is NAME.__init__."""
    return {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path.read_text()
        for path in PACKAGE.rglob("*.py")
    }


def last_name(node):
    return getattr(node, "attr", getattr(node, "id", None))


def names_imported(node):
    """By the node and all below it, as they are written."""
    match node:
        case ast.FunctionDef(name="optional_module"):  # its callers name the module
            return
        case ast.Import():
            yield from (alias.name for alias in node.names)
        case ast.ImportFrom():
            start = "." * node.level + (f"{node.module}." if node.module else "")
            yield from (start + alias.name for alias in node.names)
        case ast.Call() if last_name(node.func) in IMPORTERS:
            yield literal(node.args[0])
        case ast.Subscript() if last_name(node.value) == "modules":
            yield literal(node.slice)
    for child in ast.iter_child_nodes(node):
        yield from names_imported(child)


def literal(node):
    if not isinstance(node, ast.Constant):
        raise ValueError(f"the module {ast.unparse(node)} must be named by a literal")
    return node.value


def module_graph(sources):
    """An import also runs the __init__ of each package that it enters from outside."""
    graph = {module: set() for module in sources}
    for module, source in sources.items():
        for name in names_imported(ast.parse(source)):
            parts = importlib.util.resolve_name(name, module.rpartition(".")[0]).split(".")
            path = [".".join(parts[: k + 1]) for k in range(len(parts))]
            run = [each for step in path for each in (step, f"{step}.__init__") if each in sources]
            entered = [each for each in run if not module.startswith(each.removesuffix("__init__"))]
            graph[module].update(entered, run[-1:])
    return graph


def layers(sources):
    """The subpackages and the modules beside them, lowest first. A circle raises CycleError."""
    modules, parts = module_graph(sources), {}
    graphlib.TopologicalSorter(modules).prepare()
    for module, targets in modules.items():
        part = module.split(".")[1]
        parts.setdefault(part, set()).update({target.split(".")[1] for target in targets} - {part})
    return list(graphlib.TopologicalSorter(parts).static_order())


def test_there_is_no_circle():
    expected = [
        "_library",
        "native",
        "numba",
        "tracing",
        "_solver",
        "_ivp",
        "problems",
        "plot",
        "_tableau",
        "__init__",
    ]
    assert [part for part in layers(read_package()) if part in expected] == expected


@pytest.mark.parametrize(
    ("module", "addition"),
    [
        ("numba._block", "from ._jit import Jit"),
        ("numba._block", "def late():\n    from . import _compiler"),
        ("numba._block", "if TYPE_CHECKING:\n    import stiffrk.numba._jit"),
        ("numba._block", "importlib.import_module('stiffrk.numba._compiler')"),
        ("numba._block", "import_module('._compiler', __package__)"),
        ("numba._block", "__import__('stiffrk.numba._compiler')"),
        ("numba._block", "optional_module('stiffrk.numba._compiler', 'jit')"),
        ("numba._block", "sys.modules['stiffrk.numba._jit']"),
        ("native._rhs", "from .. import solve_ivp"),
        ("native._rhs", "import stiffrk"),
        ("native._rhs", "from ..numba._block import Form"),  # between the subpackages alone
        ("_ivp", "from .plot._figure import subplots"),  # through plot/__init__.py
    ],
)
def test_a_circle_is_seen(module, addition):
    sources = read_package()
    sources[f"stiffrk.{module}"] += f"\n{addition}\n"
    with pytest.raises(graphlib.CycleError):
        layers(sources)


def test_a_computed_name_is_refused():
    with pytest.raises(ValueError, match="must be named by a literal"):
        layers({"stiffrk._ivp": "importlib.import_module('stiffrk.' + name)"})


def test_the_extras_are_imported_only_when_they_are_used():
    program = """
import sys, stiffrk
def show():
    print(*(name for name in ("matplotlib", "numba", "scipy", "tqdm") if name in sys.modules))
method = stiffrk.Tableau.named("gauss_2")
stiffrk.solve_ensemble(lambda t, y, p: -y, (0, 1), [1.0], method=method, vectorized=False)
show()
result = stiffrk.solve_ivp(lambda t, y: -y, (0, 1), [1.0], jit=True)
show()
import scipy.optimize
print(isinstance(result, scipy.optimize.OptimizeResult), "message: The solver" in repr(result))
"""
    pytest.importorskip("scipy")
    lines = subprocess.check_output([sys.executable, "-c", program], text=True).splitlines()
    assert lines == ["", "", "True True"]
