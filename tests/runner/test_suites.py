import json
import re
import shlex
import threading
from collections import Counter

import pytest

from bench import BenchError, run_suite, run_task
from bench.runner import resources
from tests.support.command import wait_until
from tests.support.endpoint import failure
from tests.support.study import SIZE, STEPS, asked, checkpoint, write_suite

TEXT_ONLY = ["gsm8k", "general_qa"]


def attempt_of(call):
    return call.body["model"], asked(call), call.body["seed"]


@pytest.fixture
def study(serve, tmp_path):
    """A suite of two checkpoints that has been run, as a dict."""
    endpoint = serve(checkpoint)
    suite = write_suite(tmp_path, endpoint, STEPS[:2], TEXT_ONLY, work_dir=str(tmp_path / "runs"))
    run_suite(suite)
    endpoint.calls.clear()
    return suite, endpoint


@pytest.mark.slow
def test_a_study_that_is_killed_half_way_pays_for_nothing_twice(bench, serve, docker_api):
    each = 5 * SIZE
    answered, killed = [], threading.Event()

    def script(call):
        if call.number >= 2.5 * each and not killed.is_set():
            killed.wait()
        else:
            answered.append(call)
        return checkpoint(call)

    endpoint = serve(script)
    write_suite(bench.folder, endpoint)
    process = bench.start("run", "--config", "suite.json")
    wait_until(lambda: len(endpoint.calls) == len(answered) + 8 and len(answered) >= 2.5 * each)
    process.kill()
    process.communicate()
    killed.set()

    printed = bench("run", "--config", "suite.json").stdout
    assert Counter(Counter(map(attempt_of, answered)).values()) == {1: len(STEPS) * each}
    sampling = {
        (asked(call).split()[0], call.body["temperature"], call.body.get("max_tokens"))
        for call in answered
    }
    assert sampling == {
        ("Write", 0.8, None),
        ("Count", 0, 50),
        ("Choose", 0.2, None),
        ("Say", 0, None),
    }

    table = bench("table", "suite.json").stdout
    assert table in printed
    assert len(table.splitlines()) <= 24
    assert max(map(len, table.splitlines())) <= 80
    assert re.search(r"ckpt-500 +▲? 1\.000 +▲? 0\.833( +▲? 1\.000){2} +▲ 0\.967", table)
    calls = len(endpoint.calls)
    runs = bench("run", "--config", "suite.json", "--json").json["runs"]
    assert [run["tags"] for run in runs] == [{"step": str(step)} for step in STEPS]
    assert len({run["run_id"] for run in runs}) == len(STEPS)
    assert len(endpoint.calls) == calls


def test_the_models_share_one_pool(serve, tmp_path, docker_api, monkeypatch):
    opened, open_pool = [], resources.open_pool
    monkeypatch.setattr(resources, "open_pool", lambda *a: opened.append(a) or open_pool(*a))
    suite = write_suite(
        tmp_path, serve(checkpoint), (100, 500), ["general_code"], work_dir=str(tmp_path)
    )
    first, last = (result.reports["general_code"].score for result in run_suite(suite))
    assert (first < 0.5, last, len(opened)) == (True, 1, 1)


def test_running_it_again_does_only_what_was_added(study):
    suite, endpoint = study
    suite["dataset_args"]["general_qa"] |= {"repeats": 2, "weight": 3}
    suite["models"][0]["tags"]["note"] = "first"
    suite["models"].append("ckpt-300")
    results = run_suite(suite)
    made = Counter((call.body["model"], asked(call).split()[0]) for call in endpoint.calls)
    assert made == {
        **{(f"ckpt-{step}", "Say"): SIZE for step in (100, 200)},
        ("ckpt-300", "Say"): 2 * SIZE,
        ("ckpt-300", "Count"): SIZE,
    }
    assert [result.run_dir.name for result in results] == ["ckpt-100", "ckpt-200", "ckpt-300"]
    assert results[0].tags == {"step": "100", "note": "first"}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda suite: suite["generation_config"].pop("temperature"), "temperature is 0.0 in"),
        (lambda suite: suite["dataset_args"]["gsm8k"].pop("generation_config"), "max_tokens is 50"),
        (lambda suite: suite.update(seed=1), "seed is 42"),
    ],
)
def test_a_setting_that_is_changed_or_removed_is_refused(study, change, words):
    suite, endpoint = study
    change(suite)
    with pytest.raises(BenchError, match=rf"(?s)2 of 2 models failed.*{words}.*move .* away"):
        run_suite(suite)
    assert not endpoint.calls


def test_a_benchmarks_sampling_cannot_change_while_another_is_added(study):
    suite, _ = study
    args = {"gsm8k": {"generation_config": {"top_p": 0.5}}}
    resumed = {"use_cache": f"{suite['work_dir']}/ckpt-100", "datasets": "general_qa"}
    with pytest.raises(BenchError, match=r"gsm8k\.generation_config\.top_p is unset in the run"):
        run_task({**resumed, "dataset_args": args})


def test_a_model_that_fails_does_not_stop_the_others(bench, serve):
    gone = failure(404, "The model `ckpt-100` does not exist.", code="model_not_found")
    endpoint = serve(lambda call: gone if call.body["model"] == "ckpt-100" else checkpoint(call))
    write_suite(bench.folder, endpoint, STEPS[:2], ["general_qa"])
    done = bench("run", "--config", "suite.json", "--json", code=1)
    assert [run["model"] for run in done.json["runs"]] == ["ckpt-200"]
    assert [one["model"] for one in done.json["failed"]] == ["ckpt-100"]
    assert "1 of 2 models failed" in done.stderr

    endpoint.script = checkpoint
    for model in ("ckpt-100", "ckpt-900"):
        [run] = bench("run", "--config", "suite.json", "--model", model, "--json").json["runs"]
        assert (run["run_dir"], run["status"]) == (f"outputs/suite/{model}", "complete")
    assert len(bench("table", "outputs/suite", "--json").json["runs"]) == 3
    assert (
        "ckpt-200: 12 attempts, in outputs/suite/ckpt-200"
        in bench("run", "--config", "suite.json", "--dry-run").stdout
    )


@pytest.mark.slow
def test_the_printed_command_redoes_a_suites_cut_off_replies(bench, serve):
    endpoint = serve(checkpoint)
    suite = write_suite(bench.folder, endpoint, STEPS[2:], TEXT_ONLY, api_url=None)
    suite["models"][0]["dataset_args"] = {"gsm8k": {"generation_config": {"max_tokens": 900}}}
    (bench.folder / "suite.json").write_text(json.dumps(suite))
    options = ["--config", "suite.json", "--api-url", endpoint.url, "--limit", SIZE - 1]
    command = re.search(r"cut off: bench (.*)", bench("run", *options).stdout)[1]
    endpoint.calls.clear()
    for _ in range(2):
        runs = bench(*shlex.split(command), "--json").json["runs"]
        assert [call.body["max_tokens"] for call in endpoint.calls] == [100] * 2
    assert [run["derived_from"]["asked_again"] for run in runs] == [0, 1, 1]
    assert runs[2]["results"][0]["outcomes"]["correct"] == SIZE - 1

    suite["dataset_args"]["gsm8k"]["generation_config"]["max_tokens"] = 100
    (bench.folder / "suite.json").write_text(json.dumps(suite))
    bench("run", *options, "--work-dir", "outputs/suite_100")
    assert len(endpoint.calls) == 2
    assert len(bench("runs", "--json").json["runs"]) == 6


def test_a_training_loop_names_each_checkpoint_and_options_override_the_file(bench, serve):
    endpoint = serve(checkpoint)
    write_suite(bench.folder, endpoint, (), ["general_mcq", "gsm8k"])
    job = ["run", "general_mcq", "--config", "suite.json", "--model", "ckpt-100", "--limit", 1]
    job += ["--generation-config", "temperature=1"]
    bench(*job, "--tag", "step=1")
    assert "give it its own --model-id" in bench(*job, "--tag", "step=2", code=2).stderr
    bench(*job, "--tag", "step=2", "--model-id", "later")
    assert [call.body["temperature"] for call in endpoint.calls] == [1, 1]
    table = bench("table", "suite.json", "--json").json
    assert [run["tags"]["step"] for run in table["runs"]] == ["1", "2"]
    assert bench("show", "latest", "--json").json["model"] == "later"


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"models": "a"}, "must be a list"),
        ({"models": []}, "lists no model"),
        ({"models": ["a/final", "b/Final"]}, "two models are called 'Final'"),
        ({"models": ["mock", {"tags": {"step": 1}}]}, "entry 2 of `models`: it names no model"),
        ({"models": [{"model": "mock", "tag": "a=1"}]}, "Did you mean 'tags'"),
        ({"models": [{"model": "mock", "limit": 1}]}, "Unknown key of one model: 'limit'"),
        ({"models": ["mock"], "model": "reference"}, "model belongs in an entry"),
        ({"models": ["mock"], "datasets": "humanevil"}, "Did you mean 'humaneval'"),
        ({"models": ["mock"], "use_cache": "latest"}, "finds its own runs"),
        ({"models": ["mock"], "dataset_args": "gsm8k.weight=-1"}, "weight: Input should be"),
        ({"models": ["mock"], "tags": "api_key=secret"}, "is the name of a key"),
        ({"models": ["mock"], "tags": "step"}, "as KEY=VALUE"),
    ],
)
def test_a_faulty_suite_is_refused_before_anything_is_made(bench, settings, words):
    (bench.folder / "s.json").write_text(json.dumps({"datasets": "gsm8k", **settings}))
    assert words in bench("run", "--config", "s.json", code=2).stderr
    assert not (bench.folder / "outputs").exists()


def test_tags_stay_as_they_were_typed_and_can_be_added_later(bench):
    (bench.folder / "q.csv").write_text("question,answer\n1 + 1?,2\n")
    job = ["run", "general_qa", "--dataset-args", "general_qa.dataset_id=q.csv", "--json"]
    tags = bench(*job, "--tag", "version=1.10", "--tag", "note=a, b,lr=1e-5").json["tags"]
    assert tags == {"version": "1.10", "note": "a, b", "lr": "1e-5"}
    assert bench("run", "--use-cache", "latest", "--tag", "x=1", "--json").json["tags"] == {
        **tags,
        "x": "1",
    }
    assert "version=1.10" in bench("show", "latest").stdout
