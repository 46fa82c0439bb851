"""Holds the verdicts of a run that was made from a pack against the pack's own."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from math import isclose, isnan
from typing import NamedTuple

from bench.core.errors import InputError
from bench.core.records import Json, Score
from bench.core.results import RunResult
from bench.report.comparison import compare
from bench.report.console import results_console, table
from bench.report.sides import sides_of
from bench.report.summary import print_summary
from bench.report.text import inert
from bench.store import queries
from bench.store.reader import StoredRun

_ROUNDING = 1e-6
_LISTED = 50


class Differing(NamedTuple):
    benchmark: str
    subset: str
    problem_id: str
    repeat: int
    before: str
    after: str | None
    """None if the attempt has no verdict now."""
    scores_before: Json
    scores_after: Json


@dataclass
class Reproduction:
    result: RunResult
    verdicts: int
    """How many the pack has."""
    differences: list[Differing]
    faults: list[str]
    """What else keeps the pack from being borne out."""
    notes: list[str]

    @property
    def is_borne_out(self) -> bool:
        return not (self.differences or self.faults)

    def to_json(self) -> Json:
        found = {**vars(self), "differences": [one._asdict() for one in self.differences]}
        return {"reproduced": self.is_borne_out, "run": found.pop("result").to_json(), **found}


def reproduction(
    packed: StoredRun, run: StoredRun, result: RunResult, notes: list[str], *, is_repeat: bool
) -> Reproduction:
    """With `is_repeat`, the replies are new ones."""
    result.flips = None
    verdicts, differences = 0, []
    for name in packed.benchmarks():
        before, after = _verdicts(packed, name), _verdicts(run, name)
        verdicts += len(before)
        for key, old in before.items():
            if (new := after.get(key)) is None:
                differences.append(Differing(name, *key, str(old.outcome), None, old.value, {}))
            elif old.outcome != new.outcome or not _are_alike(old.value, new.value):
                outcomes = str(old.outcome), str(new.outcome)
                differences.append(Differing(name, *key, *outcomes, old.value, new.value))
    faults = [] if verdicts else ["The pack has no verdict to hold this run against."]
    if not is_repeat:
        faults += _unchecked(packed, run)
        if not differences:
            faults += islice(_misreported(packed.result(), result), _LISTED)
    if differences and is_repeat:
        with suppress(InputError):  # No attempt was scored.
            found = compare(sides_of([packed, run]))
            notes += [f"{one.benchmark}: {found.sentence(one)}" for one in found.comparisons]
    return Reproduction(result, verdicts, differences, faults, notes)


def _verdicts(run: StoredRun, name: str) -> dict[tuple[str, str, int], Score]:
    if name not in run.benchmarks():
        return {}
    return {
        (subset, str(item.group_id), int(str(item.sample_id).rpartition("#")[2])): item.score
        for subset, item in run.scores(name, whole=False)
    }


def _are_alike(old: Json, new: Json) -> bool:
    return all(name in new and _is_close(value, new[name]) for name, value in old.items())


def _is_close(old: object, new: object) -> bool:
    if not (isinstance(old, int | float) and isinstance(new, int | float)):
        return old == new
    return isclose(old, new, rel_tol=_ROUNDING, abs_tol=_ROUNDING) or (isnan(old) and isnan(new))


def _unchecked(packed: StoredRun, run: StoredRun) -> Iterator[str]:
    for name, row in packed.benchmarks().items():
        if run.benchmarks()[name]["grading"] == row["grading"]:
            yield f"{name} was not graded again, because the pack's settings leave it out."
    kept = queries.kept_verdicts(run)
    for key, reason in islice(kept.items(), _LISTED):
        yield f"{key.benchmark} {key.attempt_id} was not graded again, because {reason}."
    if len(kept) > _LISTED:
        yield f"The same holds for {len(kept) - _LISTED:,} more."


def _misreported(packed: RunResult, now: RunResult) -> Iterator[str]:
    """Programs vote by their results, which may vary although their verdicts do not."""
    rows = {(row.benchmark, row.subset): row.metrics for row in now.results}
    for row in packed.results:
        for metric, said in row.metrics.items():
            found = rows.get((row.benchmark, row.subset), {}).get(metric)
            if not (found and (metric.startswith("vote@") or _is_close(said.value, found.value))):
                given = f"{found.value:.3f}" if found else "none"
                yield (
                    f"The pack reports {metric} of {row.benchmark} ({row.subset}) as "
                    f"{said.value:.3f}, and its verdicts give {given}."
                )


def print_reproduction(found: Reproduction) -> None:
    print_summary(found.result)
    console, shown = results_console(), found.differences[:_LISTED]
    console.print()
    if shown:
        rows = (
            (one.benchmark, _problem(one, found.result), str(one.repeat), *_before_and_after(one))
            for one in shown
        )
        console.print(table(("benchmark", "problem", "repeat", "in the pack", "now"), rows))
        if more := len(found.differences) - len(shown):
            console.print(f"and {more:,} more, which --json lists")
        console.print()
    for line in filter(None, (*found.notes, _conclusion(found), *found.faults)):
        console.print(inert(line))


def _conclusion(found: Reproduction) -> str:
    total, differing = found.verdicts, len(found.differences)
    if differing and total == 1:
        return "The pack's only verdict came out otherwise."
    if differing:
        return f"{differing:,} of the pack's {total:,} verdicts came out otherwise."
    if found.faults:
        return ""
    if total == 1:
        return "Reproduced: the pack's only verdict is the same."
    return f"Reproduced: none of the pack's {total:,} verdicts differs."


def _problem(one: Differing, result: RunResult) -> str:
    report = result.reports.get(one.benchmark)
    return f"{one.subset}/{one.problem_id}" if report and len(report.rows) > 1 else one.problem_id


def _before_and_after(one: Differing) -> tuple[str, str]:
    if one.before != one.after:
        return one.before, one.after or "no verdict"
    old, new = one.scores_before, one.scores_after
    name = next(name for name in old if not _are_alike({name: old[name]}, new))
    return f"{name} {old[name]}", f"{name} {new.get(name)}"
