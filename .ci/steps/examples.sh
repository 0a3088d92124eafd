#!/usr/bin/env bash
# Runs the four graph applications. Each exits non-zero if its answer is wrong.
set -euo pipefail
cd "$(dirname "$0")/../.."

drawings=$(mktemp -d)
trap 'rm -rf "$drawings"' EXIT

cargo run --quiet --example state_estimation
for example in localization network_utility map_building; do
    cargo run --quiet --example "$example" -- --svg "$drawings/$example.svg"
    grep -q '<path' "$drawings/$example.svg"
done

# A triangle whose third side was measured too long, from a file and back to one.
printf 'EDGE_SE2 %s 0 0 1 0 0 1 0 1\n' '0 1 1' '1 2 1' '0 2 2.3' >"$drawings/in.g2o"
cargo run --quiet --example map_building -- "$drawings/in.g2o" "$drawings/out.g2o"
awk '$1 == "VERTEX_SE2" && $2 == 2 { x = $3 } END { exit !(x > 2.199 && x < 2.201) }' "$drawings/out.g2o"
