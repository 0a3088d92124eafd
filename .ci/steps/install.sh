#!/usr/bin/env bash
# Checks the bindings against the code, installs to a temporary prefix, and builds and runs every
# C, C++ and Fortran example and test host against it.
set -euo pipefail
cd "$(dirname "$0")/../.."
source .ci/packages.sh

need g++ gfortran cmake make pkg-config valgrind binutils

python3 tools/surface/bindings.py

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
# The programs would take a second optimised build, so features.sh installs them.
tools/install.sh --no-programs "$scratch/installed"
# Nothing in the tree may depend on where it was installed.
mv "$scratch/installed" "$scratch/prefix"
tests/host/run.sh "$scratch/prefix"
