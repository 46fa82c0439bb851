"""Reads Python tests as people write them, for what they need from a program and from us."""

import ast
import builtins
import sys
from collections.abc import Mapping
from typing import NamedTuple

from bench.reading.syntax import parse, symbols
from bench.scorers import suite_frameworks as frameworks
from bench.scorers.suite_steps import (
    Function,
    Reach,
    Rewriter,
    as_statement,
    can_fail,
    names_in,
    needed_arguments,
)

PROGRAM_MODULE = "solution"

_DEEPEST = 300  # Of the syntax tree. Grading walks it by recursion, when the reply is paid for.
_TAKEN_FOR_GRANTED = {*sys.stdlib_module_names, "pytest"}
# These reach for the program's surroundings, and across the split would find their own.
_NEEDS_ONE_PROCESS = {
    *("patch", "redirect_stdout", "redirect_stderr", "catch_warnings"),
    *("assertLogs", "assertNoLogs", "assertWarns", "assertWarnsRegex"),
}


class Suite(NamedTuple):
    tests: str
    """With the imports that it took for granted, and calls to the tests that it only defined."""
    names: tuple[str, ...]
    """What the program must define, as far as that can be told."""


def read_suite(
    tests: str, entry_point: str = "", files: Mapping[str, str] | None = None, split: bool = False
) -> Suite:
    """Raises ValueError, with the reason, for tests that could not judge a program."""
    try:
        return _read(tests.removeprefix("\ufeff"), entry_point, files or {}, split)
    except SyntaxError as error:
        raise ValueError(f"the tests are not Python ({error.msg}, line {error.lineno})") from None
    except (RecursionError, MemoryError):
        raise ValueError("the tests are nested too deeply") from None


def _read(tests: str, entry_point: str, files: Mapping[str, str], split: bool) -> Suite:
    module = parse(tests)
    if _depth(module) > _DEEPEST:
        raise RecursionError
    runner = frameworks.first_runner_for(module, files)
    if runner == "script":
        rewriter = Rewriter(module)
        module.body = rewriter.block(module.body)
        has_changed = rewriter.has_changed
    else:
        has_changed = frameworks.adapt(module, entry_point, files)
    tests = ast.unparse(module) if has_changed else tests
    nodes, free = list(ast.walk(module)), free_names(tests)
    owners = {
        n.value.id for n in nodes if isinstance(n, ast.Attribute) and isinstance(n.value, ast.Name)
    }
    # A program that could supply `math` or `set` to the tests would decide what they find.
    modules = [name for name in free if name in owners and name in _TAKEN_FOR_GRANTED]
    names = [name for name in free if name not in modules and not _is_built_in(name)]
    is_imported = PROGRAM_MODULE not in free and _mentions_program(nodes, files)
    if {*starred_modules(module)} - {PROGRAM_MODULE}:
        if not (entry_point or is_imported):
            raise ValueError("the tests have an `import *`, so entry_point must name the function")
        names = []
    names += _imported_names(nodes)
    plan = _Plan(module, entry_point, names) if runner == "script" else None
    calls = plan.missing_calls if plan else []
    if entry_point in free or any(f"check({entry_point})" in call for call in calls):
        names.append(entry_point)
    if not (names or is_imported):
        raise ValueError("the tests use nothing that a program would define")
    if plan and not plan.can_fail() and not any(map(_is_helper_import, nodes) if files else ()):
        raise ValueError("the tests run no assertion that could fail, so any program would pass")
    if split:
        _refuse_to_split(runner, nodes, files)
    imports = [f"import {name}" for name in modules if name != entry_point]
    return Suite(
        "\n".join([*_after_future(imports, tests), *calls]) + "\n", (*dict.fromkeys(names),)
    )


def _depth(module: ast.Module) -> int:
    level: list[ast.AST] = [module]
    depth = 0
    while level := [child for node in level for child in ast.iter_child_nodes(node)]:
        depth += 1
    return depth


def free_names(source: str) -> list[str]:
    """The global names that `source` reads and never binds."""
    tables = [symbols(source)]
    read: dict[str, None] = {}
    bound = set()
    for table in tables:
        tables += table.get_children()
        for symbol in table.get_symbols():
            if table is tables[0] or symbol.is_global():
                if symbol.is_assigned() or symbol.is_imported():
                    bound.add(symbol.get_name())
                elif symbol.is_referenced():
                    read[symbol.get_name()] = None
    return [name for name in read if name not in bound]


def starred_modules(module: ast.Module) -> list[str]:
    statements = (node for node in ast.walk(module) if isinstance(node, ast.ImportFrom))
    return [node.module or "" for node in statements if node.names[0].name == "*"]


def _is_built_in(name: str) -> bool:
    return hasattr(builtins, name) or name.startswith(("__", "."))


def _mentions_program(nodes: list[ast.AST], files: Mapping[str, str]) -> bool:
    """In an import, or in a text such as `solution.py`, here or in the files beside the tests."""
    texts = [getattr(node, field, None) for node in nodes for field in ("module", "name", "value")]
    return any(isinstance(t, str) and PROGRAM_MODULE in t for t in (*texts, *files.values()))


def _imported_names(nodes: list[ast.AST]) -> list[str]:
    """What the tests import from the program, or call as its attribute."""
    aliases = {
        alias.asname or alias.name
        for node in nodes
        if isinstance(node, ast.Import)
        for alias in node.names
        if alias.name == PROGRAM_MODULE
    }
    names = []
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.module == PROGRAM_MODULE:
            names += [alias.name for alias in node.names if alias.name != "*"]
        elif (
            isinstance(node, ast.Call)
            and isinstance(node.func, ast.Attribute)
            and getattr(node.func.value, "id", None) in aliases
        ):
            names.append(node.func.attr)
    return names


def _packages(node: ast.AST) -> list[str]:
    if isinstance(node, ast.ImportFrom):
        return [(node.module or "").partition(".")[0]]
    return [a.name.partition(".")[0] for a in node.names] if isinstance(node, ast.Import) else []


def _is_helper_import(node: ast.AST) -> bool:
    """A helper beside the tests may hold the assertions."""
    return bool({*_packages(node)} - {PROGRAM_MODULE, *_TAKEN_FOR_GRANTED})


def _refuse_to_split(runner: str, nodes: list[ast.AST], files: Mapping[str, str]) -> None:
    used = {getattr(node, "id", None) or getattr(node, "attr", "") for node in nodes}
    beside = {name.replace("/", ".").partition(".")[0] for name in files}
    needs = ["pytest"] if runner == "pytest" else sorted(used & _NEEDS_ONE_PROCESS)
    needs += [name for node in nodes for name in _packages(node) if name in beside]
    if needs:
        raise ValueError(f"the tests use {needs[0]}, which needs the program's process; drop split")


def _after_future(imports: list[str], tests: str) -> list[str]:
    """A `from __future__` must stay first."""
    body = parse(tests).body if imports and "__future__" in tests else []
    ends = [node.end_lineno or 0 for node in body if _packages(node) == ["__future__"]]
    lines, end = tests.split("\n"), max(ends, default=0)
    return [*lines[:end], *imports, *lines[end:]]


class _Plan:
    """Finds a script's functions that nothing calls, which would let every program pass."""

    def __init__(self, module: ast.Module, entry_point: str, names: list[str]) -> None:
        self.missing_calls: list[str] = []
        self._entry_point = entry_point
        self._program_names = {*names, entry_point, PROGRAM_MODULE}
        self._reach = Reach(module)
        self._running = self._reach.statements
        functions = [node for node in self._reach.defined.values() if isinstance(node, Function)]
        # A function that calls the tests comes before them, or they would run twice.
        definitions = self._reach.defined.values()
        called = {name for node in definitions for name in names_in(node) - {node.name}}
        for node in sorted(functions, key=lambda node: node.name in called):
            if node not in self._reach(self._running):
                self._add_function(node, is_helper=node.name in called)

    def can_fail(self) -> bool:
        added = map(parse, self.missing_calls)
        return any(map(can_fail, [*self._reach(self._running), *added]))

    def _add_function(self, node: Function, is_helper: bool) -> None:
        if node.name == "check":
            self._add_call(frameworks.call_of_check(node, self._entry_point), node)
        elif not (is_helper or needed_arguments(node) or node.decorator_list):
            reached = self._reach([node])
            uses_program = any(self._program_names & names_in(part) for part in reached)
            if uses_program and any(map(can_fail, reached)):
                self._add_call(f"{node.name}()", node)

    def _add_call(self, call: str, node: Function) -> None:
        frameworks.refuse_generator(node)
        self.missing_calls.append(as_statement(call, node))
        self._running.append(node)
