"""Tells whether a call across the split means what it would within one process.

It does if only plain data goes in and out, and the program neither changes nor keeps any of it.
"""

from __future__ import annotations

import _pickle as pickle
import gc
import marshal
import sys
from typing import Any, Callable

from . import values, wire

_SCALARS = frozenset({type(None), bool, int, str, bytes})
_MUTABLE = frozenset({list, dict, set})


def mutable_parts(whole: object) -> list[Any] | None:
    """Its lists, dicts and sets; None if a copy could be told from it."""
    parts: list[Any] = [whole]
    mutable: dict[int, Any] = {}
    for part in parts:
        kind = type(part)
        if kind in _SCALARS or (kind in (float, complex) and part == part):
            continue
        if kind in _MUTABLE:
            if id(part) in mutable:
                return None
            mutable[id(part)] = part
        elif kind not in (tuple, frozenset):
            return None
        items = [*part, *part.values()] if kind is dict else part
        if not _SCALARS.issuperset(map(type, items)):
            parts += items
        if kind in (set, frozenset) and list(set(iter(part))) != list(part):
            return None
    return list(mutable.values())


def call(function: Callable[..., object], arguments: bytes) -> bytes | None:
    """In a candidate: the answer to send, or None if the tests must share this process."""
    args, keywords = given = pickle.loads(arguments)
    before = _snapshot(given)
    result = function(*args, **keywords)
    parts = mutable_parts((result, given)) if before and _snapshot(given) == before else None
    if parts is None:
        return None
    try:
        answer = wire.pack(["returned", values.encode(result, repr), None])
    except RecursionError:
        return None
    del args, keywords, given, result
    return None if len(answer) > values.MAX_MESSAGE_BYTES or _is_any_kept(parts) else answer


def _snapshot(value: Any) -> bytes | None:
    try:
        return marshal.dumps(value, 2)  # This version writes equal values alike.
    except ValueError:
        return None


def _is_any_kept(parts: list[Any]) -> bool:
    """Once they are emptied, only the program can refer to one."""
    for position in range(len(parts)):
        parts[position].clear()
    parts.append([])
    if len(set(map(sys.getrefcount, parts))) > 1:
        gc.collect()  # A recursive inner function keeps its variables until then.
    return len(set(map(sys.getrefcount, parts))) > 1
