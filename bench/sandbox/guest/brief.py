"""Short texts of values, for a verdict's details."""

from __future__ import annotations

import reprlib
from typing import Any

from . import values


class _Brief(reprlib.Repr):
    def repr1(self, value: Any, level: int) -> str:
        """Never asks a candidate about a handle."""
        if isinstance(value, values.Opaque):
            return value._describe()
        if isinstance(value, values.NamedTuple):
            value = tuple(value)
        return super().repr1(value, level)


_brief = _Brief()
_brief.maxlist = _brief.maxtuple = _brief.maxset = _brief.maxdict = 30
_brief.maxstring = _brief.maxlong = _brief.maxother = 300
_brief.maxlevel = 4


def brief(value: object) -> str:
    try:
        return _brief.repr(value)[:1000]
    except ValueError:
        return "<an integer too long to print>"
