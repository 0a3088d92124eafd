#!/usr/bin/env bash
# Lints the Python package and builds its wheel, which python.sh tests. Then installs it from its
# source distribution and from a git URL, outside the checkout.
set -euo pipefail
cd "$(dirname "$0")/../.."
source .ci/snapshot.sh
checkout=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export CARGO_TARGET_DIR=$checkout/target/python

python3 -m venv "$scratch/environment"
export PATH=$scratch/environment/bin:$PATH
pip install --quiet maturin pytest mypy pandas-stubs scipy-stubs

cd python
cargo fmt --check
cargo clippy --locked --all-targets -- -D warnings
rm -rf "$CARGO_TARGET_DIR/dist"
maturin build --release --out "$CARGO_TARGET_DIR/dist"
maturin sdist --out "$scratch"

# These need the same files as the wheel, so they are not optimised.
cd "$scratch"
snapshot "$checkout" repository
for source in dasyflexa-*.tar.gz "git+file://$scratch/repository#subdirectory=python"; do
    pip uninstall --quiet --yes dasyflexa
    MATURIN_PEP517_ARGS="--profile dev" pip install --quiet "$source"
    pytest --quiet -p no:cacheprovider "$checkout/python/tests/test_quadratic.py"
done

mypy --config-file "$checkout/python/pyproject.toml" --package dasyflexa
python -m mypy.stubtest --mypy-config-file "$checkout/python/pyproject.toml" dasyflexa._native
