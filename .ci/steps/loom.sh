#!/usr/bin/env bash
# The engine's protocols, under every interleaving that loom explores.
set -euo pipefail
cd "$(dirname "$0")/../.."

cargo test --locked --release --manifest-path tools/loom/Cargo.toml --target-dir target/loom
