"""Tells the tests that provably leave their process as it was, and so need no fork of their own."""

import ast
import builtins
import math

# Without classes, `try` or `yield`, none of their code runs later. Without imports and attributes
# other than those of `math`, it reaches only its own values and the builtins that it names.
_HARMLESS_NODES = (
    *(ast.Module, ast.Assert, ast.Expr, ast.Assign, ast.AugAssign, ast.For, ast.If, ast.Pass),
    *(ast.FunctionDef, ast.arguments, ast.arg, ast.Return, ast.Call, ast.keyword, ast.Starred),
    *(ast.Constant, ast.List, ast.Tuple, ast.Set, ast.Dict, ast.Subscript, ast.Slice, ast.IfExp),
    *(ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp, ast.comprehension),
    *(ast.Compare, ast.BoolOp, ast.BinOp, ast.UnaryOp, ast.JoinedStr, ast.FormattedValue),
    *(ast.cmpop, ast.boolop, ast.operator, ast.unaryop, ast.expr_context, ast.Import),
)
_HARMLESS_BUILTINS = (
    *("abs", "all", "any", "bool", "dict", "enumerate", "float", "frozenset", "int", "isinstance"),
    *("len", "list", "max", "min", "range", "round", "set", "sorted", "str", "sum", "tuple", "zip"),
)
# The host's Python may lack the names that `site` adds, and those of a later version are classes.
_OTHER_BUILTINS = {*dir(builtins), "copyright", "credits", "exit", "help", "license", "quit"}
_OTHER_BUILTINS -= {*_HARMLESS_BUILTINS}
_OF_MATH = {name for name in dir(math) if not name.startswith("_")}


def has_no_effects(module: ast.Module) -> bool:
    return all(map(_is_harmless, ast.walk(module)))


def _is_harmless(node: ast.AST) -> bool:
    if isinstance(node, ast.Name):
        return not (node.id.startswith("__") or node.id in _OTHER_BUILTINS)
    if isinstance(node, ast.alias):
        return node.name == "math" and not node.asname
    if isinstance(node, ast.Attribute):
        return node.attr in _OF_MATH and isinstance(node.ctx, ast.Load)
    return isinstance(node, _HARMLESS_NODES)
