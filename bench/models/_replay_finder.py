"""Finds the problem of a run that a saved reply answers."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import cached_property
from pathlib import Path

from bench.core.aliases import meaning
from bench.core.errors import InputError
from bench.core.registry import benchmarks
from bench.core.subsets import DatasetDict
from bench.models._replay_layouts import Label

Problem = tuple[str, str, str]
"""A benchmark, a subset and an id."""


class Finder:
    def __init__(
        self, path: Path, datasets: Mapping[str, DatasetDict], labels: Collection[Label]
    ) -> None:
        self.note: str | None = None
        """What was assumed, where the file does not say."""
        self._path = path
        self._words = set(re.split(r"[\W_]+", path.name.lower()))
        self._datasets = datasets
        self._labels = labels
        self._named_subsets = {self._unaliased(label).subset for label in labels}
        self._homes: dict[str, list[Problem]] = defaultdict(list)
        for benchmark, subsets in datasets.items():
            for subset, samples in subsets.items():
                for sample in samples:
                    self._homes[sample.id].append((benchmark, subset, sample.id))

    def find(self, label: Label, place: str) -> Problem | None:
        """None for a problem that the benchmark has and the run leaves out."""
        label = self._unaliased(label)
        if label.position is not None:
            label = Label(self._ids_in_order[label.position])
        if label.benchmark and label.benchmark in self._other_benchmarks:
            raise InputError(
                f"{place}: the row is a reply to {label.benchmark}, which is not being run. "
                "Name that benchmark too, or remove the row."
            )
        own = self._datasets.get(label.benchmark)
        datasets = self._datasets.values() if own is None else [own]
        is_of_other_subset = any(label.subset in dataset.other_subsets for dataset in datasets)
        matches = self._homes.get(label.problem_id, [])
        if len(matches) > 1:
            matches = [
                match
                for match in matches
                if label.benchmark in ("", match[0]) and label.subset in ("", match[1])
            ]
        if not matches:
            is_known = (label.problem_id in d.other_ids or d.has_unknown_others for d in datasets)
            if is_of_other_subset or any(is_known):
                return None
            raise InputError(
                f"{place}: {' and '.join(self._datasets)} has no problem with the id "
                f"{label.problem_id!r}. Its ids look like {next(iter(self._homes), '')!r}. "
                "Check that the file is for this benchmark and these subsets."
            )
        if len(matches) > 1:
            return self._named_by_file(matches, place)
        if not label.subset:
            self._doubt(*matches[0][:2])
        # One subset may be part of another, so its replies count unless this one has its own.
        return None if is_of_other_subset and matches[0][1] in self._named_subsets else matches[0]

    def _unaliased(self, label: Label) -> Label:
        benchmark, subset = meaning(label.benchmark, self._datasets)
        if benchmark == label.benchmark or label.benchmark in self._other_benchmarks:
            return label
        return label._replace(benchmark=benchmark, subset=subset or label.subset)

    @cached_property
    def _other_benchmarks(self) -> set[str]:
        return set(benchmarks.names()) - self._datasets.keys()  # It scans for plugins.

    def _doubt(self, benchmark: str, subset: str) -> None:
        dataset = self._datasets[benchmark]
        named = self._words & dataset.other_subsets
        if named and not self.note and self._words.isdisjoint(dataset):
            self.note = (
                f"The replies are graded for the subset {subset}, although the file's name says "
                f"{min(named)}. If they are for that, set subset_list."
            )

    def _named_by_file(self, matches: list[Problem], place: str) -> Problem:
        """CRUXEval's files tell `input` from `output` by their names alone."""
        first, second = matches[:2]
        fix = 'Say which in a "benchmark" or "subset" field on each row, or run just one.'
        if len({benchmark for benchmark, _, _ in matches}) == 1:
            named = [match for match in matches if match[1].lower() in self._words]
            if len(named) == 1:
                self.note = (
                    f"The replies are taken to be for the subset {named[0][1]}, from the file's "
                    "name. If they are not, set subset_list."
                )
                return named[0]
            fix = f'Give each row a "subset" field, or choose one as in {_choice(*first[:2])}.'
        raise InputError(
            f"{place}: the id {first[2]!r} is in both {first[0]}/{first[1]} and "
            f"{second[0]}/{second[1]}. {fix}"
        )

    @cached_property
    def _ids_in_order(self) -> list[str]:
        """For a file that has no ids."""
        fault = f"{self._path} has no ids, only an order,"
        if len(self._datasets) > 1:
            raise InputError(f"{fault} so it is for one benchmark. Run just that one.")
        [(name, dataset)] = self._datasets.items()
        if len(dataset) != 1:
            choice = _choice(name, next(iter(dataset), "NAME"))
            raise InputError(f"{fault} so it is for one subset. Choose it as in {choice}.")
        [(subset, samples)] = dataset.items()
        ids = dataset.order.get(subset) or [sample.id for sample in samples]
        count = len(self._labels)
        # The start of a longer list need not be the start of a selection from it.
        if count > len(ids) or (count < len(ids) and dataset.other_ids.difference(ids)):
            raise InputError(
                f"{fault} and it lists {count} problems where {name}/{subset} has {len(ids)}. "
                "Run the subset and the version of the data that it was made from."
            )
        self.note = (
            f"The file has no ids, so its {count} items are taken to answer the problems "
            f"{ids[0]} to {ids[count - 1]}, in the dataset's order."
        )
        return ids


def _choice(benchmark: str, subset: str) -> str:
    return f"""--dataset-args '{{"{benchmark}": {{"subset_list": ["{subset}"]}}}}'"""
