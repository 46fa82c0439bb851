"""A run whose scorer lists each test's own result."""

from bench import Benchmark, BenchmarkMeta, Sample, Score, Scorer, generate, register, run_task
from bench.core import registry
from tests.support.command import write_jsonl
from tests.support.staged import HOSTILE

TESTS = [
    *({"name": f"test_many[{number}]", "status": "passed"} for number in range(3000)),
    {"name": "test_later", "status": "not_run", "message": "An earlier test ended the program."},
    {"name": f"test_odd[\n== {HOSTILE}]", "status": "failed", "message": f"No.\n{HOSTILE}"},
]


def stage_tests(folder, *lists):
    """One problem for each list of tests."""

    class Listing(Scorer):
        def score(self, state):
            tests = lists[int(state.sample.id)]
            return Score({"acc": 0}, metadata={"tests_ran": "one_process"}, tests=tests)

    folder.mkdir(exist_ok=True)
    path = write_jsonl(folder / "rows.jsonl", [{"id": str(n)} for n in range(len(lists))])
    meta = BenchmarkMeta(name="listed", dataset_id=str(path))
    register(
        Benchmark(meta, to_sample=lambda row: Sample("Go."), solver=generate(), scorer=Listing)
    )
    try:
        place = {"work_dir": folder, "no_timestamp": True}
        return run_task({"datasets": "listed", "model": "mock", **place})
    finally:
        registry.benchmarks.withdraw(lambda benchmark: benchmark.meta is meta)
