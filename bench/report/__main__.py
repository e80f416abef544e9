"""Runs the benchmarks, and writes docs/performance.md, its pictures and the README's figures."""

import argparse
import ctypes
import ctypes.util
import json
import os
import platform
import re
import subprocess
import sys
import time
from pathlib import Path

import page
import pictures

ROOT = Path(__file__).resolve().parents[2]
PARTS = ("legacy", "sizes", "auto", "kernels", "threads")
MARKED = re.compile(r"(<!-- performance -->\n).*?(<!-- /performance -->)", re.DOTALL)
DEBIAN_PEERS = (
    "/usr/lib/R/site-library/deSolve/libs/deSolve.so=RADAU5 from Debian's r-cran-desolve",
    f"/usr/lib/{platform.machine()}-linux-gnu/libsundials_cvode.so=CVODE from Debian's libsundials-dev",
)


def commands(peers: list[Path], quick: bool) -> dict[str, list[str]]:
    cvode = [str(path) for path in peers if "cvode" in path.name]
    fortran = [str(path) for path in peers if "cvode" not in path.name]
    few = ["--only", "vdpol|hires|pollu|nonlocal-50|bruss1d-1000|rober"] if quick else []
    small = ["--largest", "130"] if quick else []
    return {
        "legacy": ["bench_legacy", *few, *fortran],
        "sizes": ["bench_legacy", "--part", "sizes", *small, *fortran],
        "auto": [
            "bench_auto",
            "--part",
            "all",
            "--effort",
            "quick" if quick else "full",
            *few,
            *fortran,
            *cvode,
        ],
        "kernels": ["bench_kernels", *small],
        "threads": ["bench_threads", *few],
    }


def measure(command: list[str]) -> page.Tables:
    start = time.monotonic()
    done = subprocess.run(
        [ROOT / "build/bench" / command[0], "--format", "json", *command[1:]],
        stdout=subprocess.PIPE,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "STIFFRK_THREADS": "1"},
    )
    if done.returncode != 0:
        sys.exit(f"{command[0]} failed")
    print(f"{time.monotonic() - start:4.0f} s  {' '.join(command[:3])}", flush=True)
    # The Fortran peers print their complaints to the same stream.
    text = done.stdout.decode(errors="replace")
    return json.JSONDecoder().raw_decode(text, text.index('{"'))[0]


def machine() -> dict[str, str]:
    cpu = dict(re.findall(r"^(.*?)\s*: (.*)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE))
    flags = cpu.get("flags", "").split()
    model = re.sub(r"\((R|TM)\)| Processor", "", cpu.get("model name", platform.machine()))
    vectors = [name for flag, name in (("avx512f", "AVX-512"), ("avx2", "AVX2")) if flag in flags][:1]
    cores = f"{len(os.sched_getaffinity(0))} {'virtual ' if 'hypervisor' in flags else ''}cores"
    cache = dict(re.findall(r"^(\w+):\w+=(.*)$", (ROOT / "build/CMakeCache.txt").read_text(), re.MULTILINE))
    compiler = subprocess.check_output([cache["CMAKE_CXX_COMPILER"], "--version"], text=True).splitlines()[0]
    lapack = "not OpenBLAS"
    if name := ctypes.util.find_library("openblas"):
        openblas = ctypes.CDLL(name)
        openblas.openblas_get_config.restype = openblas.openblas_get_corename.restype = ctypes.c_char_p
        version = openblas.openblas_get_config().decode().split()[1]
        lapack = f"OpenBLAS {version}, {openblas.openblas_get_corename().decode()} kernels, one thread"
    return {
        "Processor": ", ".join([model, *vectors, cores]),
        "stiffrk": f"{cache['CMAKE_BUILD_TYPE']} build by {compiler}",
        "LAPACK": lapack,
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench/performance", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="measure little, and write to build/quick")
    parser.add_argument(
        "--parts", default=",".join(PARTS), help="measure only these of %(default)s, and keep the rest"
    )
    parser.add_argument("peers", nargs="*", default=DEBIAN_PEERS, metavar="PEER.so[=DESCRIPTION]")
    arguments = parser.parse_args()
    parts = [part for part in arguments.parts.split(",") if part]
    if not set(parts) <= set(PARTS):
        parser.error(f"--parts is {arguments.parts} but must list some of {','.join(PARTS)}")
    peers = {
        Path(path).resolve(): text for path, _, text in (peer.partition("=") for peer in arguments.peers)
    }
    for path in peers:
        if not path.is_file():
            parser.error(f"there is no file {path}")

    docs = ROOT / ("build/quick" if arguments.quick else "docs")
    (docs / "performance").mkdir(parents=True, exist_ok=True)
    store = (docs if arguments.quick else ROOT / "build") / "performance.json"
    data = json.loads(store.read_text()) if store.exists() else {}
    for part in parts:
        data[part] = measure(commands(list(peers), arguments.quick)[part])
        data["machine"] = machine()
        if part in ("legacy", "sizes", "auto"):
            data["peers"] = {path.name: text for path, text in peers.items()}
        store.write_text(json.dumps(data))
    if missing := [part for part in PARTS if part not in data]:
        sys.exit(f"the page also needs --parts {','.join(missing)}")

    pictures.draw_all(data, docs / "performance")
    (docs / "performance.md").write_text(page.manual_page(data))
    headline = page.headline(data)
    if not arguments.quick:
        readme = ROOT / "README.md"
        readme.write_text(MARKED.sub(lambda match: match[1] + headline + match[2], readme.read_text()))
    print(f"\n{headline}\nWrote {docs / 'performance.md'}")


main()
