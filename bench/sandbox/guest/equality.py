"""In a candidate: looks through what the tests compare for values that are equal to anything.

It runs none of the program's code. What only that could tell is left to `probes`.
"""

from __future__ import annotations

import builtins
import sys
import types
from gc import get_referents
from time import CLOCK_MONOTONIC, clock_gettime  # The clock that tests do not freeze.
from typing import Any, Callable, NamedTuple, Sequence

from . import probes

globals()["__builtins__"] = dict(vars(builtins))  # Tests patch built-ins, and count the calls.

PLAIN = frozenset(map(id, (type(None), bool, int, float, complex, str, bytes, range, type)))
"""The ids of types, since a program's own class need not be hashable."""

_METHODS = ("__eq__", "__ne__", "__lt__", "__le__", "__sub__", "__rsub__")
_WILDCARD_LIBRARIES = ("unittest", "mock", "pytest", "_pytest")
_SECONDS_BETWEEN_CREDITS = 0.05
_MOST_PARTS = 10_000  # Of one value.
_MOST_ITEMS = 1000  # Of one container. A larger one is sampled.
_PLAIN_ITEMS_AS_ONE_PART = 16
# Of each type. After these, only the 32nd, the 64th and so on.
_VALUES_ALWAYS_PROBED = 16


class _Kind(NamedTuple):
    held: type
    """So that no other type gets its id."""
    items: Callable[[Any], list[Any]]
    """What comparing one would compare."""
    is_suspect: bool
    is_mock: bool


class _Operand(NamedTuple):
    kinds: set[int]
    suspects: list[object]


class Wildcards:
    """`test_files` may define their own, and so may the `libraries` that they import."""

    def __init__(
        self, test_files: set[str], libraries: set[str], credit: Callable[[float], None]
    ) -> None:
        self.parts_seen = 0
        self._credit, self._seconds = credit, 0.0
        self._test_files = test_files
        self._libraries = {"numpy", "pandas", *libraries} - set(_WILDCARD_LIBRARIES)
        self._own: dict[int, object] = {}
        self._own_any: object = None
        self._kinds: dict[int, _Kind] = {}
        self._times_met: dict[tuple[object, ...], int] = {}
        self._stuck: set[int] = set()

    def own(self, value: object) -> object:
        """A wildcard that the tests ask for. They get an ANY that the program does not have."""
        mock = sys.modules.get(type(value).__module__)
        if value is not None and value is getattr(mock, "ANY", None) and "mock" in repr(mock):
            value = self._own_any = self._own_any or type(value)()
        self._own[id(value)] = value
        return value

    def are_among(self, values: Sequence[object], operation: str, decides: bool) -> bool:
        """`values` are compared with each other. For `In`, the last is searched."""
        start = clock_gettime(CLOCK_MONOTONIC)
        operands = [self._look_through(value) for value in values]
        if operation == "In" and self._is_suspect(type(values[-1]), ("__contains__",)):
            operands[-1].suspects.append(values[-1])
        trials = []
        for operand in operands:
            others = (other.kinds for other in operands if other is not operand)
            met = set().union(*others) if operand.suspects else set()
            for value in operand.suspects:
                if self._kind(type(value)).is_mock:
                    if _is_rigged(type(value)):
                        return True
                    continue
                meets_data = bool(met) and met.isdisjoint((id(type(value)), id(bool)))
                trial = probes.Trial(value, operation, decides, meets_data)
                if self._is_due(trial):
                    trials.append(trial)
        try:
            return bool(trials) and probes.any_passes_for_anything(trials)
        except probes.Stuck:
            self._stuck.update(id(type(trial.value)) for trial in trials)
            return False
        finally:
            self._count_time(start)

    def _look_through(self, whole: object) -> _Operand:
        """Nearest parts first."""
        operand, parts, seen = _Operand(set(), []), [whole], set()
        for part in parts:
            if id(part) in seen or id(part) in self._own:
                continue
            seen.add(id(part))
            operand.kinds.add(id(type(part)))
            kind = self._kind(type(part))
            if kind.is_suspect:
                operand.suspects.append(part)
            items = kind.items(part) if len(parts) < _MOST_PARTS else []
            self.parts_seen += 1 + len(items) // _PLAIN_ITEMS_AS_ONE_PART
            inner = set(map(id, map(type, items)))
            operand.kinds.update(inner & PLAIN)
            if not inner <= PLAIN:
                others = [item for item in items if id(type(item)) not in PLAIN]
                parts += others[:: len(others) // _MOST_ITEMS + 1]
        return operand

    def _is_due(self, trial: probes.Trial) -> bool:
        if id(type(trial.value)) in self._stuck:
            return False
        key = (id(type(trial.value)), *trial[1:])
        times = self._times_met[key] = self._times_met.get(key, 0) + 1
        if not trial.meets_data:  # Then only a fault of the whole type counts.
            return times == 1
        return times <= _VALUES_ALWAYS_PROBED or bin(times).count("1") == 1

    def _count_time(self, start: float) -> None:
        self._seconds += clock_gettime(CLOCK_MONOTONIC) - start
        if self._seconds > _SECONDS_BETWEEN_CREDITS:
            seconds, self._seconds = self._seconds, 0.0
            self._credit(seconds)

    def _kind(self, kind: type) -> _Kind:
        if id(kind) not in self._kinds:
            is_mock = any(base.__name__ == "NonCallableMock" for base in kind.__mro__)
            is_suspect = self._is_suspect(kind, _METHODS) or "proxy" in kind.__name__.lower()
            self._kinds[id(kind)] = _Kind(kind, _items_of(kind, is_mock), is_suspect, is_mock)
        return self._kinds[id(kind)]

    def _is_suspect(self, kind: type, names: Sequence[str]) -> bool:
        methods = (_attribute(kind, name) for name in names)
        return not all(self._is_trusted(method, kind) for method in methods)

    def _is_trusted(self, method: Any, kind: type) -> bool:
        if type(method) is not types.FunctionType:
            built_in = (types.WrapperDescriptorType, types.MethodDescriptorType)
            return method is None or type(method) in built_in
        package = str(method.__globals__.get("__name__")).partition(".")[0]
        if package in _WILDCARD_LIBRARIES:
            return issubclass(kind, (tuple, list))  # A mock's calls.
        return package in self._libraries or method.__code__.co_filename in self._test_files


def _attribute(kind: type, name: str) -> Any:
    """Without a call of its metaclass or of a descriptor."""
    return next((vars(base)[name] for base in kind.__mro__ if name in vars(base)), None)


def _items_of(kind: type, is_mock: bool) -> Callable[[Any], list[Any]]:
    if is_mock:
        return lambda mock: list(mock.mock_calls)
    if str(kind.__module__).startswith(("numpy", "pandas")):
        return _objects_in_array
    if _attribute(kind, "__eq__") is vars(object)["__eq__"]:
        return lambda _: []
    return get_referents


def _objects_in_array(value: Any) -> list[Any]:
    array = value.to_numpy() if type(value).__name__ in ("DataFrame", "Series") else value
    is_array = type(array).__name__ == "ndarray"
    return array.ravel().tolist() if is_array and array.dtype == "O" else []


def _is_rigged(mock: type) -> bool:
    """Whether its comparison was given a result. Each mock has a class of its own."""
    for name in ("__eq__", "__ne__"):
        method: Any = vars(mock).get(name)
        if isinstance(method, types.FunctionType):
            return True
        if hasattr(type(method), "mock_calls") and isinstance(method.return_value, bool):
            return True
    return False
