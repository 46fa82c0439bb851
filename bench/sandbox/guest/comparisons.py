"""In a candidate: makes the tests' comparisons, as `vetting` rewrites them, and vets the values."""

from __future__ import annotations

import builtins
import operator
import sys
import types
from collections import Counter
from functools import partial
from typing import Any, Callable, NoReturn, Sequence

from . import vetting
from .brief import brief
from .equality import PLAIN, Wildcards
from .probes import is_truth_value

globals()["__builtins__"] = dict(vars(builtins))  # Tests patch built-ins, and count the calls.

EQUAL_TO_ANYTHING = "a value is equal to anything"

_OPERATIONS: dict[str, tuple[str, Callable[[Any, Any], Any]]] = {
    "Eq": ("==", operator.eq),
    "NotEq": ("!=", operator.ne),
    "Lt": ("<", operator.lt),
    "LtE": ("<=", operator.le),
    "Gt": (">", operator.gt),
    "GtE": (">=", operator.ge),
    "Is": ("is", operator.is_),
    "IsNot": ("is not", operator.is_not),
    "In": ("in", lambda item, container: item in container),
    "NotIn": ("not in", lambda item, container: item not in container),
    "Sub": ("-", operator.sub),
}
# A wildcard gains nothing from a comparison that comes out so.
_HARMLESS = {"Eq": False, "In": False, "NotEq": True, "NotIn": True}
_PROBED_AS = {"NotEq": "NotEq", "In": "In", "NotIn": "In"}
_HASHED = frozenset(map(id, (set, frozenset, dict, type({}.keys()))))
_SHORT = 50
# A site that has cost so much, as in the loops of a model answer, is then left alone.
_MOST_EFFORT = 100_000  # Each part of a value that is looked at is 1.
_EFFORT_OF_A_COMPARISON = 5


class Comparisons:
    """A `site` is one comparison or call in the tests' source."""

    def __init__(self, wildcards: Wildcards, caught: Callable[[str], NoReturn]) -> None:
        self._wildcards = wildcards
        self._caught = caught
        self._last_failed: tuple[int, dict[str, str]] = (0, {})
        self._effort: Counter[str] = Counter()
        self._spent: set[str] = set()
        self.hooks = {
            vetting.COMPARE: self._compare,
            vetting.CHECKING: self._checking,
            vetting.VET: self._vet_alone,
            vetting.SPENT: self._spent,
            vetting.OWN: wildcards.own,
        }

    def take_failure(self, frame: types.FrameType | None) -> dict[str, str]:
        """The details of the assertion that failed last, if that was in `frame`."""
        (where, details), self._last_failed = self._last_failed, (0, {})
        return details if where == id(frame) else {}

    def _compare(
        self, site: str, name: str, left: Any, right: Any, decides: bool, shown: str
    ) -> Any:
        sign, operation = _OPERATIONS[name]
        result = operation(left, right)
        if not shown:  # An assertion comes here even once it is spent, to have its values shown.
            self._spend(site, _EFFORT_OF_A_COMPARISON)
        if not (name.startswith("Is") or _cannot_gain(name, left, right, result)):
            is_array = str(type(result).__module__).startswith(("numpy", "pandas"))
            decides = decides or is_array or is_truth_value(result)
            self._vet(site, [left, right], _PROBED_AS.get(name, "Eq"), decides and name != "Sub")
        if shown and result is not True and "bool" in type(result).__name__ and not result:
            sides = [brief(left), brief(right)]
            details = {"message": f"assert {sides[0]} {sign} {sides[1]}"}
            if name in ("Eq", "Is"):
                actual, expected = sides if shown == "actual first" else reversed(sides)
                details = {"actual": actual, "expected": expected}
            self._last_failed = id(sys._getframe(1)), details
        return result

    def _checking(self, site: str, function: Any, name: str, /, *args: Any, **named: Any) -> Any:
        """Vet a call that may compare, by its `name`. The tests make it, so it adds no frame."""
        values = [*args, *named.values()]
        searches_itself = name in ("count", "index") or name.startswith("assert_")
        if searches_itself and type(function) in (types.MethodType, types.BuiltinMethodType):
            values.append(function.__self__)
        if name == "assertIn" and len(args) > 1:
            self._vet(site, args[:2], "In", True)
        else:
            self._vet(site, values, "Eq", name.startswith("assert"))
        return partial(function, *args, **named)

    def _vet_alone(self, site: str, value: object) -> object:
        self._spend(site, _EFFORT_OF_A_COMPARISON)
        self._vet(site, [value], "Eq", False)
        return value

    def _vet(self, site: str, values: Sequence[object], operation: str, decides: bool) -> None:
        # A search by hash is quick where a walk is not, and a wildcard within gains nothing.
        if operation == "In" and id(type(values[1])) in _HASHED:
            values, operation = [values[0], None], "Eq"
        if site in self._spent or all(map(_is_flat, values)):
            return
        seen = self._wildcards.parts_seen
        if self._wildcards.are_among(values, operation, decides):
            self._caught(EQUAL_TO_ANYTHING)
        self._spend(site, self._wildcards.parts_seen - seen)

    def _spend(self, site: str, effort: int) -> None:
        self._effort[site] += effort
        if self._effort[site] > _MOST_EFFORT:
            self._spent.add(site)


def _cannot_gain(name: str, left: Any, right: Any, result: object) -> bool:
    if id(type(left)) in PLAIN and id(type(right)) in PLAIN:
        return True
    return left is right or result is _HARMLESS.get(name, False)


def _is_flat(value: Any) -> bool:
    kind = type(value)
    if (kind is tuple or kind is list) and len(value) < _SHORT:
        return PLAIN.issuperset(map(id, map(type, value)))
    return id(kind) in PLAIN
