"""A benchmark's problems, by subset."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

from bench.core.errors import InputError, refuse_unknown
from bench.core.meta import DEFAULT_SUBSET, BenchmarkMeta
from bench.core.records import OVERALL, Sample


class DatasetDict(dict[str, list[Sample]]):
    """Problems by subset."""

    def __init__(self, *args: Any, **subsets: list[Sample]) -> None:
        super().__init__(*args, **subsets)
        self.other_ids: set[str] = set()
        """Ids that the benchmark has and this run's choice leaves out. Their saved replies are
        skipped, where an unknown id is refused."""
        self.has_unknown_others = False
        """Whether there may be more of those than `other_ids` has."""
        self.other_subsets: set[str] = set()
        """The benchmark's subsets that are not here."""
        self.order: dict[str, list[str]] = {}
        """Each subset's ids as its data lists them, before `sample_filter` and any shuffle."""

    @classmethod
    def from_dataset(
        cls,
        dataset: Iterable[Sample],
        subset_list: Sequence[str] | None = None,
        limit: float | None = None,
        repeats: int = 1,
    ) -> "DatasetDict":
        """Group problems by `subset_key`, keeping those in `subset_list` if there is one.

        `repeats` makes no copies: a run holds a problem once, and repeats it as `--repeats` says.
        """
        groups = cls({name: [] for name in subset_list or ()})
        for sample in dataset:
            name = sample.subset_key or DEFAULT_SUBSET
            if not subset_list or name in groups:
                groups.setdefault(name, []).append(sample)
            else:
                groups.other_ids.add(sample.id)
        return groups.limited(limit)

    def limited(self, limit: float | None) -> "DatasetDict":
        """The first `limit` problems of each subset; a float is a share, and at least one."""
        return self._narrowed(
            {name: samples[: _count(limit, len(samples))] for name, samples in self.items()}
        )

    def only(self, asked: Sequence[str] | None, meta: BenchmarkMeta) -> "DatasetDict":
        """The subsets that the user `asked` for, or else those of the benchmark that are here."""
        refuse_unknown(f"subset of {meta.name}:", asked or (), self)
        names = [name for name in meta.subset_list if name in self]
        return self._narrowed({name: self[name] for name in names or self})

    def _narrowed(self, subsets: dict[str, list[Sample]]) -> "DatasetDict":
        kept = DatasetDict(subsets)
        kept.other_ids = (self.other_ids | self._ids()) - kept._ids()
        kept.other_subsets = (self.other_subsets | self.keys()) - kept.keys()
        return kept

    def _ids(self) -> set[str]:
        return {sample.id for samples in self.values() for sample in samples}

    def check_ids(self, benchmark: str) -> None:
        if OVERALL in self and len(self) > 1:
            raise InputError(f"{benchmark}: {OVERALL!r} names the total. Rename that subset.")
        for subset, samples in self.items():
            for problem_id, count in Counter(sample.id for sample in samples).most_common(1):
                if count > 1:
                    raise InputError(
                        f"{benchmark}: {count} problems in subset {subset!r} have the id "
                        f"{problem_id!r}. Give each its own."
                    )


def filtered(loaded: Mapping[str, Iterable[Sample]], keep: Callable[[Sample], bool]) -> DatasetDict:
    """The problems that `keep` accepts, with a record of the others."""
    whole = DatasetDict({name: list(samples) for name, samples in loaded.items()})
    if isinstance(loaded, DatasetDict):
        whole.other_ids, whole.other_subsets = loaded.other_ids, loaded.other_subsets
    kept = whole._narrowed({name: list(filter(keep, rows)) for name, rows in whole.items()})
    kept.order = {name: [sample.id for sample in rows] for name, rows in whole.items()}
    return kept


def with_only(dataset: DatasetDict, keys: Collection[tuple[str, str]]) -> DatasetDict:
    """The problems that have one of these subsets and ids."""
    return dataset._narrowed(
        {name: [row for row in rows if (name, row.id) in keys] for name, rows in dataset.items()}
    )


def _count(limit: float | None, size: int) -> int:
    if limit is None:
        return size
    if isinstance(limit, int):
        return limit
    return max(1, int(limit * size + 1e-9))  # 0.29 * 100 is a hair under 29.
