#!/usr/bin/env bash
# Uses the crate as others get it, outside the checkout: installed from its package and from a git
# URL, and as a dependency without the programs.
set -euo pipefail
cd "$(dirname "$0")/../.."
source .ci/snapshot.sh
source=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
# The dependencies that the tests built are reused, and the crate itself is not optimised: that
# needs the same files as a release build, which install.sh covers.
quickly=(--config profile.dev.package.dasyflexa.opt-level=0)
CARGO_TARGET_DIR=$(realpath -m "${CARGO_TARGET_DIR:-target}")
export CARGO_TARGET_DIR

cargo package --locked --allow-dirty --no-verify
version=$(cargo pkgid | sed 's/.*[#@]//')
crate=$scratch/dasyflexa-$version
# The package's files have a fixed, old date, which would make an earlier build look fresh.
tar --touch -xzf "$CARGO_TARGET_DIR/package/dasyflexa-$version.crate" -C "$scratch"

snapshot "$source" "$scratch/repository"

cd "$scratch"
cargo install --locked --debug "${quickly[@]}" --root from-package --path "$crate"
cargo install --locked --debug "${quickly[@]}" --root from-git --git "file://$scratch/repository" dasyflexa
for root in from-package from-git; do
    "$root/bin/dasyflexa" complete "$crate/examples/data/fertility.csv" --holdout 0.1 --json \
        --rank 4 --lambda 0.1 --model "$root.npz" >report.json
    # The table's values have a standard deviation of 2.
    python3 -c 'import json; assert json.load(open("report.json"))["test_rmse"] < 0.5'
    "$root/bin/dasyflexa" recommend "$root.npz" --top 1 >best.csv
    [[ -s best.csv && -x $root/bin/mc-bench ]]
done

mkdir -p user/src
cd user
cat >Cargo.toml <<TOML
[package]
name = "user"
edition = "2024"

[dependencies]
dasyflexa = { path = "$crate", default-features = false }

# As in the checkout, whose built dependencies then serve.
$(sed -n '/^\[profile\.dev\]/,/^$/p' "$source/Cargo.toml")
TOML
cp "$source/Cargo.lock" .
cat >src/main.rs <<'RUST'
use dasyflexa::regression::{Alpha, Data, Matrix, Options, fit};

fn main() -> dasyflexa::Result<()> {
    let data = Data::new(Matrix::dense(2, 1, &[-1.0, 1.0])?, &[-3.0, 3.0]);
    let mut options = Options::default();
    options.alpha = Alpha::Value(1.0);
    let model = fit(&data, &options, &Default::default())?.model;
    assert!((model.coefficients()[0] - 2.0).abs() < 1e-3);
    Ok(())
}
RUST
cargo run "${quickly[@]}"
cargo tree --prefix none >dependencies
grep -q '^dasyflexa ' dependencies
if grep '^clap' dependencies; then
    echo "the library alone should not depend on clap" >&2
    exit 1
fi
