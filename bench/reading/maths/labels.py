"""What an answer says about a number apart from its size: a unit, a base, a thing counted."""

from typing import NamedTuple

Powers = frozenset[tuple[str, int]]
"""A unit, as names with their powers: m/s is metre to the 1 and second to the -1."""

_LENGTHS = ("metre", "inch", "foot", "yard", "mile")
_MONEY = {"dollar", "cent", "euro", "pound", "yen", "yuan", "¥", "rupee", "won", "rouble"}
# Units that can stand for any of several others.
_VAGUE = {"degree": ("celsius", "fahrenheit"), "¥": ("yen", "yuan"), "unit": _LENGTHS}


class Label(NamedTuple):
    unit: Powers = frozenset()
    words: frozenset[str] = frozenset()
    """Words that name no known unit, such as "apple" or "east"."""
    base: str = ""

    def __str__(self) -> str:
        unit = (name if power == 1 else f"{name}^{power}" for name, power in sorted(self.unit))
        return " ".join([*unit, *sorted(self.words)]) or f"base {self.base}"

    def agrees_with(self, other: "Label") -> bool:
        """One may say less than the other, but nothing different."""
        if self.base or other.base:
            return self.base == other.base
        if self.unit and other.unit:
            same_unit = _stands_for(self.unit, other.unit) or _stands_for(other.unit, self.unit)
        else:
            same_unit = bool(self.words and other.words)
        return same_unit and (self.words <= other.words or other.words <= self.words)

    @property
    def is_percent(self) -> bool:
        return self.unit == {("percent", 1)}


def _stands_for(short: Powers, full: Powers) -> bool:
    if short == full:
        return True
    if len(short) != 1:
        return False
    [(name, power)] = short
    if name in _MONEY and short < full:  # A price often leaves out its "per hour".
        return True
    return len(full) == 1 and any(
        other.endswith(_VAGUE.get(name, ())) and power == other_power for other, other_power in full
    )
