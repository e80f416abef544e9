"""Checks the Fortran module against the C headers: fortran_headers.py GFORTRAN MODULE_DIRECTORY.

gfortran prints the prototype of each bind(c) interface, which must match the header's. It then
compiles a program that takes every function, callback type and constant from the module stiffrk.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
SCALARS = {
    "void": "void",
    "double": "double",
    "char": "char",
    "int": "int32",
    "int32_t": "int32",
    "stiffrk_status": "int32",
    "stiffrk_node": "int32",
    "long": "int64",
    "int64_t": "int64",
}


def kind(declaration):
    """Reduces a C declaration to what the two languages can agree on."""
    base = re.findall(r"\w+", declaration.replace("const ", ""))[0]
    if "(*" in declaration or base.endswith("_fn"):
        return "function"
    return SCALARS.get(base, "void") + "*" * declaration.count("*")


def signature(result, parameters):
    kinds = [kind(p) for p in parameters.split(",") if p.strip() not in ("", "void")]
    return ["pointer" if "*" in result else kind(result), *kinds]


def agree(in_c, in_fortran):
    """A type(c_ptr) may stand for any pointer to data."""
    return len(in_c) == len(in_fortran) and all(
        c == f or (f == "void*" and c.endswith("*")) for c, f in zip(in_c, in_fortran, strict=True)
    )


def prototypes(text, prefix):
    pattern = rf"^{prefix}([\w \t*]*?[\s*])(stiffrk_\w+) ?\(([^;]*)\);"
    return {name: signature(result, rest) for result, name, rest in re.findall(pattern, text, re.M)}


def main(compiler, modules):
    paths = [p for p in (ROOT / "include/stiffrk").glob("*.h") if p.name != "legacy.h"]
    headers = re.sub(r"/\*.*?\*/", "", "".join(p.read_text() for p in paths), flags=re.S)
    functions = prototypes(headers, "STIFFRK_API ")
    constants = re.findall(r"(STIFFRK_\w+) = (-?\d+)", headers)
    callbacks = re.findall(r"\(\*(stiffrk_\w+_fn)\)", headers)
    assert len(functions) == len(re.findall(r"^STIFFRK_API ", headers, re.M))
    assert constants and callbacks

    with tempfile.TemporaryDirectory() as folder:

        def run(*command):
            return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout

        sources = (ROOT / "bindings/fortran").glob("*.f90")
        printed = run(compiler, "-fsyntax-only", "-fc-prototypes", f"-I{modules}", *sources)
        bound = prototypes(re.sub(r" /\*.*?\*/", "", printed), "")
        faults = [
            f"{name}: {functions.get(name)} in C, {bound.get(name)} in Fortran"
            for name in sorted(functions.keys() | bound.keys())
            if not agree(functions.get(name, []), bound.get(name, []))
        ]
        assert not faults, "\n".join(faults)

        names = [*functions, *callbacks, *dict(constants)]
        lines = [f"use stiffrk, only: {name}" for name in names]
        lines += [f'if ({name} /= {value}) error stop "{name}"' for name, value in constants]
        Path(folder, "names.f90").write_text("\n".join([*lines, "end", ""]))
        run(compiler, f"-I{modules}", "names.f90", "-o", "names")
        run("./names")


if __name__ == "__main__":
    main(*sys.argv[1:])
