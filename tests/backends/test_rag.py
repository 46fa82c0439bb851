"""MTEB for real, as `make extras` installs it, and Ragas in the environment BENCH_RAG_PYTHON."""

import json
import subprocess

import pytest
from huggingface_hub import snapshot_download

from tests.support.command import write_jsonl
from tests.support.endpoint import failure
from tests.support.keys import KEY, files_with_key
from tests.support.service import peer

EMBEDDER = "sentence-transformers/all-MiniLM-L6-v2"
RERANKER = "cross-encoder/ms-marco-MiniLM-L6-v2"
FACTS = {
    "Bees make honey from the nectar of flowers.": "What do insects produce?",
    "Wasps build nests of paper.": "Which animal stings and makes something sweet?",
    "The Nile flows north through Egypt.": "Which way does the river of Cairo run?",
    "Copper conducts electricity well.": "What are wires made of?",
    "Bread rises because yeast gives off gas.": "Why does dough swell?",
    "The Moon causes the tides.": "What flows north?",
}


def fetch_models():
    """So that the runs themselves can be offline."""
    for name in (EMBEDDER, RERANKER):
        snapshot_download(name, allow_patterns=["*.json", "*.txt", "model.safetensors"])


@pytest.fixture(scope="module")
def python():
    with_mteb = peer("python")
    fetch_models()
    return with_mteb


def own_scores(run_dir, stage, task):
    [file] = (run_dir / "tool" / stage).glob(f"results/**/{task}.json")
    return json.loads(file.read_text())["scores"]["test"][0]


@pytest.mark.slow
def test_mteb_retrieves_and_reranks_a_local_corpus(bench, hand_over, python):
    folder = bench.folder / "facts"
    (folder / "qrels").mkdir(parents=True)
    for name, texts in (("corpus", FACTS), ("queries", FACTS.values())):
        rows = [{"_id": f"{name[0]}{n}", "text": text} for n, text in enumerate(texts)]
        write_jsonl(folder / f"{name}.jsonl", rows)
    judgements = "".join(f"q{n}\tc{n}\t1\n" for n in range(len(FACTS)))
    (folder / "qrels" / "test.tsv").write_text(f"query-id\tcorpus-id\tscore\n{judgements}")
    models = [
        {"model_name_or_path": EMBEDDER, "revision": "main"},
        {"model_name_or_path": RERANKER, "revision": "main", "is_cross_encoder": True},
    ]
    asked = {"tasks": ["CustomRetrieval"], "dataset_path": "facts", "top_k": 3, "limits": 5}
    settings = {"tool": "MTEB", "python": python, "model": models, "eval": asked}
    done = hand_over("RAGEval", settings, "--json")
    for row, stage in zip(done.json["results"], ("reranked", "first"), strict=True):
        own = own_scores(bench.folder / done.json["run_dir"], stage, "CustomRetrieval")
        ours = {name: metric["value"] for name, metric in row["metrics"].items()}
        assert ours == pytest.approx({name: own[name] for name in ours}, abs=1e-6)
        main = row["metrics"]["ndcg_at_10"]
        assert 0.5 < main["value"] < 1
        assert main["low"] < main["value"] < main["high"]
        assert row["problems"] == 5
    assert [len(a["reply"].split("\n")) for a in bench.attempts()] == [3] * 5 + [6] * 5


@pytest.mark.heavy
def test_mteb_runs_one_of_its_own_tasks_on_a_local_copy(bench, hand_over, python):
    (bench.folder / "pairs").mkdir()
    pairs = zip(FACTS.items(), (3, 1, 4, 2.5, 5, 0), strict=True)
    rows = [{"sentence1": a, "sentence2": b, "score": float(score)} for (a, b), score in pairs]
    write_jsonl(bench.folder / "pairs" / "test.jsonl", rows)
    model = {"model_name_or_path": EMBEDDER, "pooling_mode": "cls", "max_seq_length": 64}
    asked = {"tasks": ["STS12"], "dataset_path": "pairs"}
    settings = {"tool": "mteb", "python": python, "model": [model], "eval": asked}
    done = hand_over("RAGEval", settings, "--json")
    own = own_scores(bench.folder / done.json["run_dir"], "first", "STS12")
    assert done.json["headlines"] == {"STS12": "cosine_spearman"}
    assert done.metric("cosine_spearman") == pytest.approx(own["main_score"], abs=1e-6)
    assert "only totals" in done.json["notes"][0]


ANSWERS = [
    {
        "user_input": "Where does the Nile flow?",
        "retrieved_contexts": ["Wasps build nests.", "The Nile flows north."],
        "response": "The Nile flows north. It is purple.",
        "reference": "The Nile flows north.",
    },
    {
        "user_input": "What do bees make?",
        "retrieved_contexts": ["Bees make honey."],
        "response": "Bees make honey.",
        "reference": "Bees make honey. They make wax.",
    },
]
METRICS = ["Faithfulness", "ContextPrecision", "ContextRecall", "AnswerRelevancy"]
OWN_RAGAS = """
import inspect, json, os, sys
os.environ["RAGAS_DO_NOT_TRACK"] = "true"
from openai import AsyncOpenAI
from ragas.embeddings import HuggingFaceEmbeddings
from ragas.llms import llm_factory
from ragas.metrics import collections
url, embedder, *names = sys.argv[1:]
def call(function, like, values):
    return function(**{k: v for k, v in values.items() if k in inspect.signature(like).parameters})
def score(name, row):
    llm = llm_factory("critic", client=AsyncOpenAI(base_url=url, api_key="EMPTY"))
    metric = call(kind := getattr(collections, name), kind, {"llm": llm, "embeddings": embeddings})
    return metric.name, call(metric.score, metric.ascore, row).value
embeddings = HuggingFaceEmbeddings(embedder, local_files_only=True)
print(json.dumps([dict(score(n, json.loads(line)) for n in names) for line in open("rag.jsonl")]))
"""


def critic(call):
    """Takes a statement as supported if the passages hold it word for word."""
    prompt = call.prompt
    asked = json.JSONDecoder().raw_decode(prompt, prompt.rindex("input: {") + 7)[0]

    def sentences(text):
        return [f"{part.strip()}." for part in text.split(".") if part.strip()]

    def judged(statements, verdict):
        context = asked["context"]
        return [{"statement": s, "reason": "", verdict: int(s in context)} for s in statements]

    if "statements" in asked:
        reply = {"statements": judged(asked["statements"], "verdict")}
    elif "response" in asked:
        reply = {"question": f"Is it so that {asked['response']}", "noncommittal": 0}
    elif "context" not in asked:
        reply = {"statements": sentences(asked["answer"])}
    elif "classifications" in prompt:
        reply = {"classifications": judged(sentences(asked["answer"]), "attributed")}
    else:
        reply = {"reason": "", "verdict": int(asked["context"] in asked["answer"])}
    if "response_format" in call.body:  # Ragas's own client takes nothing around the JSON.
        return json.dumps(reply)
    return f"Here it is:\n```json\n{json.dumps(reply)}\n```"


@pytest.mark.heavy
def test_ragas_scores_as_it_does_alone_and_a_failed_call_is_an_error(
    bench, hand_over, python_of, serve
):
    python = python_of("RAG")
    fetch_models()
    bench.command = (python, "-m", "bench")  # Which is used by the calls that give an `env`.
    write_jsonl(bench.folder / "rag.jsonl", ANSWERS)
    endpoint = serve(lambda call: failure(500, "down") if "wax" in call.prompt else critic(call))
    judge = {"model_name": "critic", "api_base": endpoint.url, "api_key": KEY}
    asked = {
        "testset_file": "rag.jsonl",
        "critic_llm": {**judge, "generation_config": {"retries": 0}},
        "embeddings": {"model_name_or_path": EMBEDDER},
        "metrics": METRICS,
    }
    settings = {"tool": "RAGAS", "eval": asked}
    hand_over("RAGEval", settings, "--judge-worker-num", 2, code=1, env={})
    assert [attempt["outcome"] for attempt in bench.attempts()] == ["wrong", "error"]
    assert {call.headers["authorization"] for call in endpoint.calls} == {f"Bearer {KEY}"}

    endpoint.script, before = critic, len(endpoint.calls)
    done = hand_over("RAGEval", settings, "--use-cache", "latest", "--json", env={})
    assert not any("It is purple" in call.prompt for call in endpoint.calls[before:])
    assert (done.metric("faithfulness"), done.metric("context_recall")) == (0.75, 0.75)
    command = [python, "-c", OWN_RAGAS, endpoint.url, EMBEDDER, *METRICS]
    own = json.loads(subprocess.check_output(command, cwd=bench.folder))
    for attempt, scores in zip(bench.attempts(), own, strict=True):
        assert attempt["scores"] == pytest.approx(scores, abs=1e-6)
    assert files_with_key(bench.folder / "outputs") == []
