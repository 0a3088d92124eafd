#!/bin/sh
# Fuzzes each reader on one core: tools/fuzz/run.sh [SECONDS [TARGET...]]
# It needs a C++ compiler and unzip, and installs cargo-fuzz if that is missing.
set -eu
cd "$(dirname "$0")"
seconds=${1:-600}
[ $# -gt 0 ] && shift
cargo fuzz --version >/dev/null 2>&1 || cargo install cargo-fuzz --locked
[ -e Cargo.lock ] || cp ../../Cargo.lock .
# The readers have no unsafe code, so no sanitizer is needed, and stable Rust will do.
cargo fuzz build --fuzz-dir . --target-dir target --sanitizer none --debug-assertions --codegen-units 16

# The readers take as much memory as the process may have, so an abort under this cap is a finding.
ulimit -v 600000
export MALLOC_ARENA_MAX=1

for target in ${*:-$(cargo fuzz list --fuzz-dir .)}; do
    seeds=corpus/$target
    mkdir -p "$seeds" "artifacts/$target"
    case $target in
    model) cp ../../tests/*/*.npz "$seeds" ;;
    arrays)
        cp ../../tests/files/formats/*.npy "$seeds"
        for form in coo csc; do unzip -p "../../tests/files/formats/$form.npz" >"$seeds/$form"; done
        ;;
    market) printf '3 3 2\n1 1 1.5\n3 2 1D0\n\0' >"$seeds/coordinate" && printf '2 2\n1\n2\n3\n\6' >"$seeds/array" ;;
    *)
        cp ../../tests/fixtures/*.csv ../../tests/fixtures/complete/* "$seeds"
        cp ../../tests/regression/cases/[gw]*.csv ../../tests/files/formats/*.csv "$seeds"
        printf 'Title;;\n;2001;2002\nx;1,5;\n"y";..;3\n\n' >"$seeds/wide"
        cut -d, -f1,5-9 ../../examples/data/fertility.csv | head -n 50 >"$seeds/long-wide"
        head -n 40 ../../examples/data/diabetes.svm | cut -d' ' -f1-4 >"$seeds/long-sparse"
        printf '1 1:0.5 3:2 # a\n-1 qid:2 2:1\n\n' >"$seeds/sparse"
        printf '1 2 3.5\n1 3 4\n2 2 1\n' | gzip >"$seeds/gzip" && echo >>"$seeds/gzip"
        ;;
    esac
    echo "== $target"
    target/*/release/"$target" "$seeds" -artifact_prefix="artifacts/$target/" -dict=words.dict \
        -max_total_time="$seconds" -max_len=4096 -len_control=20 -timeout=20 \
        -close_fd_mask=2 -verbosity=0 -print_funcs=0 -print_final_stats=1
done
