"""What a program may use of tests that were written to follow it in one file."""

import ast
import builtins
from functools import lru_cache

from bench.reading.syntax import parse
from bench.scorers.suite_steps import Function, names_in
from bench.scorers.suites import PROGRAM_MODULE, free_names


def borrowed_names(program: str, tests: str) -> frozenset[str]:
    """Those that the program uses and never defines, and that the tests can lend it."""
    offered = _offered(tests)
    if not any(name in program for name in offered):
        return frozenset()
    try:
        return offered.intersection(free_names(program))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return frozenset()


def lend(module: ast.Module, names: frozenset[str]) -> None:
    """Give the program each name as soon as the tests have bound it."""
    body: list[ast.stmt] = []
    for node in module.body:
        body.append(node)
        for name in sorted(names.intersection(_bound(node))):
            lent = f"__import__({PROGRAM_MODULE!r}).{name} = {name}"
            body += parse(f"if {name!r} in vars(): {lent}").body
    module.body = body


@lru_cache(maxsize=256)
def _offered(tests: str) -> frozenset[str]:
    """Their imports, their classes such as `ListNode`, and functions that they never call.

    A value, or a function that they do call, may give away the answers.
    """
    module = parse(tests)
    called = {node.name for node in module.body if isinstance(node, Function)} & names_in(module)
    bound = (name for node in module.body for name in _bound(node))
    return frozenset(name for name in bound if name not in called and not hasattr(builtins, name))


def _bound(node: ast.stmt) -> list[str]:
    if isinstance(node, Function | ast.ClassDef):
        return [node.name]
    if isinstance(node, ast.Assign) and isinstance(node.value, ast.Call):
        is_class = ast.unparse(node.value.func).endswith("namedtuple")
        return list(names_in(node.targets[0])) if is_class else []
    if isinstance(node, ast.Try):
        return [name for statement in node.body for name in _bound(statement)]
    if isinstance(node, ast.ImportFrom) and node.module in (PROGRAM_MODULE, "__future__"):
        return []
    aliases = node.names if isinstance(node, ast.Import | ast.ImportFrom) else []
    return [(alias.asname or alias.name).partition(".")[0] for alias in aliases]
