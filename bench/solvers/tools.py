"""Typed Python functions as tools."""

import inspect
import json
from collections.abc import Callable
from functools import lru_cache
from typing import Annotated, Any, NamedTuple, get_args, get_origin, get_type_hints

from pydantic import BaseModel, ConfigDict, Field, ValidationError, create_model
from pydantic_core import to_jsonable_python

from bench.core.errors import AttemptError, BenchError, InputError
from bench.core.records import Json, ToolCall

Function = Callable[..., object]


class ToolError(Exception):
    """A call failed in a way that the model is told about, and may put right."""


class DescribedTool(NamedTuple):
    """One that brings its own schema, and checks its own arguments."""

    schema: Json
    call: Callable[[Json], list[Json]]
    """Returns parts of text and images, as in a message."""


class Toolbox:
    def __init__(self, *functions: Function) -> None:
        self._functions: dict[str, Function] = {}
        self._described: dict[str, DescribedTool] = {}
        self._images: list[Json] = []
        self.add(*functions)

    def add(self, *functions: Function) -> None:
        self._functions.update({function.__name__: function for function in functions})

    def add_described(self, *tools: DescribedTool) -> None:
        self._described.update({tool.schema["name"]: tool for tool in tools})

    @property
    def schemas(self) -> list[Json]:
        described = (tool.schema for tool in self._described.values())
        return [*map(schema_of, self._functions.values()), *described]

    def take_images(self) -> list[Json]:
        """Those that calls have given since this was last asked."""
        images, self._images = self._images, []
        return images

    def call(self, call: ToolCall) -> str:
        """The result as text. Raises ToolError for whatever is the model's to put right."""
        if not call.name:
            raise ToolError('Write a call as one JSON object with "name" and "arguments".')
        if call.name in self._described:
            parts = self._described[call.name].call(parse_arguments(call))
            self._images += [part for part in parts if "text" not in part]
            return "\n".join(part.get("text", "[an image, which follows]") for part in parts)
        if call.name not in self._functions:
            known = ", ".join([*self._functions, *self._described]) or "none"
            raise ToolError(f"There is no tool called {call.name!r}. The tools are: {known}.")
        function = self._functions[call.name]
        arguments = _checked(function, parse_arguments(call))
        try:
            result = function(**arguments)
        except (ToolError, AttemptError, BenchError):
            raise
        except Exception as error:
            raise ToolError(f"{type(error).__name__}: {error}") from error
        if isinstance(result, str):
            return result
        return json.dumps(to_jsonable_python(result, fallback=str), ensure_ascii=False)


def parse_arguments(call: ToolCall) -> Json:
    try:
        arguments = json.loads(call.arguments.strip() or "{}")
    except (ValueError, RecursionError) as error:
        raise ToolError(f"The arguments of {call.name} are not valid JSON: {error}.") from None
    if not isinstance(arguments, dict):
        raise ToolError(f"The arguments of {call.name} must be a JSON object.")
    return arguments


def schema_of(function: Function) -> Json:
    """How the model sees a function: its name, its docstring, and its parameters' types.

    A parameter is described by text in its annotation: `Annotated[int, "In cents."]`.
    """
    return _described(getattr(function, "__func__", function))[1]


def _checked(function: Function, arguments: Json) -> Json:
    parameters = _described(getattr(function, "__func__", function))[0]
    try:
        values = parameters.model_validate(arguments)
    except ValidationError as error:
        faults = [f"{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors()]
        raise ToolError(f"Wrong arguments for {function.__name__}. {'; '.join(faults)}.") from None
    return {str(parameters.model_fields[slot].alias): value for slot, value in values}


@lru_cache(maxsize=256)
def _described(function: Function) -> tuple[type[BaseModel], Json]:
    hints = get_type_hints(function, include_extras=True)
    fields: dict[str, Any] = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if name == "self":
            continue
        by_name = parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
        if name not in hints or not by_name:
            raise InputError(
                f"{function.__name__} cannot be a tool. Make {name!r} a typed, named parameter."
            )
        notes = get_args(hints[name])[1:] if get_origin(hints[name]) is Annotated else ()
        text = " ".join(note for note in notes if isinstance(note, str))
        described: Json = {"description": text} if text else {}
        default = ... if parameter.default is parameter.empty else parameter.default
        # Under an alias, because a name such as `json` or `copy` is taken on a pydantic model.
        fields[f"slot{len(fields)}"] = (hints[name], Field(default, alias=name, **described))
    model = create_model(function.__name__, __config__=ConfigDict(extra="forbid"), **fields)
    schema = model.model_json_schema()
    return model, {
        "name": function.__name__,
        "description": " ".join((inspect.getdoc(function) or "").split()),
        "parameters": _plain(schema, schema.pop("$defs", {})),
    }


def _plain(schema: Any, definitions: Json) -> Any:
    """`schema` with no titles and no references, which many chat templates cannot render."""
    if isinstance(schema, list):
        return [_plain(item, definitions) for item in schema]
    if not isinstance(schema, dict):
        return schema
    if isinstance(reference := schema.get("$ref"), str):
        others = dict(definitions)  # Less this one, so that a type which holds itself ends.
        target = others.pop(reference.rpartition("/")[2], {"type": "object"})
        return _plain({**target, **{k: v for k, v in schema.items() if k != "$ref"}}, others)
    return {
        key: _plain(value, definitions)
        for key, value in schema.items()
        if not (key == "title" and isinstance(value, str))
    }


def clipped(text: str, most_bytes: int) -> str:
    """`text` within `most_bytes`, less its middle: errors and totals tend to come last."""
    data = text.encode(errors="replace")
    if len(data) <= most_bytes:
        return text
    notice = f"\n[... cut from {len(data)} bytes ...]\n"
    half = (most_bytes - len(notice)) // 2
    if half <= 0:
        return data[:most_bytes].decode(errors="ignore")
    return data[:half].decode(errors="ignore") + notice + data[-half:].decode(errors="ignore")
