"""Checks a problem's cases, and puts them in the one form that is stored and sent."""

import math
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from bench.core.sandbox import CasesJob
from bench.sandbox import forks
from bench.sandbox.guest import literals

# The sandbox holds a job's text in several forms while it reads it, and a result as objects.
_MEMORY_FOR_TEXT, _MEMORY_FOR_RESULTS = 10, 40
_MOST_DIGITS = 500_000  # The time to convert them is quadratic.


class _Digits:
    """Python's limit is for the whole process, so the last thread to leave puts it back."""

    lock = threading.Lock()
    users = 0
    usual = 0


@contextmanager
def long_integers() -> Iterator[None]:
    """Contests have integers with more digits than Python converts unasked."""
    with _Digits.lock:
        if not _Digits.users:
            _Digits.usual = sys.get_int_max_str_digits()
            if 0 < _Digits.usual < _MOST_DIGITS:  # 0 is no limit.
                sys.set_int_max_str_digits(_MOST_DIGITS)
        _Digits.users += 1
    try:
        yield
    finally:
        with _Digits.lock:
            _Digits.users -= 1
            if not _Digits.users:
                sys.set_int_max_str_digits(_Digits.usual)


forks.in_each_child(lambda: setattr(_Digits, "lock", threading.Lock()))


@long_integers()
def read_cases(cases: Sequence[Any], *, are_calls: bool) -> list[list[str]]:
    """Pairs of texts. Raises ValueError, with the reason, for a case that cannot be used."""
    pairs = []
    for number, case in enumerate(cases, start=1):
        if isinstance(case, Mapping) and {"input", "output"} <= case.keys():
            case = case["input"], case["output"]
        is_pair = isinstance(case, list | tuple) and len(case) == 2
        if are_calls and is_pair:
            try:
                given, expected = _call(*case)
            except (ValueError, RecursionError) as error:
                raise ValueError(f"case {number} is no call of a function: {error}") from None
        elif is_pair and all(isinstance(text, str) for text in case):
            given, expected = (text.replace("\r\n", "\n") for text in case)
        else:
            raise ValueError("each case must be two texts: the input and the expected output")
        check_case_size(number, given, expected)
        pairs.append([given, expected])
    return pairs


def check_case_size(number: int, given: str, expected: str) -> None:
    if _size(given) + 2 * _size(expected) > CasesJob.case_bytes:
        raise ValueError(
            f"case {number} is too large: its input and twice its expected output must fit "
            f"in {CasesJob.case_bytes >> 20} MB"
        )


def _call(arguments: object, expected: Any) -> tuple[str, str]:
    """From values, or from their texts, with a line for each argument."""
    if isinstance(arguments, list | tuple):
        arguments, expected = "\n".join(map(literals.write, arguments)), literals.write(expected)
    elif not isinstance(arguments, str):
        raise ValueError("its input must be a list of arguments, or text with one on each line")
    elif not isinstance(expected, str):
        expected = literals.write(expected)
    literals.read_arguments(arguments)
    literals.read(expected)
    return arguments, expected


def _size(text: str) -> int:
    return len(text) if text.isascii() else len(text.encode(errors="replace"))


def read_tolerance(value: object) -> float:
    try:
        tolerance = math.nan if isinstance(value, bool) else float(str(value))
    except ValueError:
        tolerance = math.nan
    if not 0 <= tolerance < math.inf:
        raise ValueError(f"tolerance must be a number from 0 up, as 1e-6 is, and not {value!r}")
    return tolerance


def check_memory(
    cases: Sequence[Sequence[str]], files: Mapping[str, str], memory_bytes: int, *, are_calls: bool
) -> None:
    """Raises ValueError if the sandbox could run out of memory through no fault of a program."""
    texts = [*(text for case in cases for text in case), *files.values()]
    size = sum(map(len, texts))
    largest_result = max(len(expected) for _, expected in cases) if are_calls else 0
    needed = max(_MEMORY_FOR_TEXT * size, size + _MEMORY_FOR_RESULTS * largest_result)
    if needed > memory_bytes:
        raise ValueError(
            f"its {size / 1e6:.0f} MB of cases and files need sandbox_config.memory to be "
            f"{(needed >> 20) + 1}m or more"
        )
