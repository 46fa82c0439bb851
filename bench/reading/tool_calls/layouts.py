"""The ways to lay out a call as a JSON object."""

from typing import Any

from bench.core.records import Json
from bench.reading.tool_calls.formats import ARGUMENT_KEYS, NAME_KEYS, OTHER_KEYS, WRAPPER_KEYS
from bench.reading.tool_calls.offered import Call, Offered

_CALL_KEYS = frozenset((*NAME_KEYS, *ARGUMENT_KEYS, *OTHER_KEYS))


def calls_in(value: Any, offered: Offered, *, is_marked: bool) -> list[Call | None]:
    """The calls in an object or a list of them, with None for each entry that is no call.

    Unless a marker came before it, an object has to look more like a call than like data.
    """
    is_list = isinstance(value, list)
    return [
        _call(entry, offered, is_marked=is_marked, is_listed=is_list)
        for outer in (value if is_list else [value])
        for entry in _unwrapped(outer, offered)
    ]


def _unwrapped(entry: Any, offered: Offered, depth: int = 0) -> list[Any]:
    """Such as OpenAI's `{"tool_calls": [{"function": {...}}]}`."""
    if isinstance(entry, dict) and depth < 2:
        for key in WRAPPER_KEYS:
            inner = entry.get(key)
            if isinstance(inner, dict | list) and key not in offered:
                entries = inner if isinstance(inner, list) else [inner]
                return [found for one in entries for found in _unwrapped(one, offered, depth + 1)]
    return [entry]


def _call(entry: Any, offered: Offered, *, is_marked: bool, is_listed: bool) -> Call | None:
    if not isinstance(entry, dict):
        return None
    name_key = next((key for key in NAME_KEYS if isinstance(entry.get(key), str)), None)
    if name_key is None:
        return _keyed_by_name(entry, offered, takes_any_name=is_marked or is_listed)
    name = entry[name_key]
    arguments_key = next((key for key in ARGUMENT_KEYS if key in entry), None)
    if arguments_key is None:
        beside = {key: entry[key] for key in entry if key not in (name_key, *OTHER_KEYS)}
        if not beside:
            return Call(name, {}) if is_marked or name in offered else None
        # The arguments are beside the name, which no format allows.
        return Call("", entry) if beside.keys() <= offered.parameters(name).keys() else None
    arguments = entry[arguments_key]
    if is_marked or (name in offered and not _is_definition(entry)):
        return Call(name, {} if arguments is None else arguments)
    if arguments_key == "input" and "type" not in entry:  # Data often has a name and an input.
        return None
    is_call = entry.keys() <= _CALL_KEYS and _is_object(arguments) and " " not in name
    return Call(name, arguments) if is_call and name else None


def _keyed_by_name(entry: Json, offered: Offered, *, takes_any_name: bool) -> Call | None:
    """`{"name": {...}}`, as Apertus and BFCL's result files have it."""
    if len(entry) != 1:
        return None
    [(name, arguments)] = entry.items()
    is_named = name in offered or (takes_any_name and name not in _CALL_KEYS)
    return Call(name, arguments) if is_named and _is_object(arguments) else None


def _is_object(arguments: Any) -> bool:
    return isinstance(arguments, dict) or (isinstance(arguments, str) and arguments[:1] == "{")


def _is_definition(entry: Json) -> bool:
    """A model that declines may quote the tool as it was offered."""
    parameters = entry.get("parameters")
    return "description" in entry and isinstance(parameters, dict) and "properties" in parameters
