"""Checks the library, the headers and the Fortran module against each release in releases/.

check.py LIBRARY READELF CC GFORTRAN [TEST...]
"""

import re
import shutil
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

import binary_interface
import c_interface
import fortran_interface

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
RELEASES = sorted((HERE / "releases").iterdir())
LIBRARY, READELF, CC, GFORTRAN = sys.argv[1:5]

#: A file, a pattern in it, what replaces that, and a word of the complaint.
C_BREAKS = [
    ("ensemble.h", r"counts\[13\]", "counts[14]", "sizeof"),
    ("ensemble.h", r"(?s)double h;(.*?)double t;", r"double t;\1double h;", "offsetof"),
    ("ensemble.h", r"int32_t event;", "float event;", "types_compatible"),
    ("stiffrk.h", r"STIFFRK_SINGULAR = 8", "STIFFRK_SINGULAR = 80", "STIFFRK_SINGULAR"),
    ("stiffrk.h", r"(stiffrk_handler_fn\)\()int32_t", r"\1int64_t", "stiffrk_handler_fn"),
    ("stiffrk.h", r"(stiffrk_step\(.*)int64_t", r"\1int32_t", "stiffrk_step"),
    ("stiffrk.h", r"stiffrk_restart\(stiffrk", "stiffrk_resume(stiffrk", "stiffrk_restart"),
    ("legacy.h", r"typedef int64_t stiffrk_fint", "typedef uint64_t stiffrk_fint", "stiffrk_fint"),
    ("legacy.h", r"STIFFRK_F77\(contra\)", "STIFFRK_F77(other)", "contra"),
]
FORTRAN_BREAKS = [
    ("stiffrk_constants.f90", r"STIFFRK_SINGULAR = 8", "STIFFRK_SINGULAR = 80", "STIFFRK_SINGULAR"),
    ("stiffrk_solving.f90", r"(public ::.*)stiffrk_restart, ", r"\1", "stiffrk_restart"),
    ("stiffrk_solving.f90", r"(stiffrk_solve\(solver, )t0, t_end", r"\1t_end, t0", "t_end"),
    ("stiffrk_solving.f90", r"\bdydt\b", "slopes", "dydt"),
    ("stiffrk_solving.f90", r"optional :: order, degree", "target :: order, degree", "order"),
    ("stiffrk_ensembles.f90", r"counts\(0:12\)", "counts(13)", "counts"),
    ("stiffrk_ensembles.f90", r"intent\(out\) :: dydt", "intent(inout) :: dydt", "dydt"),
]


def c_faults(release, tree):
    return c_interface.faults((release / "c.txt").read_text(), tree, CC)


def fortran_faults(release, tree):
    return fortran_interface.faults((release / "fortran.txt").read_text(), tree, GFORTRAN)


def binary_faults(release, library):
    return binary_interface.faults((release / "binary.txt").read_text(), library, READELF)


class Releases(unittest.TestCase):
    def expect_none(self, faults, subject):
        self.assertTrue(RELEASES)
        for release in RELEASES:
            if found := faults(release, subject):
                self.fail(f"this breaks version {release.name}:\n{found}")

    def test_headers(self):
        self.expect_none(c_faults, ROOT)

    def test_module(self):
        self.expect_none(fortran_faults, ROOT)

    def test_library(self):
        self.expect_none(binary_faults, LIBRARY)


class Breaks(unittest.TestCase):
    def expect_each(self, faults, folder, breaks):
        for file, pattern, replacement, word in breaks:
            with self.subTest(pattern), tempfile.TemporaryDirectory() as tree:
                path = shutil.copytree(ROOT / folder, Path(tree, folder)) / file
                text, count = re.subn(pattern, replacement, path.read_text())
                self.assertTrue(count, "the pattern is out of date")
                path.write_text(text)
                self.assertIn(word, faults(RELEASES[0], Path(tree)))

    def test_headers(self):
        self.expect_each(c_faults, "include/stiffrk", C_BREAKS)

    def test_module(self):
        self.expect_each(fortran_faults, "bindings/fortran", FORTRAN_BREAKS)

    def test_library(self):
        soname, lost, *kept = (RELEASES[0] / "binary.txt").read_text().split()
        source = f"extern int {lost}; int* user = &{lost}; int {', '.join(kept)};"
        with tempfile.TemporaryDirectory() as folder:
            command = [
                CC,
                "-shared",
                "-fPIC",
                "-Wl,-soname,libstiffrk.so.99",
                "-xc",
                "-",
                "-o",
                f"{folder}/lib",
            ]
            subprocess.run(command, input=source, text=True, check=True)
            self.assertEqual(binary_faults(RELEASES[0], f"{folder}/lib"), f"{soname} is gone\n{lost} is gone")


if __name__ == "__main__":
    unittest.main(argv=[sys.argv[0], *sys.argv[5:]])
