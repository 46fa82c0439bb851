"""Reads Python tests as people write them, for what they need from a program and from us."""

import ast
import builtins
import symtable
import sys
from collections.abc import Mapping
from typing import NamedTuple

from bench.scorers.suite_steps import Function, Rewriter, as_statement, can_fail, names_in

# `debug` lets every exception out, so a program cannot have a test skipped.
_RUN_TEST_CASES = """\
import unittest as _unittest
for _case in ({classes},):
    _unittest.TestSuite(
        _test
        for _test in _unittest.defaultTestLoader.loadTestsFromTestCase(_case)
        if not any(
            getattr(_marked, _mark, False)
            for _marked in (_case, getattr(_case, _test._testMethodName))
            for _mark in ("__unittest_skip__", "__unittest_expecting_failure__")
        )
    ).debug()
"""


class Suite(NamedTuple):
    tests: str
    """With the imports that it took for granted, and calls to the tests that it only defined."""
    names: tuple[str, ...]
    """What the program must define."""


def read_suite(
    tests: str, entry_point: str = "", files: Mapping[str, str] | None = None, split: bool = False
) -> Suite:
    """Raises ValueError, with the reason, for tests that could not judge a program."""
    try:
        module = ast.parse(tests)
        rewriter = Rewriter(module)
        module.body = rewriter.block(module.body)
        tests = ast.unparse(module) if rewriter.has_changed else tests
        free = _free_names(tests)
    except SyntaxError as error:
        raise ValueError(f"the tests are not Python ({error.msg}, line {error.lineno})") from None
    nodes = list(ast.walk(module))
    owners = {
        n.value.id for n in nodes if isinstance(n, ast.Attribute) and isinstance(n.value, ast.Name)
    }
    # A program that could supply `math` or `set` to the tests would decide what they find.
    modules = [name for name in free if name in owners and name in sys.stdlib_module_names]
    names = [name for name in free if name not in modules and not _is_built_in(name)]
    if any(isinstance(node, ast.alias) and node.name == "*" for node in nodes):
        if not entry_point:
            raise ValueError("the tests have an `import *`, so entry_point must name the function")
        names = []
    plan = _Plan(module, entry_point, names)
    calls = plan.missing_calls
    if entry_point in free or any(f"check({entry_point})" in call for call in calls):
        names.append(entry_point)
    if not names:
        raise ValueError("the tests use nothing that a program would define")
    if not plan.can_fail():
        raise ValueError("the tests run no assertion that could fail, so any program would pass")
    lines = [*(f"import {name}" for name in modules if name != entry_point), tests, *calls]
    return Suite("\n".join(lines) + "\n", tuple(dict.fromkeys(names)))


def _is_built_in(name: str) -> bool:
    return hasattr(builtins, name) or name.startswith("__")


def _free_names(source: str) -> list[str]:
    """The global names that `source` reads and never binds."""
    tables = [symtable.symtable(source, "<tests>", "exec")]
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


class _Plan:
    """Finds the tests that nothing calls, which would let every program pass."""

    def __init__(self, module: ast.Module, entry_point: str, names: list[str]) -> None:
        self.missing_calls: list[str] = []
        self._entry_point = entry_point
        self._program_names = {*names, entry_point}
        definitions = [s for s in module.body if isinstance(s, Function | ast.ClassDef)]
        self._defined = {node.name: node for node in definitions}
        self._running: list[ast.AST] = [s for s in module.body if s not in definitions]
        for node in definitions:
            if node is not self._defined[node.name] and node.name.lower().startswith("test"):
                raise ValueError(f"{node.name} is defined twice, so the first would never run")
        # A function that calls the tests comes before them, or they would run twice.
        called = {name for node in definitions for name in names_in(node) - {node.name}}
        for node in sorted(self._defined.values(), key=lambda node: node.name in called):
            if not isinstance(node, ast.ClassDef) and node not in self._reach(self._running):
                self._add_function(node, is_helper=node.name in called)
        classes = [node for node in self._defined.values() if isinstance(node, ast.ClassDef)]
        cases = [node for node in classes if "TestCase" in self._ancestry(node)]
        reached = self._reach(self._running)
        for node in classes:
            if node not in cases and node.name.startswith("Test") and node not in reached:
                self._add_class(node)
        if cases:
            self._add_test_cases(cases)

    def can_fail(self) -> bool:
        added = map(ast.parse, self.missing_calls)
        return any(map(can_fail, [*self._reach(self._running), *added]))

    def _reach(self, start: list[ast.AST]) -> list[ast.AST]:
        """`start`, and the functions and classes that it leads to."""
        nodes, unseen = list(start), dict(self._defined)
        for node in nodes:
            if unseen:
                nodes += [unseen.pop(name) for name in names_in(node) if name in unseen]
        return nodes

    def _add_function(self, node: Function, is_helper: bool) -> None:
        if node.name == "check" and _needed(node):
            if not self._entry_point:
                raise ValueError("the tests define check(), so entry_point must name a function")
            self._add_call(f"check({self._entry_point})", node)
        elif node.name == "check" or node.name.startswith("test"):
            if _needed(node):
                raise ValueError(f"{node.name}() takes arguments, and nothing supplies them")
            self._add_call(f"{node.name}()", node)
        elif not (is_helper or _needed(node) or node.decorator_list):
            reached = self._reach([node])
            uses_program = any(self._program_names & names_in(part) for part in reached)
            if uses_program and any(map(can_fail, reached)):
                self._add_call(f"{node.name}()", node)

    def _add_call(self, call: str, node: Function) -> None:
        _refuse_generator(node)
        self.missing_calls.append(as_statement(call, node))
        self._running.append(node)

    def _add_class(self, node: ast.ClassDef) -> None:
        methods = self._methods(node)

        def add_hook(name: str, test: str) -> None:
            if name in methods:
                argument = f"_instance.{test}" if _needed(methods[name]) > 1 else ""
                self._add_call(f"_instance.{name}({argument})", methods[name])

        for name, method in methods.items():
            if name.startswith("test"):
                if _needed(method) > 1:
                    raise ValueError(f"{name}() takes arguments, and nothing supplies them")
                self.missing_calls.append(f"_instance = {node.name}()")
                add_hook("setup_method", name)
                self._add_call(f"_instance.{name}()", method)
                add_hook("teardown_method", name)
                self._running.append(node)

    def _add_test_cases(self, cases: list[ast.ClassDef]) -> None:
        for case in cases:
            for name, method in self._methods(case).items():
                if name.startswith("test") or name == "runTest":
                    _refuse_generator(method)
                    is_async = isinstance(method, ast.AsyncFunctionDef)
                    if is_async and "IsolatedAsyncioTestCase" not in self._ancestry(case):
                        raise ValueError(f"{name}() is async, so it needs IsolatedAsyncioTestCase")
                    self._running.append(case)
        names = ", ".join(case.name for case in cases)
        self.missing_calls.append(_RUN_TEST_CASES.format(classes=names))

    def _lineage(self, node: ast.ClassDef) -> list[ast.ClassDef]:
        classes = [node]
        for known in classes:
            bases = (self._defined.get(ast.unparse(base)) for base in known.bases)
            classes += [b for b in bases if isinstance(b, ast.ClassDef) and b not in classes]
        return classes

    def _ancestry(self, node: ast.ClassDef) -> str:
        return " ".join(ast.unparse(base) for known in self._lineage(node) for base in known.bases)

    def _methods(self, node: ast.ClassDef) -> dict[str, Function]:
        items = (item for known in reversed(self._lineage(node)) for item in known.body)
        return {item.name: item for item in items if isinstance(item, Function)}


def _needed(function: Function) -> int:
    return len(function.args.posonlyargs + function.args.args) - len(function.args.defaults)


def _refuse_generator(test: Function) -> None:
    nodes: list[ast.AST] = list(test.body)
    for node in nodes:
        if isinstance(node, ast.Yield | ast.YieldFrom):
            raise ValueError(f"{test.name}() yields, so calling it would run nothing")
        if not isinstance(node, Function | ast.Lambda):
            nodes += ast.iter_child_nodes(node)
