"""Other tools' names for benchmarks."""

import json
import re
from pathlib import Path

import pytest

from bench import BenchError, BenchmarkMeta, DatasetDict, register_benchmark, run_task
from bench.core import registry
from bench.core.aliases import ALIASES, Alias
from tests.support.command import write_jsonl
from tests.support.evalscope_output import output_folder, prediction
from tests.support.staged import command, command_json
from tests.support.sums import Sums, attempts_of

BUILT_IN = dict(ALIASES)
OWN_FILE = """
from bench import BenchmarkMeta, register_benchmark
from tests.support.sums import Sums

@register_benchmark(BenchmarkMeta(name="adding"))
class Own(Sums):
    pass
"""


@register_benchmark(BenchmarkMeta(name="tiers", subset_list=["all"], known_subsets=["all", "top"]))
class Tiers(Sums):
    def load(self):
        samples = super().load()["default"]
        subsets = {"all": samples[:3], "top": samples[2:3]}
        return DatasetDict({name: subsets[name] for name in self.meta.subset_list})


@pytest.fixture(autouse=True)
def aliases(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(ALIASES, "adding", Alias("sums"))
    monkeypatch.setitem(ALIASES, "tiers_top", Alias("tiers", "top"))
    monkeypatch.setitem(ALIASES, "more_sums", Alias("sums"))


def run(*names, **settings):
    return run_task({"datasets": list(names), **settings})


def held(result):
    return [(row["benchmark"], row["subset"], row["problem_id"]) for row in attempts_of(result)]


@pytest.mark.parametrize("name", BUILT_IN)
def test_each_alias_names_a_benchmark_and_is_in_the_manual(name):
    benchmark, subset = BUILT_IN[name]
    [shown] = command_json("info", name)["benchmarks"]
    assert (shown["name"], name in shown["aliases"]) == (benchmark, True)
    assert subset in (None, *shown["known_subsets"])
    assert re.search(rf"Aliases .*\b{name}\b", command("info", benchmark))
    assert name not in registry.benchmarks.names()
    manual = (Path(__file__).parents[2] / "docs" / "migrating.md").read_text()
    assert re.search(rf"`{name}`.*\| .*`{benchmark}`", manual)


@pytest.mark.parametrize(
    ("name", "key"), [("adding", "adding"), ("adding", "sums"), ("sums", "adding")]
)
def test_either_name_runs_and_takes_options(name, key):
    first = run(name, dataset_args={key: {"limit": 1}})
    assert held(first) == [("sums", "default", "0")]
    resumed = run(use_cache=first.run_dir, dataset_args={"adding": {"limit": 2}})
    assert len(held(resumed)) == 2
    assert held(run("adding", use_cache=first.run_dir)) == held(resumed)


def test_an_alias_of_a_subset_runs_it_alone_or_beside_the_usual_ones():
    top, both = ("tiers", "top", "2"), [("tiers", "all", "0"), ("tiers", "top", "2")]
    # EvalScope calls the only subset of a benchmark `default`.
    alone = run("tiers_top", dataset_args={"tiers_top": {"subset_list": ["default"]}})
    assert held(alone) == held(run("tiers_top", use_cache=alone.run_dir)) == [top]
    assert held(run("tiers", "tiers_top", limit=1)) == both
    folder = run("tiers", limit=1).run_dir
    assert held(run("tiers_top", use_cache=folder)) == both

    shown = command_json("show", folder, "--benchmark", "tiers_top")["attempts"]
    exported = json.loads(command("export", folder, "--benchmark", "tiers_top"))
    assert [row["subset"] for row in (*shown, exported)] == ["top", "top"]
    clash = ("--benchmark", "tiers_top", "--subset", "all")
    assert "Drop --subset" in command("export", folder, *clash, code=2)


@pytest.mark.parametrize(
    ("names", "args", "message"),
    [
        (["sums"], {"sums": {"limit": 1}, "adding": {"limit": 2}}, "their options differ"),
        (["tiers_top"], {"tiers": {"subset_list": ["all"]}}, "For other subsets, run tiers"),
        (["tiers", "tiers_top"], {"tiers_top": {"limit": 1}}, "Give them under tiers"),
        (["tiers"], {"tiers_top": {"limit": 1}}, "Give them under tiers"),
        (["tiers"], {"adding": {"limit": 1}}, "Unknown benchmark of this run 'adding'"),
    ],
)
def test_options_that_cannot_all_hold_are_refused(names, args, message):
    with pytest.raises(BenchError, match=message):
        run(*names, dataset_args=args)


def test_a_users_own_benchmark_wins_over_an_alias(tmp_path):
    assert held(run("more_sums", limit=1)) == [("more_sums", "default", "0")]
    assert command_json("info", "sums")["benchmarks"][0]["aliases"] == ["adding"]
    (tmp_path / "own.py").write_text(OWN_FILE)
    result = run("own.py", "sums", limit=1, dataset_args={"adding": {"limit": 2}})
    assert [name for name, _, _ in held(result)] == ["adding", "adding", "sums"]
    assert len(command_json("show", result.run_dir, "--benchmark", "adding")["attempts"]) == 2


def test_validate_and_data_take_an_alias(tmp_path):
    [result] = command_json("validate", "tiers_top")["results"]
    assert (result["benchmark"], result["problems"]) == ("tiers", 1)
    assert "tiers: 1 problems are ready" in command("data", "pull", "tiers_top")
    (tmp_path / "sums").mkdir()
    write_jsonl(tmp_path / "sums" / "test.jsonl", [{}])
    assert "sums/test.jsonl" in command("data", "verify", "adding", "--dataset-dir", tmp_path)


def test_a_replay_row_may_name_an_alias(tmp_path):
    rows = [{"id": 2, "benchmark": name, "response": "4"} for name in ("adding", "tiers_top")]
    model = f"replay:{write_jsonl(tmp_path / 'r.jsonl', rows)}"
    result = run("sums", "tiers", "tiers_top", model=model)
    assert held(result) == [("sums", "default", "2"), ("tiers", "top", "2")]


def test_an_evalscope_folder_under_an_alias_is_imported(tmp_path):
    folder = output_folder(tmp_path, [prediction(0, 2, "4")])
    [config], [file] = folder.glob("configs/*"), folder.glob("predictions/*/*")
    config.write_text(config.read_text().replace("sums", "tiers_top"))
    file = file.rename(file.with_name("tiers_top_default.jsonl"))
    assert held(run(use_cache=folder)) == [("tiers", "top", "2")]
    assert held(run("tiers", "tiers_top", model=f"replay:{file}")) == [("tiers", "top", "2")]
