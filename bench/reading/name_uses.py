"""What one top-level statement of Python does with the module's names."""

import ast
import re
from dataclasses import dataclass, field

_Function = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda
_Comprehension = ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp

# What a piece of code may do besides computing.
ASKS, CHECKS, SHOWS = "asks", "checks", "shows"

SETS_UP = re.compile(
    r"add|append|extend|insert|register|set|update|seed|install|config|basicConfig|use$"
    r"|filterwarnings|simplefilter|stack_size|disable|enable"
)
"""Calls that fill an object or change a library's settings."""
_RUNS = re.compile(r"run|show|main|serve|start|close|print|display")
_SIGNS_OF_CALLS = {
    **dict.fromkeys(("input", "raw_input", "getpass", "parse_args"), ASKS),
    **dict.fromkeys(("exit", "quit", "_exit", "SystemExit", "AssertionError"), CHECKS),
    **dict.fromkeys(("print", "pprint", "display"), SHOWS),
}
_SOURCES_OF_INPUT = ("stdin", "argv")
_GIVES_A_PART = re.compile(r"get|setdefault|values|items|globals")


@dataclass
class Uses:
    reads: set[str] = field(default_factory=set)
    binds: set[str] = field(default_factory=set)
    calls: set[str] = field(default_factory=set)
    acts: set[str] = field(default_factory=set)
    """The calls that are not within a `print` or an assertion."""
    fills: set[str] = field(default_factory=set)
    """As `table[1] = 2` and `table.update(more)` do."""
    touches: set[str] = field(default_factory=set)
    """Objects that may be changed by a method whose result is not used: `table.build()`."""
    serves: set[str] = field(default_factory=set)
    """Objects that are started or shown, as in `app.run()` and `figure.show()`."""
    passes: set[tuple[str, str]] = field(default_factory=set)
    """Functions with arguments that they may change. The function is "" if its result is unused."""
    texts: set[str] = field(default_factory=set)
    """Strings that could be names, as in `__all__` and `getattr`."""
    signs: set[str] = field(default_factory=set)

    def add(self, inner: "Uses", own: set[str]) -> None:
        """Take in those of an inner scope, less its `own` names."""
        for kind in ("reads", "binds", "calls", "acts", "fills", "touches"):
            getattr(self, kind).update(getattr(inner, kind) - own)
        self.passes.update(pair for pair in inner.passes if pair[1] not in own)
        self.texts |= inner.texts
        self.signs |= inner.signs


class Scope(ast.NodeVisitor):
    """Visits in the order in which Python evaluates. Raises RecursionError on very deep code."""

    def __init__(self, owner: str = "") -> None:
        self.now = Uses()
        self.later = Uses()
        """What the functions and classes that it defines do, once they are called."""
        self.defines: set[str] = set()
        self.imports: dict[str, str] = {}
        """The package of each imported name."""
        self.parts: dict[str, str] = {}
        """Variables that are a part of another's object, as `row` is in `for row in grid`."""
        self._owner = owner
        self._globals: set[str] = set()
        self._is_shown = False

    def visit_Name(self, node: ast.Name) -> None:
        if not isinstance(node.ctx, ast.Load):
            self.now.binds.add(node.id)
        elif node.id not in self.now.binds or node.id in self._globals:
            self.now.reads.add(node.id)
        if node.id in _SOURCES_OF_INPUT:
            self.now.signs.add(ASKS)

    def visit_Constant(self, node: ast.Constant) -> None:
        if isinstance(node.value, str) and node.value.isidentifier():
            self.now.texts.add(node.value)

    def visit_Attribute(self, node: ast.Attribute | ast.Subscript) -> None:
        if not isinstance(node.ctx, ast.Load):
            self._note(self.now.fills, node.value)
        if getattr(node, "attr", "") in _SOURCES_OF_INPUT:
            self.now.signs.add(ASKS)
        self.generic_visit(node)

    def visit_Subscript(self, node: ast.Subscript) -> None:
        self.visit_Attribute(node)

    def visit_Global(self, node: ast.Global) -> None:
        self._globals.update(node.names)

    def visit_Import(self, node: ast.Import | ast.ImportFrom) -> None:
        for alias in node.names:
            name = (alias.asname or alias.name).partition(".")[0]
            self.imports[name] = (getattr(node, "module", "") or alias.name).partition(".")[0]
            self.now.binds.add(name)

    def visit_ImportFrom(self, node: ast.ImportFrom) -> None:
        self.visit_Import(node)

    def visit_Assign(self, node: ast.Assign) -> None:
        self._assign(node.targets, node.value)

    def visit_NamedExpr(self, node: ast.NamedExpr) -> None:
        self._assign([node.target], node.value)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> None:
        self.visit(node.annotation)
        if node.value:
            self._assign([node.target], node.value)

    def visit_AugAssign(self, node: ast.AugAssign) -> None:
        if isinstance(node.target, ast.Name):
            self.visit(ast.Name(node.target.id, ast.Load()))
        self._visit_all(node.value, node.target)

    def visit_For(self, node: ast.For) -> None:
        self._assign([node.target], node.iter)
        self._visit_all(*node.body, *node.orelse)

    def visit_If(self, node: ast.If) -> None:
        self._visit_all(node.test, *([] if _is_only_for_scripts(node) else node.body), *node.orelse)

    def visit_ExceptHandler(self, node: ast.ExceptHandler) -> None:
        if node.name:
            self.now.binds.add(node.name)
        self.generic_visit(node)

    def visit_MatchAs(self, node: ast.MatchAs) -> None:
        if node.name:
            self.now.binds.add(node.name)
        self.generic_visit(node)

    def visit_Assert(self, node: ast.Assert) -> None:
        self.now.signs.add(CHECKS)
        self._visit_shown(node)

    def visit_Expr(self, node: ast.Expr) -> None:
        call = node.value
        if isinstance(call, ast.Call) and not _sign_of(call):
            self._pass("", call)
            if isinstance(call.func, ast.Attribute):
                names = self.now.serves if _RUNS.match(call.func.attr) else self.now.touches
                self._note(names, call.func.value)
        self.visit(call)

    def visit_Call(self, node: ast.Call) -> None:
        self._call(node.func)
        if sign := _sign_of(node):
            self.now.signs.add(sign)
            self._visit_shown(node)
            return
        if isinstance(node.func, ast.Name):
            self._pass(node.func.id, node)
            if node.func.id == "setattr" and node.args:
                self._note(self.now.fills, node.args[0])
        self.generic_visit(node)

    def visit_FunctionDef(self, node: ast.FunctionDef | ast.AsyncFunctionDef) -> None:
        self._decorate(node.decorator_list)
        self._visit_all(node.returns)
        self.visit_Lambda(node)
        self._define(node.name)

    def visit_AsyncFunctionDef(self, node: ast.AsyncFunctionDef) -> None:
        self.visit_FunctionDef(node)

    def visit_Lambda(self, node: _Function) -> None:
        self.visit(node.args)
        inner = Scope(self._owner)
        positional = [*node.args.posonlyargs, *node.args.args]
        for argument, default in zip(positional[::-1], node.args.defaults[::-1], strict=False):
            inner.parts[argument.arg] = _root(default) or argument.arg
        inner._visit_all(*(node.body if isinstance(node.body, list) else [node.body]))
        given = [*positional, *node.args.kwonlyargs]
        arguments = {each.arg for each in (*given, node.args.vararg, node.args.kwarg) if each}
        own = (inner.now.binds | arguments) - inner._globals
        self.later.add(inner.now, own)
        self.later.add(inner.later, own)

    def visit_ClassDef(self, node: ast.ClassDef) -> None:
        self._decorate(node.decorator_list)
        self._visit_all(*node.bases, *node.keywords)
        for base in (*node.bases, *(keyword.value for keyword in node.keywords)):
            self._call(base)  # It may keep a list of its subclasses.
            self._note(self.now.touches, base)
        inner = Scope(node.name)
        inner._visit_all(*node.body)
        self.now.reads |= inner.now.reads
        self.now.add(inner.now, inner.now.binds)
        self.later.add(inner.later, set())
        self.later.calls |= inner.now.calls
        self._define(node.name)

    def generic_visit(self, node: ast.AST) -> None:
        if not isinstance(node, _Comprehension):
            self._visit_all(*ast.iter_child_nodes(node))
            return
        inner = Scope(self._owner)
        inner._is_shown = self._is_shown
        for loop in node.generators:
            inner._assign([loop.target], loop.iter)
            inner._visit_all(*loop.ifs)
        inner._visit_all(
            *([node.key, node.value] if isinstance(node, ast.DictComp) else [node.elt])
        )
        own = {name for loop in node.generators for name in _names_in(loop.target)}
        self.now.reads |= inner.now.reads - self.now.binds
        inner.now.reads.clear()
        self.now.add(inner.now, own)
        self.later.add(inner.later, own)

    def _visit_all(self, *nodes: ast.AST | None) -> None:
        for node in filter(None, nodes):
            self.visit(node)

    def _visit_shown(self, node: ast.AST) -> None:
        was_shown, self._is_shown = self._is_shown, True
        self.generic_visit(node)
        self._is_shown = was_shown

    def _assign(self, targets: list[ast.expr], value: ast.expr) -> None:
        self._visit_all(value, *targets)
        whole = _root(value)
        for name in (name for target in targets for name in _names_in(target)):
            if whole:
                self.parts[name] = self.parts.get(whole, whole)
            if isinstance(value, ast.Lambda):
                self.defines.add(name)

    def _define(self, name: str) -> None:
        self.now.binds.add(name)
        self.defines.add(name)

    def _decorate(self, decorators: list[ast.expr]) -> None:
        for decorator in decorators:
            self.visit(decorator)
            function = decorator.func if isinstance(decorator, ast.Call) else decorator
            self._call(function)
            self._note(self.now.touches, function)

    def _call(self, function: ast.expr) -> None:
        if name := _root(function):
            self.now.calls.add(name)
            if not self._is_shown:
                self.now.acts.add(name)
        if isinstance(function, ast.Attribute) and SETS_UP.match(function.attr):
            self._note(self.now.fills, function.value)

    def _pass(self, function: str, call: ast.Call) -> None:
        arguments = (*call.args, *(keyword.value for keyword in call.keywords))
        if not self._is_shown:
            names = filter(None, map(_root, arguments))
            self.now.passes.update((function, self.parts.get(name, name)) for name in names)

    def _note(self, names: set[str], changed: ast.expr) -> None:
        name = _root(changed)
        if name and not self._is_shown:
            names.add(self._owner if name == "cls" and self._owner else name)
            names.add(self.parts.get(name, name))


def _is_only_for_scripts(node: ast.AST) -> bool:
    match node:
        case ast.If(ast.Compare(left, [ast.Eq()], [right])):
            sides = {getattr(side, "id", getattr(side, "value", None)) for side in (left, right)}
            return sides == {"__name__", "__main__"}
    return False


def _sign_of(call: ast.Call) -> str:
    match call:
        case ast.Call(ast.Name("open"), [ast.Constant(0), *_]):
            return ASKS
        case ast.Call(ast.Name(name) | ast.Attribute(_, name)):
            return CHECKS if name.startswith("assert") else _SIGNS_OF_CALLS.get(name, "")
    return ""


def _root(node: ast.expr) -> str:
    """The name of the object that `node` is, or is a part of; "" for a new object."""
    while True:
        match node:
            case ast.Name(name):
                return name
            case ast.Attribute(whole) | ast.Subscript(whole):
                node = whole
            case ast.Call(ast.Name("enumerate" | "zip" | "reversed"), [whole, *_]):
                node = whole
            case ast.Call(ast.Name(name) | ast.Attribute(_, name) as function) if (
                _GIVES_A_PART.match(name)
            ):
                node = function
            case _:
                return ""


def _names_in(target: ast.expr) -> list[str]:
    if isinstance(target, ast.Tuple | ast.List):
        return [name for item in target.elts for name in _names_in(item)]
    if isinstance(target, ast.Starred):
        return _names_in(target.value)
    return [target.id] if isinstance(target, ast.Name) else []
