#!/usr/bin/env python3
"""Fails if the C header differs from src/ffi, or the Fortran module from the header.

After changing the header, run it with --update to write the Fortran module again.
"""

import argparse
import re
import sys

from fortran import module
from header import ROOT, Function, Interface, Variable, read_header

MODULE = ROOT / "include" / "dasyflexa.f90"
SCALARS = {"i32": "int32_t", "i64": "int64_t", "f64": "double", "c_char": "char", "c_void": "void"}


def c_type(rust: str) -> str:
    # A solver has its own lock, so Rust shares what C passes as mutable.
    if rust == "Option<&Solver>":
        return "dfx_solver*"
    if found := re.fullmatch(r"(?:Out<|Option<&mut |Option<Box<)(.*?)>+|\*mut (.*)", rust):
        inner = found[1] or found[2]
        return c_type(inner + ">" * inner.count("<")) + "*"
    if found := re.fullmatch(r"Option<&(.*)>|\*const (.*)", rust):
        return f"const {c_type(found[1] or found[2])}*"
    return SCALARS.get(rust) or "dfx" + re.sub(r"[A-Z]", r"_\g<0>", rust).lower()


def variables(text: str) -> tuple[Variable, ...]:
    found = re.findall(r"(\w+): ([^,]+)", text)
    return tuple(Variable(c_type(type_.strip()), name) for name, type_ in found)


def read_rust() -> Interface:
    # The MPI functions have a header of their own.
    paths = [path for path in (ROOT / "src" / "ffi").rglob("*.rs") if "mpi" not in path.stem]
    text = re.sub(r"//.*", "", "".join(path.read_text() for path in paths))
    constants = re.findall(r"const (DFX_\w+): i32 = (-?\d+);", text)
    structs = re.findall(r"#\[repr\(C\)\]\s*\S+ struct (\w+) \{([^}]*)\}", text)
    callbacks = re.findall(
        r'type (\w+Fn) =\s*Option<\s*unsafe extern "C" fn\(([^)]*)\) -> (\w+)', text
    )
    functions = re.findall(r"#\[unsafe\(no_mangle\)\][^{]*?fn (\w+)\(([^)]*)\) -> ([^{]+) \{", text)
    if len(functions) != text.count("no_mangle"):
        sys.exit("src/ffi exports a symbol whose declaration this script cannot read")
    return Interface(
        {name: int(value) for name, value in constants},
        {c_type(name): variables(body) for name, body in structs},
        {c_type(name): Function(c_type(out), variables(body)) for name, body, out in callbacks},
        {name: Function(c_type(out), variables(body)) for name, body, out in functions},
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--update", action="store_true", help="write the Fortran module")
    arguments = parser.parse_args()

    header = read_header()
    declared, defined = header.lines(names=True), read_rust().lines(names=True)
    faults = [f"only in the header: {line}" for line in sorted(declared - defined)]
    faults += [f"only in src/ffi:    {line}" for line in sorted(defined - declared)]
    if arguments.update:
        MODULE.write_text(module(header))
    elif MODULE.read_text() != module(header):
        faults.append("include/dasyflexa.f90 is stale: run tools/surface/bindings.py --update")
    print("\n".join(faults) or f"The bindings agree on {len(header.functions)} functions.")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
