"""A dataset's rows, where they come from, and how they become problems."""

import ast
import json
import re
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from functools import lru_cache
from math import isnan
from pathlib import Path
from typing import Any, Protocol, Self
from unicodedata import normalize

from bench.core.errors import InputError
from bench.core.meta import BenchmarkMeta
from bench.core.records import Json, Sample

ID_FIELDS = ("task_id", "question_id", "key", "name", "unique_id", "id")

_QUOTED = r"""[uUrR]?(?:'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+")"""
_LIST_OF_QUOTED = re.compile(rf"\[\s*(?:(?:{_QUOTED})\s*,?\s*)*+]")


class Row(Json):
    """A record of a file. Looking a field up forgives case, spaces, hyphens and underscores."""

    place = "a row"
    """The file and line, for messages."""
    number = 0
    """Its position in its table, from 0."""
    written: "Row | None" = None
    """The same record with its decimals as text, so that `2.50` keeps its zero."""

    def __missing__(self, name: str) -> Any:
        key = self.key(name)
        if key is None:
            raise KeyError(name)
        return self[key]

    def key(self, name: str) -> str | None:
        """How this record spells the field `name`."""
        if name in self:
            return name
        wanted = folded(name)
        return next((key for key in self if folded(key) == wanted), None)

    def get(self, name: str, default: Any = None) -> Any:
        key = self.key(name)
        return default if key is None else self[key]

    def text(self, name: str) -> str:
        """A field as it was typed; "" if it is empty or absent."""
        value = (self.written or self).get(name)
        if isinstance(value, list | dict):
            raise InputError(f"{self.place}: {name} must be text, not a list or an object.")
        return as_text(value)

    def texts(self, name: str) -> list[str]:
        """A field that holds one text or a list of them, each stripped."""
        value = (self.written or self).get(name)
        items = value if isinstance(value, list) else [value]
        return [Row({name: item}).at(self.place).text(name).strip() for item in items]

    def at(self, place: str) -> Self:
        self.place = place
        return self


@lru_cache(maxsize=4096)
def folded(name: str) -> str:
    return re.sub(r"[\s_\-\u200b\ufeff]+", "", normalize("NFKC", name)).casefold()


def as_text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and (value.is_integer() or isnan(value)):
        return "" if isnan(value) else str(int(value))  # As data frames store 7 and a gap.
    return "" if value is None else str(value)


def texts_listed_in(cell: str) -> list[str] | None:
    """A table holds a list as JSON or, if it came from a data frame, as Python or NumPy writes it.

    NumPy writes no commas, so that Python itself would join the texts into one.
    """
    with suppress(ValueError, RecursionError):
        listed = json.loads(cell.strip())
        if isinstance(listed, list) and all(isinstance(one, str) for one in listed):
            return listed
    if _LIST_OF_QUOTED.fullmatch(cell.strip()):
        with suppress(ValueError, SyntaxError):
            return [ast.literal_eval(quoted) for quoted in re.findall(_QUOTED, cell)]
    return None


class DataSource(Protocol):
    """Finds a benchmark's files, and downloads them if need be."""

    def subsets(self, meta: BenchmarkMeta) -> list[str]:
        """`meta.subset_list`, or those that the user's own copy of the data holds."""

    def rows(
        self, meta: BenchmarkMeta, subset: str, split: str, expected: Collection[str] = ()
    ) -> list[Row]:
        """`expected` names some columns, which helps to find a table's header."""

    def paths(self, meta: BenchmarkMeta, subset: str, split: str) -> list[Path]:
        """The files that `rows` reads."""

    def path(self, meta: BenchmarkMeta, name: str) -> Path:
        """The file `name` of `meta.files`, or its copy `name.gz`."""

    def hashes(self) -> dict[str, str]:
        """The SHA-256 of each file read so far, by name."""

    def notes(self) -> list[str]:
        """What a reader of the scores should know about those files."""


def to_samples(records: Iterable[Json], convert: Callable[[Json], Sample]) -> list[Sample]:
    """Make a problem of each record, with an id. A fault is reported with its file and line."""
    samples = []
    places: dict[tuple[str | None, str], str] = {}
    for number, record in enumerate(records):
        place = getattr(record, "place", f"row {number + 1}")
        try:
            sample = convert(record)
        except KeyError as error:
            raise InputError(
                f"{place}: there is no field {error}. The fields are: {', '.join(record)}. "
                "Check that the file is for this benchmark."
            ) from error
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise InputError(
                f"{place}: the row is not what this benchmark expects "
                f"({type(error).__name__}: {error}). Mend or remove it."
            ) from error
        if not isinstance(sample, Sample):
            raise InputError(f"record_to_sample must return a Sample, not {sample!r:.60}.")
        sample.id = str(sample.id) or problem_id(record, number)
        if not isinstance(sample.target, list | dict):
            sample.target = as_text(sample.target)
        if earlier := places.get((sample.subset_key, sample.id)):
            raise InputError(
                f"{place}: the id {sample.id!r} is a duplicate of that at {earlier}. "
                "Give each problem its own."
            )
        places[sample.subset_key, sample.id] = place
        samples.append(sample)
    return samples


def problem_id(record: Json, row_number: int) -> str:
    ids = (as_text(record.get(field)).strip() for field in ID_FIELDS)
    return next(filter(None, ids), str(row_number))
