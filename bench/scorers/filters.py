"""Filters, which cut a reply down before its answer is read."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from bench.core.errors import InputError
from bench.core.registry import filters


def chain(steps: Mapping[str, object]) -> Callable[[str], str]:
    """Run filters in order. Each takes its value: a list as arguments, a dict as keywords."""
    bound = [_bind(name, value) for name, value in steps.items()]

    def apply(text: str) -> str:
        for step in bound:
            text = step(text)
        return text

    return apply


def _bind(name: str, value: object) -> Callable[[str], str]:
    function = filters.get(name)
    keywords = value if isinstance(value, Mapping) else {}
    is_bare = value is None or value is True or isinstance(value, Mapping)
    arguments = value if isinstance(value, list) else [] if is_bare else [value]

    def step(text: str) -> str:
        return function(text, *arguments, **keywords)

    try:
        step("")  # Wrong options must show now, and not once the replies are paid for.
    except (TypeError, ValueError, re.error) as error:
        raise InputError(
            f"The filter {name} cannot take {value!r}: {error}. Mend it in filters."
        ) from None
    return step


@filters.register("remove_until")
def remove_until(text: str, delimiter: str) -> str:
    _, found, rest = text.partition(delimiter)
    return rest if found else text


@filters.register("remove_whitespace")
def remove_whitespace(text: str) -> str:
    return text.lstrip()


@filters.register("regex")
@filters.register("extract")
def extract(text: str, regex_pattern: str, group_select: int = 0, fallback: str = "") -> str:
    """The first group that is not empty, or else all, of match number `group_select`."""
    matches = list(re.finditer(regex_pattern, text))
    if not -len(matches) <= group_select < len(matches):
        return fallback
    match = matches[group_select]
    return next(filter(None, match.groups() or [match[0]]), fallback).strip()


@dataclass(frozen=True)
class RegexFilter:
    """The `extract` filter, for an adapter's own use."""

    regex_pattern: str
    group_select: int = 0
    fallback: str = ""

    def __call__(self, text: str) -> str:
        return extract(text, self.regex_pattern, self.group_select, self.fallback)
