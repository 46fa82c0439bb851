"""Describes the sandboxes that a benchmark uses, and the exact versions of their packages."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from bench.core.attempts import without_versions
from bench.core.benchmark import Parts
from bench.core.context import Context
from bench.core.errors import BenchError
from bench.core.once import Once
from bench.core.records import Json, Sample
from bench.runner.problems import Plan
from bench.sandbox.providers import cgroups
from bench.store.rows import Row, environment_row

_DESCRIPTIONS_KEPT = 1000
_CHANGES_NAMED = 3


def describe(parts: Parts, sample: Sample) -> Json:
    """The sandbox of one problem, which is made if need be. Raises BenchError if it cannot be."""
    context = parts.context
    if parts.scorer.runs_programs:
        return context.sandbox(sample).describe()
    spec = context.spec_for(sample)
    alike = repr(replace(spec, files={}, variables={}))
    check = partial(context.resources.environments().check, spec)
    return context.shared(_descriptions).get(alike, check)


def _descriptions(context: Context) -> Once[Json]:
    return Once(_DESCRIPTIONS_KEPT)


def used_by(plan: Plan) -> tuple[list[Json], list[Json]]:
    """The descriptions of its pools, and of its attempts' own environments that have packages."""
    pools = [pool.describe() for pool in plan.parts.context.sandboxes]
    return pools, list(_own_environments(plan.parts, (problem.sample for problem in plan.kept)))


def notes_on_limits(pools: Iterable[Json]) -> list[str]:
    """A warning, if the engine did not apply some limit to these pools."""
    lists = (pool["missing_limits"] for pool in pools if "missing_limits" in pool)
    missing = {name for names in lists for name in names.split(", ")}
    return [cgroups.note_on_sandboxes(missing)] if missing else []


def _own_environments(parts: Parts, samples: Iterable[Sample]) -> Iterator[Json]:
    seen = set()
    for sample in samples if parts.uses_environments else ():
        spec = parts.context.spec_for(sample)
        kind = (tuple(spec.packages), spec.python, spec.image, spec.dockerfile)
        if spec.installs and kind not in seen:
            seen.add(kind)
            with suppress(BenchError):  # Its attempts will say why.
                yield describe(parts, sample)


def merged(descriptions: Sequence[Json]) -> Json | None:
    """One description of several pools, which lists each value in which they differ."""
    each = list(map(without_versions, descriptions))
    whole: Json = {}
    for key in dict.fromkeys(key for one in each for key in one):
        values = [one[key] for one in each if key in one]
        are_texts = all(isinstance(value, str) for value in values)
        whole[key] = ", ".join(dict.fromkeys(values)) if are_texts else values[0]
    return whole or None


def change_of_versions(parts: Parts, samples: list[Sample], held: Sequence[Row]) -> str | None:
    """How these problems' packages differ from all the rows of `environment` in `held`."""
    now = list(_own_environments(parts, samples))
    if parts.scorer.runs_programs:
        pools = {id(pool): pool for pool in map(parts.context.sandbox, samples)}
        now += [pool.describe() for pool in pools.values()]
    for row in filter(None, map(environment_row, now)):
        changes = min((_changes(_versions(old), _versions(row)) for old in held), key=len)
        if changes:
            more = len(changes) - _CHANGES_NAMED
            return ", ".join(changes[:_CHANGES_NAMED]) + (f" and {more} more" if more > 0 else "")
    return None


def _versions(row: Row) -> dict[str, str]:
    return {"Python": row["details"].get("python"), **row["packages"]}


def _changes(old: dict[str, str], new: dict[str, str]) -> list[str]:
    return [
        f"{name} from {old.get(name) or 'none'} to {new.get(name) or 'none'}"
        for name in {**old, **new}
        if old.get(name) != new.get(name)
    ]
