"""Rewrites tests that were written as a script, so that only an exception means a failure."""

import ast
from collections.abc import Sequence

from bench.reading.syntax import parse

_EXITS = ("sys.exit", "os._exit", "exit", "quit", "SystemExit")
_RUNNERS = ("unittest.main", "pytest.main")
_CHECKING_CALLS = ("assert", "fail", "raises", "warns", "deprecated_call")
_TEST_NAMES = ("check", "test", "run", "main", "verify")
_CATCH_ALL = {"AssertionError", "Exception", "BaseException"}

Function = ast.FunctionDef | ast.AsyncFunctionDef


def can_fail(node: ast.AST) -> bool:
    """Whether there is an assertion in `node` whose failure is not swallowed there."""
    if isinstance(node, ast.Assert | ast.Raise):
        return True
    if isinstance(node, ast.Call):
        name = getattr(node.func, "attr", None) or getattr(node.func, "id", "")
        if name.startswith(_CHECKING_CALLS) or name in ("exit", "_exit", "quit"):
            return True
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Try) and any(map(catches_assertions, node.handlers)):
        children = [child for child in children if child not in node.body]
    return any(map(can_fail, children))


def catches_assertions(handler: ast.ExceptHandler) -> bool:
    return handler.type is None or bool(_CATCH_ALL & names_in(handler.type))


def names_in(node: ast.AST) -> set[str]:
    return {name.id for name in ast.walk(node) if isinstance(name, ast.Name)}


def needed_arguments(function: Function) -> list[str]:
    positional = function.args.posonlyargs + function.args.args
    return [a.arg for a in positional[: len(positional) - len(function.args.defaults)]]


def is_main_guard(node: ast.AST) -> bool:
    return isinstance(node, ast.If) and "__name__" in names_in(node.test)


class Reach:
    """Follows a module's statements to the functions and classes that they lead to."""

    def __init__(self, module: ast.Module) -> None:
        definitions = [s for s in module.body if isinstance(s, Function | ast.ClassDef)]
        self.defined = {node.name: node for node in definitions}
        self.statements = [s for s in module.body if not isinstance(s, Function | ast.ClassDef)]

    def __call__(self, start: Sequence[ast.stmt]) -> list[ast.stmt]:
        """`start`, and all that it leads to."""
        nodes, unseen = list(start), dict(self.defined)
        for node in nodes:
            if unseen:
                nodes += [unseen.pop(name) for name in names_in(node) if name in unseen]
        return nodes


def as_statement(call: str, function: Function) -> str:
    """A call to a test, with an assertion if the test returns its verdict."""
    if isinstance(function, ast.AsyncFunctionDef):
        call = f"__import__('asyncio').run({call})"
    if not returns_verdict(function):
        return call
    always_returns = isinstance(function.body[-1], ast.Return)
    return f"assert {call}" if always_returns else f"assert {call} in (None, True)"


def returns_verdict(function: Function) -> bool:
    nodes: list[ast.AST] = list(function.body)
    for node in nodes:
        if isinstance(node, ast.Return) and node.value and _is_verdict(node.value):
            return True
        if not isinstance(node, Function | ast.ClassDef):
            nodes += ast.iter_child_nodes(node)
    return False


def _is_verdict(value: ast.expr) -> bool:
    if isinstance(value, ast.BoolOp):
        return any(map(_is_verdict, value.values))
    if isinstance(value, ast.Call):
        return ast.unparse(value.func).rpartition(".")[2] in ("all", "any", "isclose", "allclose")
    return is_comparison(value) or (isinstance(value, ast.Constant) and value.value is False)


def is_comparison(value: ast.expr) -> bool:
    if isinstance(value, ast.BoolOp):
        return all(map(is_comparison, value.values))
    return isinstance(value, ast.Compare) or isinstance(getattr(value, "op", None), ast.Not)


class Rewriter:
    """Opens the main guard, drops test runners, and asserts exit codes and unused verdicts."""

    def __init__(self, module: ast.Module) -> None:
        self.has_changed = False
        self._functions: dict[str, Function] = {}
        self._imported: dict[str, str] = {}
        for node in ast.walk(module):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                self._imported |= {a.asname or a.name: prefix + a.name for a in node.names}
            # Another helper's result may mean something else, such as whether it did anything.
            elif isinstance(node, ast.FunctionDef) and node.name.startswith(_TEST_NAMES):
                self._functions[node.name] = node

    def block(self, statements: list[ast.stmt], is_last: bool = True) -> list[ast.stmt]:
        rewritten = []
        if is_last:
            statements = self._with_one_ending(statements)
        for statement in statements:
            new = self._statement(statement, is_last and statement is statements[-1])
            self.has_changed |= new != [statement]
            rewritten += new
        return rewritten

    def ends_or_runs_tests(self, node: ast.stmt) -> bool:
        value = node.exc if isinstance(node, ast.Raise) else getattr(node, "value", None)
        is_bare = isinstance(node, ast.Expr | ast.Raise)
        return bool(is_bare and value and self._callee(value) in (*_EXITS, *_RUNNERS))

    def _with_one_ending(self, statements: list[ast.stmt]) -> list[ast.stmt]:
        """In `if ok: exit(0)` and then `exit(1)`, the rest is the `else`."""
        for position, node in enumerate(statements[:-1]):
            if not isinstance(node, ast.If) or node.orelse or is_main_guard(node):
                continue
            if self._exit_code(node.body[-1]) == 0 and self._exit_code(statements[-1]):
                node.orelse, self.has_changed = statements[position + 1 :], True
                return statements[: position + 1]
        return statements

    def _exit_code(self, node: ast.stmt) -> object:
        """None unless it is an exit with a constant."""
        call = node.exc if isinstance(node, ast.Raise) else getattr(node, "value", None)
        if not (isinstance(call, ast.Call) and self._callee(call) in _EXITS):
            return None
        code = call.args[0] if call.args else ast.Constant(0)
        return code.value if isinstance(code, ast.Constant) else None

    def _statement(self, node: ast.stmt, is_last: bool) -> list[ast.stmt]:
        if isinstance(node, ast.If) and is_main_guard(node):
            if ast.unparse(node.test) in ("__name__ == '__main__'", "'__main__' == __name__"):
                return self.block(node.body, is_last)
            for part in ast.walk(node.test):
                if isinstance(part, ast.Name) and part.id == "__name__":
                    part.id, self.has_changed = "'__main__'", True
        if isinstance(node, ast.Expr):
            return self._expression(node, node.value, is_last)
        if isinstance(node, ast.Raise) and node.exc and self._callee(node.exc) == "SystemExit":
            return self._expression(node, node.exc, is_last)
        is_last = isinstance(node, Function) or (
            is_last and not isinstance(node, ast.For | ast.While)
        )
        for owner in (node, *getattr(node, "handlers", ())):
            for field in ("body", "orelse", "finalbody"):
                if statements := getattr(owner, field, None):
                    setattr(owner, field, self.block(statements, is_last))
        return [node]

    def _expression(self, node: ast.stmt, value: ast.expr, is_last: bool) -> list[ast.stmt]:
        if is_comparison(value):
            return [ast.Assert(value)]
        callee = self._callee(value)
        if callee in _EXITS and (isinstance(value, ast.Call) or isinstance(node, ast.Raise)):
            return self._exit(node, next(iter(getattr(value, "args", ())), None), is_last)
        if not isinstance(value, ast.Call):
            return [node]
        if callee in _RUNNERS:
            return [ast.Pass()]
        if (function := self._functions.get(callee)) and returns_verdict(function):
            return parse(as_statement(ast.unparse(value), function)).body
        return [node]

    def _exit(self, node: ast.stmt, code: ast.expr | None, is_last: bool) -> list[ast.stmt]:
        if isinstance(code, ast.JoinedStr) or (isinstance(code, ast.Constant) and code.value):
            return [node]
        if not is_last:
            raise ValueError(f"the tests may exit with 0 before their end (line {node.lineno})")
        if code is None or isinstance(code, ast.Constant) or self._callee(code) in _RUNNERS:
            return [ast.Pass()]
        return [ast.Assert(ast.UnaryOp(ast.Not(), code))]

    def _callee(self, value: ast.expr) -> str:
        """The full name of what is called, whatever it was imported as."""
        name = ast.unparse(value.func if isinstance(value, ast.Call) else value)
        first, dot, rest = name.partition(".")
        return self._imported.get(first, first) + dot + rest
