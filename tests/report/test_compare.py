import gzip
import json
import re

import pytest

from bench.store.writer import RunWriter
from tests.support.staged import command, command_json, scored, stage, stage_talk


def ids(changes):
    return [change["problem_id"] for change in changes]


@pytest.fixture(scope="module")
def ten_to_one(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compared")
    old = stage(folder / "old", scored("0" * 10 + "1" + "1" * 9))
    new = stage(folder / "new", scored("1" * 10 + "0" + "1" * 9), seed=7)
    return old.run_dir, new.run_dir


def test_ten_to_one(ten_to_one):
    found = command_json("compare", *ten_to_one, "--fail-on-regression")
    (one,) = found["comparisons"]
    assert (one["metric"], one["problems"], one["verdict"]) == ("pass@1", 20, "better")
    assert (one["baseline"], one["candidate"], one["difference"]) == (0.5, 0.95, 0.45)
    assert 0 < one["low"] < 0.45 < one["high"]
    assert (round(one["p_value"], 4), one["exact"]) == (0.0117, True)
    assert (len(one["gained"]), ids(one["lost"])) == (10, ["p10"])
    assert found["settings"]["seed"] == [42, 7]
    assert "repeats" not in found["settings"]
    text = command("compare", *ten_to_one)
    assert "0.0117" in text
    assert "B (new) is better than A (old)" in text
    assert re.search(r"seed +42 +7", text)


def test_only_a_real_loss_is_a_regression(ten_to_one, tmp_path):
    old, new = ten_to_one
    assert command_json("compare", new, old, "--fail-on-regression", code=1)["regression"]
    assert "is worse than" in command("compare", new, old)
    slightly = stage(tmp_path / "near", scored("1" * 10 + "000" + "1" * 7)).run_dir
    assert "cannot be told from noise" in command("compare", new, slightly, "--fail-on-regression")


def test_several_comparisons_are_corrected(ten_to_one):
    old, new = ten_to_one
    first, same = command_json("compare", old, new, old)["comparisons"]
    assert first["p_corrected"] == 2 * first["p_value"]
    assert (same["p_corrected"], same["verdict"]) == (1, "unclear")
    five = command_json("compare", old, *[new] * 5)["comparisons"]
    assert {one["verdict"] for one in five} == {"unclear"}


def test_runs_are_compared_on_the_scored_problems_that_they_share(tmp_path):
    old = stage(tmp_path / "old", {"a": ["correct"], "b": ["correct"], "c": ["wrong"]})
    new = stage(tmp_path / "new", {"d": ["wrong"], "c": ["correct"], "b": ["error"]})
    found = command_json("compare", old.run_dir, new.run_dir)
    (one,) = found["comparisons"]
    assert (one["problems"], ids(one["gained"]), one["lost"]) == (1, ["c"], [])
    assert one["notes"][0] == (
        "Compared on the 1 problem that both runs share. Left out: 1 only in A (old); "
        "1 with no pass@1 in one run or both; 1 only in B (new)."
    )
    assert "B (new) is incomplete" in found["notes"][0]


def test_repeats_are_averaged_and_any_metric_can_be_chosen(tmp_path):
    old = stage(tmp_path / "old", {"x:1": ["wrong"] * 2, "y:1": ["correct", "wrong"]})
    new = stage(tmp_path / "new", {"x:1": ["correct"] * 3, "y:1": ["correct"] * 2})

    def compared(*options):
        return command_json("compare", old.run_dir, new.run_dir, *options)["comparisons"][0]

    assert (compared()["difference"], compared()["exact"]) == (0.75, False)
    assert ids(compared("--metric", "pass@2")["gained"]) == ["x:1"]
    assert compared("--metric", "length")["difference"] == 1.5
    refusals = {"lenght": "Did you mean 'length'?", "pass@3": "no pass@3", "pass@0": "Unknown"}
    for metric, words in refusals.items():
        assert words in command("compare", old.run_dir, new.run_dir, "--metric", metric, code=2)


def test_runs_with_nothing_in_common_are_refused(ten_to_one, tmp_path):
    old, _ = ten_to_one
    other = stage(tmp_path / "other", scored("11"), asks="Another file's question").run_dir
    assert "2 with the same id and another question" in command("compare", old, other, code=2)
    talk = stage_talk(tmp_path / "talk").run_dir
    assert "staged is in A (old) and not in B" in command("compare", old, talk, code=2)
    assert "There is no run" in command("compare", old, tmp_path / "none", code=2)


@pytest.mark.slow
def test_real_replies_differ_exactly_where_their_published_verdicts_do(
    replayed, shared_data, bench
):
    models = ("gpt-4-0613", "gpt-3.5-turbo-1106")

    def passed(model):
        with gzip.open(shared_data / "replies" / "humaneval" / f"{model}.jsonl.gz") as file:
            return {row["task_id"] for row in map(json.loads, file) if row["passed"]}

    old, new = map(passed, models)
    folders = [replayed(model).run_dir for model in models]
    (one,) = bench("compare", *folders, "--json").json["comparisons"]
    assert (set(ids(one["gained"])), set(ids(one["lost"]))) == (new - old, old - new)
    assert set(re.findall(r"HumanEval/\d+", command("compare", *folders))) == old ^ new


def test_a_run_with_errors_does_not_pass_the_gate(tmp_path):
    old = stage(tmp_path / "old", {"a": ["correct"], "b": ["correct"]}).run_dir
    new = stage(tmp_path / "new", {"a": ["correct"], "b": ["error"]}).run_dir
    assert not command_json("compare", old, new, "--fail-on-regression", code=1)["regression"]
    assert not command_json("compare", new, old, "--fail-on-regression", code=0)["regression"]


def test_three_of_twenty_problems_do_not_pass_the_gate(ten_to_one, tmp_path):
    few = stage(tmp_path / "few", scored("111")).run_dir
    found = command_json("compare", ten_to_one[0], few, "--fail-on-regression", code=1)
    assert found["gate"]["reasons"][0].startswith("B (few) lacks 17 of the baseline's 20 problems")


def test_a_drop_within_the_tolerance_passes(ten_to_one):
    old, new = ten_to_one
    gate = ["compare", new, old, "--fail-on-regression", "--tolerance"]
    assert not command_json(*gate, 0.45)["regression"]
    assert "tolerance of 0.44" in command_json(*gate, 0.44, code=1)["gate"]["reasons"][0]
    assert "0.02 is two points" in command(*gate, 2, code=2)
    assert "need --fail-on-regression" in command("compare", new, old, "--tolerance", 0, code=2)


def test_an_unclear_verdict_says_what_drop_it_could_have_missed(ten_to_one, tmp_path):
    near = stage(tmp_path / "near", scored("1" * 10 + "000" + "1" * 7)).run_dir
    (one,) = command_json("compare", ten_to_one[1], near)["comparisons"]
    assert one["missable_drop"] == -one["low"] > -one["difference"]
    assert f"A drop of up to {-one['low']:.3f} could have been missed." in one["sentence"]


def test_an_interrupted_baseline_passes_no_candidate(ten_to_one, tmp_path):
    baseline = stage(tmp_path / "killed", scored("0")).run_dir
    with RunWriter(baseline) as run:
        run.update_run(status="running")
    gate = ["compare", baseline, ten_to_one[1], "--fail-on-regression"]
    assert "baseline is interrupted" in command_json(*gate, code=1)["gate"]["reasons"][0]
    command(*gate, "--allow-missing")
