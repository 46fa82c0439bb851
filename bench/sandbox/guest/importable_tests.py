"""The part of the tests that a new Python process must be able to import.

`multiprocessing` sends it a function by name. The rest stays off the disk, where the program could
read it.
"""

from __future__ import annotations

import ast
import re

from .script import checks

_STARTS_PYTHON = re.compile(r"multiprocessing|ProcessPool|joblib")


def source_of(tests: str, program: str) -> str:
    """Their classes, and the functions that they do more with than call, with what those need."""
    if not (_STARTS_PYTHON.search(program) or _STARTS_PYTHON.search(tests)):
        return ""
    tests = tests.lstrip("\ufeff")
    module = ast.parse(tests)
    nodes = list(ast.walk(module))
    called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    passed = {node.id for node in nodes if isinstance(node, ast.Name) and id(node) not in called}
    wanted = {node.name for node in module.body if isinstance(node, ast.FunctionDef)} & passed
    wanted |= {n.name for n in module.body if isinstance(n, ast.ClassDef) and not checks(n)}
    kept: list[ast.stmt] = []
    while more := [node for node in module.body if node not in kept and wanted & _bound(node)]:
        kept += more
        parts = (part for node in more for part in ast.walk(node))
        wanted |= {"*", *(part.id for part in parts if isinstance(part, ast.Name))}
    lines, spans = tests.split("\n"), sorted(map(_lines_of, kept))
    return "".join(f"{line}\n" for first, last in spans for line in lines[first - 1 : last])


def _bound(node: ast.stmt) -> set[str]:
    if isinstance(node, (ast.Import, ast.ImportFrom)):
        return {(alias.asname or alias.name).partition(".")[0] for alias in node.names}
    if isinstance(node, (ast.Assign, ast.AnnAssign)):
        targets = node.targets if isinstance(node, ast.Assign) else [node.target]
        return {getattr(part, "id", "") for target in targets for part in ast.walk(target)} - {""}
    return {getattr(node, "name", "")} - {""}


def _lines_of(node: ast.stmt) -> tuple[int, int]:
    first = min(part.lineno for part in (node, *getattr(node, "decorator_list", ())))
    return first, node.end_lineno or node.lineno
