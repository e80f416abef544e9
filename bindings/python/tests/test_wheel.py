"""The wheel from scripts/wheel needs nothing from the system but the C and C++ runtimes."""

import importlib.metadata
import os
import re
import subprocess
import sys

import pytest

PROGRAM = """
import numpy as np, scipy.linalg, scipy.sparse
a = np.random.default_rng(0).normal(size=(300, 300))
before = scipy.linalg.solve(a, a @ a)
import stiffrk
from stiffrk.problems import Problem
n = 1500
full = stiffrk.solve_ivp(lambda t, y: -y - y.mean(), (0, 0.01), np.ones(n), jac=-np.eye(n) - 1 / n, n_steps=1)
sparse = stiffrk.solve_ivp(lambda t, y: -2 * y, (0, 0.01), np.ones(n), jac_sparsity=scipy.sparse.eye(n))
many = stiffrk.solve_ensemble(lambda t, y, p: -2 * y, (0, 0.01), np.ones((1, 5000)), threads=2)
assert all(np.allclose(y, np.exp(-0.02)) for y in (full.y_last, sparse.y_last, many.y))
assert Problem("vdpol").solve().success and np.allclose(scipy.linalg.solve(a, a @ a), before)
print(open("/proc/self/maps").read())
"""

pytestmark = pytest.mark.skipif("STIFFRK_BUILD_DIR" in os.environ, reason="the package is not installed")


def bundled():
    """Each library's name before it got a hash, and the name in the wheel."""
    names = [file.name for file in importlib.metadata.files("stiffrk") if file.parts[0] == "stiffrk.libs"]
    return {re.match(r"lib[a-z]+", name)[0]: name for name in names}


def test_it_runs_with_the_systems_libraries_out_of_reach(tmp_path):
    # The loader would try these empty files before the system's, and give up.
    for name in (
        "openblas",
        "blas",
        "lapack",
        "hwy",
        "klu",
        "amd",
        "colamd",
        "btf",
        "suitesparseconfig",
        "gomp",
    ):
        for version in range(8):
            (tmp_path / f"lib{name}.so.{version}").touch()
    for name in ("libgfortran.so.5", "libquadmath.so.0"):
        (tmp_path / name).touch()
    environment = os.environ | {"LD_LIBRARY_PATH": str(tmp_path), "OPENBLAS_NUM_THREADS": "2"}
    maps = subprocess.check_output([sys.executable, "-c", PROGRAM], env=environment, text=True)
    assert all(f"stiffrk.libs/{name}" in maps for name in bundled().values())
    assert len(set(re.findall(r"\S*openblas\S*", maps))) > 1, "beside NumPy's own"


def test_it_is_manylinux_and_has_the_licence_of_each_library():
    distribution = importlib.metadata.distribution("stiffrk")
    assert "Tag: py3-none-manylinux" in distribution.read_text("WHEEL")
    notice = distribution.read_text("licenses/BUNDLED")
    assert {"libhwy", "libklu", "libgomp"} <= bundled().keys()
    for name in bundled():
        file = re.search(rf"^{name}\S* .* (\S+)$", notice, re.MULTILINE)[1]
        text = distribution.read_text(f"licenses/{file}")
        assert "Copyright" in text
        for common in re.findall(r"/usr/share/common-licenses/([\w.-]*\w)", text):
            assert distribution.read_text(f"licenses/{common}")


def test_its_metadata_name_every_licence_and_every_text():
    distribution = importlib.metadata.distribution("stiffrk")
    terms = distribution.metadata["License-Expression"].split(" AND ")
    listed = dict(re.findall(r"^(lib[a-z]+).* \((.*)\) ", distribution.read_text("licenses/BUNDLED"), re.M))
    assert listed.keys() == bundled().keys()
    assert listed["libklu"] == listed["libbtf"] == "LGPL-2.1-or-later"
    assert sorted(terms) == sorted({"BSD-2-Clause", *listed.values()})
    texts = {file.name for file in distribution.files if file.parent.name == "licenses"}
    assert set(distribution.metadata.get_all("License-File")) == texts
    assert {"LICENSE", "LGPL-2.1", "GPL-3", "Apache-2.0"} <= texts
    assert "University of Tennessee" in distribution.read_text("licenses/liblapack3.copyright")
    assert "MITSUNARI Shigeo" in distribution.read_text("licenses/libxbyak-dev.copyright")
