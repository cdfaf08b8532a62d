#!/bin/sh
# Builds a wheel, installs it for $PYTHON in a temporary folder, and runs the tests there, away from
# the source. Arguments go to pytest. Run `make install-dev` first.
set -eu
cd "$(dirname "$0")/.."
uv=${UV:-.venv/bin/uv}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
unset PYTHONPATH

"$uv" build --quiet --out-dir "$work/dist"  # by way of the source archive, which checks that too
"$uv" venv --quiet --python "${PYTHON:-python3}" "$work/venv"
"$uv" pip install --quiet --compile-bytecode --python "$work/venv" --group dev \
    "$(echo "$work"/dist/*.whl)[hpc,formats,boost]"

mkdir "$work/project"
git ls-files -z ':!ectopy' | xargs -0 cp --parents -t "$work/project"
[ ! -d ../shared ] || ln -s "$(cd ../shared && pwd)" "$work/shared"
cd "$work/project"
OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 "$work/venv/bin/python" -m pytest -q "$@"
