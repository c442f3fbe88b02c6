#!/bin/sh
# Set up the locked environment and run the tests. Arguments go to pytest, and -m "" adds
# the slow tests of accelerators and of several devices.
# PYTHON chooses the interpreter and VENV the environment's folder.
set -eu
cd "$(dirname "$0")/.."
VENV="${VENV:-.venv}"
[ -x "$VENV/bin/pip" ] || "${PYTHON:-python3}" -m venv "$VENV"
"$VENV/bin/pip" install --quiet --requirement requirements.lock --editable .
exec "$VENV/bin/python" -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile \
  -m "not devices" "$@"
