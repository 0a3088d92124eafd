#!/usr/bin/env bash
# Runs the library's own tests, which include the kernels' and a few solves, with each of x86-64's
# instruction sets forced in turn. QEMU has no AVX-512, so only a CPU that has it can test it.
set -euo pipefail
cd "$(dirname "$0")/../.."

untested=()
for set in portable "avx2 avx2 fma" "avx512 avx512f avx512vl avx512dq avx512bw"; do
    read -r name features <<<"$set"
    for feature in $features; do
        grep -qw "$feature" /proc/cpuinfo || { untested+=("$name") && continue 2; }
    done
    echo "DASYFLEXA_SIMD=$name"
    DASYFLEXA_SIMD=$name cargo test --locked --quiet --lib
done
for name in "${untested[@]}"; do
    echo "NOT TESTED: the $name kernels, as this CPU does not have their instructions"
done
