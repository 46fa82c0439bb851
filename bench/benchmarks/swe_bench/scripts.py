"""Takes a row's `eval_script` apart, so that bench's own steps can stand between its parts."""

import re
from typing import NamedTuple

from bench.core.errors import InputError

_START = ">>>>> Start Test Output"
_END = ">>>>> End Test Output"
_TEST_PATCH = re.compile(r"git apply [^<]*<< ?['\"]?(\w+)['\"]?")
# These only fill the log, or restore the tests, which bench does itself.
_NOT_NEEDED = re.compile(
    r"#!.*|set -[eux]*o pipefail|set -[eux]+"
    r"|git status|git show|git (-c \S+ )?diff( \w+)?|git checkout [0-9a-f]{7,} .*"
)
_ACTIVATES = re.compile(r"(source|\.|export|unset|conda activate) [^;&|]*|.*&& locale-gen")
_SAFE_TO_RUN_ONCE = re.compile(r"source \S+/activate|conda activate \S+")


class Steps(NamedTuple):
    """As in a RepoTask."""

    setup: list[str]
    test_patch: str
    before_tests: list[str]
    test_command: str


def activates(line: str) -> bool:
    return bool(_ACTIVATES.fullmatch(line))


def steps_of(script: str, place: str) -> Steps:
    is_from_windows = script.partition("\n")[0].endswith("\r")
    lines = script.split("\r\n" if is_from_windows else "\n")
    setup: list[str] = []
    test_patch = ""
    for number, line in enumerate(lines):
        if _START in line:
            break
        if (found := _TEST_PATCH.fullmatch(line)) and found[1] in lines[number:]:
            end = lines.index(found[1], number)
            setup, test_patch = lines[:number], "\n".join(lines[number + 1 : end]) + "\n"
            del lines[: end + 1]
            break
    start, end = (next((n for n, x in enumerate(lines) if m in x), -1) for m in (_START, _END))
    if not 0 <= start < end - 1:
        raise InputError(
            f"{place}: eval_script has no test command between the lines with {_START!r} and "
            f"{_END!r}. Add them, or leave eval_script out."
        )
    command = "\n".join(lines[start + 1 : end])
    if not test_patch:  # It applies the tests in a way of its own.
        activation = list(filter(activates, lines[:start]))
        return Steps(_needed(activation), "", _needed(lines[:start]), command)
    return Steps(_needed(setup), test_patch, _needed(lines[:start]), command)


def _needed(lines: list[str]) -> list[str]:
    kept: list[str] = []
    for line in lines:
        is_repeated = line in kept and _SAFE_TO_RUN_ONCE.fullmatch(line)
        if not (is_repeated or _NOT_NEEDED.fullmatch(line)):
            kept.append(line)
        elif kept and kept[-1].endswith(("then", "else", " do", "{")):
            kept.append(":")
    return kept
