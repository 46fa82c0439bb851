"""What all back ends share, through the one that needs no tool."""

import csv
import io
import json
import os
import shutil
import signal
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
from playwright.sync_api import expect

from bench import BenchError, run_task
from bench.adapters.backends.job import Job, Tool
from bench.adapters.backends.process import run_driver
from bench.core.secrets import Scrubber
from tests.support.command import wait_until
from tests.support.keys import KEY, files_with_key

ROOT = Path(__file__).parents[2]
TOOL = """
import logging, os, sys, time
from pathlib import Path

def give(settings, folder):
    return settings["results"]

def fail_once(settings, folder):
    key = settings["models"][0]["key"]
    logging.basicConfig(filename=folder / "own.log", level="INFO")
    logging.info("key: %s", key)
    for number in range(40):
        print(f"line {number}, key {key} \\x1b[31mred\\x1b]0;title\\x07")
    if not (folder / "tried").exists():
        (folder / "tried").touch()
        raise RuntimeError(f"no luck with {key}")
    return {"benchmark": "b", "metrics": {"length": len(key)}, "notes": [key]}

def die(settings, folder):
    print("last words")
    os._exit(settings["code"])

def wait(settings, folder):
    Path("pid.new").write_text(str(os.getpid()))
    os.rename("pid.new", "pid")
    time.sleep(100)

def look_up(settings, folder):
    import socket
    socket.getaddrinfo("127.0.0.2", 9, flags=socket.AI_NUMERICHOST)
    return {"benchmark": "b", "metrics": {"found": 1}}
"""
TOTALS = {
    "benchmark": "<b>quiz</b>",
    "metrics": {"accuracy": 61.25, "pass@1": 40, "pass@10": 70},
    "problems": 80,
    "subsets": {"easy": {"metrics": {"accuracy": 80}}, "hard": {"metrics": {"accuracy": 42.5}}},
}


@pytest.fixture(autouse=True)
def tool(tmp_path, monkeypatch):
    (tmp_path / "tool.py").write_text(TOOL)
    monkeypatch.chdir(tmp_path)


def run_function(name, offline=False, **settings):
    settings = {"tool": f"tool:{name}", **settings}
    return run_task({"eval_backend": "ThirdParty", "eval_config": settings, "offline": offline})


def test_the_example_gives_attempts_with_an_interval(bench, serve):
    endpoint = serve(lambda call: "3" if " cat?" in call.prompt else "5")
    shutil.copy(ROOT / "examples" / "my_backend.py", bench.folder)
    settings = (ROOT / "examples" / "my_backend.yaml").read_text()
    Path("my.yaml").write_text(settings.replace("http://127.0.0.1:8000/v1", endpoint.url))
    done = bench("run", "--eval-backend", "ThirdParty", "--eval-config", "my.yaml", "--json")
    assert "strawberry: 5" in done.stderr
    assert (done.json["model"], done.overall["outcomes"]["correct"]) == ("my-model", 2)
    assert done.overall["metrics"]["accuracy"] == pytest.approx(
        {"value": 0.5, "low": 0.15, "high": 0.85, "problems": 4}, abs=0.001
    )
    assert "How many letters has the word ox?" in bench("show", "latest", "ox").stdout
    assert bench("compare", "latest", "latest", "--json").json["comparisons"][0]["problems"] == 4
    page = (ROOT / "docs" / "other-backends.md").read_text()
    assert (ROOT / "examples" / "my_backend.py").read_text() in page
    assert settings in page


def test_the_version_of_a_tool_is_recorded_though_its_requirement_has_a_bound(tmp_path):
    tool = Tool("Quiz", "third_party", {"click": "click<99"})
    job = Job(tool, "m", {"tool": "tool:give", "own": {"results": TOTALS}})
    answer = run_driver(job, sys.executable, tmp_path, Scrubber({}), offline=True)
    assert answer["versions"] == {"click": version("click")}


def test_totals_work_in_every_command(bench):
    result = run_function("give", results=TOTALS)
    assert (result.status, result.reports["<b>quiz</b>"].score) == ("complete", 61.25)
    assert all(m.low is None for row in result.results for m in row.metrics.values())
    shown = bench("show", "latest").stdout
    assert "only totals" in shown
    assert "42.500" in shown
    assert "95%" not in shown
    assert "accuracy 61.250" in bench("runs").stdout
    assert [row["scores"]["accuracy"] for row in bench.attempts()] == [80, 42.5, 61.25]
    table = bench("export", "latest", "--format", "csv", "--subset", "hard").stdout
    assert [row["scores.accuracy"] for row in csv.DictReader(io.StringIO(table))] == ["42.5"]
    assert "only totals" in bench("export", "latest", "--format", "junit", code=2).stderr
    assert "only totals" in bench("show", "latest", "3", code=2).stderr
    assert "accuracy 61.25" in bench("compare", "latest", "latest", code=2).stderr

    Path("tool.py").unlink()
    result.report_file.unlink()
    assert run_task({"use_cache": "latest"}).to_json() == result.to_json()
    assert result.report_file.exists()
    with pytest.raises(BenchError, match="--rerun-review cannot"):
        run_task({"use_cache": "latest", "rerun_review": True})


def test_the_page_of_totals_has_scores_and_no_grid(page):
    page.goto(run_function("give", results=TOTALS).report_file.absolute().as_uri())
    expect(page.locator(".benchmark")).to_contain_text("<b>quiz</b>80 problems, totals only")
    expect(page.locator(".score").first).to_have_text("accuracy61.250No interval")
    expect(page.locator(".subsets")).to_contain_text("hard42.500")
    expect(page.locator(".problems, .chart, .stack")).to_have_count(0)


def test_a_total_that_is_not_the_mean_of_its_attempts_gets_no_interval():
    attempts = [{"id": n, "scores": {"mean": n / 4, "median": n / 4}} for n in (0, 0, 3)]
    attempts[1]["id"] = "other"
    results = {"benchmark": "b", "metrics": {"mean": 0.25, "median": 0}, "attempts": attempts}
    metrics = run_function("give", results=results).reports["b"].overall.metrics
    assert metrics["mean"].low < 0.25 < metrics["mean"].high
    assert (metrics["median"].value, metrics["median"].low) == (0, None)


def test_a_failure_shows_the_last_lines_stores_no_key_and_can_be_resumed(bench, hand_over):
    settings = {"tool": "tool.py:fail_once", "models": [{"key": KEY}]}
    failed = hand_over("ThirdParty", settings, "--json", code=1)
    streamed, _, message = failed.stderr.partition("Error: tool.py:fail_once failed")
    assert "line 0," in streamed
    assert "RuntimeError: no luck with <hidden>" in message
    assert "line 39," in message
    assert "line 0," not in message
    assert "\x1b" not in failed.stderr
    assert failed.stdout == ""
    [run] = bench("runs", "--json").json["runs"]
    assert (run["status"], run["results"][0]["metrics"]) == ("failed", {})

    assert "models.0.key is a key" in bench("run", "--use-cache", "latest", code=2).stderr
    changed = hand_over("ThirdParty", {**settings, "limit": 3}, "--use-cache", "latest", code=2)
    assert "Start a new run" in changed.stderr
    done = hand_over("ThirdParty", settings, "--use-cache", "latest", "--json")
    assert (done.json["run_id"], done.metric("length")) == (run["run_id"], len(KEY))
    assert KEY not in failed.stderr + done.stderr + done.stdout
    assert "key: <hidden>" in (Path(run["run_dir"]) / "tool" / "own.log").read_text()
    assert files_with_key(Path("outputs")) == []


@pytest.mark.parametrize("code", [0, 3])
def test_a_tool_that_exits_by_itself_gives_no_score(code):
    with pytest.raises(BenchError, match=f"(?s)exited with code {code}.*last words") as caught:
        run_function("die", code=code)
    assert caught.value.exit_code == 1


@pytest.mark.parametrize(
    "results",
    [
        None,
        0.5,
        {"benchmark": "b", "metrics": {}},
        {"benchmark": "b", "metrics": {"a": "0.5"}},
        {"benchmark": "b", "metrics": {"a": float("nan")}},
        [TOTALS, TOTALS],
        {"benchmark": "b", "metrics": {"a": 1}, "attempts": [{"id": 1, "scores": {"a": 1}}] * 2},
    ],
)
def test_unusable_results_give_no_score(results):
    from bench.adapters.backends.results import parse_results

    with pytest.raises(BenchError, match="there is no score") as caught:
        parse_results(results, "tool")
    assert caught.value.exit_code == 1


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_the_tool_ends_with_bench(bench, number, code):
    settings = json.dumps({"tool": "tool:wait"})
    process = bench.start("run", "--eval-backend", "ThirdParty", "--eval-config", settings)
    wait_until(Path("pid").exists)
    stat = Path("/proc", Path("pid").read_text(), "stat")
    process.send_signal(number)
    process.communicate()
    assert process.returncode == code

    def has_ended():
        try:
            return stat.read_text().rpartition(")")[2].split()[0] == "Z"
        except OSError:
            return True

    wait_until(has_ended)
    assert bench("runs", "--json").json["runs"][0]["status"] == "interrupted"


def test_offline_a_tool_reaches_only_the_hosts_that_its_settings_name():
    with pytest.raises(BenchError, match=r"offline, so it does not reach 127\.0\.0\.2"):
        run_function("look_up", offline=True)
    assert run_function("look_up", offline=True, url="http://127.0.0.2:9").status == "complete"


def test_an_entry_point_names_a_back_end(tmp_path, monkeypatch):
    info = tmp_path / "mine-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[bench.backends]\nmine = tool:give\n")
    monkeypatch.setenv("PYTHONPATH", os.fspath(tmp_path))
    config = {"eval_backend": "ThirdParty", "eval_config": {"tool": "mine", "results": TOTALS}}
    assert run_task(config).status == "complete"
    with pytest.raises(BenchError, match="there are: mine"):
        run_task({**config, "eval_config": {"tool": "yours"}})
