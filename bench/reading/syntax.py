"""Parses Python source from any thread, and whatever the user's settings for warnings."""

import ast
import contextlib
import re
import symtable
import unicodedata
import warnings

LONGEST_PARSED = 32_000
"""Characters of a reply. The parser holds up every thread, and its time is not always linear."""

_TRIES = 20
_NEAR_THE_CUT = 200
_LONG_RUN_OF_SIGNS = re.compile(r"(?:[^\w\0-\x7f]|[\uff9e\uff9f]){300,}+")
_FILE_NAME = "<graded source>"


def parse(source: str) -> ast.Module:
    """Before Python 3.11.8 and 3.12.2, `ast.parse` can fail when another thread is in it too."""
    if not source.isascii() and any(map(_has_accent, _LONG_RUN_OF_SIGNS.findall(source))):
        raise ValueError("too many accents in a row")  # In a name, they take quadratic time.
    _ignore_warnings()
    for _ in range(_TRIES):
        with contextlib.suppress(SystemError):
            return ast.parse(source, _FILE_NAME)
    return ast.parse(source, _FILE_NAME)


def _has_accent(signs: str) -> bool:
    return any(map(unicodedata.combining, signs))


def parse_untrusted(source: str) -> list[ast.stmt] | None:
    """The statements of a model's code. None if it is not Python, or is too long or too deep."""
    if len(source) <= LONGEST_PARSED:
        with contextlib.suppress(SyntaxError, ValueError, RecursionError, MemoryError):
            return parse(source).body
    return None


def is_valid(statement: str) -> bool:
    """One that is too long to parse is judged by its start."""
    start = statement[:LONGEST_PARSED]
    try:
        parse(start)
    except SyntaxError as error:
        return start != statement and _comes_from_cut(error, start)
    except (ValueError, RecursionError, MemoryError):
        return False
    return True


def _comes_from_cut(error: SyntaxError, source: str) -> bool:
    lines_above = source.split("\n")[: (error.lineno or 1) - 1]
    place = sum(len(line) + 1 for line in lines_above) + (error.offset or 0)
    is_left_open = "never closed" in error.msg or "unterminated" in error.msg
    return is_left_open or place > len(source) - _NEAR_THE_CUT


def symbols(source: str) -> symtable.SymbolTable:
    _ignore_warnings()
    return symtable.symtable(source, _FILE_NAME, "exec")


def _ignore_warnings() -> None:
    """What Python thinks of a model's escapes is not for the terminal, nor for `-W error`."""
    warnings.filterwarnings("ignore", module=_FILE_NAME)
