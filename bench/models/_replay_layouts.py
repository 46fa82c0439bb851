"""Reads saved replies in the layouts that bench and other harnesses write."""

import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from bench.core.errors import InputError
from bench.core.rows import Row, as_text
from bench.datasets.files import open_text, stream_rows
from bench.datasets.text import open_bytes
from bench.reading.blocks import fenced

_ID_FIELDS = ("task_id", "id", "question_id", "problem_id", "instance_id")
_TEXT_FIELDS = ("response", "solution", "completion", "model_patch")
# Where BFCL keeps a model's calls, and tau2-bench a conversation. These may hold any JSON.
_STRUCTURED_FIELDS = ("result", "messages")
_LIVECODEBENCH_FIELDS = ("output_list", "code_list")
_REPLY_FIELDS = (*_TEXT_FIELDS, *_STRUCTURED_FIELDS, *_LIVECODEBENCH_FIELDS, "code")

_LIST_OF_LISTS = re.compile(rb"[\xef\xbb\xbf\xff\xfe\0\s]*\[[\0\s]*\[")


class Label(NamedTuple):
    """Which problem the file says that a reply answers."""

    problem_id: str = ""
    benchmark: str = ""
    subset: str = ""
    position: int | None = None
    """In place of an id: where the problem stands in its dataset, from 0."""


class Replies(NamedTuple):
    """One or more replies to a problem."""

    place: str
    label: Label
    texts: list[str]


def open_rows(path: Path) -> Iterable[Row]:
    if path.is_file():
        with open_bytes(path) as stream:
            is_list_of_lists = _LIST_OF_LISTS.match(stream.read(1024))
        if is_list_of_lists:
            return _listed_rows(path)
    return stream_rows(path, ("instance_id", "task_id", "id", *_TEXT_FIELDS))


class _Listed(Row):
    """An item of bigcode-evaluation-harness's generations.json, which names no problem."""


def _listed_rows(path: Path) -> Iterator[Row]:
    with open_text(path) as file:
        try:
            items = json.load(file, strict=False)
        except (ValueError, RecursionError) as error:
            line, cause = getattr(error, "lineno", 1), getattr(error, "msg", "too deep or too long")
            raise InputError(f"{path}, line {line}: not valid JSON ({cause}). Mend it.") from None
    for position, texts in enumerate(items):
        row = _Listed(generations=texts).at(f"{path}, item {position + 1}")
        row.number = position
        yield row


def replies_in(row: Row) -> Iterator[Replies]:
    """A row is mostly one reply. Some harnesses write a whole file as one object."""
    if isinstance(row, _Listed):
        texts = [] if row["generations"] is None else _texts(row, "generations")
        yield Replies(row.place, Label(position=row.number), texts)
    elif (table := _by_problem(row)) is None:
        yield Replies(row.place, _label(row), _replies(row))
    else:
        for problem_id, items in table.items():
            place = f"{row.place}, under {problem_id!r}"
            if _is_patch(items):
                items = [items]
            if not isinstance(items, list):
                raise InputError(f"{place}: the replies must be in a list. Mend or remove them.")
            rows = (item if isinstance(item, dict) else {"response": item} for item in items)
            texts = [text for item in rows for text in _replies(Row(item).at(place))]
            yield Replies(place, Label(problem_id.strip()), texts)


def _by_problem(row: Row) -> dict[str, object] | None:
    """BigCodeBench's and EvalPlus's results, CRUXEval's generations, and SWE-agent's patches."""
    if any(map(row.key, _REPLY_FIELDS + _ID_FIELDS)):
        return None
    for name in ("eval", "raw_generations"):
        if isinstance(table := row.get(name), dict):
            return table
    listed = sum(isinstance(value, list) or _is_patch(value) for value in row.values())
    return row if listed > len(row) / 2 else None


def _is_patch(value: object) -> bool:
    return isinstance(value, dict) and "model_patch" in value


def _label(row: Row) -> Label:
    problem_id = row.get("instance_id") if row.key("model_patch") else None
    if not _filled(row, _ID_FIELDS) and isinstance(row.get("metadata"), dict):  # As in DS-1000.
        problem_id = Row(row["metadata"]).get("problem_id")
    if problem_id is None:
        problem_id = row[_first_of(row, _ID_FIELDS)]
    benchmark, subset = (as_text(row.get(name)) for name in ("benchmark", "subset"))
    return Label(as_text(problem_id).strip(), benchmark, subset)


def _replies(row: Row) -> list[str]:
    if row.key("model_patch"):  # It is null where an agent gave none.
        return [row.text("model_patch")]
    field = _first_of(row, _REPLY_FIELDS)
    value = row[field]
    if field in _STRUCTURED_FIELDS and isinstance(value, list | dict):
        return [json.dumps(value)]
    if field in _LIVECODEBENCH_FIELDS:
        return _livecodebench_replies(row)
    if field == "code" and isinstance(value, list):  # DS-1000 grades only the first.
        return _texts(row, field)[:1]
    return [row.text(field)]


def _livecodebench_replies(row: Row) -> list[str]:
    outputs, codes = (
        [] if row.get(name) is None else _texts(row, name) for name in _LIVECODEBENCH_FIELDS
    )
    if outputs and len(outputs) != len(codes):
        return outputs
    replies = []
    for output, code in zip(outputs or codes, codes, strict=True):
        # A base model's output has no fence, and custom_evaluator saves the code as the output.
        is_bare = output.strip() == code.strip() or "```" not in output
        replies.append(fenced(code) if is_bare and code.strip() else output)
    return replies


def _texts(row: Row, name: str) -> list[str]:
    items = row[name]
    if not isinstance(items, list) or not all(isinstance(item, str) for item in items):
        raise InputError(f"{row.place}: {name} must be a list of texts. Mend it.")
    return items


def _filled(row: Row, names: tuple[str, ...]) -> str | None:
    return next((name for name in names if row.get(name) is not None), None)


def _first_of(row: Row, names: tuple[str, ...]) -> str:
    if (name := _filled(row, names)) is None:
        filled = ", ".join(name for name, value in row.items() if value is not None)
        raise InputError(
            f"{row.place}: the row needs one of the fields {', '.join(names)}, "
            f"and has values in: {filled or 'none':.300}. Mend or remove it."
        )
    return name
