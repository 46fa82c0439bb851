import json
import shutil
from math import exp

import pytest

from bench import BenchError
from bench.core.errors import InputError
from tests.support.command import write_jsonl
from tests.support.echo import echoing
from tests.support.judged import judge_at, outcomes_of, report_of, resume, run_on, values_of

OPEN = """
def transform(data, num_sample, r, dataset_name):
    answer = data["answer"]
    return {"input": f"Q: {data['question']}\\nA: ", "output": answer, "processed_output": answer}
"""
THROUGH = """
from UltraEval.tasks.postprocess import POST

def transform(data, num_sample, r, dataset_name):
    _, gold = POST()([], data["answer"])
    prompt = f"Q: {data['question']}\\nA: "
    return {"input": prompt, "output": data["answer"], "processed_output": gold}
"""
LETTERED = """
def transform(data, num_sample, r, dataset_name):
    gold = "(%s)" % "AB"[list(data["target_scores"].values()).index(1)]
    return {"input": f"Q: {data['question']}\\nA: ", "output": gold, "processed_output": gold}
"""
STUB = """
def transform(data, num_sample, r, dataset_name):
    return {"input": data["prompt"].strip(), "output": "", "processed_output": ""}
"""
DESCRIBED = """
def transform(data, num_sample, r, dataset_name):
    return {"input": f"Q: {data['text']}\\nA: ", "output": data["code"], "processed_output": ""}
"""

CHOICES = [
    {"question": str(n), "answer": "", "target_scores": {"red": n % 2, "dark blue": 1 - n % 2}}
    for n in range(7)
]
SUMS = [{"question": f"{n}+{n}", "answer": f"Double it.\n#### {2 * n}"} for n in range(9)]
PLACES = [
    {"question": "Where?", "answer": ["The Red Sea", "Suez"]},
    {"question": "Who?", "answer": ["Ada"]},
]
FUNCTIONS = [
    {
        "task_id": f"own/{n}",
        "prompt": 'def f(x):\n    """Multiply."""\n',
        "canonical_solution": f"    return x * {n}\n",
        "entry_point": "f",
        "test": f"def check(candidate):\n    assert candidate(5) == {5 * n}\n",
    }
    for n in (2, 3)
]
PROGRAMS = [
    {
        "task_id": n,
        "text": f"Add {n}.",
        "code": f"import math\ndef add(x):\n    return x + {n}",
        "test_setup_code": "",
        "test_list": [f"assert math.isclose(add(1), {n + 1})"],
    }
    for n in range(4)
]


def lay_out(root, config, transform, rows):
    for name in (config["transform"], config["path"]):
        (root / name).parent.mkdir(parents=True, exist_ok=True)
    (root / config["transform"]).write_text(transform)
    write_jsonl(root / config["path"], rows)


@pytest.fixture
def public(shared_data, tmp_path):
    """One of UltraEval's own configs, with a transform and rows of ours."""

    def set_up(name, transform, rows):
        shutil.copytree(shared_data / "formats" / "ultraeval", tmp_path / "ultra")
        [path] = (tmp_path / "ultra").rglob(f"{name}.json")
        for folder in (tmp_path / "ultra").rglob(""):
            folder.chmod(0o755)
        lay_out(tmp_path / "ultra", json.loads(path.read_text()), transform, rows)
        return path

    return set_up


@pytest.mark.parametrize(
    ("name", "transform", "rows", "reply", "expected"),
    [
        ("arc-c_gen", LETTERED, CHOICES, "Answer: B\nNot A.", {"accuracy": 4 / 7}),
        ("abstract-algebra_gen", LETTERED, CHOICES, " (A) red", {"accuracy": 3 / 7}),
        (
            "tydiqa_gen",
            THROUGH.replace("POST", "ExactMatchPost"),
            PLACES,
            "The answer is a sea, I think.\nAda",
            {"f1_score": 1 / 3, "accuracy": 0},
        ),
        ("gsm8k_gen", THROUGH.replace("POST", "GSM8KPost"), SUMS, "3+3 = $6.", {"accuracy": 1 / 9}),
        ("humaneval_gen", STUB, FUNCTIONS, "\n    return x + x\nprint(1 / 0)", {"pass@1": 1 / 2}),
        (
            "mbpp_gen",
            DESCRIBED,
            PROGRAMS,
            'def add(x):\n    """One."""\n    return x + 1\n\n"""Next',
            {"pass@1": 1 / 4},
        ),
    ],
    ids=lambda value: value if str(value).endswith("_gen") else "",
)
def test_a_public_config_generates(public, serve, tmp_path, name, transform, rows, reply, expected):
    path, model = public(name, transform, rows), serve(lambda call: reply)
    values = values_of(run_on(model, tmp_path, path))
    assert {key: values[key] for key in expected} == pytest.approx(expected)
    config = json.loads(path.read_text())
    for call in model.calls:
        assert call.prompt.startswith(config["description"])
        assert call.body.get("max_tokens") == (300 if config["generate"]["params"] else None)
        if config["fewshot"]:
            questions = [line for line in call.prompt.split("\n") if line.startswith("Q: ")]
            assert len(questions) == len(set(questions)) == config["fewshot"] + 1


# `red` is likelier as a whole, and `dark blue` token for token.
LOGPROBS = {" red": -3, " dark": -2, " blue": -2}


@pytest.mark.parametrize(("name", "accuracy"), [("arc-c_ppl", 3 / 7), ("hellaswag_ppl", 4 / 7)])
def test_a_public_config_scores_by_likelihood(bench, public, serve, name, accuracy):
    path = public(name, LETTERED, CHOICES)
    model = serve(echoing(lambda token: LOGPROBS.get(token, -1)))
    done = bench("run", path.relative_to(bench.folder), *model.options, "--json")
    assert done.metric("accuracy") == pytest.approx(accuracy)
    assert "Q: 0\nA: dark blue" in [call.prompt for call in model.calls]


@pytest.fixture
def task(tmp_path):
    def write(transform=OPEN, rows=PLACES, params=None, method="generate", **keys):
        config = {
            "task_name": "own_task",
            "path": "datasets/set/data/own.jsonl",
            "transform": "datasets/set/transform.py",
            "generate": {"method": method, "params": "params.json" if params else ""},
            "metric": {"mine": {"evaluation": {"type": "exact_match"}}},
        }
        lay_out(tmp_path, config, transform, rows)
        (tmp_path / "params.json").write_text(json.dumps(params))
        path = tmp_path / "datasets/set/config/own_task_gen.json"
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps(config | keys))
        return path

    return write


def metric(kind, aggregation="mean", **options):
    return {"evaluation": {"type": kind, **options}, "aggregation": {"type": aggregation}}


def test_likelihoods_are_graded_again_without_the_model(task, serve, tmp_path):
    keys = {"method": "loglikelihood", "metric": {"top": metric("log_prob")}}
    model = serve(echoing(lambda token: LOGPROBS.get(token, -1)))
    first = run_on(model, tmp_path, task(LETTERED, CHOICES[:1], **keys))
    assert outcomes_of(first) == ["wrong"]
    calls = len(model.calls)

    keys["metric"]["mass"] = metric("log_prob_mc2")
    task(LETTERED, CHOICES[:1], **keys, postprocess="general_torch_ppl_norm")
    values = values_of(resume(first, rerun_review=True))
    assert (values["top"], values["mass"]) == (1, pytest.approx(exp(-2) / (exp(-2) + exp(-3))))
    assert len(model.calls) == calls


def test_a_model_without_likelihoods_is_refused_before_the_run(task, serve, tmp_path):
    path = task(LETTERED, CHOICES, method="loglikelihood", metric={"top": metric("log_prob")})
    for settings in ({"model": "mock"}, {"model": "x", "api_url": serve(lambda call: "hi").url}):
        with pytest.raises(BenchError, match="log-probability"):
            run_on(None, tmp_path, path, **settings)
    assert not (tmp_path / "out").exists()
    assert report_of(run_on(None, tmp_path, path)).score == 1


def test_a_params_file_sets_sampling_and_repeats(task, serve, tmp_path):
    params = {"sampling_num": 4, "temperature": 0.7, "best_of": 2, "batch_size": 8, "stop": None}
    keys = {"rows": PLACES[1:], "metric": {"mine": metric("exact_match", "pass_k")}}
    model = serve(lambda call: "Bo" if call.number else "Ada")
    given = {"temperature": 0, "top_p": 0.5}
    result = run_on(model, tmp_path, task(params=params, **keys), generation_config=given)
    values = values_of(result)
    assert [values[name] for name in ("mine", "pass@1", "pass@2", "pass@4")] == [0.25, 0.25, 0.5, 1]
    assert report_of(result).headline == "pass@4"
    assert [model.calls[0].body[key] for key in ("temperature", "top_p", "best_of")] == [
        0.7,
        0.5,
        2,
    ]
    assert "params.json sets temperature" in report_of(result).notes[-1]

    assert len(outcomes_of(resume(result))) == 4
    assert len(outcomes_of(resume(result, repeats=5))) == len(model.calls) == 5
    task(params={**params, "temperature": 1}, **keys)
    with pytest.raises(InputError, match="unlike replies"):
        resume(result)


def test_prompts_come_from_the_seed(task, serve, tmp_path):
    transform = """
import random
def transform(data, num_sample, r, dataset_name):
    text = f"{dataset_name} {num_sample} {r.random()} {random.random()}|{data.pop('question')}="
    return {"input": text, "output": ["first", "second"], "processed_output": "x"}
"""
    path, model = task(transform, SUMS, fewshot=2, description="Sums."), serve(lambda call: "x")
    for seed in (1, 1, 2):
        run_on(model, tmp_path, path, seed=seed, limit=1)
    one, again, other = (call.prompt for call in model.calls)
    assert one == again != other
    description, *parts = one.split("\n\n")
    assert description == "Sums."
    assert [part.rpartition("=")[2] for part in parts] == ["first", "first", ""]
    [wording] = {part.partition("|")[0] for part in parts}
    assert wording.startswith("set_own-task_gen 2 ")


def test_users_register_more_of_each(task, serve, tmp_path):
    plugins = """
from bench import register_aggregation, register_filter, register_metric

register_filter("backwards_post")(lambda text: text[::-1])
register_aggregation("worst")(min)

@register_metric("asked_and_found")
def asked_and_found(prediction, reference, row, worth):
    return worth * (row["question"] == "Who?" and prediction == reference)
"""
    metrics = {
        "usual": metric("asked_and_found", worth=0.5),
        "least": metric("asked_and_found", "worst", worth=1),
    }
    path = task(OPEN + plugins, PLACES[1:], postprocess="backwards_post", metric=metrics)
    values = values_of(run_on(serve(lambda call: "adA" * call.number), tmp_path, path, repeats=2))
    assert (values["usual"], values["least"]) == (0.25, 0)


def test_an_accent_matches_however_it_was_saved(task, serve, tmp_path):
    metrics = {kind: metric(kind) for kind in ("exact_match", "fuzzy_match")}
    path = task(rows=[{"question": "Where?", "answer": "cafe\u0301"}], metric=metrics)
    values = values_of(run_on(serve(lambda call: "caf\u00e9"), tmp_path, path))
    assert values["exact_match"] == values["fuzzy_match"] == 1


def test_percentages_are_right_only_at_full_marks(task, serve, tmp_path):
    path = task(metric={"r": metric("rouge", n_gram="L", index="recall")})
    result = run_on(serve(lambda call: "Ada Red Sea"), tmp_path, path)
    mean = report_of(result).overall.metrics["r"]
    assert outcomes_of(result) == ["wrong", "correct"]
    assert 0 < mean.low < mean.value == pytest.approx(250 / 3)
    assert mean.value < mean.high <= 100


def test_gpt4_eval_asks_the_users_judge(task, serve, tmp_path):
    path = task(metric={"judged": metric("gpt4_eval"), "same": metric("in_match")})
    model, judge = serve(lambda call: "suez"), serve(lambda call: "A")
    values = values_of(run_on(model, tmp_path, path, judge_model_args=judge_at(judge)))
    assert (values["judged"], values["same"]) == (1, 0.5)


@pytest.mark.parametrize(("kind", "strategy"), [("gpt4_eval", "rule"), ("bleu", "llm_recall")])
def test_a_strategy_that_does_not_fit_the_metric_is_refused(task, tmp_path, kind, strategy):
    with pytest.raises(InputError, match=r"gen.json: metric: .* needs a"):
        run_on(None, tmp_path, task(metric={"m": metric(kind)}), judge_strategy=strategy)


def test_code_runs_in_the_sandbox(task, serve, tmp_path):
    canary = tmp_path / "canary"
    canary.write_text("here")
    reply = f"    import os\n    return 0 if os.path.exists({str(canary)!r}) else 2 * x"
    path = task(STUB, FUNCTIONS[:1], metric={"runs": metric("function_execution")})
    assert outcomes_of(run_on(serve(lambda call: reply), tmp_path, path)) == ["correct"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"fewshots": 1}, r"gen.json: Unknown key 'fewshots'. Did you mean 'fewshot'\?"),
        ({"fewshot": "many"}, r"gen.json: fewshot: .*integer"),
        ({"generate": {}}, r"gen.json: generate.method: this key is missing. Add it"),
        ({"method": "ppl"}, r"gen.json: generate.method: .*'generate' or 'loglikelihood'"),
        ({"path": "gone.jsonl"}, r"gen.json: path: there is no file .*gone.jsonl"),
        ({"postprocess": "gsm_post"}, r"gen.json: postprocess: .*Did you mean 'gsm8k_post'"),
        ({"metric": {"m": metric("exact")}}, r"gen.json: metric.m.evaluation.type: .*exact_match"),
        ({"metric": {"m": metric("log_prob")}}, r"metric.m.evaluation.type: .*be loglikelihood"),
        ({"metric": {"m": metric("chrf", "passk")}}, r"metric.m.aggregation.type: .*'pass_k'"),
        ({"metric": {"m": metric("chrf", order=2)}}, r"metric.m.evaluation: .*'order'"),
        ({"metric": {"m": metric("bleu", tokenizer="x")}}, r"metric.m.evaluation: .*13a"),
        ({"metric": {"m": metric("function_execution")}}, r"own.jsonl, line 1: .*'prompt'"),
        ({"params": {"temprature": 1}}, r"params.json: .*Did you mean 'temperature'"),
        ({"transform": "x = ("}, r"transform.py, line 1: SyntaxError"),
        ({"transform": "x = 1"}, r"transform.py must define transform\("),
        ({"transform": STUB}, r"transform.py, line 3: KeyError: 'prompt', on .*own.jsonl, line 1"),
        ({"transform": "transform = lambda *_: 'Q'"}, r"transform.py: .*must return a dict"),
    ],
)
def test_a_fault_names_its_file_key_and_fix(task, tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        run_on(None, tmp_path, task(**keys))
