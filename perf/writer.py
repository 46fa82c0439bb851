"""The single writer alone: attempts of 1 kB stored in run.db, each as a reply and a review"""

import time
from collections.abc import Iterator
from pathlib import Path

from bench.core.model import new_state
from bench.core.records import AttemptKey, ModelOutput, Outcome, Sample, Score, as_messages
from bench.core.store import Problem, Reply, Review
from bench.store.writer import RunWriter
from perf._timing import Figure

_ATTEMPTS = 10_000


def _attempts_a_second(folder: Path, batch: int) -> float:
    sample, output = Sample(as_messages("?"), id="0"), ModelOutput("x" * 1000)
    score = Score({"acc": 1.0}, "x" * 500, outcome=Outcome.CORRECT, vote="x" * 32)
    keys = [AttemptKey("perf", "default", "0", repeat) for repeat in range(_ATTEMPTS)]
    state = new_state("perf", keys[0], sample, [*sample.input, output.message], output)

    def plan(run: RunWriter) -> None:
        run.update_benchmark("perf", aggregation="mean", dataset_hashes={}, notes=[])
        run.plan("perf", [Problem("default", sample, _ATTEMPTS)])
        run.use_grading("perf", None, {}, "1", None)

    folder.mkdir()
    with RunWriter.create(folder, "perf", plan) as run:
        began = time.perf_counter()
        for start in range(0, _ATTEMPTS, batch):
            some = keys[start : start + batch]
            run.save([Reply(key, 0, state) for key in some], [Review(key, score) for key in some])
        return _ATTEMPTS / (time.perf_counter() - began)


def measure(folder: Path) -> Iterator[Figure]:
    for batch in (1, 100):
        rate = _attempts_a_second(folder / str(batch), batch)
        yield Figure(f"attempts a second, {batch} in each commit", rate)
