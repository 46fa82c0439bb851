"""Narrows a run to the problems of `--problems`, `--problems-from` or a benchmark's own list."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from pathlib import Path

from bench.core.errors import InputError
from bench.core.records import Json
from bench.core.store import ProblemKey
from bench.core.subsets import DatasetDict, with_only
from bench.datasets.files import SUFFIXES
from bench.datasets.id_lists import Listed, read_ids
from bench.runner.config import TaskConfig


def choose(
    config: TaskConfig, datasets: Mapping[str, DatasetDict]
) -> dict[str, tuple[DatasetDict, Json | None]]:
    """Each benchmark's chosen problems and, unless that is all, the record of the selection.

    The choice is also written to `config` as whole ids, so that a resume needs no file or run.
    """
    origin: Json = {}
    listed = _listed(config.problems)
    if config.problems_from:
        origin, listed = in_earlier_run(config)
    if not (listed or any(config.args_for(name).problems for name in datasets)):
        return {name: (dataset, None) for name, dataset in datasets.items()}

    indexes = {name: _Index(name, dataset) for name, dataset in datasets.items()}
    common = _find(listed, indexes)
    chosen: dict[str, tuple[DatasetDict, Json | None]] = {}
    for name, dataset in datasets.items():
        own = _find(_listed(config.args_for(name).problems), {name: indexes[name]})
        keys = common[name] | own[name]
        if listed and not keys:
            raise InputError(f"None of the chosen problems is of {name}. Leave it out of the run.")
        kept, total = with_only(dataset, keys), sum(map(len, dataset.values()))
        if keys:
            config.set_args(name, problems=_whole_ids(kept, has_subsets=len(dataset) > 1))
        is_selection = 0 < len(keys) < total
        record = {"problems": len(keys), "of": total, **origin}
        chosen[name] = (kept, record) if is_selection else (dataset, None)
    return chosen


def in_earlier_run(config: TaskConfig) -> tuple[Json, list[Listed]]:
    """That run, and its problems at which some attempt ended as `config.outcome` says."""
    from bench.store import queries
    from bench.store.reader import StoredRun

    wanted = [outcome.value for outcome in config.outcome]
    with StoredRun(Path(config.problems_from or "")) as run:
        listed = [
            Listed(problem.problem_id, problem.subset, name)
            for name in run.benchmarks()
            for problem in queries.problem_outcomes(run, name)
            if not wanted or any(outcome in wanted for outcome in problem.outcomes)
        ]
        origin = {"run": run.info()["id"], "outcomes": wanted}
    if not listed:
        what = f"no attempt that ended as {' or '.join(wanted)}" if wanted else "no problems"
        raise InputError(f"{config.problems_from} has {what}, so there is nothing to run.")
    return origin, listed


def _listed(given: list[str] | None) -> list[Listed]:
    if given and len(given) == 1 and os.path.exists(path := os.path.expanduser(given[0])):
        # A task's id may be the name of its folder.
        return [Listed(given[0])] if os.path.isdir(path) else read_ids(Path(path))
    return [Listed(name) for name in given or ()]


def _whole_ids(dataset: DatasetDict, *, has_subsets: bool) -> list[str]:
    return [
        f"{subset}/{sample.id}" if has_subsets else sample.id
        for subset, samples in dataset.items()
        for sample in samples
    ]


class _Index:
    """Finds a problem by its id, by SUBSET/ID, or by the end of its id, as 53 for HumanEval/53."""

    def __init__(self, benchmark: str, dataset: DatasetDict) -> None:
        self.benchmark = benchmark
        self.by_name: defaultdict[str, set[ProblemKey]] = defaultdict(set)
        self._by_ending: defaultdict[str, set[ProblemKey]] = defaultdict(set)
        self._dataset = dataset
        for subset, samples in dataset.items():
            for sample in samples:
                key = (subset, sample.id)
                for name in (sample.id, f"{subset}/{sample.id}"):
                    self.by_name[name].add(key)
                for ending in (sample.id, sample.id.rpartition("/")[2]):
                    self._by_ending[ending.lower()].add(key)

    def find(self, one: Listed, subsets: Collection[str]) -> set[ProblemKey]:
        """`subsets` are all that its list names."""
        keys = self.by_name.get(one.problem_id, set())
        if not (keys or one.benchmark):
            keys = self._like(one.problem_id)
        # A lone subset is often named after its file, which may have been copied.
        has_other_name = len(self._dataset) == 1 and self._dataset.keys().isdisjoint(subsets)
        return keys if has_other_name or not one.subset else {k for k in keys if k[0] == one.subset}

    def leaves_out(self, subset: str, subsets: Collection[str]) -> bool:
        """Whether this run is of some of the list's subsets, and not of that one."""
        is_of_others = not self._dataset.keys().isdisjoint(subsets)
        is_elsewhere = is_of_others or subset in self._dataset.other_subsets
        return bool(subset) and subset not in self._dataset and is_elsewhere

    def _like(self, given: str) -> set[ProblemKey]:
        whole = re.sub(r"^(\d+)\.0+$", r"\1", given)  # pandas writes 3.0 if a column has a gap.
        keys = self._by_ending.get(given.lower()) or self._by_ending.get(whole, set())
        if len(ids := sorted({problem_id for _, problem_id in keys})) > 1:
            raise InputError(f"{given!r} could be {' or '.join(ids[:5])}. Give the whole id.")
        return keys


def _find(listed: list[Listed], indexes: Mapping[str, _Index]) -> dict[str, set[ProblemKey]]:
    found: dict[str, set[ProblemKey]] = {name: set() for name in indexes}
    subsets: defaultdict[str, set[str]] = defaultdict(set)
    for one in listed:
        subsets[one.benchmark].add(one.subset)
    # A list for another benchmark may have these ids, as HumanEval's has those of HumanEval+.
    is_for_others = subsets.keys().isdisjoint(indexes)
    for one in listed:
        if is_for_others and one.benchmark and one.problem_id.isdecimal():
            raise InputError(
                f"Those problems are of {one.benchmark}, whose numbers mean nothing in "
                f"{' or '.join(indexes)}. Run that benchmark, or choose others."
            )
        asked = [
            index
            for name, index in indexes.items()
            if is_for_others or one.benchmark in ("", name)
            if not index.leaves_out(one.subset, subsets[one.benchmark])
        ]
        matches = {index.benchmark: index.find(one, subsets[one.benchmark]) for index in asked}
        if asked and not any(matches.values()):
            raise _unknown(one, asked)
        for name, keys in matches.items():
            found[name] |= keys
    return found


def _unknown(one: Listed, indexes: list[_Index]) -> InputError:
    if not one.place and Path(one.problem_id).suffix.lower() in (".txt", *SUFFIXES):
        return InputError(f"There is no file {one.problem_id} of problems. Check the path.")
    known = [name for index in indexes for name in index.by_name]
    nearest = get_close_matches(one.problem_id, known[:5000], n=1, cutoff=0.8)
    hint = f"Did you mean {nearest[0]!r}?" if nearest else f"Its ids look like {known[:1]}."
    names = " or ".join(index.benchmark for index in indexes)
    place = f"{one.place}: " if one.place else ""
    return InputError(f"{place}There is no problem {one.problem_id!r:.80} in {names}. {hint}")
