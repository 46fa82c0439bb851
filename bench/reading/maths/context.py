"""What one answer shows about how to read another."""

from typing import NamedTuple

from bench.reading.maths.labels import Label


class Context(NamedTuple):
    """Beside `m + 1`, the `m` of `2 m` is a variable; beside `2 metres`, it is a unit."""

    variables: frozenset[str] = frozenset()
    words: frozenset[str] = frozenset()
    labels: tuple[Label, ...] = ()

    def has_variables(self, letters: str) -> bool:
        return self.variables.issuperset(letters)
