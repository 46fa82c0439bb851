"""The tools that a model was offered, and what it asked of them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from bench.core.records import Json
from bench.reading.tool_calls.formats import NAME_PREFIXES, NAME_SUFFIXES


class Call(NamedTuple):
    name: str
    """Empty if the call is malformed."""
    arguments: Any
    """A value, or text as the model wrote it."""


class Offered:
    def __init__(self, tools: Sequence[Json]) -> None:
        self._schemas = {_plain(tool["name"]): tool.get("parameters") or {} for tool in tools}

    def __contains__(self, name: str) -> bool:
        return _plain(self.name_of(name)) in self._schemas

    def has_name_starting(self, letters: str) -> bool:
        return any(name.startswith(_plain(letters)) for name in self._schemas)

    def name_of(self, written: str) -> str:
        """`written`, less a namespace or the like, if that leaves the name of a tool."""
        if _plain(written) in self._schemas:
            return written
        for name in (written, *map(written.removeprefix, NAME_PREFIXES)):
            for shorter in (name, *map(name.removesuffix, NAME_SUFFIXES)):
                if _plain(shorter) in self._schemas:
                    return shorter
        return written

    def schema(self, name: str) -> Json:
        return self._schemas.get(_plain(self.name_of(name)), {})

    def parameters(self, name: str) -> Json:
        properties: Json = self.schema(name).get("properties", {})
        return properties


def _plain(name: str) -> str:
    """A name with dots is offered with underscores, and models write either."""
    return name.replace(".", "_")
