"""Parses Python source from any thread."""

import ast
import contextlib

_TRIES = 20


def parse(source: str) -> ast.Module:
    """Before Python 3.11.8 and 3.12.2, `ast.parse` can fail when another thread is in it too."""
    for _ in range(_TRIES):
        with contextlib.suppress(SystemError):
            return ast.parse(source)
    return ast.parse(source)
