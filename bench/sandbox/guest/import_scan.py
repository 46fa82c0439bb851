"""Reads tests for what they import."""

from __future__ import annotations

import ast
import sys
from functools import lru_cache
from importlib.util import find_spec
from typing import Iterable

TESTS_FILE = "<tests>"


@lru_cache(maxsize=32)
def require_imports(source: str, files: tuple[str, ...] = ()) -> None:
    """Raise ModuleNotFoundError if the tests cannot do without a package that is not here."""
    for name in imports(source, files):
        if name not in sys.modules and not find_spec(name):
            raise ModuleNotFoundError(name=name)


def imports(source: str, files: Iterable[str] = ()) -> list[str]:
    """The packages that `source` imports, other than on trial or from the files beside it."""
    names = []
    nodes: list[ast.AST] = [ast.parse(source.lstrip("\ufeff"))] if "import" in source else []
    for node in nodes:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names.append(node.module)
        elif not (isinstance(node, (ast.Try, ast.expr)) or _depends_on_the_python(node)):
            nodes += ast.iter_child_nodes(node)
    beside = {"solution", *modules_among(files)}
    packages = (name.partition(".")[0] for name in names)
    return [name for name in packages if name not in beside and not _is_provided_for(name, source)]


def modules_among(files: Iterable[str]) -> frozenset[str]:
    """The names by which these files and their folders could be imported."""
    return frozenset(part.partition(".")[0] for file in files for part in file.split("/"))


def _depends_on_the_python(node: ast.AST) -> bool:
    condition = ast.dump(node.test) if isinstance(node, ast.If) else ""
    return any(word in condition for word in ("TYPE_CHECKING", "version_info", "platform"))


def _is_provided_for(package: str, source: str) -> bool:
    """Whether the tests skip without it, write it, or put a stand-in in its place."""
    if f'{package}.py"' in source or f"{package}.py'" in source:
        return True
    is_quoted = f'"{package}"' in source or f"'{package}'" in source
    return is_quoted and ("importorskip" in source or "modules" in source or "find_spec" in source)
