"""The Python package's public names, read from its source, so that nothing needs to be built."""

import ast
from collections.abc import Iterator
from pathlib import Path

Definition = ast.ClassDef | ast.FunctionDef


def items(package: Path) -> Iterator[str]:
    definitions: dict[str, Definition] = {}
    for path in package.glob("*.py"):
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.ClassDef | ast.FunctionDef):
                definitions[node.name] = node
    for name in exported(package / "__init__.py"):
        yield name
        definition = definitions[name]
        if isinstance(definition, ast.FunctionDef):
            yield from parameters(name, definition)
        else:
            yield from members(name, definition, definitions)


def exported(path: Path) -> list[str]:
    for node in ast.parse(path.read_text()).body:
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "__all__":
            return list(ast.literal_eval(node.value))
    raise ValueError(f"{path} has no __all__")


def members(name: str, own: ast.ClassDef, definitions: dict[str, Definition]) -> Iterator[str]:
    """Its methods with their parameters, its fields, and the fitted attributes that it documents."""
    for node in own.body:
        if isinstance(node, ast.FunctionDef) and node.name == "__init__":
            yield from parameters(name, node)
        elif isinstance(node, ast.FunctionDef) and not node.name.startswith("_"):
            yield f"{name}.{node.name}"
            yield from parameters(f"{name}.{node.name}", node)
        elif isinstance(node, ast.Assign) and isinstance(node.value, ast.Call):
            yield f"{name}.{ast.unparse(node.targets[0])}"
    for line in (
        (ast.get_docstring(own) or "").partition("Attributes\n----------\n")[2].splitlines()
    ):
        if not line.startswith(" "):
            yield from (f"{name}.{field}" for field in line.split(" : ")[0].split(", "))
    for base in map(ast.unparse, own.bases):
        if isinstance(inherited := definitions.get(base), ast.ClassDef):
            yield from members(name, inherited, definitions)


def parameters(name: str, function: ast.FunctionDef) -> Iterator[str]:
    """Callers rely on each name and default, and on the place of those that may go by position."""
    arguments = function.args
    placed = [argument.arg for argument in arguments.args if argument.arg not in ("self", "cls")]
    yield from (f"{name} parameter {at} is {argument}" for at, argument in enumerate(placed, 1))
    optional = placed[len(placed) - len(arguments.defaults) :]
    optional += [argument.arg for argument in arguments.kwonlyargs]
    for argument, default in zip(optional, arguments.defaults + arguments.kw_defaults, strict=True):
        yield f"{name}({argument}={'' if default is None else ast.unparse(default)})"
