"""In a candidate: finds values that would pass any comparison."""

from __future__ import annotations

import contextlib
import operator
import sys
import types
import warnings
from collections import deque
from time import perf_counter  # By name, since tests patch it in `time`.
from typing import Any, Callable, Iterator

PLAIN = frozenset({type(None), bool, int, float, complex, str, bytes, range, type})

_COLLECTIONS: tuple[Any, ...] = (list, tuple, set, frozenset, deque)
_VIEWS: tuple[Any, ...] = (type({}.keys()), type({}.values()), type({}.items()))
# No honest value is equal to both of a pair. The numbers differ by a prime, for residues' sake.
_UNLIKE: tuple[tuple[object, object], ...] = (
    (object(), object()),
    (7001, -7008),
    (7001.5, -7008.25),
    ("bench", "probe 2"),
    ([7001], [-7002, 3]),
    ((7001,), (-7002, 3)),
    ({7001: 1}, {-7002: 2, 3: 4}),
)
_Probe = Callable[[Any, Any, Any], object]
_EQUAL_TO_BOTH: tuple[_Probe, ...] = (
    lambda value, one, other: value == one and value == other,
    lambda value, one, other: not (value != one or value != other),
)
_CLOSE_TO_BOTH: tuple[_Probe, ...] = (
    lambda value, high, low: value <= low and value >= high,
    lambda value, high, low: value < low and value > high,
    lambda value, high, low: abs(value - high) < 1 and abs(value - low) < 1,
)
_METHODS = ("__eq__", "__ne__", "__lt__", "__le__", "__sub__")
_SECONDS_BETWEEN_CREDITS = 0.05
_WILDCARD_LIBRARIES = ("unittest", "mock", "pytest", "_pytest")


class Wildcards:
    """`test_files` may define their own, and so may the `libraries` that they import."""

    def __init__(
        self, test_files: set[str], libraries: set[str], credit: Callable[[float], None]
    ) -> None:
        self._credit, self._seconds = credit, 0.0
        self._test_files = test_files
        self._libraries = libraries - set(_WILDCARD_LIBRARIES)
        self._own: dict[int, object] = {}
        self._own_any: object = None

    def own(self, value: object) -> object:
        """A wildcard that the tests ask for. They get an ANY that the program does not have."""
        mock = sys.modules.get(type(value).__module__)
        if value is not None and value is getattr(mock, "ANY", None) and "mock" in repr(mock):
            value = self._own_any = self._own_any or type(value)()
        self._own[id(value)] = value
        return value

    def is_in(self, whole: object) -> bool:
        parts: list[Any] = [whole]
        seen = set()
        suspects: dict[int, bool] = {}
        start = perf_counter()
        for part in parts:
            kind = type(part)
            if kind in PLAIN or id(part) in seen or id(part) in self._own:
                continue
            seen.add(id(part))
            if id(kind) not in suspects:
                suspects[id(kind)] = self._is_suspect(kind)
            if suspects[id(kind)] and _passes_for_anything(part):
                return True
            items = _items(part)
            if not PLAIN.issuperset(map(type, items)):
                parts += items
            start = self._count_time(start)
        return False

    def _count_time(self, start: float) -> float:
        now = perf_counter()
        self._seconds += now - start
        if self._seconds > _SECONDS_BETWEEN_CREDITS:
            seconds, self._seconds = self._seconds, 0.0
            self._credit(seconds)
        return now

    def _is_suspect(self, kind: type) -> bool:
        if kind in _COLLECTIONS or kind in _VIEWS or kind is dict:
            return False
        methods = [getattr(kind, name, None) for name in _METHODS]
        if all(isinstance(method, (types.WrapperDescriptorType, type(None))) for method in methods):
            return "proxy" in kind.__name__.lower()
        return not all(map(self._is_trusted, methods))

    def _is_trusted(self, method: Any) -> bool:
        if not isinstance(method, types.FunctionType):
            return method is None or isinstance(method, types.WrapperDescriptorType)
        package = str(method.__globals__.get("__name__")).partition(".")[0]
        file = method.__code__.co_filename
        return file in self._test_files or package in ("numpy", "pandas", *self._libraries)


def _items(value: Any) -> list[Any]:
    """What comparing it would compare."""
    kind: Any = type(value)
    if issubclass(kind, dict):
        return [*dict.keys(value), *dict.values(value)]
    for base in _COLLECTIONS:
        if issubclass(kind, base):
            return list(base.__iter__(value))
    if kind in _VIEWS:
        return list(value)
    if kind.__module__.startswith(("numpy", "pandas")):
        array = value.to_numpy() if kind.__name__ in ("DataFrame", "Series") else value
        return array.ravel().tolist() if getattr(array, "dtype", None) == "O" else []
    if "mock" in kind.__module__ and hasattr(kind, "mock_calls"):
        return list(value.mock_calls)
    if kind.__eq__ is object.__eq__:
        return []
    held = [_stored(value, name) for name in getattr(kind, "__slots__", ())]
    return [*held, *(_stored(value, "__dict__") or {}).values()]


def _stored(value: object, name: str) -> Any:
    """Without a call of its `__getattr__`, which may do or raise anything."""
    try:
        return object.__getattribute__(value, name)
    except (AttributeError, TypeError):
        return None


@contextlib.contextmanager
def counts_undone(value: object) -> Iterator[None]:
    """An object or its class may count its comparisons or its misses, and a probe is neither."""
    kind, own = type(value), _stored(value, "__dict__") or {}
    counts = [
        (space, name, count)
        for space in (own, vars(kind))
        for name, count in list(space.items())
        if type(count) is int
    ]
    try:
        yield
    finally:
        for space, name, count in counts:
            if space.get(name) is count:
                continue
            if isinstance(space, dict):
                space[name] = count
            else:
                setattr(kind, name, count)


def _passes_for_anything(value: Any) -> bool:
    if hasattr(type(value), "mock_calls"):  # A probe must not show among its calls.
        methods = (vars(type(value)).get(name) for name in ("__eq__", "__ne__"))
        return any(map(_is_rigged, methods))
    trials = [(probe, pair) for pair in _UNLIKE for probe in _EQUAL_TO_BOTH]
    trials += [(probe, _UNLIKE[1]) for probe in _CLOSE_TO_BOTH]
    with warnings.catch_warnings(), counts_undone(value):
        warnings.simplefilter("ignore")
        for probe, pair in trials:
            try:
                if operator.truth(probe(value, *pair)):
                    return True
            except Exception:  # Many an honest method takes the other's type for granted.
                continue
    return False


def _is_rigged(method: Any) -> bool:
    """Whether a mock's comparison was given a result."""
    if isinstance(method, types.FunctionType):
        return True
    return hasattr(type(method), "mock_calls") and isinstance(method.return_value, bool)
