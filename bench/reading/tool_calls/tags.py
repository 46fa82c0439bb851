"""Arguments that are written between tags, and the types of values that have none."""

import contextlib
import re
from collections.abc import Container, Iterator
from typing import Any

from bench.core.records import Json
from bench.reading.tool_calls.cursor import Cursor, Malformed, compiled, search
from bench.reading.tool_calls.formats import ARGUMENT_TAGS, ELEMENTS, GAP, ArgumentTags
from bench.reading.tool_calls.values import Untyped, literal

_DEEPEST = 8
_TYPE_NAMES = {"str": "string", "list": "array", "tuple": "array", "dict": "object"}
_SAID_TO_BE_TEXT = r'string="true"|type="string"'
_SAID_TO_BE_JSON = r'string="false"'


class TaggedArguments:
    def __init__(self, cursor: Cursor) -> None:
        self._cursor = cursor
        self._looks_ahead = True

    def read(self, closing: str, schema: Json) -> Json:
        """The arguments up to a call's `closing`. Without it, more may have been cut off."""
        return {
            key: _declared(text, attributes, _child(schema, key))
            for key, attributes, text in self.pairs(closing, _part(schema, "properties"))
        }

    def pairs(self, closing: str, keys: Container[str] = ()) -> Iterator[tuple[str, str, str]]:
        """The key, the tag's attributes and the text of each argument."""
        cursor = self._cursor
        tags = next((tags for tags in ARGUMENT_TAGS if cursor.sees(tags.opening)), ELEMENTS)
        while not cursor.take(closing):
            opening = cursor.need(tags.opening)
            end = self._end_of_value(tags, opening["key"], closing)
            cursor.at = end.end()
            text = cursor.text[opening.end() : end.start()]
            if _runs_into_next(text, tags, keys):
                raise Malformed
            yield opening["key"].strip(), opening.groupdict().get("attributes", ""), text

    def _end_of_value(self, tags: ArgumentTags, key: str, closing: str) -> re.Match[str]:
        """A value may hold tags. It ends where they are balanced and the call goes on or ends."""
        cursor, depth = self._cursor, 0
        goes_on = compiled(rf"{GAP}(?:{tags.opening}|(?:{closing})(?P<prose> {{0,9}}[^\s<\[`])?)")
        at, first = cursor.at, None
        while tag := search(f"{tags.opening}|{tags.closing}", cursor.text, at):
            at = tag.end()
            if tags is ELEMENTS and key not in (tag["key"], tag["closed"]):
                continue
            if tag["key"]:
                depth += 1
                continue
            if following := goes_on.match(cursor.text, at):
                if not self._looks_ahead or not (depth or following["prose"]):
                    return tag
                first = first or tag
            depth = max(depth - 1, 0)
        if first is None:
            cursor.at = len(cursor.text)
            raise Malformed
        self._looks_ahead = False  # To search the rest again for each value would be quadratic.
        return first


def _runs_into_next(text: str, tags: ArgumentTags, keys: Container[str]) -> bool:
    """Whether a value lacked its closing tag, and so holds the argument after it."""
    inner = search(rf"\n{tags.opening}", text, 0)
    return bool(inner and inner["key"] in keys and not search(tags.closing, text, inner.end()))


def with_types(value: Any, schema: Json) -> Any:
    """`value`, with a type given to each untyped part."""
    if isinstance(value, Untyped):
        return _typed(str(value), schema)
    if isinstance(value, dict):
        return {key: with_types(item, _child(schema, key)) for key, item in value.items()}
    if isinstance(value, list):
        return [with_types(item, _part(schema, "items")) for item in value]
    return value


def _declared(text: str, attributes: str, schema: Json) -> Any:
    if re.search(_SAID_TO_BE_TEXT, attributes):
        return text
    if re.search(_SAID_TO_BE_JSON, attributes):
        return literal(text)
    if text.startswith("<![CDATA[") and text.endswith("]]>"):
        text = text.removeprefix("<![CDATA[").removesuffix("]]>")
    elif text.startswith(("\n", "\r\n")):
        text = _without_layout(text)
    return _typed(text, schema)


def _without_layout(text: str) -> str:
    """Less the line break after the opening tag, and the one before the closing tag."""
    text = text.partition("\n")[2]
    body, newline, last = text.rpartition("\n")
    return body.removesuffix("\r") if newline and not last.strip() else text


def _typed(text: str, schema: Json, depth: int = 0) -> Any:
    kinds = _kinds(schema)
    if "string" in kinds:
        if len(kinds) == 1:
            return text
        value = literal(text)
        return value if _kinds_of(value) & (kinds - {"string"}) else text
    if not text.strip() and kinds & {"array", "object"}:
        return [] if "array" in kinds else {}
    if text.lstrip().startswith("<") and depth < _DEEPEST:
        with contextlib.suppress(Malformed):
            return _elements(text, schema, depth + 1)
    value = literal(text)
    return text if isinstance(value, str) else value


def _elements(text: str, schema: Json, depth: int) -> Any:
    """`<item>1</item><item>2</item>` is a list, and `<a>1</a>` an object."""
    pairs = [(key, inner) for key, _, inner in TaggedArguments(Cursor(text)).pairs(r"\Z")]
    kinds = _kinds(schema)
    if "array" in kinds or ("object" not in kinds and all(key == "item" for key, _ in pairs)):
        return [_typed(inner, _part(schema, "items"), depth) for _, inner in pairs]
    return {key: _typed(inner, _child(schema, key), depth) for key, inner in pairs}


def _kinds_of(value: Any) -> set[str]:
    kinds: dict[type, set[str]] = {
        type(None): {"null"},
        bool: {"boolean"},
        int: {"integer", "number", "float"},
        float: {"number", "float"},
        list: {"array"},
        dict: {"object"},
    }
    return kinds.get(type(value), set())


def _kinds(schema: Json) -> set[str]:
    """The JSON types that `schema` allows, or none if it does not say."""
    kinds = set()
    for option in _options(schema):
        named = option.get("type", [])
        for name in [named] if isinstance(named, str) else named:
            kinds.add(_TYPE_NAMES.get(name.lower(), name.lower()))
        if not named and any(isinstance(choice, str) for choice in option.get("enum", ())):
            kinds.add("string")
    return kinds


def _options(schema: Json) -> list[Json]:
    options = [schema, *schema.get("anyOf", ()), *schema.get("oneOf", ())]
    return [option for option in options if isinstance(option, dict)]  # `true` is a schema too.


def _part(schema: Json, key: str) -> Json:
    parts = (option.get(key) for option in _options(schema))
    return next((part for part in parts if isinstance(part, dict)), {})


def _child(schema: Json, key: str) -> Json:
    child = _part(schema, "properties").get(key)
    return child if isinstance(child, dict) else _part(schema, "additionalProperties")
