"""Checks the arguments of `Grader.grade`, and tells code from a reply."""

import inspect
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from bench.reading.syntax import LONGEST_PARSED, parse_untrusted
from bench.reading.top_level import parses

_TEXT = (str, "a string")
_FLAG = (int, "True or False")
_TYPES: dict[str, tuple[type, str]] = {
    "program": _TEXT,
    "tests": _TEXT,
    "entry_point": _TEXT,
    "one_process": _FLAG,
    "cases": (Sequence, "a list of (input, expected output) pairs"),
    "checker": _TEXT,
    "files": (Mapping, "a dict of names and texts"),
    "language": _TEXT,
    "tolerance": (Real, "a number"),
    "partial": _FLAG,
    "split": _FLAG,
}


def checked(**arguments: object) -> dict[str, Any]:
    """The arguments that are given, which None is not. Raises ValueError for a wrong type."""
    given = {k: v for k, v in arguments.items() if v is not None or k == "program"}
    for name, value in given.items():
        kind, wanted = _TYPES[name]
        if not isinstance(value, kind) or (kind is Sequence and value and type(value) is str):
            raise ValueError(f"{name} must be {wanted}, not {type(value).__name__}")
    return given


def check_item(item: object, grade: inspect.Signature) -> None:
    """Raises ValueError unless `grade` can be called with `**item`."""
    if not isinstance(item, Mapping):
        raise ValueError(f"an item must be a dict of grade's arguments, not {type(item).__name__}")
    try:
        grade.bind_partial(**item)  # A misspelt name says more than the missing one.
        grade.bind(**item)
    except TypeError as error:
        raise ValueError(f"{error}; an item takes {', '.join(grade.parameters)}") from None


def is_bare_code(text: str) -> bool:
    """Whether all of `text` is Python, which no reply with thinking, fences or sentences is."""
    return parses(text) if len(text) > LONGEST_PARSED else parse_untrusted(text) is not None
