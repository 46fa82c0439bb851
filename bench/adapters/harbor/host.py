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

    def expanded(self, table: Mapping[str, str], *, anywhere: bool = False) -> dict[str, str]:
        """With `${NAME}` and `${NAME:-default}` filled in.

        Within a longer value that is plain text to Harbor, so there only allowed names are.
        """
        values = self.values

        def value(found: re.Match[str]) -> str:
            if anywhere or found[0] == found.string or found[1] in self.variables:
                return values.get(found[1]) or found[2] or ""
            return found[0]

        return {name: _VARIABLE.sub(value, text) for name, text in table.items()}


def variables_in(*tables: Mapping[str, str], anywhere: bool = False) -> set[str]:
    texts = (text for table in tables for text in table.values())
    found = (one for text in texts for one in _VARIABLE.finditer(text))
    return {one[1] for one in found if anywhere or one[0] == one.string}
