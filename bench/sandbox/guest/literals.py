"""The text of a function's case: a line for each argument, and one value as the result."""

from __future__ import annotations

import json
from typing import Any

_SETS = {"set": set, "frozenset": frozenset}


def read(text: str) -> Any:
    """JSON, or else a Python literal. Raises ValueError if it is neither."""
    try:
        return json.loads(text, strict=False)
    except RecursionError:
        fault = "is nested too deeply"
    except ValueError:
        try:
            return _python_literal(text.strip())
        except (SyntaxError, TypeError, ValueError):
            fault = "is neither JSON nor a Python literal"
        except (RecursionError, MemoryError):  # Python's parser raises either when its stack fills.
            fault = "is nested too deeply, or is too large"
    raise ValueError(f"{text[:60]!r} {fault}")


def _python_literal(text: str) -> Any:
    """Also what `repr` gives for plain data that has no literal, in every Python alike."""
    import ast  # Here, because it would slow every case.

    class Constants(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.AST:
            return ast.Constant(float(node.id)) if node.id in ("inf", "nan") else node

        def visit_Call(self, node: Any) -> Any:
            kind: Any = _SETS.get(getattr(node.func, "id", ""))
            if not kind or node.keywords:
                return node
            return ast.Constant(kind(*(ast.literal_eval(self.visit(one)) for one in node.args)))

    try:
        tree = ast.parse(text, mode="eval")
    except SystemError:  # Before Python 3.11.8, when another thread is parsing too.
        return _python_literal(text)
    try:
        return ast.literal_eval(tree)
    except ValueError:
        return ast.literal_eval(Constants().visit(tree))


def read_arguments(text: str) -> list[Any]:
    return [read(line) for line in text.split("\n") if line.strip()]


def write(value: object) -> str:
    """As JSON, unless that would lose something, such as a tuple or an integer key."""
    literal = repr(value)
    try:
        text = json.dumps(value, ensure_ascii=False)
    except (TypeError, ValueError):
        return literal
    return text if repr(json.loads(text)) == literal else literal
