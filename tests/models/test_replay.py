import gzip

import pytest

from bench import BenchError, run_task
from tests.support.command import write_jsonl
from tests.support.sums import attempts_of, outcomes_of


def replay(path, **settings):
    return run_task(
        {"datasets": "sums", "model": f"replay:{path}", "work_dir": path.parent, **settings}
    )


def test_rows_are_repeats_in_order_and_missing_problems_are_counted(tmp_path):
    rows = [
        {"id": 2, "response": "5"},
        {"task_id": "1", "completion": "2"},
        {"id": "2", "solution": "4"},
        {"id": 2, "response": ""},
    ]
    packed = tmp_path / "replies.jsonl.gz"
    packed.write_bytes(gzip.compress(write_jsonl(tmp_path / "plain", rows).read_bytes()))
    result = replay(packed)
    assert outcomes_of(result) == ["correct", "wrong", "correct", "no_answer"]
    assert result.model == "replies"
    assert "38 problems have no saved reply, and are left out." in result.all_notes
    metrics = result.results[0].metrics
    assert (metrics["pass@1"].num_samples, metrics["pass@3"].num_samples) == (2, 1)


def test_one_missing_problem_is_spoken_of_in_the_singular(tmp_path):
    result = replay(write_jsonl(tmp_path / "r.jsonl", [{"id": 0, "response": "0"}]), limit=2)
    assert "1 problem has no saved reply, and is left out." in result.all_notes


def test_repeats_takes_the_first_rows_and_never_invents_one(tmp_path):
    rows = [{"id": 0, "response": text} for text in "abc"] + [{"id": 1, "response": "d"}]
    result = replay(write_jsonl(tmp_path / "r.jsonl", rows), repeats=2)
    assert [attempt["reply"] for attempt in attempts_of(result)] == ["a", "b", "d"]
    assert "1 of 2 problems have fewer than 2 saved replies." in result.all_notes


def test_a_limit_does_not_make_later_ids_unknown(tmp_path):
    path = write_jsonl(tmp_path / "r.jsonl", [{"id": n, "response": "0"} for n in (0, 30)])
    assert outcomes_of(replay(path, limit=2)) == ["correct"]


def test_an_id_in_two_benchmarks_must_say_which(tmp_path):
    both = {"datasets": ["sums", "more_sums"]}
    with pytest.raises(BenchError, match="is in both"):
        replay(write_jsonl(tmp_path / "r.jsonl", [{"id": 0, "response": "0"}]), **both)
    rows = [{"id": 0, "response": n, "benchmark": name} for n, name in enumerate(both["datasets"])]
    assert outcomes_of(replay(write_jsonl(tmp_path / "r.jsonl", rows), **both)) == [
        "correct",
        "wrong",
    ]


@pytest.mark.parametrize(
    ("second_line", "message"),
    [
        ('{"id": 1, "response": "cut of', "line 2: not valid JSON"),
        ('{"id": 99, "response": "x"}', "line 2: sums has no problem with the id '99'"),
        ('{"id": 1, "text": "x"}', "line 2: the row needs one of the fields response"),
        ('{"id": 1, "response": null}', "line 2: the row needs one of the fields response"),
        ('{"response": "x"}', "line 2: the row needs one of the fields task_id, id"),
        ('{"id": 1, "response": ["x"]}', "line 2: response must be text"),
    ],
)
def test_a_bad_line_is_named_and_no_run_is_made(tmp_path, second_line, message):
    path = tmp_path / "r.jsonl"
    path.write_text(f'{{"id": 0, "response": "0"}}\n{second_line}\n')
    with pytest.raises(BenchError, match=message) as raised:
        replay(path)
    assert raised.value.exit_code == 2
    assert list(tmp_path.iterdir()) == [path]


def test_a_changed_file_cannot_join_the_run_but_a_moved_one_can(tmp_path):
    path = write_jsonl(tmp_path / "r.jsonl", [{"id": n, "response": "0"} for n in (0, 1)])
    first = replay(path, limit=1)
    moved = path.rename(tmp_path / "moved.jsonl")
    assert run_task({"use_cache": first.run_dir}).status == "complete"
    assert len(attempts_of(replay(moved, use_cache=first.run_dir, limit=2))) == 2
    with pytest.raises(BenchError, match=r"model is .*moved\.jsonl"):
        replay(path, use_cache=first.run_dir, rerun_review=True)
    write_jsonl(moved, [{"id": n, "response": "1"} for n in (0, 1)])
    with pytest.raises(BenchError, match="replay file's SHA-256"):
        run_task({"use_cache": first.run_dir})


def test_the_response_is_graded_and_not_the_solution_beside_it(tmp_path):
    rows = [{"id": 1, "solution": "2", "response": "7"}]
    assert outcomes_of(replay(write_jsonl(tmp_path / "r.jsonl", rows))) == ["wrong"]


def test_a_reply_to_another_benchmark_is_refused(tmp_path):
    rows = [{"id": 1, "benchmark": "gsm8k", "response": "2"}]
    with pytest.raises(BenchError, match="line 1: the row is a reply to gsm8k"):
        replay(write_jsonl(tmp_path / "r.jsonl", rows))
