"""Tells a file for pytest or unittest from a script, and readies it for its runner."""

import ast
import re
from collections.abc import Collection, Mapping
from typing import Literal

from bench.reading.syntax import parse
from bench.scorers.suite_main import is_driven_by_hand, lift_set_up, test_of_main_guard
from bench.scorers.suite_steps import (
    Function,
    Reach,
    Rewriter,
    as_statement,
    can_fail,
    is_comparison,
    is_main_guard,
    names_in,
    needed_arguments,
)

Runner = Literal["script", "unittest", "pytest", "any"]

_PYTEST_FILE = re.compile(r"(?:.*/)?(?:test_[^/]*|[^/]*_test)\.py")
_PYTEST_HOOKS = re.compile(r"(?:setup|teardown)_(?:module|function|class)|pytest_\w+")
_CONFIGURATION = (".ini", ".toml", ".cfg")
_HOLDS_TESTS = re.compile(r"\bdef test|\bclass \w*Test|TestCase")
_NAMES_TESTS = re.compile(r"(?m)^\s*python_(?:files|functions|classes)\s*=|--doctest-")
# Runs of format 1 hold their unittest classes with this after them, which already runs them.
_RUNS_ITS_CLASSES = "_unittest"
_FIXTURES_OF_PYTEST = {
    *("cache", "capfd", "capfdbinary", "caplog", "capsys", "capsysbinary", "monkeypatch"),
    *("pytestconfig", "recwarn", "request", "subtests", "tmp_path", "tmp_path_factory", "tmpdir"),
}


def calls_for_pytest(files: Mapping[str, str]) -> bool:
    """Whether they hold tests, or tell pytest what to take for one."""
    return any(
        (_PYTEST_FILE.fullmatch(name) and _HOLDS_TESTS.search(text))
        or (name.endswith(_CONFIGURATION) and _NAMES_TESTS.search(text))
        for name, text in files.items()
    )


def runner_for(module: ast.Module, files: Collection[str], is_for_pytest: bool) -> Runner:
    """`any` is for tests that unittest can run too."""
    if is_for_pytest:
        return "pytest"
    reach, tests = Reach(module), _tests_in(module)
    unguarded = [node for node in reach.statements if not is_main_guard(node)]
    called = reach(unguarded)
    loader = reach.defined.get("load_tests")
    has_loader = isinstance(loader, Function) and len(loader.args.args) == 3
    if has_loader and not _needs_pytest(module, tests):
        return "unittest"
    if _makes_tests(module, reach):
        return "pytest"
    if all(node in called and _is_run_by_a_call(node) for node in tests):
        return "script"
    if any(_RUNS_ITS_CLASSES in names_in(node) for node in unguarded):
        return "script"
    return "pytest" if "conftest.py" in files or _needs_pytest(module, tests) else "any"


def first_runner_for(module: ast.Module, files: Mapping[str, str]) -> Runner:
    """For tests as they were written, with their main guard still closed."""
    runner = runner_for(module, files, calls_for_pytest(files))
    return "script" if runner == "any" and is_driven_by_hand(module, _tests_in(module)) else runner


def adapt(module: ast.Module, entry_point: str, files: Mapping[str, str]) -> bool:
    """Take out what starts a runner, and make tests of checks that it would miss. True if any."""
    tests = _tests_in(module)
    has_changed = lift_set_up(module, tests)
    reach = Reach(module)
    members = (node for test in tests if isinstance(test, ast.ClassDef) for node in test.body)
    for node in (*tests, *members):
        if isinstance(node, Function) and node.name.startswith("test") and not node.decorator_list:
            refuse_generator(node)
    added = [
        *_not_tests(module, tests, files),
        *_test_of_check(module, reach, entry_point),
        *test_of_main_guard(reach, tests),
    ]
    for test in tests:
        if isinstance(test, Function):
            has_changed |= _assert_comparisons(test)
    rewriter = Rewriter(module)
    for position, statement in enumerate(module.body):
        if rewriter.ends_or_runs_tests(statement):
            module.body[position], has_changed = ast.Pass(), True
    module.body += added
    ast.fix_missing_locations(module)
    return has_changed or bool(added)


def call_of_check(check: Function, entry_point: str) -> str:
    if not needed_arguments(check):
        return "check()"
    if not entry_point:
        raise ValueError("the tests define check(), so entry_point must name a function")
    return f"check({entry_point})"


def refuse_generator(test: Function) -> None:
    nodes: list[ast.AST] = list(test.body)
    for node in nodes:
        if isinstance(node, ast.Yield | ast.YieldFrom):
            raise ValueError(f"{test.name}() yields, so calling it would run nothing")
        if not isinstance(node, Function | ast.Lambda):
            nodes += ast.iter_child_nodes(node)


def _tests_in(module: ast.Module) -> list[Function | ast.ClassDef]:
    """The functions and classes that a runner would look at, also those under an `if`."""
    tests: list[Function | ast.ClassDef] = []
    nodes: list[ast.AST] = [node for node in module.body if not is_main_guard(node)]
    for node in nodes:
        if isinstance(node, Function):
            if node.name.startswith("test"):
                tests.append(node)
        elif isinstance(node, ast.ClassDef):
            if _holds_tests(node):
                tests.append(node)
        elif not isinstance(node, ast.expr):
            nodes += ast.iter_child_nodes(node)
    return tests


def _makes_tests(module: ast.Module, reach: Reach) -> bool:
    """As in `test_one = make(1)` or `globals()[f"test_{n}"] = make(n)`, with nothing to call it."""
    assignments = (node for node in ast.walk(module) if isinstance(node, ast.Assign))
    for node in assignments:
        name = getattr(node.targets[0], "id", "")
        if isinstance(node.targets[0], ast.Subscript) and "globals" in names_in(node.targets[0]):
            name, is_test = "globals", "test" in ast.unparse(node.targets[0]).lower()
        else:
            maker = reach.defined.get(getattr(getattr(node.value, "func", None), "id", ""))
            is_test = name.startswith("test") and isinstance(maker, Function)
            is_test = is_test and any(isinstance(n, Function) for n in getattr(maker, "body", ()))
        if is_test and sum(getattr(n, "id", "") == name for n in ast.walk(module)) == 1:
            return True
    return False


def _holds_tests(node: ast.ClassDef) -> bool:
    if _is_test_case(node):
        return True
    parts = (part for part in ast.walk(node) if isinstance(part, Function))
    has_tests = any(part.name.startswith("test") for part in parts)
    is_named_so = node.name.startswith("Test")
    return (has_tests or is_named_so) if node.bases else (has_tests and is_named_so)


def _is_test_case(node: ast.ClassDef) -> bool:
    return any("TestCase" in ast.unparse(base) for base in node.bases)


def _is_run_by_a_call(test: Function | ast.ClassDef) -> bool:
    """Whether a script that names it can be taken to run it."""
    if isinstance(test, ast.ClassDef):
        return not test.bases
    return not any("pytest" in names_in(part) for part in test.decorator_list)


def _needs_pytest(module: ast.Module, tests: list[Function | ast.ClassDef]) -> bool:
    for node in ast.walk(module):
        name = (
            getattr(node, "id", None) or getattr(node, "module", None) or getattr(node, "name", "")
        )
        if name == "pytest" or _PYTEST_HOOKS.fullmatch(name or ""):
            return True
    helpers = _called_helpers(module, tests)
    for test in tests:
        if isinstance(test, Function):
            if needed_arguments(test) and not test.decorator_list and test not in helpers:
                return True
        elif not _is_test_case(test) and any(map(_is_beyond_unittest, test.body)):
            return True
    return False


def _is_beyond_unittest(member: ast.stmt) -> bool:
    if isinstance(member, Function) and member.name.startswith("test"):
        return len(needed_arguments(member)) > 1 and not member.decorator_list
    return isinstance(member, ast.ClassDef)


def _called_helpers(module: ast.Module, tests: list[Function | ast.ClassDef]) -> list[Function]:
    """Functions such as `test_case(given, wanted)`, whose arguments come from their callers."""
    calls = {
        getattr(node.func, "id", "") for node in ast.walk(module) if isinstance(node, ast.Call)
    }
    known = {*_FIXTURES_OF_PYTEST, *(n.name for n in module.body if isinstance(n, Function))}
    return [
        test
        for test in tests
        if isinstance(test, Function) and test.name in calls and not test.decorator_list
        if not known.issuperset(needed_arguments(test))
    ]


def _not_tests(
    module: ast.Module, tests: list[Function | ast.ClassDef], files: Mapping[str, str]
) -> list[ast.stmt]:
    fixtures = files.get("conftest.py", "")
    return [
        parse(f"{helper.name}.__test__ = False").body[0]
        for helper in _called_helpers(module, tests)
        if not any(f"def {name}(" in fixtures for name in needed_arguments(helper))
    ]


def _test_of_check(module: ast.Module, reach: Reach, entry_point: str) -> list[ast.stmt]:
    check = reach.defined.get("check")
    if not isinstance(check, Function) or check.decorator_list or "check" in names_in(module):
        return []
    if len(needed_arguments(check)) != 1 or not entry_point:
        return []
    call = as_statement(call_of_check(check, entry_point), check)
    return parse(f"def test_by_check():\n    {call}").body


def _assert_comparisons(test: Function) -> bool:
    """In a test that checks nothing else, a bare `f(1) == 2` was meant as an assertion."""
    if can_fail(test):
        return False
    has_changed = False
    for position, statement in enumerate(test.body):
        if isinstance(statement, ast.Expr) and is_comparison(statement.value):
            test.body[position], has_changed = ast.Assert(statement.value), True
    return has_changed
