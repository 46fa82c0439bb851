import re
import shlex

import pytest

from bench import BenchError, run_task
from bench.store.folders import run_folders
from tests.support.endpoint import chat
from tests.support.staged import command, command_json, scored, stage
from tests.support.sums import attempts_of, number_in, outcomes_of, right_answer, run_sums


def long_winded(call):
    """Problem N takes 10 N tokens. Problem 3 begins with its answer."""
    if 10 * number_in(call) > call.body.get("max_tokens", 15):
        return chat("6" if number_in(call) == 3 else "Let me see", "length")
    return right_answer(call)


def test_the_summarys_command_asks_again_only_for_what_was_cut_off(serve, tmp_path):
    endpoint = serve(long_winded)
    first = run_sums(endpoint, tmp_path, limit=6, generation_config={"max_tokens": 20}, tags="a=1")
    before, seeds = attempts_of(first), {number_in(c): c.body["seed"] for c in endpoint.calls}
    assert outcomes_of(first) == ["correct"] * 4 + ["truncated"] * 2
    endpoint.calls.clear()

    advice = re.search(r"cut off: bench (run .*)", command("show", first.run_dir))[1]
    new = command_json(*shlex.split(advice))
    asked = {
        number_in(call): (call.body["max_tokens"], call.body["seed"]) for call in endpoint.calls
    }
    assert asked == {number: (40, seeds[number]) for number in (3, 4, 5)}
    assert outcomes_of(run_folders(tmp_path)[1]) == ["correct"] * 5 + ["truncated"]
    record = {"run": first.run_id, "kept": 3, "asked_again": 3, "max_tokens": {"sums": 40}}
    assert (new["derived_from"], new["tags"]) == (record, {"a": "1"})
    assert "asks again for 3 that were cut off" in new["notes"][0]
    assert attempts_of(first) == before
    assert "max_tokens=80" in command("show", new["run_dir"])
    assert "max_tokens: 40" in next(run_folders(tmp_path)[1].glob("configs/*")).read_text()


def test_each_benchmark_keeps_a_limit_that_is_higher(serve, tmp_path):
    endpoint = serve(long_winded)
    own = {"more_sums": {"generation_config": {"max_tokens": 45}}}
    first = run_sums(endpoint, tmp_path, limit=6, datasets=["sums", "more_sums"], dataset_args=own)
    endpoint.calls.clear()
    redo = {"redo_truncated": "latest", "work_dir": tmp_path}
    new = run_task({**redo, "generation_config": "max_tokens=40"})
    assert new.derived_from["max_tokens"] == {"sums": 40}
    assert [call.body["max_tokens"] for call in endpoint.calls] == [40] * 4
    run_task({"use_cache": new.run_dir, "limit": 7})
    assert sorted(call.body["max_tokens"] for call in endpoint.calls[4:]) == [40, 45]
    with pytest.raises(BenchError, match="--redo-truncated RUN starts one"):
        run_task({"use_cache": first.run_dir, "generation_config": "max_tokens=90"})


def test_naming_a_benchmark_leaves_the_others_as_they_are(serve, tmp_path):
    both = {"datasets": ["sums", "more_sums"], "generation_config": {"max_tokens": 20}}
    run_sums(serve(long_winded), tmp_path, limit=5, **both)
    redo = {"redo_truncated": "latest", "work_dir": tmp_path, "datasets": "sums"}
    new = run_task({**redo, "generation_config": "max_tokens=40"})
    assert (new.status, [report.score for report in new.reports.values()]) == ("complete", [1, 0.8])


@pytest.mark.parametrize(
    ("limit", "generation", "words"),
    [
        (6, "max_tokens=20", "higher max_tokens than 20.* max_tokens=40"),
        (6, {}, "higher max_tokens than 20"),
        (6, "max_tokens=99,temperature=1", "temperature is unset in the run"),
        (2, "max_tokens=99", "nothing to redo"),
    ],
)
def test_a_redo_that_is_refused_leaves_no_run(serve, tmp_path, limit, generation, words):
    first = run_sums(
        serve(long_winded), tmp_path, limit=limit, generation_config={"max_tokens": 20}
    )
    with pytest.raises(BenchError, match=words):
        run_task(
            {"redo_truncated": "latest", "work_dir": tmp_path, "generation_config": generation}
        )
    assert list(tmp_path.iterdir()) == [first.run_dir]


def test_saved_replies_cannot_be_asked_for_again(tmp_path):
    run = stage(tmp_path / "saved", {**scored("1"), "cut": ["truncated"]}).run_dir
    assert "--redo-truncated" not in command("show", run)
    assert "cannot be asked again" in command("run", "--redo-truncated", run, code=2)
