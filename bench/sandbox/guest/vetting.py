"""Rewrites tests for the program's process, so that a `Guard` there sees what they compare."""

from __future__ import annotations

import ast
import copy
import itertools
from collections import Counter
from typing import Any, Iterator

from .script import called_name

COMPARE = "__compare__"
CHECKING = "__checking__"
VET = "__vet__"
SPENT = "__spent__"
OWN = "__own__"
ESCAPED = "__escaped__"

_COMPARING_CALLS = ("eq", "contains", "count", "index", "isclose", "allclose")
_DOES_NOT_COMPARE = (
    *("assertIs", "assertNot", "assertRaises", "assertWarns", "assertLogs"),
    *("assertTrue", "assertFalse"),
)
_WILDCARDS = ("ANY", "approx")


def vet(module: ast.Module, file: str) -> None:
    _Vetter(module, file).visit(module)


def _call(hook: str, place: ast.AST, *args: object) -> ast.Call:
    nodes = [
        arg if isinstance(arg, ast.expr) else ast.copy_location(ast.Constant(arg), place)  # type: ignore[arg-type]
        for arg in args
    ]
    name = ast.copy_location(ast.Name(hook, ast.Load()), place)
    return ast.copy_location(ast.Call(name, nodes, []), place)


def _once_spent(site: str, unchanged: ast.expr, vetted: ast.expr) -> ast.expr:
    """`unchanged if site in SPENT else vetted`, so that a long loop soon runs at full speed."""
    is_spent = ast.Compare(ast.Constant(site), [ast.In()], [ast.Name(SPENT, ast.Load())])
    choice = ast.copy_location(ast.IfExp(is_spent, unchanged, vetted), vetted)
    return ast.fix_missing_locations(choice)


def _is_literal(value: ast.AST) -> bool:
    return not any(isinstance(part, ast.Name) for part in ast.walk(value))


def _witnessed(body: list[ast.stmt], is_test: bool) -> list[ast.stmt]:
    """ESCAPED(is_test) sees any exception that leaves `body`."""
    first = body[0]
    steps = [ast.Expr(_call(ESCAPED, first, is_test)), ast.Raise()]
    handler = ast.ExceptHandler(None, None, [ast.copy_location(step, first) for step in steps])
    return [ast.copy_location(ast.Try(body, [ast.copy_location(handler, first)], [], []), first)]


class _Vetter(ast.NodeTransformer):
    def __init__(self, module: ast.Module, file: str) -> None:
        nodes = list(ast.walk(module))
        self._sites = (f"{file}:{number}" for number in itertools.count())
        self._uses = Counter(map(_last_name, nodes))
        self._aliases = dict(pair for node in nodes for pair in _aliases(node))
        self._functions = {node.name for node in module.body if isinstance(node, ast.FunctionDef)}
        self._truths = {id(value) for node in nodes for value in _truths(node)}
        self._tests = set(map(id, _collected(module)))
        self._assertions = {id(node.test) for node in nodes if isinstance(node, ast.Assert)}

    def visit_FunctionDef(self, node: ast.FunctionDef | ast.AsyncFunctionDef) -> ast.AST:
        self.generic_visit(node)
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

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        site, shown, unchanged = next(self._sites), "", None
        if id(node) in self._assertions:
            shown = "expected first" if _is_literal(node.left) else "actual first"
        else:
            unchanged = copy.deepcopy(node)
        self.generic_visit(node)
        vetted: ast.expr = node
        if len(node.ops) == 1:
            operation, decides = type(node.ops[0]).__name__, id(node) in self._truths
            operands = node.left, node.comparators[0]
            vetted = _call(COMPARE, node, site, operation, *operands, decides, shown)
        else:
            node.left = _call(VET, node, site, node.left)
            node.comparators = [_call(VET, node, site, value) for value in node.comparators]
        return _once_spent(site, unchanged, vetted) if unchanged else vetted

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name, site = self._meaning(node.func), next(self._sites)
        is_checking = self._is_checking(node.args[0] if name == "map" and node.args else node.func)
        self.generic_visit(node)
        if name == "approx":
            return _call(OWN, node, node)
        if name in ("abs", "fabs", "round") and node.args:
            gap = node.args[0]
            if isinstance(gap, ast.BinOp) and isinstance(gap.op, ast.Sub):
                node.args[0] = _call(COMPARE, gap, site, "Sub", gap.left, gap.right, False, "")
        elif is_checking:
            vetted = _call(CHECKING, node, site, node.func, name, *node.args)
            vetted.keywords = node.keywords
            return ast.copy_location(ast.Call(vetted, [], []), node)
        return node

    def _meaning(self, node: ast.AST) -> str:
        name = _last_name(node)
        return self._aliases.get(name, name) if isinstance(node, ast.Name) else name

    def _is_checking(self, function: ast.expr) -> bool:
        """Whether it may compare out of sight, as a function of this file does not."""
        is_own = isinstance(function, ast.Name) and function.id in self._functions
        return not is_own and _compares(self._meaning(function))

    def visit_Name(self, node: ast.Name | ast.Attribute) -> ast.AST:
        self.generic_visit(node)
        is_wildcard = self._meaning(node) == "ANY" and isinstance(node.ctx, ast.Load)
        return _call(OWN, node, node) if is_wildcard else node

    visit_Attribute = visit_Name

    def visit_Match(self, node: Any) -> ast.AST:
        """A pattern can hold no call."""
        node.subject = _call(VET, node.subject, next(self._sites), self.visit(node.subject))
        for case in node.cases:
            case.guard = case.guard and self.visit(case.guard)
            case.body = list(map(self.visit, case.body))
        matched: ast.AST = node
        return matched


def _last_name(node: ast.AST) -> str:
    return str(getattr(node, "id", None) or getattr(node, "attr", ""))


def _aliases(node: ast.AST) -> list[tuple[str, str]]:
    """Other names for what this module looks for by name, each with the usual one."""
    pairs = []
    if isinstance(node, ast.alias) and node.asname:
        pairs = [(node.asname, node.name)]
    elif isinstance(node, ast.Assign):
        pairs = [(getattr(target, "id", ""), _last_name(node.value)) for target in node.targets]
    return [(new, old) for new, old in pairs if new and (old in _WILDCARDS or _compares(old))]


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


def _truths(node: ast.AST) -> list[ast.expr]:
    """The parts of `node` that are taken for true or false. Others may build a query."""
    if isinstance(node, (ast.Assert, ast.If, ast.While, ast.IfExp)):
        return [node.test]
    if isinstance(node, ast.BoolOp):
        return node.values
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
        return [node.operand]
    if isinstance(node, ast.comprehension):
        return node.ifs
    given = node.args[0] if isinstance(node, ast.Call) and node.args else None
    if given and called_name(node) in ("bool", "assertTrue", "assertFalse"):
        return [given]
    if given and called_name(node) in ("all", "any", "sum"):
        return [given.elt] if hasattr(given, "elt") else getattr(given, "elts", [])
    return []
