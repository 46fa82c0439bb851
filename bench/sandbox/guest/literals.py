"""The text of a function's case: a line for each argument, and one value as the result."""

from __future__ import annotations

import json
from typing import Any


def read(text: str) -> Any:
    """JSON, or else a Python literal. Raises ValueError if it is neither."""
    try:
        return json.loads(text, strict=False)
    except ValueError:
        import ast  # Here, because it would slow every case.

        try:
            return ast.literal_eval(text.strip())
        except (SyntaxError, TypeError, ValueError):
            raise ValueError(f"{text[:60]!r} is neither JSON nor a Python literal") from None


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
