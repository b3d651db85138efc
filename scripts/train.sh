#!/usr/bin/env bash
# Sets up if need be, then runs python -m noisecov.train with the overrides given.
set -euo pipefail
root=$(dirname "$0")/..
bash "$root/scripts/setup.sh"
exec "$root/.venv/bin/python" -m noisecov.train "$@"
