"""Rewrites tests for the program's process, so that a `Guard` there sees what they compare."""

from __future__ import annotations

import ast
import builtins
from collections import Counter
from typing import Iterator

from .script import called_name, checks

COMPARE = "__compare__"
VET = "__vet__"
OWN = "__own__"
ESCAPED = "__escaped__"

_COMPARING_CALLS = ("eq", "contains", "count", "index", "isclose", "allclose")
_DOES_NOT_COMPARE = ("assertIs", "assertNotIs", "assertRaises", "assertWarns", "assertLogs")
_TRUTHS = ("all", "any", "sum")
_LOOPS = (ast.For, ast.While, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


def vet(module: ast.Module) -> None:
    _Vetter(module).visit(module)


def _call(hook: str, place: ast.AST, *args: object) -> ast.expr:
    nodes = [
        arg if isinstance(arg, ast.expr) else ast.copy_location(ast.Constant(arg), place)  # type: ignore[arg-type]
        for arg in args
    ]
    name = ast.copy_location(ast.Name(hook, ast.Load()), place)
    return ast.copy_location(ast.Call(name, nodes, []), place)


def _vetted(value: ast.expr) -> ast.expr:
    if isinstance(value, ast.Starred):
        return value
    return value if _is_literal(value) else _call(VET, value, value)


def _is_literal(value: ast.AST) -> bool:
    return not any(isinstance(part, ast.Name) for part in ast.walk(value))


def _witnessed(body: list[ast.stmt], is_test: bool) -> list[ast.stmt]:
    """ESCAPED(is_test) sees any exception that leaves `body`."""
    first = body[0]
    steps = [ast.Expr(_call(ESCAPED, first, is_test)), ast.Raise()]
    handler = ast.ExceptHandler(None, None, [ast.copy_location(step, first) for step in steps])
    return [ast.copy_location(ast.Try(body, [ast.copy_location(handler, first)], [], []), first)]


class _Vetter(ast.NodeTransformer):
    def __init__(self, module: ast.Module) -> None:
        nodes = list(ast.walk(module))
        self._uses = Counter(
            getattr(node, "id", None) or getattr(node, "attr", "") for node in nodes
        )
        self._helpers = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        self._values = {
            id(value)
            for node in nodes
            for value in _kept_values(node)
            if isinstance(value, ast.Compare)
        }
        self._tests = set(map(id, _collected(module)))
        self._assertion: ast.Assert | None = None
        self._only_computes = False

    def visit(self, node: ast.AST) -> ast.AST:
        # A model answer among the tests must stay quick. What is passed to it is vetted instead.
        if self._only_computes and isinstance(node, _LOOPS):
            return node
        visited: ast.AST = super().visit(node)
        return visited

    def visit_FunctionDef(self, node: ast.FunctionDef | ast.AsyncFunctionDef) -> ast.AST:
        is_test = node.name.startswith("test")
        outer = self._only_computes
        self._only_computes = not (is_test or node.name.startswith("check") or checks(node))
        self.generic_visit(node)
        self._only_computes = outer
        start = int(ast.get_docstring(node) is not None)
        # Whatever wraps or calls a test may have a reason to let its failure pass.
        is_bare = all("parametrize" in ast.dump(part) for part in node.decorator_list)
        if node.body[start:]:
            decides = id(node) in self._tests and is_bare and not self._uses[node.name]
            node.body[start:] = _witnessed(node.body[start:], decides)
        return node

    visit_AsyncFunctionDef = visit_FunctionDef

    def visit_With(self, node: ast.With) -> ast.AST:
        self.generic_visit(node)
        if any(called_name(item.context_expr) in ("subTest", "test") for item in node.items):
            node.body = _witnessed(node.body, False)
        return node

    def visit_Assert(self, node: ast.Assert) -> ast.AST:
        self._assertion = node
        self.generic_visit(node)
        self._assertion = None
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        shown = ""
        if self._assertion and self._assertion.test is node:
            shown = "expected first" if _is_literal(node.left) else "actual first"
        self.generic_visit(node)
        if len(node.ops) > 1:
            node.left, *node.comparators = map(_vetted, [node.left, *node.comparators])
            return node
        operation, decides = type(node.ops[0]).__name__, id(node) not in self._values
        return _call(COMPARE, node, operation, node.left, node.comparators[0], decides, shown)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        name = called_name(node)
        if name == "approx":
            return _call(OWN, node, node)
        if name in ("abs", "fabs", "round") and node.args and isinstance(node.args[0], ast.BinOp):
            difference = node.args[0]
            difference.left, difference.right = map(_vetted, (difference.left, difference.right))
        elif name in ("assertIn", "assertNotIn") and len(node.args) > 1:
            node.args[0] = _vetted(node.args[0])
            if not isinstance(node.args[1], ast.Starred):
                node.args[1] = _call(VET, node, node.args[1], True)
        elif _compares(name) or (self._assertion and name in self._helpers):
            node.args = list(map(_vetted, node.args))
            is_searched = name in ("count", "index") or name.startswith("assert_")
            if is_searched and isinstance(node.func, ast.Attribute):
                node.func.value = _vetted(node.func.value)
        return node

    def visit_Name(self, node: ast.Name) -> ast.AST:
        is_wildcard = node.id == "ANY" and isinstance(node.ctx, ast.Load)
        return _call(OWN, node, node) if is_wildcard else node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        self.generic_visit(node)
        is_wildcard = node.attr == "ANY" and isinstance(node.ctx, ast.Load)
        return _call(OWN, node, node) if is_wildcard else node

    def visit_MatchValue(self, node: ast.AST) -> ast.AST:
        return node  # A pattern can hold no call.


def _collected(owner: ast.Module | ast.ClassDef) -> Iterator[ast.stmt]:
    """What a runner takes for tests, as it does not a stand-in's `test_connection`."""
    for node in owner.body:
        if isinstance(node, ast.ClassDef):
            if any("Test" in name for name in (node.name, *map(ast.dump, node.bases))):
                yield from _collected(node)
        elif getattr(node, "name", "").startswith("test"):
            yield node


def _compares(name: str) -> bool:
    if name.startswith("assert"):
        return not name.startswith(_DOES_NOT_COMPARE)
    return name in _COMPARING_CALLS or name.endswith("equal")


def _kept_values(node: ast.AST) -> list[ast.expr]:
    """Where a comparison may be meant to build an object, as a query builder's do."""
    if isinstance(node, ast.Call) and not called_name(node).startswith(("assertTrue", "bool")):
        given = [*node.args, *(keyword.value for keyword in node.keywords)]
        is_built_in = hasattr(builtins, getattr(node.func, "id", ""))
        if (
            is_built_in
            or called_name(node).startswith(("assert", "array"))
            or called_name(node) in _TRUTHS
        ):
            return given
        return [part for value in given for part in getattr(value, "elts", [value])]
    if isinstance(node, ast.BinOp):
        return [node.left, node.right]
    return [node.value] if isinstance(node, (ast.Assign, ast.Attribute)) else []
