"""Reads a file that holds one JSON, YAML or TOML document, such as a config."""

import json
import re
import sys
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from bench.core import nesting
from bench.core.errors import InputError
from bench.core.options import NUMBER
from bench.datasets import limits
from bench.datasets.json_rows import not_json
from bench.datasets.text import read_text, suffix_of

_TAG = "tag:yaml.org,2002:"
_CHARACTERS_A_VALUE = 100
_STRING = r'"(?:[^"\\]++|\\.)*+"?'
_JSON_TOKEN = re.compile(rf"({_STRING})(\s*:)?|[][{{}}]|\d+", re.DOTALL)
_TOML_TOKEN = re.compile(
    r'"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    rf"|{_STRING}|'[^']*+'?|#[^\n]*|[][{{}}.,=\n]|\d[\d_]*",
    re.DOTALL,
)


def read_document(path: Path) -> Any:
    """As JSON if its name says so, and otherwise as YAML."""
    return read_json_document(path) if suffix_of(path) == ".json" else read_yaml(path)


def _place(path: Path, text: str, position: int) -> str:
    line = text.count("\n", 0, position) + 1
    return f"{path}, line {line}"


def _refuse_long_number(token: re.Match[str], path: Path) -> None:
    if token[0][0].isdigit() and len(token[0]) > (sys.get_int_max_str_digits() or sys.maxsize):
        place = _place(path, token.string, token.start())
        raise InputError(f"{place}: a number is too long. Put it in quotes.")


# JSON


def read_json_document(path: Path) -> Any:
    text = read_text(path)
    try:
        document = json.loads(text, object_pairs_hook=_with_unique_keys)
        if not nesting.is_too_deep(document):
            return document
    except json.JSONDecodeError as error:
        raise not_json(f"{path}, line {error.lineno}", error) from None
    except MemoryError:
        raise limits.out_of_memory(path) from None
    except (ValueError, RecursionError):
        pass
    _refuse_json_at_its_line(text, path)
    raise limits.too_deep(str(path))


def _with_unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise ValueError("a key is there twice")
    return mapping


def _refuse_json_at_its_line(text: str, path: Path) -> None:
    """Finds the faults for which the parser gives no position."""
    open_keys: list[set[str]] = []
    for token in _JSON_TOKEN.finditer(text):
        if token[0] in ("[", "{"):
            open_keys.append(set())
            if len(open_keys) > nesting.DEEPEST:
                raise limits.too_deep(_place(path, text, token.start()))
        elif token[0] in ("]", "}"):
            open_keys.pop()
        elif token[2]:
            if (key := json.loads(token[1])) in open_keys[-1]:
                place = _place(path, text, token.start())
                raise InputError(f"{place}: the key {key!r:.80} is there twice. Remove one.")
            open_keys[-1].add(key)
        else:
            _refuse_long_number(token, path)


# TOML


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, limits.SETTINGS_BYTES)
    # First, since the parser takes quadratic memory for a key with many dots.
    brackets = dots = 0
    for token in _TOML_TOKEN.finditer(text):
        if token[0] in ("[", "{"):
            brackets += 1
        elif token[0] in ("]", "}"):
            brackets -= 1
        elif token[0] == ".":
            dots += 1
        elif token[0] in (",", "\n"):
            dots = 0
        else:
            _refuse_long_number(token, path)
        if brackets + dots > nesting.DEEPEST:
            raise limits.too_deep(_place(path, text, token.start()))
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        cause, _, position = str(error).rpartition(" (at ")
        line = re.match(r"line \d+", position)
        place = f"{path}, {line[0]}" if line else _place(path, text, len(text.rstrip()))
        raise InputError(f"{place}: not valid TOML ({cause}). Mend it there.") from None
    if nesting.is_too_deep(document):  # A table's name and its keys add up.
        raise limits.too_deep(str(path))
    return document


# YAML


def read_yaml(path: Path, *, ignore_tags: bool = False) -> Any:
    """`ignore_tags` is for a format with tags of its own, such as Compose's `!override`."""
    text = read_text(path, limits.SETTINGS_BYTES)
    try:
        return (_UntaggingLoader if ignore_tags else _Loader)(text, path).get_single_data()
    except yaml.MarkedYAMLError as error:
        position = error.problem_mark.index if error.problem_mark else 0
        cause = ", ".join(filter(None, (error.context, error.problem)))
    except yaml.reader.ReaderError as error:
        position, cause = error.position, f"it has the control character {error.character:#04x}"
    raise InputError(f"{_place(path, text, position)}: not valid YAML ({cause}). Mend it there.")


class _Loader(yaml.SafeLoader):
    """Checks the limits at each value, since aliases let a few lines stand for billions."""

    def __init__(self, text: str, path: Path) -> None:
        super().__init__(text)
        self._path = path
        self._values = 0
        self._depth = 0

    def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
        """What only YAML would take for a number or a date stays text: `007`, `1_0`, `12:30`."""
        tag = super().resolve(kind, value, implicit)  # type: ignore[no-untyped-call]
        is_odd_number = tag in (f"{_TAG}int", f"{_TAG}float") and not NUMBER.fullmatch(value)
        is_text = is_odd_number or tag in (f"{_TAG}timestamp", f"{_TAG}value")  # The last is `=`.
        return f"{_TAG}str" if is_text else tag

    def fetch_more_tokens(self) -> None:
        try:
            super().fetch_more_tokens()
        except (ValueError, OverflowError):  # As from "\UFFFFFFFF".
            mark = self.get_mark()
            raise yaml.MarkedYAMLError(problem="a code is too large", problem_mark=mark) from None

    def fetch_flow_collection_start(self, token_class: Any) -> None:
        if self.flow_level > nesting.DEEPEST:  # The scanner runs ahead, and slows with each level.
            raise limits.too_deep(self._at(self.line))
        super().fetch_flow_collection_start(token_class)

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.peek_event()  # type: ignore[no-untyped-call]
        line, depth = event.start_mark.line, self._depth
        if isinstance(event, yaml.CollectionStartEvent) and depth >= nesting.DEEPEST:
            raise limits.too_deep(self._at(line))
        self._depth += 1
        node: Any = super().compose_node(parent, index)
        self._depth -= 1
        if isinstance(event, yaml.AliasEvent):
            self._count_all(node, depth, line)
        else:
            self._count(node, line)
            if isinstance(node, yaml.MappingNode):
                self._refuse_repeated_keys(node)
        return node

    def construct_object(self, node: Any, deep: bool = False) -> Any:
        if node.tag != f"{_TAG}binary":  # A run stores its settings as JSON.
            with suppress(ValueError, LookupError, AttributeError, TypeError):  # As for `!!int x`.
                return super().construct_object(node, deep)
        cause = f"this cannot be read as {node.tag.removeprefix(_TAG)}"
        raise yaml.MarkedYAMLError(problem=cause, problem_mark=node.start_mark)

    def _count_all(self, node: yaml.Node, depth: int, line: int) -> None:
        """What an alias stands for."""
        is_unfinished = node.end_mark is None  # Then it holds the alias, and so itself.
        if is_unfinished or (isinstance(node, yaml.CollectionNode) and depth >= nesting.DEEPEST):
            raise limits.too_deep(self._at(line))
        self._count(node, line)
        for child in _children(node):
            self._count_all(child, depth + 1, line)

    def _count(self, node: yaml.Node, line: int) -> None:
        is_text = isinstance(node, yaml.ScalarNode)
        self._values += 1 + (len(node.value) // _CHARACTERS_A_VALUE if is_text else 0)
        if self._values > limits.YAML_VALUES:
            raise InputError(
                f"{self._at(line)}: the file has more than the limit of {limits.YAML_VALUES:,} "
                "values. Check its aliases, or write it as JSON."
            )

    def _refuse_repeated_keys(self, mapping: yaml.MappingNode) -> None:
        names = set()
        for key, _ in mapping.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in names:
                    place = self._at(key.start_mark.line)
                    raise InputError(f"{place}: {key.value:.80} is there twice. Remove one.")
                names.add(key.value)

    def _at(self, line: int) -> str:
        return f"{self._path}, line {line + 1}"


def _children(node: yaml.Node) -> Iterator[yaml.Node]:
    if isinstance(node, yaml.MappingNode):
        yield from (part for pair in node.value for part in pair)
    elif isinstance(node, yaml.SequenceNode):
        yield from node.value


class _UntaggingLoader(_Loader):
    def construct_object(self, node: Any, deep: bool = False) -> Any:
        if node.tag.startswith("!"):
            node.tag = _TAG + {"mapping": "map", "sequence": "seq", "scalar": "str"}[node.id]
        return super().construct_object(node, deep)
