"""EvalPlus's benchmarks and MBPP, on the public data."""

import gzip
import json

import pytest

from bench.runner.validation import validate
from tests.support.replays import regraded

# Right, but so slow that the processor decides whether they end within the default limits.
CLOSE_TO_THE_LIMIT = {"Mbpp/160", "Mbpp/392", "Mbpp/599"}
DATASETS = {
    "humaneval_plus": "HumanEvalPlus-v0.1.9.jsonl.gz",
    "mbpp_plus": "MbppPlus-v0.1.0.jsonl.gz",
}


def regraded_where(wanted, shared_data, folder, name, **args):
    with gzip.open(shared_data / "replies" / name / "qwen2.5-coder-7b.jsonl.gz") as lines:
        kept = b"".join(line for line in lines if wanted(json.loads(line)["task_id"]))
    (path := folder / "replies.jsonl.gz").write_bytes(gzip.compress(kept))
    dataset = shared_data / "older" / DATASETS[name]
    return regraded(path, name, folder, {"dataset_id": dataset, **args})


def verdicts(shared_data, folder, name):
    """Ours and upstream's, each as (base, plus), by problem."""
    graded = regraded_where(lambda key: key not in CLOSE_TO_THE_LIMIT, shared_data, folder, name)
    ours = {key: (s.value["base_acc"], s.value["acc"]) for key, (s, _) in graded.items()}
    return ours, {key: (row["base_passed"], row["passed"]) for key, (_, row) in graded.items()}


def totals(found):
    return tuple(map(sum, zip(*found.values(), strict=True)))


@pytest.mark.slow
def test_humaneval_plus_agrees_with_upstream(shared_data, tmp_path):
    ours, theirs = verdicts(shared_data, tmp_path, "humaneval_plus")
    assert (ours, totals(ours)) == (theirs, (101, 87))


@pytest.mark.slow
def test_mbpp_plus_differs_only_where_order_does_not_count(shared_data, tmp_path):
    ours, theirs = verdicts(shared_data, tmp_path, "mbpp_plus")
    assert totals(theirs) == (307 - 3, 251 - 1)
    # Each gives the right items as a set or in another order, which today's EvalPlus accepts.
    assert {key: ours[key] for key in ours if ours[key] != theirs[key]} == {
        "Mbpp/2": (1, 1),
        "Mbpp/111": (1, 1),
        "Mbpp/232": (1, 0),
        "Mbpp/249": (1, 1),
        "Mbpp/579": (1, 1),
    }


@pytest.mark.slow
@pytest.mark.parametrize(("seconds", "outcome"), [(0.1, "timeout"), (15, "correct")])
def test_a_slow_right_program_passes_given_time(shared_data, tmp_path, seconds, outcome):
    """Its slowest inputs take about a second each."""
    [(score, _)] = regraded_where(
        lambda key: key == "Mbpp/160", shared_data, tmp_path, "mbpp_plus", review_timeout=seconds
    ).values()
    assert score.outcome.value == outcome


@pytest.mark.slow
@pytest.mark.parametrize("limit", [5, pytest.param(1.0, marks=pytest.mark.heavy)])
@pytest.mark.parametrize("name", ["humaneval_plus", "mbpp_plus", "mbpp"])
@pytest.mark.timeout(3600)
def test_references_pass_and_empty_programs_fail(shared_data, name, limit):
    given = {"datasets": [name], "dataset_dir": shared_data / "datasets", "limit": limit}
    [result] = validate(given)
    assert result.faults == []
    assert result.references == result.problems >= 5
