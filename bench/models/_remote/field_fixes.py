"""Renames or drops the fields of a request that a server has rejected."""

import re
from collections.abc import Collection

from bench.core.records import Json
from bench.models._remote.failures import CallFailed


class FieldFixes:
    """What one server needs changed. A fix holds for all later calls."""

    def __init__(self) -> None:
        self._new_names: dict[str, str | None] = {}  # None drops the field.

    def apply(self, body: Json) -> Json:
        fixed = {}
        for field, value in body.items():
            if name := self._new_names.get(field, field):
                fixed[name] = value
        return fixed

    def drop_blamed(self, failure: CallFailed, optional: Collection[str]) -> str | None:
        """Drop, and return, the one of these fields that the server rejected."""
        blamed = next(filter(failure.blames, optional), None)
        if blamed:
            self._new_names[blamed] = None
        return blamed

    def rename_if_blamed(self, failure: CallFailed, field: str, new_name: str) -> bool:
        is_unknown = failure.blames(field) and re.search("(?i)unsupported", str(failure))
        if is_unknown or failure.blames(new_name):
            self._new_names[field] = new_name
            return True
        return False
