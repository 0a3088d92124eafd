#!/usr/bin/env bash
# Builds and runs every example and test host against an installed tree, outside the checkout.
# Usage: tests/host/run.sh PREFIX. It needs two CPUs, gcc, g++, gfortran, CMake, pkg-config and valgrind.
set -euo pipefail
prefix=$(realpath "$1")
source=$(realpath "$(dirname "$0")/../..")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
mkdir examples
cp -r "$source"/examples/{c,cpp,fortran,CMakeLists.txt} examples
rm -f examples/*/*mpi*
export PKG_CONFIG_PATH=$prefix/lib/pkgconfig
strict=(-O1 -g -Wall -Wextra -Werror)

run() {
    echo "== $*"
    timeout 300 "$@" >output 2>&1 || { cat output && echo "failed: $*" && exit 1; }
}

echo "== the libraries export what the headers declare, and nothing else"
cat "$prefix"/include/*.h | sed -nE 's/^(dfx_error |const char \*)(dfx_\w+)\(.*/\2/p' | sort >declared
nm -D --defined-only "$prefix/lib/libdasyflexa.so" | awk '{ print $3 }' | sort >shared
nm -g --defined-only "$prefix/lib/libdasyflexa.a" | awk 'NF == 3 { print $3 }' | sort >static
diff declared shared
diff declared static

gfortran -std=f2018 "${strict[@]}" -c "$(pkg-config --variable=fortran_module dasyflexa)"
for package in dasyflexa dasyflexa-static; do
    read -ra flags < <(pkg-config --cflags --libs $package)
    [[ $package == dasyflexa ]] && flags+=("-Wl,-rpath,$prefix/lib")
    for example in examples/*/*; do
        program=./$(basename "$example")-$package
        case $example in
        *.c) cc -std=c99 -Wpedantic "${strict[@]}" "$example" "${flags[@]}" -o "$program" ;;
        *.cpp) c++ -std=c++17 -Wpedantic "${strict[@]}" "$example" "${flags[@]}" -o "$program" ;;
        *.f90)
            gfortran -std=f2018 -fcheck=bounds -ffpe-trap=invalid,zero,overflow "${strict[@]}" \
                "$example" dasyflexa.o "${flags[@]}" -o "$program"
            ;;
        esac
        needed=$(readelf -d "$program" | grep -o 'libdasyflexa[^]]*' || true)
        [[ $needed == $([[ $package == dasyflexa ]] && echo libdasyflexa.so.0) ]]
        run "$program"
    done
done

warnings="-Wall -Werror"
run env CFLAGS="$warnings" CXXFLAGS="$warnings" FFLAGS="$warnings" \
    cmake -S examples -B build -DCMAKE_PREFIX_PATH="$prefix"
run cmake --build build
run ctest --test-dir build --output-on-failure --no-tests=error

read -ra flags < <(pkg-config --cflags --libs dasyflexa)
for host in "$source"/tests/host/*.c; do
    name=$(basename "$host" .c) extra=() environment=()
    if [[ $name == openmp ]]; then
        extra=(-fopenmp) environment=(OMP_PROC_BIND=true OMP_PLACES=threads)
    fi
    cc -std=c11 "${strict[@]}" -Wno-unused-parameter -pthread "${extra[@]}" "$host" "${flags[@]}" \
        "-Wl,-rpath,$prefix/lib" -lm -o "$name"
    run env "${environment[@]}" "./$name"
    [[ ! -s output ]] || { cat output && echo "the library printed something" && exit 1; }
done

c++ -std=c++17 -Wpedantic "${strict[@]}" "$source/tests/host/graph.cpp" "${flags[@]}" \
    "-Wl,-rpath,$prefix/lib" -o graph
run ./graph

sed -n '/^```c$/,/^```$/{/```/!p}' "$source/docs/graph-guide.md" >guide.c
cc -std=c99 "${strict[@]}" -Wno-unused-parameter guide.c "${flags[@]}" "-Wl,-rpath,$prefix/lib" -o guide
run ./guide
grep -qF 'converged, and the chain starts at [-4.581, 2.004]' output

valgrind=(valgrind --quiet --fair-sched=yes --error-exitcode=1 --leak-check=full)
for program in ./*.c-dasyflexa; do
    run "${valgrind[@]}" "$program"
done
# Saving a model makes Rust allocate the main thread's handle, 48 bytes that are "possibly lost".
for program in ./answers ./misuse ./terms; do
    run "${valgrind[@]}" --errors-for-leak-kinds=definite,indirect "$program"
done
