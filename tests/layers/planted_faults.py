"""check.py passes a small sound tree, and fails on each fault that is planted in it."""

import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

SOUND = {
    "capi/door.cpp": '#include "door.hpp"\n#include "step/loop.hpp"\n#include "stiffrk/stiffrk.h"',
    "capi/door.hpp": "#include <vector>",
    "include/stiffrk/stiffrk.h": "#include <stdint.h>",
    "src/step/loop.hpp": '#include "linear/dense/lu.hpp"',
    "src/linear/dense/lu.hpp": '#include "linear/band/lu.hpp"\n#include <hwy/highway.h>',
    "src/linear/band/lu.hpp": '#include "linear/sparse/lu.hpp"',
    "src/linear/sparse/lu.hpp": '#include "linear/core/view.hpp"',
    "src/linear/core/view.hpp": '// #include "step/loop.hpp"',
    "src/platform/threads.cpp": "#include <pthread.h>",
}


def check(files):
    with tempfile.TemporaryDirectory() as root:
        for name, text in files.items():
            path = Path(root, name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        command = [sys.executable, Path(__file__).with_name("check.py"), root]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        return result.returncode, result.stderr


class PlantedFaults(unittest.TestCase):
    def test_sound_tree(self):
        self.assertEqual(check(SOUND), (0, ""))

    def test_empty_tree(self):
        self.assertEqual(check({})[0], 1)

    def test_faults(self):
        for name, text, complaint in [
            ("src/problem/new.hpp", '#include "step/loop.hpp"', "src/step/loop.hpp, which lies above it"),
            ("src/problem/new.hpp", "  #  include <step/loop.hpp>", "lies above it"),
            ("src/step/new.cpp", '#include "../../capi/door.hpp"', "capi/door.hpp, which lies above it"),
            ("src/linear/core/new.hpp", '#include "linear/band/lu.hpp"', "lies above it"),
            ("src/linear/band/new.cpp", '#include "linear/dense/lu.hpp"', "a circle"),
            ("src/linear/sparse/new.cpp", '#include "linear/dense/lu.hpp"', "a circle"),
            ("src/step/new.cpp", "#include <unistd.h>", "belongs in src/platform"),
            ("src/step/new.cpp", '#include "support/api.hpp"', "in no layer"),
            ("src/stray/new.cpp", "", "in no layer"),
        ]:
            with self.subTest(name=name, text=text):
                status, message = check(SOUND | {name: text})
                self.assertEqual(status, 1)
                self.assertIn(name, message)
                self.assertIn(complaint, message)


if __name__ == "__main__":
    unittest.main()
