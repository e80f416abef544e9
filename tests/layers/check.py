"""Fails on an include that points upward, on a circle between folders, and on a header of the operating
system outside src/platform.

    check.py ROOT
"""

import graphlib
import os
import re
import sys
from pathlib import Path

# From the top down. A folder belongs to the longest entry that it is or lies in.
LAYERS = [
    "capi",
    "src/ensemble",
    "src/driver/run",
    "src/driver",
    "src/methods",
    "src/step",
    "src/jacobian",
    "src/problem",
    "src/model",
    "src/linear",
    "src/linear/core",
    "src/codegen",
    "src/simd",
    "src/base",
    "src/platform",
    "include",
]
# C++'s own headers have no ending. Any other is taken for the system's, unless it is named here.
LIBRARY_HEADER = re.compile(r"[a-z_]+|hwy/.*|xbyak/.*|klu\.h|omp\.h|[a-z]+intrin\.h")
INCLUDE = re.compile(r'^\s*#\s*include\s*(["<])([^">]+)', re.MULTILINE)


def depth_of(path):
    """The place in LAYERS, or None."""
    layers = [layer for layer in LAYERS if path.is_relative_to(layer)]
    return LAYERS.index(max(layers, key=len)) if layers else None


def resolve(root, source, name):
    """The project's file that the compiler would find, or None."""
    for folder in source.parent, "src", "include":
        if (root / folder / name).is_file():
            return Path(os.path.normpath(Path(folder, name)))
    return None


def find_faults(root):
    """Yields a sentence for each."""
    sources = sorted(
        path.relative_to(root)
        for top in ("capi", "src", "include")
        for path in (root / top).rglob("*")
        if path.suffix in (".c", ".h", ".cpp", ".hpp")
    )
    if not sources:
        yield f"{root} has no sources"
    uses = {}  # for each folder, the folders that it includes, with an example of each
    for source in sources:
        depth = depth_of(source)
        if depth is None:
            yield f"{source} is in no layer"
            continue
        for bracket, name in INCLUDE.findall((root / source).read_text(encoding="utf-8")):
            target = resolve(root, source, name)
            if target is None and bracket == "<":
                if not LIBRARY_HEADER.fullmatch(name) and LAYERS[depth] not in ("src/platform", "include"):
                    yield f"{source} includes <{name}>, which belongs in src/platform"
            elif target is None or depth_of(target) is None:
                yield f"{source} includes {name}, which is in no layer"
            elif depth_of(target) < depth:
                yield f"{source} includes {target}, which lies above it"
            elif target.parent != source.parent:
                uses.setdefault(source.parent, {})[target.parent] = f"{source} includes {target}"
    try:
        graphlib.TopologicalSorter(uses).prepare()
    except graphlib.CycleError as error:
        circle = error.args[1]
        yield "a circle: " + "; ".join(uses[circle[k + 1]][circle[k]] for k in range(len(circle) - 1))


if __name__ == "__main__":
    sys.exit("\n".join(find_faults(Path(sys.argv[1]))) or None)
