"""Writes the interfaces of a release into releases/VERSION, where the checks find them.

record.py TREE

TREE holds the sources of the release. Its Python package has to load, so set STIFFRK_BUILD_DIR to a build.
"""

import re
import sys
from pathlib import Path

import binary_interface
import c_interface
import fortran_interface
import python_interface

tree = Path(sys.argv[1]).resolve()
sys.path.insert(0, str(tree / "bindings/python"))
version = re.search(r"project\(stiffrk VERSION ([\d.]+)", (tree / "CMakeLists.txt").read_text())[1]
folder = Path(__file__).parent / "releases" / version
folder.mkdir(parents=True)
(folder / "binary.txt").write_text(binary_interface.record(tree))
(folder / "c.txt").write_text(c_interface.record(tree))
(folder / "fortran.txt").write_text(fortran_interface.record(tree))
(folder / "python.txt").write_text(python_interface.record())
