"""Checks JSON against an SDK's TypedDicts. Unlike pydantic, it refuses unknown fields."""

import types
import typing
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Required, get_origin

from typing_extensions import get_type_hints, is_typeddict


def misfit(value, annotation, path="body"):
    """Where `value` does not fit the type, or None."""
    origin, args = get_origin(annotation), typing.get_args(annotation)
    if origin in (Required, typing.Annotated):
        return misfit(value, args[0], path)
    if origin in (typing.Union, types.UnionType):
        found = [misfit(value, choice, path) for choice in args]
        return max(found, key=len) if all(found) else None
    if is_typeddict(annotation) and isinstance(value, dict):
        return _misfit_of_fields(value, annotation, path)
    if origin in (dict, Mapping) and isinstance(value, dict):
        return _first(misfit(item, args[1], f"{path}.{name}") for name, item in value.items())
    if origin and origin not in (typing.Literal, dict, Mapping) and isinstance(value, list):
        return _first(misfit(item, args[0], f"{path}[{n}]") for n, item in enumerate(value))
    if origin is typing.Literal:
        fits = any(type(value) is type(choice) and value == choice for choice in args)
    else:
        exactly = (int, float) if annotation is float else (annotation,)
        fits = annotation in (object, typing.Any) or type(value) in exactly
    return None if fits else f"{path} has the wrong type"


def _misfit_of_fields(value, annotation, path):
    fields = _fields(annotation)
    required = {name for name, kind in fields.items() if get_origin(kind) is Required}
    if "type" in fields and "type" in value and misfit(value["type"], fields["type"]):
        return f"{path} has the wrong type"
    return _first(
        [
            *(f"{path}.{name} is missing" for name in sorted(required - set(value))),
            *(f"{path}.{name} is unknown" for name in value if name not in fields),
            *(misfit(value[n], fields[n], f"{path}.{n}") for n in value if n in fields),
        ]
    )


@cache
def _fields(annotation):
    return get_type_hints(annotation, include_extras=True)


def _first(found: Iterable):
    return next(filter(None, found), None)
