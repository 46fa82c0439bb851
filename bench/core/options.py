"""Reads the small notations that options are written in."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from math import isfinite
from pathlib import Path
from typing import Any

from bench.core import nesting
from bench.core.records import Json
from bench.core.secrets import is_secret

_WORDS = {"true": True, "false": False, "none": None, "null": None}
NUMBER = re.compile(r"[-+]?(?:(?:0|[1-9]\d*)(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?")
_KEY = re.compile(r"\s*([\w.-]+)\s*=")
_SIZE = re.compile(r"(\d{1,30}(?:\.\d+)?)\s*([kmgt]?)i?b?", re.IGNORECASE)
_TOO_DEEP = f"It is {nesting.TOO_DEEP}. Flatten it."


def parse_structured(value: Any) -> Any:
    """Turn JSON text or `key=value,...` into a dict. Anything but text is returned as it is."""
    if not isinstance(value, str):
        return value
    text = value.strip()
    if text.startswith("{"):
        return _json(text)
    parsed: Json = {}
    for pair in _split_pairs(text):
        key = _KEY.match(pair)
        if not key:
            raise ValueError("Write it as key=value,key=value or as a JSON object.")
        *parents, last = key[1].split(".")
        nested = {last: _scalar(pair[key.end() :].strip())}
        for parent in reversed(parents):
            nested = {parent: nested}
        parsed = merged(parsed, _within_depth(nested))
    return parsed


def _split_pairs(text: str) -> Iterator[str]:
    """Split at commas that are outside brackets and quotes and that come before a `key=`."""
    start = depth = 0
    for token in re.finditer(r'"(?:\\.|[^"\\])*"|(?<==)\'[^\']*\'|[][{},]', text):
        if token[0] in "[{":
            depth += 1
        elif token[0] in "]}":
            depth = max(depth - 1, 0)
        elif token[0] == "," and not depth and _KEY.match(text, token.end()):
            yield text[start : token.start()]
            start = token.end()
    if text:
        yield text[start:].removesuffix(",")


def _scalar(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if NUMBER.fullmatch(text):
        return int(text) if text.lstrip("+-").isdigit() else float(text)
    if len(text) > 1 and text[0] == text[-1] == "'":
        return text[1:-1]
    try:
        return json.loads(text) if text.startswith(('"', "[", "{")) else text
    except ValueError:
        return text
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None


def _json(text: str) -> Any:
    try:
        return _within_depth(json.loads(text))
    except json.JSONDecodeError as error:
        raise ValueError(
            f"Not valid JSON: {error.msg} at character {error.pos + 1}. "
            "Use double quotes inside, and single quotes around the whole."
        ) from None
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None


def _within_depth(value: Any) -> Any:
    if nesting.is_too_deep(value):
        raise ValueError(_TOO_DEEP)
    return value


def parse_limit(value: Any) -> int | float:
    """A whole number is a count of problems; anything from 0 to 1.0 with a point is a fraction."""
    number = _scalar(value.strip()) if isinstance(value, str) else value
    if isinstance(number, float) and 0 < number <= 1:
        return number
    if type(number) in (int, float) and number >= 1 and number % 1 == 0:
        return int(number)
    raise ValueError(f"Give a count such as 100 or a fraction such as 0.1, not {value!r}.")


def parse_ids(value: Any) -> Any:
    """Text that names no file is split at its commas. The items of a list are whole ids."""
    if isinstance(value, str) and not os.path.isfile(value):
        return [name.strip() for name in value.split(",") if name.strip()]
    return [str(value)] if isinstance(value, str | int | Path) else value


def parse_tags(value: Any) -> Any:
    """From a mapping, or from one or more `KEY=VALUE`. Values stay text, so 1.10 is not 1.1."""
    if isinstance(value, str):
        value = _json(value) if value.lstrip().startswith("{") else [value]
    if isinstance(value, list | tuple):
        pairs = [pair.partition("=") for text in value for pair in _split_pairs(str(text))]
        for name, equals, _ in pairs:
            if not equals:
                raise ValueError(f"Write a tag as KEY=VALUE, such as step=100, not {name!r}.")
        value = {name.strip(): text.strip() for name, _, text in pairs}
    if not isinstance(value, Mapping):
        return value
    for name in map(str, value):
        if not re.fullmatch(r"\w[\w./-]{0,99}", name):
            raise ValueError(f"Name a tag with letters, digits and . / _ -, not {name!r}.")
        if is_secret(name):
            raise ValueError(f"Tags are stored, and {name!r} is the name of a key. Rename it.")
    return {
        str(name): json.dumps(text) if isinstance(text, bool) else text
        for name, text in value.items()
    }


def as_number(text: str) -> int | float | None:
    """What a tag's value stands for, if it is a finite number."""
    if re.fullmatch(r"[-+]?[0-9]{1,18}", text):
        return int(text)
    return float(text) if NUMBER.fullmatch(text) and isfinite(float(text)) else None


def parse_size(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    size = _SIZE.fullmatch(value.strip())
    if not size:
        raise ValueError(f"Give a size such as 512m or 4g, not {value!r}.")
    return int(float(size[1]) * 1024 ** " kmgt".index(size[2].lower() or " "))


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> Json:
    """`base` with `changes` laid over it, at every depth."""
    result = dict(base)
    for key, value in changes.items():
        both_nest = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if both_nest else value
    return result
