"""What tasks may have of the host."""

import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

_VARIABLE = re.compile(r"\$\{(\w+)(?::-([^}]*))?\}")


@dataclass(frozen=True)
class Allowed:
    variables: Collection[str] = ()
    compose: Collection[str] = ()
    """Permissions for Compose files."""
    option: str = "--dataset-args NAME.extra_params."
    """How the user begins to write either of them."""

    @property
    def values(self) -> dict[str, str]:
        return {name: os.environ[name] for name in self.variables if name in os.environ}

    def expanded(self, table: Mapping[str, str]) -> dict[str, str]:
        """With `${NAME}` and `${NAME:-default}` filled in."""
        values = self.values

        def value(found: re.Match[str]) -> str:
            return values.get(found[1]) or found[2] or ""

        return {name: _VARIABLE.sub(value, text) for name, text in table.items()}


def variables_in(*tables: Mapping[str, str]) -> set[str]:
    texts = (text for table in tables for text in table.values())
    return {found[1] for text in texts for found in _VARIABLE.finditer(text)}
