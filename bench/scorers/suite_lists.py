"""Makes one module of a list of tests."""

import ast
from collections.abc import Sequence

from bench.reading.syntax import parse

_Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef


def joined_tests(entries: Sequence[str]) -> str:
    """A name that a later entry defines again is changed there, or it would hide a test.

    Raises ValueError where that would leave a test out.
    """
    whole = "\n".join(entries)
    if whole.count("def ") + whole.count("class ") < 2:
        return whole
    try:
        modules = list(map(parse, entries))
    except (SyntaxError, ValueError):  # They are the lines of one module.
        return whole
    names: dict[str, str] = {}
    for number, module in enumerate(modules, start=1):
        for name in {node.name for node in module.body if isinstance(node, _Definition)}:
            if name == "check" and name in names and not _mentions(module, name):
                raise ValueError("several of the tests define check, so each must also call it")
            names[name] = f"{name}_{number}" if name in names else name
        _rename(module, names)
    return whole if all(k == v for k, v in names.items()) else "\n".join(map(ast.unparse, modules))


def _mentions(module: ast.Module, name: str) -> bool:
    return any(isinstance(node, ast.Name) and node.id == name for node in ast.walk(module))


def _rename(module: ast.Module, names: dict[str, str]) -> None:
    for definition in module.body:
        if isinstance(definition, _Definition):
            definition.name = names[definition.name]
    for node in ast.walk(module):
        if isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
        elif isinstance(node, ast.arg):
            node.arg = names.get(node.arg, node.arg)
