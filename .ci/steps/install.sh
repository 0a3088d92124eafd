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
tools/install.sh "$scratch/installed"
# Nothing in the tree may depend on where it was installed.
mv "$scratch/installed" "$scratch/prefix"
"$scratch/prefix/bin/dasyflexa" --version
"$scratch/prefix/bin/mc-bench" --help >/dev/null
tests/host/run.sh "$scratch/prefix"
