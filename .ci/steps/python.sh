#!/usr/bin/env bash
# Tests the wheel that wheel.sh built, in a clean environment outside the checkout.
set -euo pipefail
cd "$(dirname "$0")/../.."
checkout=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# With the examples, the dependencies have the tests' features, so their build serves.
cargo build --locked --quiet --bins --examples
DASYFLEXA_PROGRAM=$(realpath "${CARGO_TARGET_DIR:-target}/debug/dasyflexa")
export DASYFLEXA_PROGRAM

cd "$scratch"
python3 -m venv environment
environment/bin/pip install --quiet "$checkout"/target/python/dist/dasyflexa-*-abi3-*.whl pytest
environment/bin/pytest --quiet -p no:cacheprovider "$checkout/python/tests"
