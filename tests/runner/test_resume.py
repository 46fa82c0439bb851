import asyncio
import gzip
import json
import re
import shutil

import pytest
from human_eval.data import HUMAN_EVAL

from bench import BenchError, TaskConfig, run_task
from bench.store.reader import StoredRun
from bench.store.tables import review
from tests.support import sums
from tests.support.command import write_jsonl
from tests.support.endpoint import failure
from tests.support.sums import attempts_of, number_in, outcomes_of, right_answer, run_sums


def resume(result, **settings):
    return run_task(TaskConfig(use_cache=result.run_dir, **settings))


def test_a_finished_run_comes_back_with_no_call(serve, tmp_path):
    endpoint = serve(lambda call: ["7", "8", "0"][call.number])
    first = run_sums(endpoint, tmp_path, repeats=3, eval_batch_size=1)
    for result in (first, resume(first), resume(first, rerun_review=True)):
        metrics = result.results[0].metrics
        assert (metrics["pass@1"].value, metrics["pass@3"].value) == (pytest.approx(1 / 3), 1)
        assert result.run_id == first.run_id
    assert len(endpoint.calls) == 3


def test_a_higher_limit_and_repeats_add_only_what_is_missing(serve, tmp_path):
    endpoint = serve(sums.right_by_seed)
    extended = resume(run_sums(endpoint, tmp_path, limit=2), limit=3, repeats=2)
    assert (len(endpoint.calls), extended.results[0].attempts) == (6, 6)
    assert attempts_of(extended) == attempts_of(run_sums(endpoint, tmp_path, limit=3, repeats=2))
    assert resume(extended).results == extended.results


def test_only_errors_are_tried_again(serve, tmp_path):
    failing = serve(lambda call: failure(500, "oops") if number_in(call) == 1 else "wrong")
    first = run_sums(failing, tmp_path, limit=3)
    assert (first.status, outcomes_of(first)) == ("incomplete", ["wrong", "error", "wrong"])
    healthy = serve(right_answer)
    second = resume(first, api_url=healthy.url, api_key="another", eval_batch_size=2)
    assert (second.status, outcomes_of(second)) == ("complete", ["wrong", "correct", "wrong"])
    assert len(healthy.calls) == 1


def test_a_failed_review_is_retried_without_a_new_reply(serve, tmp_path, monkeypatch):
    endpoint = serve(right_answer)
    with monkeypatch.context() as patch:
        patch.setattr(sums.Sums, "extract_answer", lambda *_: 1 / 0)
        first = run_sums(endpoint, tmp_path)
    assert (outcomes_of(first), first.results[0].metrics) == (["error"], {})
    assert "ZeroDivisionError" in " ".join(first.all_notes)
    assert (outcomes_of(resume(first)), len(endpoint.calls)) == (["correct"], 1)


def test_another_benchmark_joins_and_leaves_the_first_alone(serve, tmp_path):
    endpoint = serve(right_answer)
    first = run_sums(endpoint, tmp_path, limit=2)
    for result in (resume(first, datasets="more_sums", repeats=3, limit=1), resume(first)):
        sizes = {row.benchmark: row.attempts for row in result.results}
        assert sizes == {"sums": 2, "more_sums": 3}
    assert len(endpoint.calls) == 5
    assert [row.attempts for row in resume(first, repeats=3).results] == [6, 3]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"generation_config": "max_tokens=512"}, "config.max_tokens is 8 in the run, and 512"),
        ({"generation_config": "temperature=1"}, "temperature is unset in the run, and 1.0"),
        ({"model": "other"}, "model is 'scripted' in the run, and 'other'"),
        ({"seed": 1}, "seed is 42 in the run, and 1"),
        ({"dataset_args": {"sums": {"system_prompt": "Hi"}}}, "sums.system_prompt is unset"),
        ({"api_url": "http://127.0.0.1:1/v1/completions"}, "route is 'chat' in the run"),
        ({"limit": 1}, "can only add"),
        ({"repeats": 1}, "cannot lower"),
        ({"repeats": 3, "rerun_review": True}, "calls no model"),
        ({"seed": 1, "rerun_review": True}, "seed is 42"),
    ],
)
def test_a_change_that_would_mix_replies_is_refused(serve, tmp_path, change, message):
    endpoint = serve(right_answer)
    first = run_sums(endpoint, tmp_path, limit=2, repeats=2, generation_config={"max_tokens": 8})
    with pytest.raises(BenchError, match=re.escape(message)) as raised:
        resume(first, **change)
    assert (raised.value.exit_code, len(endpoint.calls)) == (2, 4)
    assert resume(first).results == first.results


def test_a_prompt_that_changed_in_the_code_is_refused(serve, tmp_path, monkeypatch):
    first = run_sums(serve(right_answer), tmp_path)
    monkeypatch.setattr(sums.Sums.meta, "prompt_template", "Quick! {question}")
    with pytest.raises(BenchError, match=r"the prompt of sums problem 0 is .*Quick!"):
        resume(first, repeats=2)


def test_changed_data_is_refused_and_missing_data_is_not_needed(serve, tmp_path):
    with gzip.open(HUMAN_EVAL, "rt") as file:
        addition = json.loads(file.readlines()[53])
    path = write_jsonl(tmp_path / "problems.jsonl", [addition])
    endpoint = serve(lambda call: "    return x + y" if call.number else failure(400, "filtered"))
    args = {"humaneval": {"dataset_id": str(path)}}
    first = run_sums(endpoint, tmp_path, datasets="humaneval", dataset_args=args)
    write_jsonl(path, [{**addition, "canonical_solution": "    return y + x\n"}])
    with pytest.raises(BenchError, match="the gold answer of humaneval problem HumanEval/53"):
        resume(first)
    path.unlink()
    moved = shutil.move(first.run_dir, tmp_path / "elsewhere")
    assert outcomes_of(run_task({"use_cache": moved})) == ["correct"]
    endpoint.stop()
    assert outcomes_of(run_task({"use_cache": moved, "rerun_review": True})) == ["correct"]


@pytest.mark.slow
@pytest.mark.parametrize("rerun_review", [True, False])
def test_a_new_time_limit_grades_again_and_says_what_flipped(tmp_path, rerun_review):
    slow = "    return x + y\nimport time\nwhile time.process_time() < 1: pass\n"
    path = write_jsonl(tmp_path / "r.jsonl", [{"id": "HumanEval/53", "completion": slow}])
    first = run_task({"datasets": "humaneval", "model": f"replay:{path}", "work_dir": tmp_path})
    tight = {"humaneval": {"review_timeout": 0.5}}
    [(key, *change)] = resume(first, rerun_review=rerun_review, dataset_args=tight).flips
    assert (key.problem_id, change) == ("HumanEval/53", ["correct", "timeout"])
    third = resume(first)
    assert (outcomes_of(third), third.flips) == (["timeout"], None)
    with StoredRun(first.run_dir) as run:
        assert [row["outcome"] for row in run.query(review.select())] == ["correct", "timeout"]


def test_a_rerun_that_stops_leaves_the_old_results_whole(serve, tmp_path, monkeypatch):
    first = run_sums(serve(right_answer), tmp_path, limit=10)
    before = attempts_of(first)
    graded = []

    def stop_half_way(self, prediction, state):
        graded.append(state.sample.id)
        if len(graded) == 6:
            raise BenchError("The grader broke.")
        return "something else"

    monkeypatch.setattr(sums.Sums, "extract_answer", stop_half_way)
    with pytest.raises(BenchError, match="earlier results are unchanged"):
        resume(first, rerun_review=True, k=[1])
    with StoredRun(first.run_dir) as run:
        assert (run.result().status, run.result().results) == ("complete", first.results)
    assert attempts_of(first) == before
    assert len(resume(first, rerun_review=True).flips) == 10
    assert len(graded) == 16


def test_no_sandbox_is_never_inherited(tmp_path):
    first = run_task(
        {"datasets": "humaneval", "limit": 1, "no_sandbox": True, "work_dir": tmp_path}
    )
    assert first.sandbox == "none"
    assert resume(first, rerun_review=True).sandbox in ("docker", "bubblewrap")


def test_a_saved_config_repeats_the_run(serve, tmp_path):
    first = run_sums(serve(sums.right_by_seed), tmp_path, limit=0.1, repeats=2, seed=5)
    [config] = (first.run_dir / "configs").iterdir()
    again = run_task(config)
    assert again.run_dir != first.run_dir
    assert (attempts_of(again), again.results[0].problems) == (attempts_of(first), 4)


def test_it_runs_inside_an_event_loop(tmp_path):
    async def in_a_notebook():
        return run_task(TaskConfig(datasets=["sums"], work_dir=tmp_path))

    assert asyncio.run(in_a_notebook()).reports["sums"].score == 1


def test_a_resume_with_nothing_to_do_writes_only_what_is_missing_or_changed(tmp_path):
    rows = [{"id": n, "response": str(2 * n + repeat)} for n in range(3) for repeat in range(3)]
    model = f"replay:{write_jsonl(tmp_path / 'saved.jsonl', rows)}"
    first = run_task({"datasets": ["sums"], "model": model, "work_dir": tmp_path})
    [reviews] = first.run_dir.glob("reviews/*/*.jsonl")
    written, text = reviews.stat().st_ino, reviews.read_text()
    assert resume(first).results == first.results
    assert reviews.stat().st_ino == written

    reviews.unlink()
    assert resume(first).notes == first.notes
    assert reviews.read_text() == text
    assert list(resume(first, k=[2]).results[0].metrics) == ["acc", "pass@2", "vote@2", "pass^2"]


def test_a_renamed_model_leaves_no_files_under_its_old_name(serve, tmp_path):
    first = run_sums(serve(right_answer), tmp_path, model_id="before")
    assert len(list(first.run_dir.glob("*/before/*"))) == 3
    renamed = resume(first, model_id="after")
    assert not list(first.run_dir.glob("*/before"))
    assert len(list(first.run_dir.glob("*/after/*"))) == 3
    assert renamed.results == first.results
