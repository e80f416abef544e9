"""Compares the soname and the exported symbols of a library with those of a release."""

import re
import subprocess


def record(tree):
    """The soname, then the symbols. The test `exported_symbols` holds each release to these lists."""
    major = re.search(r"project\(stiffrk VERSION (\d+)", (tree / "CMakeLists.txt").read_text())[1]
    lists = "".join(path.read_text() for path in (tree / "capi").glob("*.symbols"))
    return "\n".join([f"libstiffrk.so.{major}", *sorted(re.findall(r"(?m)^\w+", lists)), ""])


def faults(released, library, readelf):
    """What the library lacks, or an empty string."""
    table = subprocess.check_output([readelf, "--wide", "--dynamic", "--dyn-syms", library], text=True)
    sonames = re.findall(r"\(SONAME\).*\[(.*)\]", table)
    symbols = re.findall(r" (?:GLOBAL|WEAK) +DEFAULT +\d+ (\w+)", table)
    return "\n".join(f"{name} is gone" for name in released.split() if name not in (*sonames, *symbols))
