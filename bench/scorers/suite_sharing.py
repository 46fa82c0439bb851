"""What a script of tests shares with the program: only plain calls, or its variables as well."""

import ast
import importlib
from collections import defaultdict
from collections.abc import Collection

from bench.reading.syntax import parse
from bench.scorers.suite_steps import is_main_guard, names_in
from bench.scorers.suites import PROGRAM_MODULE

# They hold no state that tests and a program could have in common.
_PURE_MODULES = {
    *("__future__", "bisect", "cmath", "collections", "copy", "fractions", "functools", "heapq"),
    *("itertools", "json", "math", "re", "statistics", "string", "typing"),
}
_REACH_FURTHER = {
    *("open", "input", "id", "hash", "eval", "exec", "compile", "breakpoint"),
    *("globals", "locals", "vars", "dir", "getattr", "setattr", "delattr"),
}
_NOT_PLAIN = (ast.Try, ast.TryStar, ast.With, ast.AsyncFunctionDef, ast.ClassDef)
_ALIAS = "_solution"
# Programs give these modules' names to the modules' own classes, and to variables.
_ALSO_OTHER_THINGS = {
    *("array", "calendar", "code", "datetime", "numbers", "platform", "queue"),
    *("random", "sched", "secrets", "select", "signal", "socket", "stat", "string", "time"),
    *("token", "types", "uuid"),
}


def only_calls(module: ast.Module, names: Collection[str]) -> bool:
    """Whether the tests can learn of the program by nothing but the results of calling `names`.

    Whether those calls are on plain data is seen as they are made.
    """
    nodes = list(ast.walk(module))
    if not all(map(_is_plain, nodes)):
        return False
    functions = {node.name: node for node in nodes if isinstance(node, ast.FunctionDef)}
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    imported = (node for node in nodes if isinstance(node, ast.ImportFrom))
    aliases = (alias for node in imported if node.module == PROGRAM_MODULE for alias in node.names)
    programs = [*names, *(alias.asname for alias in aliases if alias.asname)]
    allowed = {id(call.func) for call in calls}
    for name in programs:  # As `check(f)` hands it to `candidate`.
        for call in calls:
            function = functions.get(getattr(call.func, "id", ""))
            parameters = function.args.posonlyargs + function.args.args if function else []
            for argument, parameter in zip(call.args, parameters, strict=False):
                if getattr(argument, "id", None) == name:
                    allowed.add(id(argument))
                    programs += {parameter.arg}.difference(programs)
    uses = (node for node in nodes if isinstance(node, ast.Name) and node.id in programs)
    return all(id(node) in allowed for node in uses)


def _is_plain(node: ast.AST) -> bool:
    if isinstance(node, ast.Import):
        return all(alias.name.partition(".")[0] in _PURE_MODULES for alias in node.names)
    if isinstance(node, ast.ImportFrom):
        if node.module == PROGRAM_MODULE:
            return node.names[0].name != "*"
        return (node.module or "").partition(".")[0] in _PURE_MODULES
    if isinstance(node, ast.Name):
        return node.id not in _REACH_FURTHER and not node.id.startswith("__")
    if isinstance(node, ast.Attribute):
        return isinstance(node.ctx, ast.Load) and not node.attr.startswith("_")
    if isinstance(node, ast.Compare) and any(isinstance(op, ast.Is | ast.IsNot) for op in node.ops):
        return len(node.ops) == 1 and any(map(_has_one_identity, [node.left, *node.comparators]))
    return not isinstance(node, _NOT_PLAIN)


def _has_one_identity(value: ast.expr) -> bool:
    if isinstance(value, ast.Constant):
        return value.value is None or isinstance(value.value, bool)
    return isinstance(value, ast.Call) and getattr(value.func, "id", "") == "type"


def share_variables(module: ast.Module, free: Collection[str]) -> bool:
    """For tests that were written to follow the program in one file: make its variables theirs.

    `free` is what they use without importing it. Returns whether anything was rewritten.
    """
    parents = {id(child): node for node in ast.walk(module) for child in ast.iter_child_nodes(node)}
    uses: dict[str, list[tuple[ast.Name, ast.AST]]] = defaultdict(list)
    for node in ast.walk(module):
        if isinstance(node, ast.Name):
            uses[node.id].append((node, parents[id(node)]))
    local = _bound_otherwise(module)
    shared = {
        name
        for name, found in uses.items()
        if name not in local
        and (_is_variable(name, found) if name in free else _is_set(name, found))
    }
    sharer = _Sharer(shared)
    sharer.visit(module)
    if shared:
        start = sum(getattr(node, "module", "") == "__future__" for node in module.body)
        start += ast.get_docstring(module) is not None
        module.body.insert(start, ast.Import([ast.alias(PROGRAM_MODULE, _ALIAS)]))
    return sharer.has_changed


def share_namesakes(module: ast.Module) -> bool:
    """In `datetime.now()`, the name is the program's, though the tests were given the module.

    Runs store the tests as they were read, so this waits for the job. Returns whether any is.
    """
    used: dict[str, set[str]] = defaultdict(set)
    for node in ast.walk(module):
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            used[node.value.id].add(node.attr)
    body: list[ast.stmt] = []
    for node in module.body:
        body.append(node)
        name = ast.unparse(node).removeprefix("import ") if isinstance(node, ast.Import) else ""
        if name in _ALSO_OTHER_THINGS and used[name]:
            library = importlib.import_module(name)
            if not any(hasattr(library, attribute) for attribute in used[name]):
                program = f"__import__({PROGRAM_MODULE!r})"
                body += parse(f"{name} = getattr({program}, {name!r}, {name})").body
    has_changed, module.body = len(body) > len(module.body), body
    return has_changed


def _is_variable(name: str, uses: list[tuple[ast.Name, ast.AST]]) -> bool:
    """The program may bind it anew, as it would not a function, a class or a constant."""
    is_called = any(isinstance(parent, ast.Call) and parent.func is node for node, parent in uses)
    return not (name[0].isupper() or is_called)


def _is_set(name: str, uses: list[tuple[ast.Name, ast.AST]]) -> bool:
    """Whether the tests set it in a way that makes sense only if it is the program's."""
    stores = [parent for node, parent in uses if not isinstance(node.ctx, ast.Load)]
    reads = [(node, parent) for node, parent in uses if isinstance(node.ctx, ast.Load)]
    if not stores or name.startswith(("__", "pytest")) or name == "METADATA":
        return False
    if all(isinstance(store, ast.AugAssign) for store in stores):
        return True
    values = [store.value if isinstance(store, ast.Assign) else store for store in stores]
    if any(map(names_in, values)):
        return False
    if not reads:
        return True
    # As in `count = 0; f(); assert count == 1`.
    return len(set(map(ast.dump, values))) == 1 and all(_is_checked(*read) for read in reads)


def _is_checked(node: ast.Name, parent: ast.AST) -> bool:
    """Whether it is compared with nothing but literals."""
    if isinstance(parent, ast.Call) and getattr(parent.func, "attr", "").startswith("assert"):
        return all(part is node or not names_in(part) for part in parent.args)
    parts = [parent.left, *parent.comparators] if isinstance(parent, ast.Compare) else []
    return bool(parts) and all(part is node or not names_in(part) for part in parts)


def _bound_otherwise(module: ast.Module) -> set[str]:
    """The names that are local somewhere, or that no attribute could stand in for."""
    names: set[str] = set()
    for node in ast.walk(module):
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            inner = list(ast.walk(node))
            declared = {name for n in inner if isinstance(n, ast.Global) for name in n.names}
            stored = (n for n in inner if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store))
            names |= {node.name, *({n.id for n in stored} - declared)}
        elif isinstance(node, ast.comprehension | ast.NamedExpr):
            names |= names_in(node.target)
        elif isinstance(node, ast.arg | ast.alias | ast.ExceptHandler):
            names |= {getattr(node, field, None) or "" for field in ("arg", "name", "asname")}
    return names


class _Sharer(ast.NodeTransformer):
    def __init__(self, shared: set[str]) -> None:
        self.has_changed = False
        self._shared = shared

    def visit_If(self, node: ast.If) -> ast.AST:
        return node if is_main_guard(node) else self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id == "__name__":  # As in patch(f"{__name__}.helper").
            self.has_changed = True
            return ast.Constant(PROGRAM_MODULE)
        if node.id not in self._shared:
            return node
        self.has_changed = True
        return ast.Attribute(ast.Name(_ALIAS, ast.Load()), node.id, node.ctx)
