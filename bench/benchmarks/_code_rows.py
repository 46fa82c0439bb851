"""Reads a row of `general_code`, in its own layout or that of a well-known dataset."""

import base64
import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from bench.benchmarks._packed_cases import objects_in, unpacked
from bench.core.records import ChatMessage, Json, as_messages
from bench.core.rows import as_text
from bench.reading.blocks import fenced
from bench.reading.code import defines
from bench.scorers.cases import long_integers
from bench.scorers.python_problem import PythonProblem, is_python
from bench.scorers.starters import function_of
from bench.scorers.suite_lists import joined_tests

_LARGEST_UNPACKED_BYTES = 1 << 30
_INTEGER_KEY = re.compile(r"0|-?[1-9][0-9]*")


def text_of(record: Json, *names: str) -> str:
    value = _field(record, *names)
    if isinstance(value, list | dict):
        raise ValueError(f"{names[0]} must be text")
    return as_text(value).replace("\r\n", "\n")


def prompt_of(record: Json) -> str | list[ChatMessage]:
    request = _object(record, "responses_create_params")  # NeMo Gym's layout.
    if messages := _structure(record, "messages") or request.get("input"):
        return as_messages(messages)
    prompt = text_of(record, "prompt", "question", "problem", "text", "question_content")
    if not prompt.strip():
        raise ValueError(f"there is no prompt, among the fields {', '.join(record)}")
    return prompt


def with_starter(
    prompt: str | list[ChatMessage], problem: PythonProblem
) -> str | list[ChatMessage]:
    if any(problem.starter.strip() in message.text for message in as_messages(prompt)):
        return prompt
    shown = f"Start from this code:\n\n{fenced(problem.starter, problem.language)}"
    if isinstance(prompt, str):
        return f"{prompt.rstrip()}\n\n{shown}"
    last = prompt[-1]
    if last.role == "user" and isinstance(last.content, str):
        return [*prompt[:-1], replace(last, content=f"{last.content.rstrip()}\n\n{shown}")]
    return [*prompt, ChatMessage("user", shown)]


@long_integers()
def problem_of(record: Json) -> PythonProblem:
    tests = _structure(record, "tests", "test", "test_list") or ""
    starter, prompt = text_of(record, "starter_code"), text_of(record, "prompt", "question")
    held = _held_cases(record)
    name = text_of(record, "entry_point").strip()
    if not tests:
        name = _function(record, held, name, starter or prompt)
    cases, wrapped = _calls(held) if name else (_streams(held), False)
    if isinstance(tests, dict) or (
        isinstance(tests, list) and not all(type(t) is str for t in tests)
    ):
        raise ValueError("tests must be Python code; put inputs and outputs in `cases`")
    tests = joined_tests(tests) if isinstance(tests, list) else as_text(tests).replace("\r\n", "\n")
    setup = text_of(record, "setup", "test_setup_code")
    one_process = text_of(record, "one_process").strip().lower()
    if one_process not in ("", "true", "false", "1", "0"):
        raise ValueError(f"one_process must be true or false, not {one_process!r}")
    return PythonProblem.read(
        tests=f"{setup}\n{tests}" if setup and tests else tests,
        entry_point=name,
        stub=prompt if name and defines(prompt, name) and is_python(prompt) else "",
        one_process=one_process in ("true", "1"),
        cases=cases,
        checker=text_of(record, "checker"),
        files=_files(record),
        # Many datasets have a column of this name that says `train` or `test`.
        split=text_of(record, "split").strip().lower() in ("true", "1", "yes"),
        language=text_of(record, "language"),
        tolerance=text_of(record, "tolerance").strip() or None,
        starter=starter if starter.strip() else "",
        wrapped=wrapped,
    )


@long_integers()
def cases_in(held: Json | list[Json], entry_point: str) -> Json:
    """From cases as a row holds them, the arguments of `PythonProblem.read`."""
    if isinstance(held, dict) and not held.keys() >= {"inputs", "outputs"}:
        raise ValueError('write cases as a list, or as {"inputs": [...], "outputs": [...]}')
    name = _function({}, held, entry_point, "")
    cases, wrapped = _calls(held) if name else (_streams(held), False)
    return {"entry_point": name, "cases": cases, "wrapped": wrapped}


def _field(record: Json, *names: str) -> Any:
    return next((record[name] for name in names if record.get(name) not in (None, "", [])), None)


def _structure(record: Json, *names: str) -> Any:
    """A table's cell holds a list or an object as JSON."""
    name = next((name for name in names if _field(record, name) is not None), names[0])
    value = _field(record, name)
    if isinstance(value, str) and re.match(r"""\s*[\[{]\s*["'\[\]{}]""", value):
        return _from_json(name, value)
    return value


def _from_json(name: str, text: str) -> Any:
    try:
        return json.loads(text, strict=False)
    except RecursionError:
        raise ValueError(f"{name} is nested too deeply") from None
    except ValueError as error:
        if re.match(r"[\s\[{]*'", text):  # As pandas writes a column of lists.
            raise ValueError(
                f"{name} is in Python's notation, and must be JSON, as json.dumps writes it"
            ) from None
        raise ValueError(f"{name} is not valid JSON ({error})") from None


def _object(record: Json, name: str) -> Json:
    value = _structure(record, name) or {}
    if not isinstance(value, dict):
        raise ValueError(f"{name} must be a JSON object")
    return value


def _files(record: Json) -> Any:
    """Parquet gives each row the names of all rows, with no text for those that it lacks."""
    value, files = record.get("files"), _structure(record, "files")
    if isinstance(value, dict):
        return {name: text for name, text in value.items() if text is not None}
    return files if as_text(files).strip() else None


def _held_cases(record: Json) -> Any:
    """A list of cases, or what holds two lists, as in APPS, TACO and NeMo Gym."""
    held = _structure(record, "cases", "test_cases", "input_output")
    if not held and _field(record, "public_test_cases", "private_test_cases"):
        parts = [_unpacked(record, name) for name in ("public_test_cases", "private_test_cases")]
        return [case for part in parts for case in part]
    held = held or _object(record, "verifier_metadata").get("unit_tests") or record
    is_one_case = held is not record and isinstance(held, dict) and "input" in held
    if is_one_case or not isinstance(held, list | dict):
        raise ValueError('write cases as a list of {"input": "...", "output": "..."}')
    return held


def _unpacked(record: Json, name: str) -> list[Any]:
    cases = _structure(record, name) or []
    fault = f"{name} must be a list of cases, as JSON or as LiveCodeBench packs it"
    if isinstance(cases, str):
        try:
            return list(objects_in(_bounded(unpacked([base64.b64decode(cases)]))))
        except ValueError as error:
            raise ValueError(f"{fault} ({error})") from None
    if not isinstance(cases, list):
        raise ValueError(fault)
    return cases


def _bounded(chunks: Iterator[bytes]) -> Iterator[bytes]:
    size = 0
    for chunk in chunks:
        if (size := size + len(chunk)) > _LARGEST_UNPACKED_BYTES:
            raise ValueError(f"it unpacks to more than {_LARGEST_UNPACKED_BYTES >> 20} MB")
        yield chunk


def _function(record: Json, held: Any, entry_point: str, starter: str) -> str:
    """What the cases call; "" if they are for standard input and output."""
    kinds = {
        str(case.get("testtype"))
        for case in (held if isinstance(held, list) else [record])
        if isinstance(case, dict)
    }
    if "stdin" in kinds:
        if "functional" in kinds:
            raise ValueError("the cases must all have the same testtype")
        return ""
    try:
        metadata = _structure(record, "metadata")
    except ValueError:  # Another dataset's own, which nothing here needs.
        metadata = None
    places = (place for place in (held, record, metadata) if isinstance(place, dict))
    names = [text_of(place, "fn_name", "func_name").strip() for place in places]
    name = next(filter(None, names), entry_point)
    if "functional" in kinds and not (name := name or function_of(starter)):
        raise ValueError("functional cases need fn_name or starter_code, or else an entry_point")
    return name


def _pairs(held: Any) -> list[tuple[Any, Any]]:
    if isinstance(held, list):
        if not all(isinstance(case, dict) and {"input", "output"} <= case.keys() for case in held):
            raise ValueError('write each case as {"input": "...", "output": "..."}')
        return [(case["input"], case["output"]) for case in held]
    inputs, outputs = (_list(name, held.get(name)) for name in ("inputs", "outputs"))
    if not (isinstance(inputs, list) and isinstance(outputs, list) and len(inputs) == len(outputs)):
        raise ValueError("inputs and outputs must be two lists of the same length")
    return list(zip(inputs, outputs, strict=True))


def _list(name: str, value: Any) -> Any:
    """Here a cell may also hold a list of numbers."""
    if isinstance(value, str) and value.lstrip().startswith("["):
        return _from_json(name, value)
    return value or []


def _streams(held: Any) -> list[list[str]]:
    return [[_stream(stdin), _stream(stdout)] for stdin, stdout in _pairs(held)]


def _stream(value: Any) -> str:
    """Text, a number, or a list of lines."""
    lines = value if isinstance(value, list) else [value]
    if not all(type(line) in (str, int, float) for line in lines):
        raise ValueError("a case's input and output must be text, unless fn_name names a function")
    return "\n".join(map(str, lines))


def _calls(held: Any) -> tuple[list[tuple[Any, Any]], bool]:
    """The cases, and whether their results may be wrapped in lists, as many in APPS are."""
    pairs = _pairs(held)
    if isinstance(held, list) or not all(isinstance(given, list) for given, _ in pairs):
        return pairs, False
    wrapped = all(isinstance(result, list) and len(result) == 1 for _, result in pairs)
    return [(_with_integer_keys(given), result) for given, result in pairs], wrapped


def _with_integer_keys(value: Any) -> Any:
    """JSON made them text."""
    if isinstance(value, list):
        return [_with_integer_keys(item) for item in value]
    if not isinstance(value, dict):
        return value
    key = int if all(_INTEGER_KEY.fullmatch(str(name)) for name in value) else str
    return {key(name): _with_integer_keys(item) for name, item in value.items()}
