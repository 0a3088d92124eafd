#!/usr/bin/env bash
# Cross-builds the library for AArch64, and runs the kernels' tests and a few solves under QEMU.
set -euo pipefail
cd "$(dirname "$0")/../.."
source .ci/packages.sh

target=aarch64-unknown-linux-gnu
need qemu-user gcc-aarch64-linux-gnu libc6-dev-arm64-cross

if [[ ! -d $(rustc --print target-libdir --target $target) ]]; then
    if type micromamba >/dev/null 2>&1; then
        # A standard library works only with the compiler that built it, so this takes both, in
        # one version: left to itself, the solver may pair an old library with a new compiler.
        version=1.94.0
        toolchain=$PWD/target/rust-$version
        [[ -x $toolchain/bin/cargo ]] || micromamba create --quiet --yes --prefix "$toolchain" \
            --override-channels --channel conda-forge "rust=$version" "rust-std-$target=$version"
        # Its compiler would otherwise link build scripts with the environment's own C compiler.
        export PATH=$toolchain/bin:$PATH CARGO_TARGET_X86_64_UNKNOWN_LINUX_GNU_LINKER=cc
    else
        rustup target add $target
    fi
fi
rustc --version

# Optimising would take longer than it saves.
export CARGO_PROFILE_DEV_OPT_LEVEL=0
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -L /usr/aarch64-linux-gnu"
mkdir -p target/aarch64
cargo test --locked --no-default-features --lib --target $target --target-dir target/aarch64 \
    -- kernels:: solves:: ffi:: | tee target/aarch64/tests.log
grep -q '^test kernels::.* ok$' target/aarch64/tests.log
grep -q '^test solves::.* ok$' target/aarch64/tests.log
