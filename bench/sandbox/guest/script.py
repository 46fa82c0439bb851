"""Rewrites tests that are a script, so that each statement reports, and a failure ends nothing."""

from __future__ import annotations

import ast
from collections import Counter
from typing import Any, NamedTuple

ON_STEP = "__on_step__"
ON_FAILURE = "__on_failure__"

_SIMPLE = (ast.Assert, ast.Assign, ast.AugAssign, ast.AnnAssign, ast.Expr, ast.Raise)
# They are left as they are inside, because the tests may rely on what is raised there.
_WHOLE = (ast.Try, ast.While, ast.With)
_CHECKING_CALLS = ("assert", "fail", "raises", "warns", "exit")


class Step(NamedTuple):
    first_line: int
    last_line: int
    is_test: bool
    """Whether it checks something, as `x = f()` does not."""


def guard_steps(module: ast.Module) -> list[Step]:
    """Each step runs if ON_STEP(its number) is true, and calls ON_FAILURE(its number) if it raises.

    The steps are the statements of the module and of the functions that it calls just once.
    """
    guard = _Guard(module)
    module.body = guard.block(module.body)
    return guard.steps


def checks(node: ast.AST, helpers: frozenset[str] = frozenset()) -> bool:
    """Whether there is an assertion in `node`, or a call of one of the `helpers`."""
    for part in ast.walk(node):
        if isinstance(part, (ast.Assert, ast.Raise)):
            return True
        name = called_name(part)
        if name in helpers or name.startswith(_CHECKING_CALLS):
            return True
    return False


def called_name(node: ast.AST) -> str:
    """The last part of what a call names; "" for anything else."""
    if not isinstance(node, ast.Call):
        return ""
    return str(getattr(node.func, "attr", None) or getattr(node.func, "id", ""))


class _Guard:
    def __init__(self, module: ast.Module) -> None:
        self.steps: list[Step] = []
        functions = [node for node in module.body if isinstance(node, ast.FunctionDef)]
        self._helpers: frozenset[str] = frozenset()
        while len(found := {f.name for f in functions if checks(f, self._helpers)}) > len(
            self._helpers
        ):
            self._helpers = frozenset(found)
        uses = Counter(node.id for node in ast.walk(module) if isinstance(node, ast.Name))
        self._called_once = {
            node.name: node
            for node in functions
            if uses[node.name] == 1 and not node.decorator_list
        }

    def block(self, statements: list[ast.stmt]) -> list[ast.stmt]:
        return [self._guarded(statement) for statement in statements]

    def _guarded(self, statement: ast.stmt) -> ast.stmt:
        if not isinstance(statement, (*_SIMPLE, *_WHOLE, ast.For, ast.If)):
            return statement
        value = statement.value if isinstance(statement, ast.Expr) else None
        if isinstance(value, ast.Constant):
            return statement
        is_call = isinstance(value, ast.Call) and isinstance(value.func, ast.Name)
        function = self._called_once.pop(called_name(value), None) if value and is_call else None
        is_test = not (function or isinstance(statement, (ast.For, ast.If)))
        number = len(self.steps)
        last_line = statement.end_lineno or statement.lineno
        self.steps.append(
            Step(statement.lineno, last_line, is_test and checks(statement, self._helpers))
        )
        if function:
            function.body = self.block(function.body)
        if isinstance(statement, (ast.For, ast.If)):
            statement.body = self.block(statement.body)
            statement.orelse = self.block(statement.orelse)

        place: dict[str, Any] = {"lineno": statement.lineno, "col_offset": statement.col_offset}

        def call(name: str) -> ast.expr:
            hook = ast.Name(name, ast.Load(), **place)
            return ast.Call(hook, [ast.Constant(number, **place)], [], **place)

        handler = ast.ExceptHandler(None, None, [ast.Expr(call(ON_FAILURE), **place)], **place)
        return ast.If(
            call(ON_STEP), [ast.Try([statement], [handler], [], [], **place)], [], **place
        )
