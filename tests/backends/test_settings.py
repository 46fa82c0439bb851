"""Mistakes, and missing tools, are told before a run is made."""

import json
import random
import subprocess
import sys
from pathlib import Path

import pytest

from bench import BenchError, run_task
from bench.adapters.backends.corpus import read_corpus
from bench.core.errors import InputError
from bench.core.secrets import Scrubber, without_secrets
from tests.support.command import write_jsonl
from tests.support.endpoint import closed_port
from tests.support.keys import KEY

URL = f"http://127.0.0.1:{closed_port()}/v1"
COMPASS = {"datasets": ["gsm8k"], "models": [{"path": "m", "openai_api_base": URL}]}
KIT = {"data": ["MME"], "model": [{"type": "m", "api_base": URL}]}
EMBED = {"tool": "MTEB", "model": [{"model_name_or_path": "m"}], "eval": {"tasks": ["SciFact"]}}
RERANKER = {"model_name_or_path": "r", "is_cross_encoder": True}
RAGAS = {"tool": "ragas", "eval": {"testset_file": "rag.jsonl"}}
JUDGE = {"judge_model_args": {"model_id": "mock"}}


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_jsonl(tmp_path / "rag.jsonl", [{"user_input": "Why?", "response": "So."}])
    write_jsonl(tmp_path / "prompts.jsonl", [{"prompt": "a fox"}])


def refused(config, message, code=2):
    with pytest.raises(BenchError, match=message) as caught:
        run_task(config)
    assert caught.value.exit_code == code
    assert not Path("outputs").exists()


@pytest.mark.parametrize(
    ("backend", "settings", "more", "message"),
    [
        ("Native", COMPASS, {"datasets": "humaneval"}, "Add --eval-backend"),
        ("OpenCompass", None, {}, "needs --eval-config"),
        ("OpenCompass", "nowhere.yaml", {}, "nowhere.yaml"),
        ("OpenCompass", "{oops", {}, "Not valid JSON"),
        ("OpenCompass", {"eval_config": COMPASS}, {}, "Give that one as --config"),
        ("OpenCompass", COMPASS, {"limit": 5}, "--limit does not apply"),
        ("OpenCompass", COMPASS, {"datasets": "gsm8k"}, "A benchmark does not apply"),
        ("OpenCompass", {**COMPASS, "limt": 5}, {}, "Did you mean 'limit'"),
        ("OpenCompass", {**COMPASS, "models": [{"path": "m"}]}, {}, "Add openai_api_base"),
        ("OpenCompass", {**COMPASS, "models": COMPASS["models"] * 2}, {}, "its own `abbr`"),
        ("OpenCompass", {**COMPASS, "datasets": ["no.jsonl"]}, {}, "there is no .*no.jsonl"),
        ("OpenCompass", {**COMPASS, "python": "rag.jsonl"}, {}, "not a Python that runs"),
        ("VLMEvalKit", {**KIT, "model": [{"type": "m"}]}, {}, "needs api_base"),
        ("VLMEvalKit", {**KIT, "judge": "gpt-4o"}, {}, "no default name or endpoint"),
        ("VLMEvalKit", {**KIT, "mode": "infer"}, {}, "mode"),
        ("RAGEval", {"tool": "mtb"}, {}, "Did you mean 'mteb'"),
        ("RAGEval", {**EMBED, "eval": {}}, {}, "your own corpus"),
        ("RAGEval", {**EMBED, "model": [RERANKER] * 2}, {}, "the first retrieves"),
        ("RAGEval", {**EMBED, "eval": {"dataset_path": "."}}, {}, "has no corpus.jsonl"),
        ("RAGEval", {**RAGAS, "testset_generation": {}}, {}, "is not available"),
        ("RAGEval", RAGAS, {}, "needs a judge"),
        ("RAGEval", RAGAS, JUDGE, "Faithfulness needs retrieved_contexts, and problem 0"),
        ("RAGEval", RAGAS, {"judge_strategy": "rule"}, "does not apply to Ragas"),
        ("ThirdParty", {}, {}, "eval_config.tool"),
        ("ThirdParty", {"tool": "a:b", "call": object()}, {}, "can hold only text"),
    ],
)
def test_bad_settings_are_refused(backend, settings, more, message):
    refused({"eval_backend": backend, "eval_config": settings, **more}, message)


@pytest.mark.parametrize(
    ("backend", "settings", "package"),
    [
        ("OpenCompass", COMPASS, "'opencompass<0.6'"),
        ("VLMEvalKit", KIT, "ms-vlmeval"),
        ("RAGEval", EMBED, "mteb"),
    ],
)
def test_a_missing_tool_gives_its_install_command(backend, settings, package, monkeypatch):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", "bare"], check=True)
    config = {"eval_backend": backend, "eval_config": {**settings, "python": "bare"}}
    refused(config, f"bare/bin/python -m pip install {package}", code=1)
    monkeypatch.setattr(sys, "executable", "bare/bin/python")
    refused({**config, "eval_config": settings}, rf"pip install ('bench-eval\[)?{package}", code=1)


def images(options=None, **config):
    args = {"dataset_id": "prompts.jsonl", "extra_params": {"scorer": "clip"}, **(options or {})}
    return {"datasets": "general_t2i", "dataset_args": {"general_t2i": args}, **config}


DRAWS = {"model": "pipeline", "model_task": "image_generation"}
TALKS = {"datasets": "humaneval", "model": "m", "api_url": URL}


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({**TALKS, "generation_config": "height=64"}, "height is for a model that draws"),
        ({**TALKS, "judge_model_args": "generation_config.guidance_scale=0"}, "guidance_scale is"),
        ({**TALKS, **DRAWS, "eval_type": "openai_api"}, "makes no images"),
        ({"datasets": "humaneval", **DRAWS}, "humaneval needs text"),
        (images(model="mock"), "Add --model-task image_generation"),
        (images(), "line 1: there is no image_path, and no model"),
        (images(**DRAWS, generation_config="temperature=0"), "temperature does not apply"),
        (images(**DRAWS, api_url=URL), "--api-url"),
        (images({"extra_params": {}}, **DRAWS), "Nothing is named to score"),
        (images({"metric_list": ["PickScore"]}, **DRAWS), "extra_params.scorer=NAME"),
    ],
)
def test_images_and_text_do_not_mix(config, message):
    refused(config, message)


def test_missing_extras_of_images_and_ragas_give_their_commands(monkeypatch):
    for module in ("diffusers", "ragas"):
        monkeypatch.setitem(sys.modules, module, None)
    refused(images(**DRAWS), r"pip install 'bench-eval\[image\]'", code=1)
    write_jsonl(Path("rag.jsonl"), [{"question": "Why?", "answer": "So.", "contexts": ["So."]}])
    config = {"eval_backend": "RAGEval", "eval_config": RAGAS, **JUDGE}
    refused(config, r"pip install 'bench-eval\[ragas\]'", code=1)


def test_a_key_is_hidden_at_any_depth():
    draw = random.Random(0)
    for _ in range(200):
        name = draw.choice(["key", "api_key", "judge_key", "OPENAI_API_KEY", "hf_token", "keys"])
        value = draw.choice([{name: KEY}, {name: [KEY]}, {"at": f"http://me:{KEY}@127.0.0.1/v1"}])
        for _ in range(draw.randrange(4)):
            value = draw.choice([{"models": [{}, value]}, {"eval": value}])
        settings = {"eval_config": value}
        assert KEY not in json.dumps(without_secrets(settings))
        assert Scrubber(settings)(f"bad {KEY}") == "bad <hidden>"
    ours = {"dataset_args": {"b": {"extra_params": {"key": "a column"}}}}
    assert without_secrets(ours) == ours


@pytest.mark.parametrize(
    ("judgements", "message"),
    [
        ("q2\td1\t1", "line 2: queries.jsonl has no query 'q2'"),
        ("q1\td1\thigh", "line 2: the score must be a whole number"),
        ("q1\td9\t1", "marks no document"),
    ],
)
def test_judgements_that_fit_nothing_are_refused(tmp_path, judgements, message):
    write_jsonl(tmp_path / "corpus.jsonl", [{"_id": "d1", "text": "A text."}])
    write_jsonl(tmp_path / "queries.jsonl", [{"_id": "q1", "text": "A query?"}])
    (tmp_path / "qrels.tsv").write_text(f"query-id\tcorpus-id\tscore\n{judgements}\n")
    with pytest.raises(InputError, match=message):
        read_corpus(tmp_path)
