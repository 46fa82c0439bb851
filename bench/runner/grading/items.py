"""An item is the arguments of `Grader.grade`. This checks one, and makes plain JSON data of it."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from inspect import Parameter, Signature
from numbers import Integral, Real
from typing import Any, NamedTuple

from bench.core.errors import InputError
from bench.core.records import Json, Outcome
from bench.core.sandbox import Verdict
from bench.runner.grading.messages import plain_reply
from bench.scorers.cases import long_integers, read_cases
from bench.scorers.side_files import read_files


class FaultyItem(InputError):
    """One item cannot be graded, though others can."""

    def __str__(self) -> str:
        return f"The program cannot be graded: {self.cause}."

    @property
    def cause(self) -> str:
        return str(self.args[0]).rstrip(".")

    @property
    def verdict(self) -> Verdict:
        return Verdict(Outcome.ERROR, self.cause)


class Argument(NamedTuple):
    types: tuple[type, ...]
    wanted: str
    meaning: str


_TEXT = (str,), "a string"
_FLAG = (int,), "True or False"

ARGUMENTS = {
    "program": Argument((str, Sequence, Mapping), "a string", "Code, a reply, or its messages."),
    "tests": Argument((str, Sequence), "a string", "Python tests, or a list of them."),
    "entry_point": Argument(*_TEXT, "The function that the tests are about, or the cases call."),
    "one_process": Argument(*_FLAG, "Insist that the tests run in the program's process."),
    "cases": Argument(
        (Sequence, Mapping),
        "a list of (input, expected output) pairs",
        "Pairs, objects with `input` and `output`, or one object with `inputs` and `outputs`.",
    ),
    "checker": Argument(*_TEXT, "Python that defines check(input, expected, actual)."),
    "files": Argument((Mapping,), "a dict of names and texts", "Files beside the program."),
    "language": Argument(*_TEXT, "For cases: python, cpp, java, javascript, go or rust."),
    "tolerance": Argument((Real,), "a number", "For real numbers in cases."),
    "partial": Argument(*_FLAG, "Make the score the share that passed."),
    "split": Argument(*_FLAG, "Insist that the tests run apart from the program."),
    "reference": Argument((str, Real, Sequence, Mapping), "a string", "The right answer."),
    "kind": Argument(*_TEXT, "What the reference is: math, number, choice or ifeval."),
    "choices": Argument((Sequence,), "a list of texts", "The options of a choice, from A on."),
    "benchmark": Argument(*_TEXT, "The benchmark whose problem the reply answers."),
    "problem_id": Argument((str, Integral), "a string", "That problem's id."),
    "subset": Argument(*_TEXT, "Its subset, where several have that id."),
    "truncated": Argument(*_FLAG, "Whether the token limit cut the reply off."),
}
# The ways to grade a reply, each with its own arguments. The rest go with any.
FORMS = {
    "tests or cases": (
        *("tests", "cases", "entry_point", "one_process", "checker"),
        *("files", "language", "tolerance", "split"),
    ),
    "reference": ("reference", "kind", "choices"),
    "benchmark": ("benchmark", "problem_id", "subset"),
}

_SIGNATURE = Signature(
    [
        Parameter(name, Parameter.KEYWORD_ONLY, default=None if number else Parameter.empty)
        for number, name in enumerate(ARGUMENTS)
    ]
)


def check_names(item: object, grade: Signature = _SIGNATURE) -> None:
    """Raises FaultyItem unless `grade` can be called with `**item`."""
    if not isinstance(item, Mapping):
        raise FaultyItem(f"an item must be a dict of grade's arguments, not {type(item).__name__}")
    if "program" in item and item.keys() <= grade.parameters.keys():
        return
    try:
        grade.bind_partial(**item)  # A misspelt name says more than the missing one.
        grade.bind(**item)
    except TypeError as error:
        raise FaultyItem(f"{error!s:.200}; an item takes {', '.join(grade.parameters)}") from None


def read_item(item: Any) -> Json:
    """Only the arguments that are given. Reading it again changes nothing. Raises FaultyItem."""
    check_names(item)
    try:
        given = {
            name: _plain(name, value)
            for name, value in item.items()
            if name == "program" or not _is_left_out(name, value)
        }
        if "cases" in given:
            given["cases"] = _plain_cases(given["cases"], are_calls="entry_point" in given)
        _check_form(given)
    except ValueError as error:
        raise FaultyItem(str(error)) from None
    except (RecursionError, MemoryError):
        raise FaultyItem("it is nested too deeply") from None
    return given


def _is_left_out(name: str, value: object) -> bool:
    """A table gives each row the columns of all rows, so an empty value counts as none."""
    if value is None or value is False:
        return True
    is_empty = isinstance(value, str | list | tuple | dict) and not value
    return is_empty or (name == "language" and isinstance(value, str) and value == "python")


def form_of(item: Json) -> str:
    return next((form for form, names in FORMS.items() if item.keys() & names), "tests or cases")


@long_integers()
def digest(item: object, timeout: float) -> bytes:
    """The same for identical items of JSON data. Within an argument, the order of keys counts."""
    arguments = [*sorted(item.items())] if isinstance(item, dict) else {"no item": item}
    return hashlib.blake2b(json.dumps([timeout, arguments]).encode(), digest_size=20).digest()


def _plain(name: str, value: Any) -> Any:
    types, wanted, _ = ARGUMENTS[name]
    fits = str in types if isinstance(value, str) else issubclass(type(value), types)
    if not fits or isinstance(value, bytes | bytearray):
        raise ValueError(f"{name} must be {wanted}, not {type(value).__name__}")
    if isinstance(value, str) or name == "cases":
        return value
    match name:
        case "program":
            return plain_reply(value)
        case "tests":
            return _texts(name, value)
        case "choices":
            return _texts(name, [str(v) if isinstance(v, Real) else v for v in value])
        case "files":  # In a table, each row has the names of all rows.
            return read_files({k: v for k, v in value.items() if v is not None}, ())
        case "reference":
            if value != value:
                raise ValueError("the reference is NaN, which stands for a missing value")
            return str(value) if isinstance(value, Real) else _as_json(name, value)
        case "problem_id":
            return str(value)
        case "tolerance":
            return value if isinstance(value, int) else float(value)
    return bool(value)


def _texts(name: str, values: Sequence[object]) -> list[str]:
    texts = [value for value in values if isinstance(value, str)]
    if len(texts) != len(values):
        fix = "; put inputs and outputs in `cases`" if name == "tests" else ""
        raise ValueError(f"each of {name} must be a string{fix}")
    return texts


def _plain_cases(cases: Any, *, are_calls: bool) -> Any:
    """Calls become text here, since JSON would turn their tuples and keys into something else."""
    if isinstance(cases, Mapping):
        return _as_json("cases", dict(cases))
    are_objects = all(isinstance(case, Mapping) for case in cases)
    if are_objects and not (are_calls and all(case.get("testtype") != "stdin" for case in cases)):
        return _as_json("cases", list(map(dict, cases)))
    return read_cases(cases, are_calls=are_calls)


@long_integers()
def _as_json(name: str, value: object) -> Any:
    try:
        return json.loads(json.dumps(value))
    except TypeError as error:
        raise ValueError(f"{name} must hold only texts, numbers and lists ({error})") from None


def _check_form(item: Json) -> None:
    used = [next(n for n in names if n in item) for names in FORMS.values() if item.keys() & names]
    if not used:
        raise ValueError(
            "an item needs either tests or cases, a reference, or a benchmark and a problem_id"
        )
    if len(used) > 1:
        raise ValueError(f"{used[0]} does not go with {used[1]}; give one way to grade the reply")
