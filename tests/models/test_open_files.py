"""More calls in flight than the limit on open files allows."""

import json
import resource
import threading

import pytest

from tests.support.command import write_jsonl

CALLS = 512


@pytest.fixture
def run_under(bench, serve):
    """The server answers no call until `at_once` are in flight."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    rows = write_jsonl(bench.folder / "qa.jsonl", [{"question": "Hi?", "answer": "Hi"}] * CALLS)
    data = json.dumps({"general_qa": {"dataset_id": str(rows), "metric_list": ["acc"]}})

    def run(limits, at_once):
        together = threading.Barrier(at_once, timeout=120)
        endpoint = serve(lambda call: (together.wait(), "Hi")[1])
        bench.command = ("sh", "-c", f'ulimit {limits} && exec "$@"', "sh", *bench.command)
        done = bench(
            *("run", "general_qa", *endpoint.options, "--dataset-args", data, "--json"),
            *("--eval-batch-size", CALLS, "--generation-config", "retries=0"),
        )
        assert (done.overall["outcomes"]["correct"], len(endpoint.calls)) == (CALLS, CALLS)
        return done.stderr

    return run


@pytest.mark.slow
def test_a_soft_limit_is_raised(run_under):
    assert "ulimit" not in run_under("-Sn 256", at_once=CALLS)


@pytest.mark.slow
def test_a_hard_limit_is_named_and_no_call_is_lost(run_under):
    warning = " ".join(run_under("-n 256", at_once=128).split())
    assert "256 open files leaves room for 128 calls in flight, not 512" in warning
