"""Python values as plain JSON, so that nothing a candidate returns can run code in the examiner.

A list is a JSON list. Every other container is an object with one key, its tag. A subclass
crosses as its base type, which leaves any overridden `__eq__` behind.
"""

from __future__ import annotations

import json
import sys
from collections import Counter, OrderedDict, deque
from typing import Any, Callable

MAX_MESSAGE_BYTES = 64 << 20
RECURSION_LIMIT = 10_000
"""Enough to carry whatever a program can build by recursion under Python's usual limit."""
HANDLE = "handle"
MUTABLE = (list, dict, set, deque, bytearray)

_LARGEST_PLAIN_INT = 1 << 63
_AS_THEY_ARE = frozenset({type(None), bool, float, str})
_COLLECTIONS: tuple[Any, ...] = (tuple, set, frozenset, deque)
_MAPPINGS: tuple[Any, ...] = (Counter, OrderedDict, dict)
_MOMENTS = ("datetime", "date", "time")
_PATHS = ("PosixPath", "PurePosixPath", "PureWindowsPath")
_WRITTEN_AS_TEXT = frozenset({"int", "bytes", "bytearray", "Decimal", "UUID"})
KEYS: Any = type({}.keys())
ITEMS: Any = type({}.items())


class Opaque:
    """The base of whatever stands for an object that did not cross."""

    _label: str

    def _describe(self) -> str:
        return f"<{self._label} object>"


class NamedTuple(tuple):  # type: ignore[type-arg]
    """Any named tuple, after it has crossed."""

    _fields: tuple[str, ...] = ()

    def __getattribute__(self, name: str) -> Any:
        fields = super().__getattribute__("_fields")  # They come first: one may be `count`.
        return self[fields.index(name)] if name in fields else super().__getattribute__(name)

    def _asdict(self) -> dict[str, object]:
        return dict(zip(self._fields, self))


def _all_of(kinds: set[type], parts: list[Any]) -> list[Any]:
    """A builder may take any time or memory for another type, as `dict` does for a huge range."""
    if not kinds.issuperset(map(type, parts)):
        raise TypeError("a part of the value has the wrong type")
    return parts


def _dict(pairs: list[Any]) -> dict[Any, Any]:
    return dict(_all_of({list, tuple}, pairs))


def _named_tuple(content: list[Any]) -> NamedTuple:
    fields, items = _all_of({list}, content)
    built = NamedTuple(items)
    built._fields = tuple(name if name.isidentifier() and name[0] != "_" else "" for name in fields)
    return built


def encode(value: Any, as_handle: Callable[[Any], object]) -> Any:
    """Return the JSON form of `value`. `as_handle` describes whatever is not plain data."""
    kind = type(value)
    if kind in _AS_THEY_ARE:
        return value
    if kind is int:
        # Hexadecimal has no digit limit and converts in linear time.
        return value if abs(value) < _LARGEST_PLAIN_INT else {"int": hex(value)}
    if issubclass(kind, list):
        return [encode(item, as_handle) for item in value]
    for base in _COLLECTIONS:
        if issubclass(kind, base):
            if kind is not base and base is tuple and hasattr(kind, "_fields"):
                return {"named": encode([list(kind._fields), list(value)], as_handle)}
            return {base.__name__: [encode(item, as_handle) for item in value]}
    for base in _MAPPINGS:
        if issubclass(kind, base):
            return {base.__name__: [encode(list(pair), as_handle) for pair in value.items()]}
    return _encode_rare(value, as_handle)


def _encode_rare(value: Any, as_handle: Callable[[Any], object]) -> Any:
    kind = type(value)
    if issubclass(kind, int):
        return encode(int.__add__(value, 0), as_handle)
    if issubclass(kind, float):
        return float.__float__(value)
    if issubclass(kind, str):
        return str.__str__(value)
    if issubclass(kind, complex):
        return {"complex": [float(value.real), float(value.imag)]}
    if issubclass(kind, (bytes, bytearray)):
        return {"bytes" if issubclass(kind, bytes) else "bytearray": value.hex()}
    if kind is range:
        return {"range": encode([value.start, value.stop, value.step], as_handle)}
    if _is_instance(value, "fractions", "Fraction"):
        return {"Fraction": encode([value.numerator, value.denominator], as_handle)}
    if _is_instance(value, "decimal", "Decimal"):
        return {"Decimal": str(value)}
    if isinstance(value, (KEYS, ITEMS)):
        return {"keys" if isinstance(value, KEYS) else "items": encode(list(value), as_handle)}
    for name in _MOMENTS:
        if _is_instance(value, "datetime", name):
            return {"moment": [name, value.isoformat()]}
    if _is_instance(value, "datetime", "timedelta"):
        return {"timedelta": [value.days, value.seconds, value.microseconds]}
    for name in _PATHS:
        if _is_instance(value, "pathlib", name):
            return {"path": [name, str(value)]}
    if _is_instance(value, "uuid", "UUID"):
        return {"UUID": str(value)}
    if _is_instance(value, "numpy", "generic") and type(value.item()) is not kind:
        return encode(value.item(), as_handle)
    return {HANDLE: as_handle(value)}


def _is_instance(value: object, module: str, name: str) -> bool:
    """A program's own module may have a library's name."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def _class(module: str, name: str, allowed: tuple[str, ...]) -> Any:
    return getattr(__import__(module), allowed[allowed.index(name)])


_BUILDERS: dict[str, Callable[[Any], object]] = {
    **{base.__name__: base for base in _COLLECTIONS},
    "dict": _dict,
    "OrderedDict": lambda pairs: OrderedDict(_dict(pairs)),
    "Counter": lambda pairs: Counter(_dict(pairs)),
    "int": lambda digits: int(digits, 16),
    "complex": lambda parts: complex(*parts),
    "bytes": bytes.fromhex,
    "bytearray": bytearray.fromhex,
    "range": lambda bounds: range(*bounds),
    "Fraction": lambda parts: __import__("fractions").Fraction(*_all_of({int}, parts)),
    "Decimal": lambda digits: __import__("decimal").Decimal(digits),
    "named": _named_tuple,
    "keys": lambda keys: dict.fromkeys(keys).keys(),
    "items": lambda pairs: _dict(pairs).items(),
    "moment": lambda parts: _class("datetime", parts[0], _MOMENTS).fromisoformat(parts[1]),
    "timedelta": lambda parts: __import__("datetime").timedelta(*parts),
    "path": lambda parts: _class("pathlib", parts[0], _PATHS)(parts[1]),
    "UUID": lambda digits: __import__("uuid").UUID(digits),
}


def decoder(from_handle: Callable[[Any], object]) -> Callable[[str], Any]:
    """Return the function that turns JSON text back into values. Forged text makes it raise."""

    def build(tagged: dict[str, Any]) -> object:
        ((tag, content),) = tagged.items()
        if tag == HANDLE:
            return from_handle(content)
        if type(content) is not (str if tag in _WRITTEN_AS_TEXT else list):
            raise TypeError(f"{tag[:20]} has the wrong type of content")
        return _BUILDERS[tag](content)

    raw_decode = json.JSONDecoder(object_hook=build).raw_decode
    return lambda text: raw_decode(text)[0]


def refill(container: Any, content: Any) -> None:
    container.clear()
    if isinstance(container, dict):
        for key, item in content.items():
            container[key] = item
    elif isinstance(container, set):
        container.update(content)
    else:
        container.extend(content)


def canonical(value: Any) -> str:
    """Text that is the same for equal results, give or take floating-point noise."""
    if isinstance(value, float):
        value = value if value.is_integer() else float(f"{value:.9g}")
        return hex(int(value)) if value.is_integer() else repr(value)
    if isinstance(value, int):
        return hex(value)
    if isinstance(value, (list, tuple, deque)):
        name = "tuple" if type(value) is NamedTuple else type(value).__name__
        return f"{name}({','.join(map(canonical, value))})"
    if isinstance(value, (set, frozenset, KEYS, ITEMS)):
        return f"set({','.join(sorted(map(canonical, value)))})"
    if isinstance(value, dict):
        return f"dict({','.join(sorted(map(canonical, value.items())))})"
    if isinstance(value, Opaque):
        return value._describe()
    try:
        return ascii(value)
    except ValueError:  # A fraction or a range with more digits than Python prints.
        return ascii(encode(value, repr))
