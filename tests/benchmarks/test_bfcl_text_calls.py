"""Calls that are written as text, through whole runs of BFCL."""

import json
import re
from pathlib import Path

import pytest

from bench.benchmarks.bfcl.calls import read_calls
from bench.benchmarks.bfcl.matching import Call, mismatch
from tests.support.call_formats import WRITERS
from tests.support.command import write_jsonl
from tests.support.endpoint import failure
from tests.support.judged import attempts_of, outcomes_of, run_on
from tests.support.own_data import dataset_of

ROWS = list(map(json.loads, (Path(__file__).parents[1] / "cases/calls.jsonl").open()))
SIZES = {"base": 10, "height": 5}


def replayed(shared_data, folder, task_id, replies):
    rows = [{"task_id": task_id, "completion": reply} for reply in replies]
    result = run_on(
        None,
        folder,
        "bfcl",
        model=f"replay:{write_jsonl(folder / 'replies.jsonl', rows)}",
        dataset_dir=shared_data / "datasets",
        dataset_args={"bfcl": {"subset_list": [task_id.partition("_")[0]]}},
        limit=1,
        repeats=len(rows),
    )
    attempts = sorted(attempts_of(result), key=lambda attempt: attempt.key.repeat)
    return [attempt.score.outcome for attempt in attempts]


@pytest.mark.parametrize("task_id", sorted({row["task_id"] for row in ROWS}))
def test_the_shared_cases(shared_data, tmp_path, task_id):
    rows = [row for row in ROWS if row["task_id"] == task_id]
    outcomes = replayed(shared_data, tmp_path, task_id, [row["completion"] for row in rows])
    assert outcomes == [row["expect"] for row in rows]


@pytest.mark.parametrize(
    ("task_id", "name", "whole"),
    [
        ("simple_python_0", "calculate_triangle_area", "correct"),
        ("irrelevance_0", "determine_body_mass_index", "wrong"),
    ],
)
def test_no_familys_attempt_counts_as_declining(shared_data, tmp_path, task_id, name, whole):
    texts = [f"<think>Hm.</think>{write([(name, SIZES)])}" for write in WRITERS.values()]
    cut_off = [text[: text.index("height")] for text in texts]
    outcomes = replayed(shared_data, tmp_path, task_id, texts + cut_off)
    assert outcomes == [whole] * len(texts) + ["wrong"] * len(texts)


def asked(endpoint, shared_data, folder, protocol):
    """A run on the first problem that needs a call, and the first that needs none."""
    return run_on(
        endpoint,
        folder,
        "bfcl",
        dataset_dir=shared_data / "datasets",
        dataset_args={"bfcl": {"subset_list": ["simple", "irrelevance"]}},
        limit=1,
        agent_config={"tool_calling": protocol},
    )


@pytest.mark.parametrize("protocol", ["native", "text"])
def test_a_call_that_the_server_could_not_parse_is_malformed(
    shared_data, serve, tmp_path, protocol
):
    message = f"error parsing tool call: raw='{json.dumps(SIZES)}', err=unexpected end"
    endpoint = serve(lambda call: failure(500, message))
    result = asked(endpoint, shared_data, tmp_path, protocol)
    assert (outcomes_of(result), len(endpoint.calls)) == (["wrong", "wrong"], 2)
    assert all("malformed" in attempt.score.explanation for attempt in attempts_of(result))


@pytest.mark.parametrize("protocol", ["native", "text"])
def test_a_call_left_in_the_text_is_read_under_both_protocols(
    shared_data, serve, tmp_path, protocol
):
    def reply(call):
        [name] = re.findall("calculate_triangle_area|determine_body_mass_index", str(call.body))
        return f"I will use [{name}(base=10, height=5)] here."

    result = asked(serve(reply), shared_data, tmp_path, protocol)
    assert outcomes_of(result) == ["correct", "wrong"]
    # All of it is stored, so that it can be read again.
    assert all(one.state.output.completion.endswith(" here.") for one in attempts_of(result))


@pytest.mark.slow
@pytest.mark.parametrize("family", ["Qwen3-Coder", "Gemma 4", "Python list"])
def test_every_reference_answer_passes_in_formats_without_json(shared_data, family):
    dataset = dataset_of("bfcl", {}, dataset_dir=shared_data / "datasets")
    for sample in (sample for samples in dataset.load_dataset().values() for sample in samples):
        if reference := read_calls([], dataset.reference_reply(sample)):
            calls = read_calls([], WRITERS[family](reference), sample.tools)
            expected = [Call(*pair) for one in json.loads(sample.target) for pair in one.items()]
            assert mismatch(calls, expected, sample.metadata["functions"]) is None
