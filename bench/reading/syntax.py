"""Parses Python source from any thread, and whatever the user's settings for warnings."""

import ast
import contextlib
import symtable
import warnings

_TRIES = 20
_FILE_NAME = "<graded source>"


def parse(source: str) -> ast.Module:
    """Before Python 3.11.8 and 3.12.2, `ast.parse` can fail when another thread is in it too."""
    _ignore_warnings()
    for _ in range(_TRIES):
        with contextlib.suppress(SystemError):
            return ast.parse(source, _FILE_NAME)
    return ast.parse(source, _FILE_NAME)


def symbols(source: str) -> symtable.SymbolTable:
    _ignore_warnings()
    return symtable.symtable(source, _FILE_NAME, "exec")


def _ignore_warnings() -> None:
    """What Python thinks of a model's escapes is not for the terminal, nor for `-W error`."""
    warnings.filterwarnings("ignore", module=_FILE_NAME)
