"""Writes the Fortran module from the C header's declarations."""

import itertools
import textwrap

from header import Function, Interface, Variable

PREAMBLE = """\
! The Fortran 2018 interface to dasyflexa. Compile this file with your program.
! tools/surface/bindings.py writes it from dasyflexa.h, which documents every function.
!
! Functions have the names and arguments of the C ones, except that:
!   - indices count from 1, so there is no `base`;
!   - arrays carry their own kind, so there are no `_type` arguments;
!   - handles are type(c_ptr), text is character, and what C lets be null is optional;
!   - an array that the solver borrows must be contiguous and a TARGET, which the compiler checks.
module dasyflexa
  use, intrinsic :: iso_c_binding
  implicit none
  private :: to_string
"""

TO_STRING = """\
  function to_string(pointer) result(string)
    type(c_ptr), intent(in) :: pointer
    character(:), allocatable :: string
    character(kind=c_char), pointer :: letters(:)
    interface
      function strlen(pointer) bind(c)
        import
        type(c_ptr), value :: pointer
        integer(c_size_t) :: strlen
      end function
    end interface
    string = ''
    if (.not. c_associated(pointer)) return
    call c_f_pointer(pointer, letters, [strlen(pointer)])
    string = transfer(letters, repeat(' ', size(letters)))
  end function
"""

TYPES = {
    "int32_t": "integer(c_int32_t)",
    "int64_t": "integer(c_int64_t)",
    "double": "real(c_double)",
    "char": "character(kind=c_char)",
    "void": "type(*)",
    "dfx_sample": "type(dfx_sample)",
}
KINDS = {
    "f32": "real(c_float)",
    "f64": "real(c_double)",
    "i32": "integer(c_int32_t)",
    "i64": "integer(c_int64_t)",
}
# What C's types do not say: pointers to one value, those that may be null, and borrowed arrays.
SINGLE = {"status", "value", "count", "rows", "cols", "rank", "kind", "features", "offset"}
SINGLE |= {"intercept", "sample", "classes", "alpha"}
OPTIONAL = {
    "dfx_set_progress": {"progress"},
    "dfx_graph_set_structure": {"owners"},
    "dfx_graph_add_blocks": {"start"},
    "dfx_graph_set_quadratic": {"block_sizes"},
    "dfx_graph_set_term_hessian": {"hessian"},
    "dfx_graph_set_hessian": {"hessian"},
    "dfx_graph_set_curvature": {"curvature"},
    "dfx_graph_set_response": {"response"},
    "dfx_completion_model_create": {"row_biases", "col_biases"},
    "dfx_completion_factors": {"row_factors", "col_factors"},
    "dfx_completion_biases": {"offset", "row_biases", "col_biases"},
    "dfx_completion_recommend": {"predictions"},
    "dfx_completion_fold_in": {"weights"},
    "dfx_regression_set_bounds": {"lower", "upper"},
    "dfx_regression_set_path": {"alphas"},
    "dfx_regression_get_path_model": {"alpha"},
    "dfx_regression_get_validation": {"alphas", "errors", "standard_errors"},
    "dfx_multinomial_coefficients": {"coefficients", "intercepts"},
    "dfx_regression_coefficients": {"coefficients", "intercept"},
}
BORROWERS = {f"dfx_completion_set_{what}" for what in ("entries", "values", "weights")}
BORROWERS |= {"dfx_regression_set_dense", "dfx_regression_set_sparse"}


def statement(text: str, indent: int) -> str:
    margin = " " * indent
    lines = textwrap.wrap(text, 98, initial_indent=margin, subsequent_indent=margin + "    ")
    return " &\n".join(lines) + "\n"


def declaration(owner: str, parameter: Variable, element: str = "", shape: str = "(*)") -> str:
    """How C's parameter is declared in Fortran, with another type of element if one is given."""
    type_, name = parameter.type, parameter.name
    optional = ", optional" if name in OPTIONAL.get(owner, ()) else ""
    pointee = type_.removeprefix("const ").removesuffix("*")
    if type_.endswith("_fn"):
        return f"procedure({type_}){optional} :: {name}"
    if type_.endswith("**"):
        return f"type(c_ptr), intent({'inout' if owner.endswith('destroy') else 'out'}) :: {name}"
    if type_ == "void*" or pointee in ("dfx_solver", "dfx_model"):
        return f"type(c_ptr), value :: {name}"
    if not type_.endswith("*"):
        return f"{TYPES[type_]}, value :: {name}"
    intent = "in" if type_.startswith("const") else "inout" if owner.endswith("_fn") else "out"
    shape = "" if name in SINGLE else shape
    if owner.endswith("_fn") and shape:
        sizes = {"hessian": "(own, own)", "linear": "(own)", "response": "(own)"}
        sizes |= {"residuals": "(outputs)", "jacobian": "(inputs, outputs)"}
        if owner == "dfx_term_hessian_fn":
            sizes["hessian"] = "(inputs, inputs)"
        shape = sizes.get(
            name, "(size)" if owner in ("dfx_penalty_fn", "dfx_prox_fn") else "(inputs)"
        )
    return f"{element or TYPES[pointee]}, intent({intent}){optional} :: {name}{shape}"


def interface_body(name: str, alias: str, function: Function) -> str:
    names = ", ".join(parameter.name for parameter in function.parameters)
    label = "" if alias == name else f', name="{name}"'
    text = statement(f"function {alias}({names}) bind(c{label}) result(code)", 4)
    text += "      import\n"
    # Sizes must be declared before the arrays that use them.
    for parameter in sorted(function.parameters, key=lambda parameter: "*" in parameter.type):
        text += statement(declaration(name, parameter), 6)
    result = TYPES.get(function.result, "type(c_ptr)")
    return text + f"      {result} :: code\n    end function\n"


def needs_wrapper(function: Function) -> bool:
    return "char" in function.result or any(
        parameter.name == "base" or "char" in parameter.type or parameter.type == "const void*"
        for parameter in function.parameters
    )


def wrapper(name: str, specific: str, function: Function, kinds: dict[str, str]) -> str:
    """A Fortran function around C's. `kinds` has a key of KINDS for each `_type` parameter."""
    names, declarations, actuals, afterwards = [], [], [], []
    for at, parameter in enumerate(function.parameters):
        actual = parameter.name
        if actual == "base" or actual in kinds:
            actuals.append("1_c_int32_t" if actual == "base" else f"DFX_{kinds[actual].upper()}")
            continue
        names.append(actual)
        if parameter.type == "const char*":
            declarations.append(f"character(*), intent(in) :: {actual}")
            actual = f"trim({actual}) // c_null_char"
        elif parameter.type == "const char**":
            declarations.append(f"character(:), allocatable, intent(out) :: {actual}")
            declarations.append("type(c_ptr) :: found")
            afterwards += ["if (code /= DFX_OK) found = c_null_ptr", f"{actual} = to_string(found)"]
            actual = "found"
        elif parameter.type in ("const void*", "const int32_t*"):
            element = TYPES["int32_t"]
            if parameter.type == "const void*":
                later = (kinds[p.name] for p in function.parameters[at:] if p.name in kinds)
                element = KINDS[next(later)]
            is_matrix = name.endswith("_dense")
            if name in BORROWERS:
                shape = "(:, :)" if is_matrix else "(:)"
                declarations.append(
                    f"{element}, pointer, contiguous, intent(in) :: {actual}{shape}"
                )
            else:
                shape = "(stride, *)" if is_matrix else "(*)"
                declarations.append(declaration(name, parameter, element, shape))
        else:
            declarations.append(declaration(name, parameter))
        actuals.append(actual)
    call = f"c_{name}({', '.join(actuals)})"
    if "char" in function.result:
        result, body = "text", ["character(:), allocatable :: text", f"text = to_string({call})"]
    else:
        result, body = "code", ["integer(c_int32_t) :: code", f"code = {call}", *afterwards]
    text = statement(f"function {specific}({', '.join(names)}) result({result})", 2)
    return text + "".join(statement(line, 4) for line in declarations + body) + "  end function\n"


def module(header: Interface) -> str:
    parts = [PREAMBLE]
    constants = header.constants.items()
    parts.append("".join(f"  integer(c_int32_t), parameter :: {n} = {v}\n" for n, v in constants))
    for name, fields in header.structs.items():
        members = "".join(f"    {TYPES[field.type]} :: {field.name}\n" for field in fields)
        parts.append(f"  type, bind(c) :: {name}\n{members}  end type\n")
    callbacks = [interface_body(name, name, body) for name, body in header.callbacks.items()]
    parts.append("  abstract interface\n" + "\n".join(callbacks) + "  end interface\n")

    bodies, generics, wrappers, private = [], [], [], []
    for name, function in header.functions.items():
        if not needs_wrapper(function):
            bodies.append(interface_body(name, name, function))
            continue
        bodies.append(interface_body(name, f"c_{name}", function))
        private.append(f"c_{name}")
        tags = [p.name for p in function.parameters if p.name.endswith("_type")]
        choices = [("i32", "i64") if tag == "start_type" else ("f32", "f64") for tag in tags]
        specifics = {"_".join([name, *kinds]): kinds for kinds in itertools.product(*choices)}
        for specific, kinds in specifics.items():
            wrappers.append(wrapper(name, specific, function, dict(zip(tags, kinds))))
        if tags:
            private += specifics
            members = statement(f"module procedure {', '.join(specifics)}", 4)
            generics.append(f"  interface {name}\n{members}  end interface\n")
    parts.append("  interface\n" + "\n".join(bodies) + "  end interface\n")
    parts += [*generics, statement(f"private :: {', '.join(private)}", 2), "contains\n"]
    return "\n".join([*parts, *wrappers, TO_STRING]) + "end module\n"
