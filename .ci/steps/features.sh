#!/usr/bin/env bash
# The optional cargo features, in one build: Parquet files, every problem under mpirun, and MPI
# hosts in C and Fortran.
set -euo pipefail
cd "$(dirname "$0")/../.."
source .ci/packages.sh

need libopenmpi-dev openmpi-bin libclang-dev gfortran

cargo clippy --locked --all-features --lib --bins --test mpi --test files -- -D warnings
# The tests' Parquet files are tiny, and optimising their reader takes minutes.
cargo test --locked --all-features --test mpi --test files \
    --config profile.dev.package.parquet.opt-level=0 --config profile.dev.package.zstd-sys.opt-level=0

prefix=$(mktemp -d)
trap 'rm -rf "$prefix"' EXIT
# These features make a build of their own, and the hosts' problems are tiny.
CARGO_PROFILE_DEV_OPT_LEVEL=0 tools/install.sh --mpi --profile dev "$prefix"
"$prefix/bin/dasyflexa" --version
"$prefix/bin/mc-bench" --help >/dev/null
linking=(-I"$prefix/include" -L"$prefix/lib" "-Wl,-rpath,$prefix/lib" -ldasyflexa)
mpicc -std=c11 -Wall -Wextra -Werror examples/c/completion_mpi.c "${linking[@]}" -o "$prefix/c"
mpicc -std=c11 -Wall -Wextra -Werror -Wno-unused-parameter tests/mpi/host.c "${linking[@]}" -lm \
    -o "$prefix/models"
mpifort -J "$prefix" "$prefix"/include/dasyflexa{,_mpi}.f90 tests/mpi/host.f90 "${linking[@]}" \
    -o "$prefix/fortran"
for host in c models fortran; do
    mpirun --allow-run-as-root --oversubscribe --timeout 120 --mca pml ob1 --mca btl self,vader \
        --mca oob_tcp_if_include lo -np 3 "$prefix/$host"
done
