#!/usr/bin/env bash
# Builds the package into .venv-test, and runs every test. Arguments go to pytest.
set -euo pipefail
source "$(dirname "$0")/environment.sh" .venv-test test
cargo test --quiet --locked --package cosimla-core
COSIMLA_PORTABLE=1 cargo test --quiet --locked --package cosimla-core
# Each core has a worker, so threads of BLAS would only spin.
OPENBLAS_NUM_THREADS=1 pytest -q --numprocesses auto --dist worksteal "$@"
