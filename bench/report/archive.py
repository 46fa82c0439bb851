"""The attempts that report.html carries: compressed in bundles, and as many as fit."""

import heapq
import zlib
from base64 import b64encode
from typing import Any, NamedTuple

from bench.core.records import Json, Outcome, StoredAttempt
from bench.report.attempts import attempt_view, problem_view
from bench.report.overview import GridRow, as_cells
from bench.store.export import json_line

_REPEATS_PER_BUNDLE = 10
_LONGEST_TEXT = 30_000
_MOST_TESTS = 200
_LARGEST_IMAGE = 200_000
_BUNDLES_AT_LEAST = 8
_BUNDLES_TO_JUDGE_SIZE_BY = 50
_SMALLEST_BUNDLE = 200
_CORRECT = as_cells([Outcome.CORRECT])


class _Bundle(NamedTuple):
    worth: int
    name: str
    attempts: int
    packed: str


class Archive:
    """Keeps every problem's first repeats before any later ones, and lost points before won."""

    def __init__(self, benchmarks: list[Json], with_code: set[str], size: int) -> None:
        """`benchmarks` are those of the overview: only what its grids list can be opened."""
        self._numbers = {
            (benchmark["name"], benchmark["subsets"][subset], problem_id): number
            for benchmark in benchmarks
            for number, subset, problem_id, _ in benchmark["grid"]
        }
        self._ranks = _ranks([row for benchmark in benchmarks for row in benchmark["grid"]], size)
        self._with_code = with_code
        self._size = self._room = size
        self._kept: list[_Bundle] = []
        self._waiting: list[StoredAttempt] = []
        self._seen = 0

    def add(self, attempt: StoredAttempt) -> None:
        """Attempts must come in order of problem and repeat."""
        if attempt.left_out:
            return
        if self._waiting and _place(attempt) != _place(self._waiting[0]):
            self._bundle()
        self._waiting.append(attempt)
        self._seen += 1

    def finish(self) -> Json:
        if self._waiting:
            self._bundle()
        return {
            "repeatsPerBundle": _REPEATS_PER_BUNDLE,
            "held": sum(bundle.attempts for bundle in self._kept),
            "total": self._seen,
            "bundles": {bundle.name: bundle.packed for bundle in self._kept},
        }

    def _bundle(self) -> None:
        attempts, self._waiting = self._waiting, []
        problem, part = _place(attempts[0])
        name = f"{self._numbers.get(problem)}.{part}"
        if name not in self._ranks or not self._is_likely_to_stay(self._ranks[name]):
            return
        packed = _packed(attempts, is_code=problem[0] in self._with_code)
        if len(packed) > self._size / _BUNDLES_AT_LEAST:
            return
        heapq.heappush(self._kept, _Bundle(-self._ranks[name], name, len(attempts), packed))
        self._room -= len(packed)
        while self._room < 0:
            self._room += len(heapq.heappop(self._kept).packed)

    def _is_likely_to_stay(self, rank: int) -> bool:
        """Packing is most of the cost, so it is spared for what better bundles would push out."""
        if len(self._kept) < _BUNDLES_TO_JUDGE_SIZE_BY:
            return True
        usual_size = (self._size - self._room) / len(self._kept)
        return rank * usual_size < self._size


def _ranks(grid: list[GridRow], size: int) -> dict[str, int]:
    """The names of the bundles that could fit, from 0 for the one most worth keeping."""
    starts = (
        # The checksum spreads what is kept over all subsets.
        (
            start,
            set(cells[start : start + _REPEATS_PER_BUNDLE]) == {_CORRECT},
            zlib.crc32(b"%d" % number),
            number,
        )
        for number, _, _, cells in grid
        for start in range(0, len(cells), _REPEATS_PER_BUNDLE)
    )
    best = heapq.nsmallest(size // _SMALLEST_BUNDLE, starts)
    return {
        f"{number}.{start // _REPEATS_PER_BUNDLE}": rank
        for rank, (start, *_, number) in enumerate(best)
    }


def _place(attempt: StoredAttempt) -> tuple[tuple[str, str, str], int]:
    return attempt.key[:3], attempt.key.repeat // _REPEATS_PER_BUNDLE


def _packed(attempts: list[StoredAttempt], *, is_code: bool) -> str:
    bundle = {
        "problem": problem_view(attempts[0].sample, is_code=is_code),
        "attempts": [
            attempt_view(one, is_code=is_code, most_tests=_MOST_TESTS) for one in attempts
        ],
    }
    text = json_line(bundle)
    if len(text) > _LONGEST_TEXT:
        text = json_line(_shortened(bundle))
    return b64encode(zlib.compress(text, 2)).decode()


def _shortened(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _shortened(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_shortened, value))
    if not isinstance(value, str) or len(value) <= _LONGEST_TEXT:
        return value
    if value.startswith("data:image/"):
        return value if len(value) <= _LARGEST_IMAGE else "a large image, which bench view shows"
    half = _LONGEST_TEXT // 2
    gap = f"\n\n[{len(value) - 2 * half:,} characters are left out here; bench view has them]\n\n"
    return value[:half] + gap + value[-half:]
