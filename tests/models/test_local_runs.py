"""Local models through whole runs, and what is refused before one."""

import json
import subprocess
import sys
import tomllib
from importlib.util import find_spec
from pathlib import Path

import pytest

from bench import BenchError, run_task
from bench.core.errors import InputError
from bench.store.reader import StoredRun
from tests.support import local
from tests.support.command import write_jsonl
from tests.support.local import save_tiny, started

SAMPLED = {"temperature": 1, "max_tokens": 6}


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [{"question": "the " * n + "sun?", "answer": "red"} for n in range(4)]
    write_jsonl(tmp_path / "qa.jsonl", rows)
    task = {"datasets": "general_qa", "dataset_args": "general_qa.dataset_id=qa.jsonl"}
    return lambda **settings: run_task({**task, "generation_config": SAMPLED, **settings})


def replies(result):
    with StoredRun(result.run_dir) as stored:
        attempts = (a for name in result.reports for a in stored.attempts(name))
        return {attempt.key: attempt.state.output.completion for attempt in attempts}


@pytest.mark.slow
def test_a_seed_gives_the_same_replies_also_across_a_resume(run, distilgpt2):
    whole = replies(run(model=distilgpt2, repeats=2))
    part = run(model=distilgpt2, limit=1, eval_batch_size=1)
    assert replies(run(use_cache=part.run_dir, limit=4, repeats=2, eval_batch_size=3)) == whole
    assert len(set(whole.values())) == 8
    assert replies(run(model=distilgpt2, limit=1, seed=7)).items().isdisjoint(whole.items())


@pytest.mark.slow
def test_humaneval_runs_on_a_hub_id(bench, distilgpt2, bubblewrap):
    options = ["--limit", 2, "--repeats", 2, "--generation-config", "max_tokens=8", "--json"]
    done = bench("run", "humaneval", "--model", distilgpt2, "--use-sandbox", *options)
    assert (done.json["model"], done.overall["attempts"]) == ("distilgpt2", 4)
    assert "leaked" not in done.stderr


@pytest.mark.slow
def test_a_resume_with_other_weights_is_refused(run, local_extra, tmp_path, monkeypatch):
    save_tiny(tmp_path / "weights")
    first = run(model="weights", limit=1).run_dir.absolute()
    (tmp_path / "weights" / "results.json").write_text("{}")
    assert run(model="./weights", use_cache=first, limit=2).status == "complete"
    monkeypatch.chdir(tmp_path.parent)
    save_tiny(tmp_path / "weights", seed=1)
    with pytest.raises(InputError, match=r"the checkpoint is 'sha256 \w+' in the run"):
        run_task({"use_cache": first, "limit": 3})


def test_a_hub_model_is_known_by_its_commit(run, local_extra, tmp_path, monkeypatch):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
    repository = tmp_path / "models--own--tiny"
    for commit in "ab":
        save_tiny(repository / "snapshots" / (commit * 40))
    (repository / "refs").mkdir()
    (repository / "refs" / "main").write_text("a" * 40)
    args = "revision=master,precision=torch.bfloat16,device_map=auto"
    first = run(model="own/tiny", limit=1, model_args=args)
    (repository / "refs" / "main").write_text("b" * 40)
    with pytest.raises(InputError, match="the checkpoint is 'commit aaa"):
        run(use_cache=first.run_dir, limit=2)
    with pytest.raises(InputError, match="at revision v2 is no folder and is not in the"):
        run(model="own/tiny", model_args="revision=v2")


def test_a_local_model_can_judge(run, tiny):
    verdict = {"max_tokens": 1, "logit_bias": {local.tiny_tokenizer().vocab["A"]: 100}}
    judge = {"model_id": tiny, "generation_config": verdict, "prompt_template": "{pred} {gold}"}
    result = run(model="mock", judge_strategy="llm", judge_model_args=judge, judge_worker_num=2)
    assert result.reports["general_qa"].overall.outcomes["correct"] == 4


def test_remote_code_runs_only_when_asked_for(local_extra, tmp_path, monkeypatch):
    monkeypatch.setattr("transformers.dynamic_module_utils.HF_MODULES_CACHE", str(tmp_path / "m"))
    folder, canary = Path(save_tiny(tmp_path / "own")), tmp_path / "canary"
    (folder / "own.py").write_text(
        f"open({str(canary)!r}, 'w').close()\n"
        "from transformers import LlamaConfig, LlamaForCausalLM\n"
        "class Config(LlamaConfig):\n    model_type = 'own'\n"
        "class Network(LlamaForCausalLM):\n    config_class = Config\n"
    )
    config = json.loads((folder / "config.json").read_text())
    classes = {"AutoConfig": "own.Config", "AutoModelForCausalLM": "own.Network"}
    config.update(model_type="own", auto_map=classes)
    (folder / "config.json").write_text(json.dumps(config))
    with pytest.raises(InputError, match="trust_remote_code=true"), started(str(folder)):
        pass
    assert not canary.exists()
    with started(str(folder), model_args="trust_remote_code=true") as model:
        assert model.generate(local.request("the", max_tokens=2)).usage.output_tokens == 2
    assert canary.exists()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "./absent"}, "no folder ./absent"),
        ({"model": "nobody/nothing"}, "this run is offline"),
        ({"model": "."}, "has no config.json"),
        ({"model_args": "precison=float16"}, "Did you mean 'precision'"),
        ({"model_args": "precision=int3"}, "float16"),
        ({"model_args": "revision=v2"}, "is a folder"),
        ({"model_args": "chat=true"}, "need a chat template"),
        ({"model_args": "device_map=nowhere"}, "could not be loaded"),
        ({"generation_config": "retries=3"}, "retries means nothing"),
        ({"generation_config": "extra_body.beams=3"}, "Unknown key 'beams'"),
        ({"chat_template": "chatml"}, "neither a file nor Jinja"),
        ({"chat_template": "{{ messages"}, "not valid Jinja"),
        ({"model": "mock", "chat_template": "{{ messages }}"}, "bench loads itself"),
        ({"eval_type": "vllm", "api_url": "http://127.0.0.1:1"}, "Drop one"),
    ],
)
def test_bad_settings_are_refused_before_the_run(run, tiny, settings, message):
    with pytest.raises(BenchError, match=message):
        run(**{"model": tiny, **settings})
    assert not Path("outputs").exists()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda f: (f / "model.safetensors").write_bytes(b"x" * 99), "could not be loaded"),
        (lambda f: (f / "config.json").write_text("{"), "cannot be read"),
        (lambda f: local.tiny_config(num_hidden_layers=3).save_pretrained(f), "would be random"),
        (lambda f: local.tiny_config("bert").save_pretrained(f), "is an encoder"),
        (lambda f: [file.unlink() for file in f.glob("tokenizer*")], "(?i)tokenizer"),
    ],
)
def test_a_damaged_folder_is_refused(run, local_extra, tmp_path, damage, message):
    damage(Path(save_tiny(tmp_path / "weights")))
    with pytest.raises(BenchError, match=message):
        run(model="weights")


@pytest.mark.parametrize(
    ("eval_type", "module", "extra"), [("llm_ckpt", "torch", "local"), ("vllm", "vllm", "vllm")]
)
def test_a_missing_extra_gives_its_install_command(run, monkeypatch, eval_type, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert not find_spec(module)
    with pytest.raises(BenchError, match=rf"pip install 'bench-eval\[{extra}\]'"):
        run(model="some/model", eval_type=eval_type)


def test_the_base_install_neither_needs_nor_imports_torch(tmp_path):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert not [name for name in project["dependencies"] if "torch" in name or "transf" in name]
    write_jsonl(tmp_path / "q.jsonl", [{"question": "?", "A": "x", "B": "y", "answer": "B"}])
    program = """
import sys, bench
from bench.core import registry
for name in bench.__all__: getattr(bench, name)
for name in registry.models.names(): registry.models.find(name)
args = {"general_mcq": {"dataset_id": "q.jsonl", "sampling_method": "logprobs"}}
assert bench.run_task({"datasets": "general_mcq", "dataset_args": args}).status == "complete"
assert not {"torch", "transformers", "vllm", "huggingface_hub"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)


def test_the_model_under_test_is_not_loaded_again_to_judge(run, tiny, monkeypatch):
    from bench.models.llm_ckpt import loading

    loads, load = [], loading.load
    monkeypatch.setattr(loading, "load", lambda *a, **k: loads.append(a) or load(*a, **k))
    verdict = {"max_tokens": 1, "logit_bias": {local.tiny_tokenizer().vocab["B"]: 100}}
    judge = {"model_id": tiny, "generation_config": verdict, "prompt_template": "{pred} {gold}"}
    result = run(model=tiny, judge_strategy="llm", judge_model_args=judge)
    assert (result.status, len(loads)) == ("complete", 1)


def test_the_manuals_task_and_ultraevals_loglikelihood_run_on_a_local_model(run, distilgpt2):
    root = Path(__file__).parents[2]
    task = root / "examples" / "my_task.py"
    assert task.read_text() in (root / "docs" / "scoring.md").read_text()
    rows = [{"question": "Once upon a", "target_scores": {" table": 0, " time": 1}}]
    write_jsonl(Path("ultra.jsonl"), rows)
    Path("transform.py").write_text(
        "def transform(data, num_sample, r, dataset_name):\n"
        "    return {'input': data['question'], 'output': '', 'processed_output': ''}\n"
    )
    config = {"task_name": "ultra", "path": "ultra.jsonl", "transform": "transform.py"}
    config["generate"] = {"method": "loglikelihood"}
    config["metric"] = {"acc": {"evaluation": {"type": "log_prob"}}}
    Path("ultra_ppl.json").write_text(json.dumps(config))
    result = run_task({"datasets": [task, "ultra_ppl.json"], "model": distilgpt2})
    assert [report.score for report in result.reports.values()] == [1, 1]
