import pytest

from bench.core.records import Sample, as_messages
from bench.core.store import Problem
from bench.store.writer import RunWriter
from tests.support.stored import PROMPT


@pytest.fixture
def run(tmp_path):
    """An open run of the benchmark `b`, with three attempts at its one problem."""

    def plan(run):
        run.update_benchmark("b", aggregation="mean", dataset_hashes={}, notes=[])
        run.plan("b", [Problem("default", Sample(as_messages(PROMPT), id="p"), 3)])
        run.update_benchmark("b", grading=run.use_grading("b", None, {}, "1", None))

    with RunWriter.create(tmp_path, "id", plan) as writer:
        yield writer
