"""Runs each routine of LAPACK and BLAS that the library imports on an OpenBLAS with 64-bit integers.

wide_openblas.py CC NM OPENBLAS LIBRARY PROGRAM

PROGRAM is linked to the library and checks its own results. A shim that is loaded ahead of both reports the
routines that the library calls, and passes the calls on to OPENBLAS.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

HEADER = Path(__file__).resolve().parents[2] / "src/linear/lapack/routines.hpp"
PRELUDE = r"""
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
#include <string.h>

static int in_openblas(const void* address) {
    Dl_info info;
    return dladdr(address, &info) && strstr(info.dli_fname, OPENBLAS);
}

/* Every argument is a pointer, or a length of the same size. */
#define PASS_ON(result, name, parameters, arguments)                                \
    result name parameters {                                                        \
        static result(*routine) parameters;                                         \
        static int reported;                                                        \
        if (!routine) routine = dlsym(RTLD_NEXT, #name);                            \
        if (!reported && in_openblas(routine) && !in_openblas(__builtin_return_address(0)))\
            reported = puts(#name) >= 0;                                            \
        return routine arguments;                                                   \
    }
"""


def output(*command: str, **environment: str) -> str:
    return subprocess.check_output(command, env=os.environ | environment, text=True)


def shim(declarations: list[tuple[str, str, str]]) -> str:
    lines = [PRELUDE]
    for result, name, parameters in declarations:
        names = [f"a{k}" for k in range(parameters.count(",") + 1)]
        lines.append(f"PASS_ON({result}, {name}, (void* {', void* '.join(names)}), ({', '.join(names)}))")
    return "\n".join(lines)


def main(compiler: str, nm: str, openblas: str, library: str, program: str) -> None:
    declarations = re.findall(r"^(void|double) (\w+_)\((.*?)\);", HEADER.read_text(), re.M | re.S)
    imported = set(re.findall(r" U ([a-z0-9]+_|cblas_\w+|LAPACKE_\w+)\b", output(nm, "-D", library)))
    declared = {name for _, name, _ in declarations}
    assert imported, "the library imports no routine"
    assert imported <= declared, f"not declared in {HEADER.name}: {imported - declared}"

    with tempfile.TemporaryDirectory() as folder:
        source, built = f"{folder}/shim.c", f"{folder}/shim.so"
        Path(source).write_text(shim(declarations))
        output(compiler, "-shared", "-fPIC", f'-DOPENBLAS="{Path(openblas).name}"', source, "-o", built)
        called = set(output(program, LD_PRELOAD=f"{built} {openblas}").split())
    assert called == imported, f"never called: {imported - called}"


if __name__ == "__main__":
    main(*sys.argv[1:])
