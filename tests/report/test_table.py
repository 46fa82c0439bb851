import csv
import io
import re
import shutil

import pandas as pd
import pytest
from playwright.sync_api import expect

from bench import load_runs, run_suite, run_task
from tests.support.endpoint import Endpoint
from tests.support.staged import HOSTILE, command, command_json, scored, stage
from tests.support.study import SIZE, checkpoint, write_suite

BENCHMARKS = ["gsm8k", "general_mcq", "general_qa"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The folder of a suite's runs. `partial` lacks a benchmark and `few` most problems."""
    folder, endpoint = tmp_path_factory.mktemp("study"), Endpoint(checkpoint)
    suite = write_suite(
        folder, endpoint, (100, 300, 500), BENCHMARKS, work_dir=str(folder / "runs")
    )
    suite["dataset_args"]["general_qa"]["weight"] = 2
    run_suite(suite)
    alone = {**suite, "model": "ckpt-500", "no_timestamp": True}
    del alone["models"]
    run_task({**alone, "limit": 3, "model_id": "few", "work_dir": folder / "few"})
    del alone["dataset_args"]["gsm8k"]
    run_task(
        {**alone, "datasets": BENCHMARKS[1:], "model_id": "partial", "work_dir": folder / "partial"}
    )
    endpoint.stop()
    return folder


def test_a_table_has_scores_a_weighted_average_marks_and_costs(study):
    table = command_json("table", study / "runs")
    assert [(one["benchmark"], one["metric"], one["weight"]) for one in table["benchmarks"]] == [
        (name, "pass@1", weight) for name, weight in zip(BENCHMARKS, (1, 1, 2), strict=True)
    ]
    first, _, last = table["runs"]
    assert [last["scores"][name]["value"] for name in BENCHMARKS] == [10 / 12, 1, 1]
    average = last["average"]
    assert average["low"] < average["value"] == pytest.approx((10 / 12 + 1 + 2) / 4)
    assert (first["average"]["verdict"], average["verdict"]) == (None, "better")
    cell = last["scores"]["general_qa"]
    assert cell["usage"] == {"input_tokens": 10 * SIZE, "output_tokens": 5 * SIZE}
    assert (cell["cost"], average["cost"]) == pytest.approx((0.126, 0.378))

    runs = [study / "runs" / name for name in ("ckpt-100", "ckpt-300", "ckpt-500")]
    compared = command_json("compare", *runs)
    assert [one["verdict"] for one in compared["comparisons"]] == [
        run["scores"][name]["verdict"] for run in table["runs"][1:] for name in BENCHMARKS
    ]
    assert compared["averages"][1]["candidate"] == pytest.approx(average["value"])


def test_the_baseline_the_weights_and_the_metric_can_be_chosen(study):
    options = ["--baseline", "ckpt-500", "--weight", "gsm8k=0,general_qa=1", "--metric", "acc"]
    table = command_json("table", study / "suite.json", *options)
    best, worst, _ = table["runs"]
    assert (best["model"], best["average"]["value"], worst["average"]["verdict"]) == (
        "ckpt-500",
        1,
        "worse",
    )
    assert {one["metric"] for one in table["benchmarks"]} == {"acc"}
    for wrong, words in {
        "--weight=gsm9k=1": "Did you mean 'gsm8k'",
        "--weight=gsm8k=-1": "0 or more",
        "--metric=pass@9": "Unknown metric",
        "--output=table.pdf": "End --output in",
    }.items():
        assert words in command("table", study / "runs", wrong, code=2)


def test_unlike_runs_get_no_average_or_a_caveat(study):
    runs = [study / "runs" / "ckpt-100", study / "partial", study / "few"]
    table = command_json("table", *runs)
    _, partial, few = table["runs"]
    assert (partial["average"]["value"], list(partial["scores"])) == (None, BENCHMARKS[1:])
    assert few["scores"]["gsm8k"]["caveat"] == "other problems than in the first row"
    assert "No score for gsm8k, and so no average (partial)." in table["notes"]
    assert re.search(r"few +\* 1\.000 .*\* 1\.000\n", command("table", *runs))
    assert "gsm8k is not in the average: the baseline lacks it." in command("table", *runs[1:])


def test_a_score_that_is_no_share_is_not_averaged(tmp_path):
    run = stage(tmp_path / "run", scored("10")).run_dir
    table = command_json("table", run, "--metric", "length")
    assert table["runs"][0]["scores"]["staged"]["value"] == 6
    assert table["runs"][0]["average"]["value"] is None


def test_a_narrow_terminal_gets_the_columns_in_blocks(study, bench):
    text = bench("table", study / "runs", env={"COLUMNS": "44"}).stdout
    assert max(map(len, text.splitlines())) <= 44
    assert text.count("step=100") == 2
    assert all(name in text for name in (*BENCHMARKS, "average"))


def test_each_format_holds_the_table_and_keeps_names_as_text(study, tmp_path):
    odd = stage(
        tmp_path / "odd", scored("10"), model_id=HOSTILE, tags={"note": "=1|*x*\n# y"}
    ).run_dir
    for suffix in ("md", "csv", "txt"):
        command("table", study / "runs", odd, "--output", tmp_path / f"table.{suffix}")
    markdown = (tmp_path / "table.md").read_text()
    rows = markdown.partition("\n\n")[0].splitlines()
    assert {len(re.findall(r"(?<!\\)\|", row)) for row in rows} == {7}
    assert "▲ 0.958<br>." in rows[4]
    assert not re.search(r"(?<!\\)<(?!br>)|\x1b", markdown)
    *_, best, last = csv.DictReader(io.StringIO((tmp_path / "table.csv").read_text()))
    assert (best["general_qa"], best["general_qa.verdict"], best["tags.step"]) == (
        "1.0",
        "better",
        "500",
    )
    assert last["model"].startswith("'=cmd")
    assert last["tags.note"].startswith("'=1")
    assert "\x1b" not in (tmp_path / "table.txt").read_text()


def test_the_gate_fails_a_candidate_for_what_it_lacks(study):
    baseline = study / "runs" / "ckpt-300"
    for name, lacking in {"partial": [("gsm8k", 12)], "few": [(n, 9) for n in BENCHMARKS]}.items():
        gate = ["compare", baseline, study / name, "--fail-on-regression"]
        found = command_json(*gate, code=1)
        assert [(gap["benchmark"], gap["problems"]) for gap in found["missing"]] == lacking
        assert "--allow-missing" in found["gate"]["reasons"][-1]
        assert command_json(*gate, "--allow-missing")["gate"] == {"passed": True, "reasons": []}
    more = command("compare", study / "few", study / "runs" / "ckpt-500", "--fail-on-regression")
    assert "The gate passes." in more


def test_a_candidate_cannot_weigh_its_way_through_the_gate(study, tmp_path):
    baseline, candidate = study / "runs" / "ckpt-500", tmp_path / "worse"
    shutil.copytree(study / "runs" / "ckpt-100", candidate)
    run_task({"use_cache": candidate, "dataset_args": "general_mcq.weight=0,gsm8k.weight=0"})
    [average] = command_json("compare", baseline, candidate)["averages"]
    assert average["weights"] == dict(zip(BENCHMARKS, (1, 1, 2), strict=True))


def test_a_metric_that_the_baseline_lacks_too_is_not_missing(tmp_path):
    replies = {"ids": ["a"]}
    settings = {
        "datasets": ["staged", "talk"],
        "dataset_args": {"staged": {"extra_params": replies}},
    }
    run = run_task({**settings, "model": "mock", "work_dir": tmp_path}).run_dir
    command("compare", run, run, "--metric", "length", "--fail-on-regression")


def test_several_runs_are_exported_and_loaded_with_their_names_and_tags(study, tmp_path):
    runs = [study / "runs", study / "partial"]
    command("export", *runs, "--output", tmp_path / "all.parquet")
    command("export", *runs, "--output", tmp_path / "all.csv")
    frame = load_runs(runs)
    assert frame.equals(pd.read_parquet(tmp_path / "all.parquet"))
    assert list(frame) == list(pd.read_csv(tmp_path / "all.csv"))
    assert (len(frame), len(frame.groupby(["run_id", "model"]))) == (11 * SIZE, 4)
    by_step = frame[frame.benchmark == "general_qa"].groupby("tags.step")["scores.acc"].mean()
    assert (list(by_step.index), by_step[500]) == ([100, 300, 500], 1)
    scores = load_runs(study / "suite.json", rows="scores").set_index(
        ["model", "benchmark", "metric"]
    )
    assert scores.value["ckpt-500", "gsm8k", "pass@1"] == 10 / 12
    assert command("export", *runs, "--benchmark", "gsm8k").count("\n") == 3 * SIZE
    assert "holds one run" in command("export", *runs, "--format", "junit", code=2)


def test_any_text_goes_into_parquet(tmp_path):
    run = stage(tmp_path / "odd", {"p": [HOSTILE]}, tags={"v": "1.10"}).run_dir
    other = stage(tmp_path / "other", scored("1"), tags={"v": "1.1"}).run_dir
    frame = load_runs([run, other])
    assert frame.reply[0] == HOSTILE.replace("\ud800", "\\ud800")
    assert list(frame["tags.v"]) == ["1.10", "1.1"]


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_draws_the_table_and_its_curves(study, page, tmp_path, width):
    odd = stage(tmp_path / "odd", scored("10"), model_id=HOSTILE).run_dir
    command("table", study / "runs", odd, "--output", tmp_path / "table.html")
    page.set_viewport_size({"width": width, "height": 800})
    page.goto((tmp_path / "table.html").as_uri())
    expect(page.locator(".study").first.locator("tbody tr").nth(2)).to_contain_text("▲0.958")
    over_steps = page.get_by_role("img", name="Average over step")
    heights = [
        float(p.split(",")[1]) for p in over_steps.locator(".line").get_attribute("points").split()
    ]
    assert heights[0] > heights[1] > heights[2]
    expect(page.get_by_role("img", name="gsm8k over cost").locator(".point")).to_have_count(3)
    assert page.evaluate("[document.documentElement.scrollWidth, window.hacked]") == [width, None]


@pytest.mark.slow
def test_each_group_of_runs_gets_a_line_in_the_viewer(page, viewer, tmp_path):
    names = [f"{recipe}{step}" for recipe in "ab" for step in (1, 2)]
    for name in names:
        stage(tmp_path / name, scored("10"), tags={"recipe": name[0], "step": name[1]})
    page.goto(f"{viewer}compare?{'&'.join(f'run={name}' for name in names)}")
    expect(page.locator(".card h2").first).to_have_text("Scores")
    expect(page.locator(".legend > span")).to_have_text(["recipe=a", "recipe=b"])
    expect(page.get_by_role("img", name="staged over step").locator(".line")).to_have_count(2)
