"""Compares the public names of the Python package with those of a release."""

import enum
import importlib
import inspect
import json
import sys

MODULES = ("stiffrk", "stiffrk.plot", "stiffrk.problems")
#: The package imports these on first use, so they are not in __all__.
LAZY_NAMES = ("stiffrk.Auto", "stiffrk.Radau5", "stiffrk.Sdirk4")


def decay(t, y, *args):
    return -y


#: For each function that takes **options, the arguments of a small call.
CALLS = {
    "solve_ivp": (decay, (0, 1), [1.0]),
    "solve_dae": (lambda t, y, yp: yp + y, (0, 1), [1.0], [-1.0]),
    "solve_ensemble": (decay, (0, 1), [[1.0]]),
}


def parameters(function):
    """Each one's name, kind and default, which is None if there is none."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def describe(name, value):
    """Yields the dotted name of the value and of each of its members, with what must last of it."""
    if isinstance(value, enum.EnumMeta):
        yield from ((f"{name}.{member.name}", member.value) for member in value)
    elif inspect.isclass(value):
        yield name, None
        for base in reversed([base for base in value.__mro__ if base.__module__.startswith("stiffrk")]):
            for key, member in (dict.fromkeys(inspect.get_annotations(base)) | dict(vars(base))).items():
                if not key.startswith("_") or key in ("__init__", "__call__"):
                    yield from describe(f"{name}.{key}", getattr(member, "__func__", member))
    elif inspect.isfunction(value):
        yield name, parameters(value)
    else:
        yield name, None


def public_names():
    stiffrk = importlib.import_module("stiffrk")
    paths = [f"{module}.{name}" for module in MODULES for name in importlib.import_module(module).__all__]
    found = {f"stiffrk.METHODS[{method}]": None for method in stiffrk.METHODS}
    for path in (*paths, *LAZY_NAMES):
        module, name = path.rsplit(".", 1)
        found.update(describe(path, getattr(sys.modules[module], name)))
    for name in CALLS.keys() & stiffrk.__all__:
        found.update(dict.fromkeys(f"stiffrk.{name}().{key}" for key in getattr(stiffrk, name)(*CALLS[name])))
    for name, attributes in {
        "check_jacobian": stiffrk.check_jacobian(decay, 0, [1.0], jac=[[-1]])._asdict(),
        "DenseSolution": vars(stiffrk.solve_ivp(*CALLS["solve_ivp"], dense_output=True).sol),
        "problems.Problem": vars(stiffrk.problems.Problem("vdpol")),
        "Tableau": vars(stiffrk.Tableau.named("gauss_2")),
    }.items():
        found.update({f"stiffrk.{name}().{key}": None for key in attributes if not key.startswith("_")})
    del found["stiffrk.DenseSolution.__init__"]  # only the package makes one
    return found


def takes(function, option):
    try:
        getattr(importlib.import_module("stiffrk"), function)(*CALLS[function], **{option: None})
    except (TypeError, ValueError) as error:  # it may well refuse the value
        return not any(
            text in str(error) for text in ("unknown option", "unexpected keyword", "does not take it")
        )
    return True


def record():
    """For the package that can be imported: a line for each name, and for each option of each function."""
    found = public_names()
    modules = [module for name, module in sys.modules.items() if name.startswith("stiffrk.")]
    options = {
        name
        for each in modules
        for key, names in vars(each).items()
        if key.endswith("OPTIONS")
        for name in names
    }
    for function in CALLS.keys() & sys.modules["stiffrk"].__all__:
        found.update({f"{function}({option}=)": None for option in options if takes(function, option)})
    return "".join(f"{name} {json.dumps(found[name])}\n".replace(" null\n", "\n") for name in sorted(found))


def serves(new, old):
    """Whether each call that suits the old parameters means the same with the new ones."""
    if not isinstance(old, list) or not isinstance(new, list):
        return old is None or new == old
    by_name = {name: (kind, default) for name, kind, default in new}
    for place, (name, kind, default) in enumerate(old):
        new_kind, new_default = by_name.pop(name, (None, None))
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD") or default not in (None, new_default):
            return False
        if "POSITIONAL" in kind and new[place][0] != name:
            return False
    return all(default is not None or kind.startswith("VAR") for kind, default in by_name.values())


def faults(released):
    """The released names that are gone or have changed."""
    now, found = public_names(), []
    for line in released.splitlines():
        name, _, value = line.partition(" ")
        if name.endswith("=)"):
            lasts = takes(*name[:-2].split("("))
        else:
            lasts = name in now and serves(now[name], json.loads(value or "null"))
        if not lasts:
            found.append(name)
    return found
