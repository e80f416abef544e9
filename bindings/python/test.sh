#!/usr/bin/env bash
# Makes the wheel, installs it in .venv, and tests it from outside the checkout.
#   bindings/python/test.sh [PYTEST-OPTION...]
set -euo pipefail
root=$(realpath "$(dirname "$0")/../..")
python=$root/.venv/bin/python
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
unset STIFFRK_BUILD_DIR PYTHONPATH
export PIP_DISABLE_PIP_VERSION_CHECK=1 OPENBLAS_NUM_THREADS=1

"$root/scripts/setup" mpi
"$root/scripts/wheel" "$scratch"
wheels=("$scratch"/stiffrk-*.whl)
"$python" -m pip install --quiet --force-reinstall --no-deps "${wheels[0]}"
"$python" -m pip install --quiet --no-compile "stiffrk[test] @ file://${wheels[0]}"

cd "$scratch"
"$python" -m pytest -q -p no:cacheprovider "$root/bindings/python/tests" "$@"
