"""A run's code, in the file that its benchmark's own grader reads."""

import json
import re
from collections.abc import Callable, Iterator
from itertools import zip_longest

from bench.core.errors import InputError
from bench.core.records import Json, Outcome, Sample, StoredAttempt
from bench.reading.blocks import fenced
from bench.reading.code import with_stub
from bench.report.totals import need_attempts
from bench.store.selection import Selection

_FUTURE_IMPORT = re.compile(r"^from __future__ import", re.MULTILINE)

_Programs = dict[str, list[str]]
"""Each problem's code, by repeat. It is "" where an attempt has none."""


def samples(selection: Selection) -> Iterator[str]:
    """Errors are left out, as they are from our scores."""
    need_attempts(selection, "samples")
    if len(selection.benchmarks) > 1:
        raise InputError(
            f"A samples file is for one benchmark, and this run has "
            f"{', '.join(selection.benchmarks)}. Choose one with --benchmark."
        )
    yield from _LAYOUTS.get(selection.benchmarks[0], _human_eval)(selection)


def gaps(selection: Selection) -> Iterator[str]:
    """What to know before giving the file to a grader that wants every problem."""
    [name] = selection.benchmarks
    if name not in _LAYOUTS:
        return
    if selection.left_out():
        yield (
            "The grader wants every problem, so those left out are written with no code, and will "
            "fail there. A run with --skip-reference-check has code for them too."
        )
    if selection.run.status() != "complete":
        yield (
            "Attempts with no score are not in the file, and the grader may refuse it for that. "
            "Resume the run with --use-cache first."
        )


def _scored(selection: Selection) -> Iterator[tuple[StoredAttempt, str]]:
    for attempt in selection:
        if attempt.score and attempt.score.outcome is not Outcome.ERROR:
            yield attempt, attempt.score.extracted_prediction


def _programs(
    selection: Selection, whole: Callable[[str, Sample], str] = lambda code, sample: code
) -> _Programs:
    """With the problems that were left out, since these graders refuse a file that lacks one."""
    [name] = selection.benchmarks
    programs: _Programs = {}
    subsets: dict[str, str] = {}

    def of(subset: str, problem_id: str) -> list[str]:
        if (other := subsets.setdefault(problem_id, subset)) != subset:
            raise InputError(
                f"A samples file has only ids, and {problem_id!r} is in both {other} and {subset}. "
                "Choose one with --subset."
            )
        return programs.setdefault(problem_id, [])

    for attempt, code in _scored(selection):
        of(attempt.key.subset, attempt.key.problem_id).append(whole(code, attempt.sample))
    repeats = selection.run.left_out(name)
    for problem in selection.left_out():
        of(problem.subset, problem.problem_id).extend([""] * repeats[problem])
    return programs


def _after_a_prompt(code: str) -> str:
    """Graders put the prompt first, and nothing may come before a `__future__` import."""
    return f"exec({code!r}, globals())\n" if _FUTURE_IMPORT.search(code) else code


def _human_eval(selection: Selection) -> Iterator[str]:
    for attempt, code in _scored(selection):
        yield _line({"task_id": attempt.key.problem_id, "completion": _after_a_prompt(code)})


def _bigcodebench(selection: Selection) -> Iterator[str]:
    def whole(code: str, sample: Sample) -> str:
        entry_point = sample.metadata.get("entry_point", "task_func")
        return with_stub(sample.question, code, entry_point)[1] if code.strip() else ""

    for problem_id, programs in _programs(selection, whole).items():
        for program in programs:
            row = {"task_id": problem_id, "solution": _after_a_prompt(program)}
            if row["solution"] != program or "```" in program:
                row["response"] = fenced(program)  # For a replay, which would misread the other.
            yield _line(row)


def _livecodebench(selection: Selection) -> Iterator[str]:
    programs = sorted(_programs(selection).items())
    rows = [{"question_id": problem_id, "code_list": codes} for problem_id, codes in programs]
    yield json.dumps(rows, indent=2) + "\n"


def _cruxeval(selection: Selection) -> Iterator[str]:
    yield json.dumps(_programs(selection), indent=2) + "\n"


def _ds1000(selection: Selection) -> Iterator[str]:
    """Its grader takes line N for problem N, so later repeats follow all the first ones."""
    programs = _programs(selection)
    ids = sorted(programs, key=lambda name: (len(name), name))
    for codes in zip_longest(*(programs[name] for name in ids)):
        for name, code in zip(ids, codes, strict=True):
            if code is not None:
                number = int(name) if name.isdecimal() else name
                yield _line({"id": number, "code": code, "metadata": {"problem_id": number}})


def _line(row: Json) -> str:
    return json.dumps(row) + "\n"


_LAYOUTS: dict[str, Callable[[Selection], Iterator[str]]] = {
    "bigcodebench": _bigcodebench,
    "cruxeval": _cruxeval,
    "ds1000": _ds1000,
    "livecodebench": _livecodebench,
}
"""By the name that the run stores, so that an export needs neither the benchmark nor its data."""
