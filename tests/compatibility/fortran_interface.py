"""Has gfortran compare the module with that of a release, by compiling a use of all that was released."""

import graphlib
import re
import subprocess
import tempfile
from pathlib import Path

DECLARATION = r"(?:[^\n]*::[^\n]*\n)*"
PROCEDURE = re.compile(
    r"(?:pure |recursive )*(.*?) ?(function|subroutine) (\w+)\((.*?)\)(?: result\((\w+)\))?"
)


def items(text):
    """Splits at the commas outside parentheses."""
    return [item.strip() for item in re.findall(r"(?:[^,(]|\((?:[^()]|\([^()]*\))*\))+", text)]


def variables(lines):
    """For each name that the lines declare: its type, its attributes, and its bounds or an empty string."""
    found = {}
    for line in lines:
        left, right = line.split("::")
        kind, *attributes = items(left)
        for item in items(right):
            name, bounds = re.match(r"(\w+)(\(.*?\))?", item).groups("")
            found[name] = kind, attributes, bounds
    return found


def record(tree):
    """The declaration of each public name, as a paragraph."""
    text = "".join(path.read_text() for path in sorted((tree / "bindings/fortran").glob("*_*.f90")))
    text = re.sub(r"(?m)^ +| *!.*| *import$", "", text)
    text = re.sub(r"\n+", "\n", re.sub(r"&\n", "", text))
    public = {name for line in re.findall(r"(?m)^public :: (.*)", text) for name in items(line)}
    public.update(re.findall(r"(?m)^type, public :: (\w+)", text))

    paragraphs = re.findall(r"(?m)^integer, parameter.*:: STIFFRK_.*\n", text)
    for name in sorted(public):
        if match := re.search(rf"(?m)^type(, .*)? :: {name}\n{DECLARATION}", text):
            head, *lines = match[0].splitlines()
            kept = [line for line in lines if not re.search(r"private|\(callbacks\)", line)]
        else:
            match = re.search(rf"(?m)^.*(function|subroutine) {name}\(.*\n{DECLARATION}", text)
            head, *lines = match[0].splitlines()
            _, _, _, arguments, result = PROCEDURE.fullmatch(head).groups()
            kept = [line for line in lines if variables([line]).keys() & {*items(arguments), result}]
        paragraphs.append("\n".join([head, *kept, ""]))
    return "\n".join(paragraphs)


def holds(condition):
    """It divides by zero unless the constant expression is true."""
    return f"print *, 1/merge(1, 0, {condition})"


def argument_lists(names, prefix=""):
    """The first k by position and the others by keyword, for each k. That pins the names and the order."""
    return [
        ", ".join([prefix + name for name in names[:k]] + [f"{name}={prefix}{name}" for name in names[k:]])
        for k in range(len(names) + 1)
    ]


def use_of_type(head, lines):
    name, fields = head.split()[-1], variables(lines)
    declarations, statements = [f"type({name}), target :: item"], []
    for field, (kind, _, bounds) in fields.items():
        declarations.append(f"{kind}, pointer :: to_{field}{re.sub(r'[^(,)]+', ':', bounds)}")
        statements.append(f"to_{field} => item%{field}")
    if "bind(c)" in head:
        declarations += ["type, bind(c) :: layout", *lines, "end type", "type(layout) :: old"]
        statements.append(holds("storage_size(item) == storage_size(old)"))
        statements += [f"item = {name}({arguments})" for arguments in argument_lists(list(fields), "old%")]
        arrays = [field for field, (_, _, bounds) in fields.items() if bounds]
        statements += [holds(f"all(lbound(item%{field}) == lbound(old%{field}))") for field in arrays]
    return "", declarations + statements


def use_of_callback(head, lines):
    name = PROCEDURE.fullmatch(head)[3]
    interface = ["interface", head.replace(name, "old"), "import", *lines, "end function", "end interface"]
    return "", [*interface, f"procedure({name}), pointer :: new", "new => old"]


def use_of_procedure(head, lines):
    kind, form, name, arguments, result = PROCEDURE.fullmatch(head).groups()
    names, declared = items(arguments), variables(lines)
    body = [
        ", ".join([declared[each][0], *declared[each][1]]) + f" :: {each}{declared[each][2]}"
        for each in names
    ]
    call = f"call {name}"
    if form == "function":
        kind, _, bounds = (kind, [], "") if kind else declared[result]
        body.append(f"{re.sub('character.*', 'character(:)', kind)}, allocatable :: outcome{bounds}")
        call = f"outcome = {name}"
    required = ", ".join(f"{each}={each}" for each in names if "optional" not in declared[each][1])
    return arguments, body + [f"{call}({given})" for given in (required, *argument_lists(names))]


def use_of(paragraph):
    """The dummy arguments and the lines of a subroutine."""
    head, *lines = paragraph.splitlines()
    if head.startswith("integer, parameter"):
        return "", [holds(head.split("::")[1].replace("=", "=="))]
    if re.match(r"type(,| ::)", head):
        return use_of_type(head, lines)
    return (use_of_callback if "_fn(" in head else use_of_procedure)(head, lines)


def faults(released, tree: Path, compiler):
    """The compiler's complaints, or an empty string."""
    paths = {path.stem: path for path in (tree / "bindings/fortran").glob("*.f90")}
    lines = [
        "module stiffrk",
        *(f"use {name}" for name in paths if name.startswith("stiffrk_")),
        "end module",
    ]
    lines += [
        "module released",
        "use, intrinsic :: iso_c_binding",
        "use stiffrk",
        "implicit none",
        "contains",
    ]
    for k, paragraph in enumerate(released.split("\n\n")):
        arguments, body = use_of(paragraph)
        lines += [f"subroutine use_{k}({arguments})", *body, "end subroutine"]

    with tempfile.TemporaryDirectory() as folder:
        common = [compiler, "-fsyntax-only", "-ffree-line-length-none"]
        subprocess.run(["cmake", "-P", tree / "bindings/fortran/operators.cmake"], cwd=folder, check=True)
        paths |= {path.stem: path for path in Path(folder).glob("*.f90")}
        needs = {
            name: paths.keys() & re.findall(r"(?m)^ *use (\w+)", path.read_text())
            for name, path in paths.items()
        }
        sources = [paths[name] for name in graphlib.TopologicalSorter(needs).static_order()]
        subprocess.run([*common, *sources], cwd=folder, check=True)
        Path(folder, "released.f90").write_text("\n".join([*lines, "end module", ""]))
        strict = ["-Wconversion-extra", "-Wimplicit-procedure", "-Werror", "released.f90"]
        run = subprocess.run([*common, *strict], cwd=folder, capture_output=True, text=True)
    return run.stderr if run.returncode else ""
