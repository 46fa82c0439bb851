"""Keeps what matters under `if __name__ == "__main__"`, which a test runner would leave out."""

import ast
import copy

from bench.reading.syntax import parse
from bench.scorers.suite_steps import (
    Function,
    Reach,
    Rewriter,
    catches_assertions,
    is_main_guard,
    names_in,
    needed_arguments,
    returns_verdict,
)

_RUNS_TESTS = {"unittest", "pytest", "globals"}


def is_driven_by_hand(module: ast.Module, tests: list[Function | ast.ClassDef]) -> bool:
    """Whether the guard calls every test, in a way that a runner would not: so it is a script."""
    reach = Reach(module)
    guards = [node for node in reach.statements if isinstance(node, ast.If) and is_main_guard(node)]
    body = [statement for guard in guards for statement in guard.body]
    nodes = [part for node in reach(body) if node not in tests for part in ast.walk(node)]
    if any(isinstance(node, ast.ExceptHandler) and catches_assertions(node) for node in nodes):
        return False
    called = {_called(node) for node in nodes}
    for test in tests:
        if isinstance(test, ast.ClassDef) and test.bases:
            return False
        for function in test.body if isinstance(test, ast.ClassDef) else [test]:
            if isinstance(function, Function) and function.name.startswith(("test", "setup")):  # noqa: SIM102
                if function.name not in called or returns_verdict(function):
                    return False
    return _steps(body, reach, tests) != [test.name for test in tests]


def _called(node: ast.AST) -> str:
    function = node.func if isinstance(node, ast.Call) else None
    return str(getattr(function, "id", None) or getattr(function, "attr", ""))


def _steps(body: list[ast.stmt], reach: Reach, tests: list[Function | ast.ClassDef]) -> list[str]:
    """The name of each test that it calls with no argument, and "" for all else but printing."""
    steps, unseen = [], {name: node for name, node in reach.defined.items() if node not in tests}
    waiting = body[::-1]
    while waiting:
        statement = waiting.pop()
        value = statement.value if isinstance(statement, ast.Expr) else statement
        is_bare = isinstance(value, ast.Call) and not (value.args or value.keywords)
        if is_bare and _called(value) in unseen:
            waiting += unseen.pop(_called(value)).body[::-1]
        elif not (_called(value) == "print" or isinstance(value, ast.Constant)):
            steps.append(_called(value) if is_bare else "")
    return steps


def lift_set_up(module: ast.Module, tests: list[Function | ast.ClassDef]) -> bool:
    """Move out of the guard the imports and values that the tests read. True if there are any."""
    guard = next((n for n in module.body if isinstance(n, ast.If) and is_main_guard(n)), None)
    if guard is None:
        return False
    reach, others = Reach(module), [node for node in module.body if node is not guard]
    needed = {name for node in others for name in names_in(node)}
    needed -= {name for node in others for name in _bound(node)}
    barred, end = {*_RUNS_TESTS, *(test.name for test in tests)}, 0
    for position, statement in enumerate(guard.body):
        if any(barred & names_in(part) for part in reach([statement])):
            break
        if needed & _bound(statement):
            end = position + 1
    place = module.body.index(guard)
    module.body[place:place], guard.body = guard.body[:end], guard.body[end:] or [ast.Pass()]
    return end > 0


def test_of_main_guard(reach: Reach, tests: list[Function | ast.ClassDef]) -> list[ast.stmt]:
    """Assertions under `if __name__ == "__main__"`, without what only runs the other tests."""
    barred = {*_RUNS_TESTS, *(test.name for test in tests if not _takes_arguments(test))}
    guards = (node for node in reach.statements if isinstance(node, ast.If) and is_main_guard(node))
    kept: list[ast.stmt] = []
    for statement in (statement for guard in guards for statement in guard.body):
        is_import = isinstance(statement, ast.Import | ast.ImportFrom)
        if any(barred & names_in(part) for part in reach([statement])) and not is_import:
            barred |= _assigned(statement)
        elif not (isinstance(statement, ast.ImportFrom) and statement.names[0].name == "*"):
            kept.append(copy.deepcopy(statement))
    parts = (part for node in reach(list(kept)) for part in ast.walk(node))
    if not any(isinstance(part, ast.Assert) for part in parts):
        return []
    (test,) = parse("def test_under_main_guard(): pass").body
    assert isinstance(test, ast.FunctionDef)
    # The functions that it calls may read these, which were the module's.
    shared = {name for statement in kept for name in _assigned(statement)}
    shared &= {name for node in reach.defined.values() for name in names_in(node)}
    body = Rewriter(ast.Module([*reach.statements, *reach.defined.values()], [])).block(kept)
    test.body = [*([ast.Global(sorted(shared))] if shared else []), *body]
    return [test]


def _takes_arguments(test: Function | ast.ClassDef) -> bool:
    return isinstance(test, Function) and bool(needed_arguments(test)) and not test.decorator_list


def _assigned(statement: ast.stmt) -> set[str]:
    names = (node for node in ast.walk(statement) if isinstance(node, ast.Name))
    return {node.id for node in names if isinstance(node.ctx, ast.Store)}


def _bound(statement: ast.stmt) -> set[str]:
    nodes = list(ast.walk(statement))
    imported = {(n.asname or n.name).partition(".")[0] for n in nodes if isinstance(n, ast.alias)}
    return _assigned(statement) | imported | {n.arg for n in nodes if isinstance(n, ast.arg)}
