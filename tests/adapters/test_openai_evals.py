import json
import re
import string
import zlib
from collections import Counter
from statistics import fmean

import pytest
import yaml

from bench.core.errors import InputError
from tests.support.command import write_jsonl
from tests.support.judged import (
    attempts_of,
    judge_at,
    outcomes_of,
    report_of,
    resume,
    run_on,
    values_of,
)

MATCH = "evals.elsuite.basic.match:Match"
JSON_MATCH = "evals.elsuite.basic.json_match:JsonMatch"
CLASSIFY = "evals.elsuite.modelgraded.classify:ModelBasedClassify"


def pick(options, text):
    return options[zlib.crc32(text.encode()) % len(options)]


@pytest.fixture(scope="module")
def public(shared_data):
    return shared_data / "formats" / "openai_evals" / "registry"


def rows_of(public, name):
    lines = (public / "data" / name).read_text().split("\n")
    return [json.loads(line) for line in lines if line.strip()]


# Upstream's rules, written out again.


def words(text):
    bare = "".join(c for c in text.lower() if c not in string.punctuation)
    return [word for word in bare.split() if word not in ("a", "an", "the")]


def fuzzy(reply, ideal):
    a, b = " ".join(words(reply)), " ".join(words(ideal))
    return a in b or b in a if a and b else a == b


def f1(reply, ideal):
    a, b = words(reply), words(ideal)
    return 2 * (Counter(a) & Counter(b)).total() / (len(a) + len(b))


STARTS = {"accuracy": str.startswith}
FUZZY = {"accuracy": fuzzy, "f1_score": f1}
BASIC = {
    "anagrams": ("anagrams/samples.jsonl", STARTS),
    "born-first": ("born_first/born_first.jsonl", STARTS),
    "coqa-match": ("coqa/match.jsonl", STARTS),
    "reverse-string": ("reverse_string/reverse_string.jsonl", STARTS),
    "finance": ("finance/credit.jsonl", FUZZY),
    "test-fuzzy-match": ("test_fuzzy_match/samples.jsonl", FUZZY),
    "geometry_puzzle": ("geometry_puzzle/samples.jsonl", {"accuracy": lambda a, b: b in a}),
    "test-includes": ("test_fuzzy_match/samples.jsonl", {"accuracy": lambda a, b: b in a}),
    "test-includes-ignore-case": (
        "test_fuzzy_match/samples.jsonl",
        {"accuracy": lambda a, b: b.lower() in a.lower()},
    ),
}
FACT, JOKES = dict.fromkeys("ABCDE"), "test_modelgraded/joke_fruits.jsonl"
HUMOUR = {"Yes": 1, "No": 0, "Unsure": 0.5}
GRADED = {
    **dict.fromkeys(["coqa-fact", "coqa-fact-expl"], ("coqa/samples.jsonl", FACT, 1)),
    "logic-fact": ("logic/samples.jsonl", FACT, 1),
    **{
        f"coqa-closedqa-{criterion}": ("coqa/samples.jsonl", {"Y": 1, "N": 0}, 1)
        for criterion in ("correct", "relevance", "conciseness")
    },
    **dict.fromkeys(["joke-fruits", "joke-fruits-v2"], (JOKES, HUMOUR, 1)),
    "joke-fruits-likert": (JOKES, {str(n): n for n in range(1, 6)}, 1),
    "diversity": (JOKES, {"Yes": 1, "No": 0}, 4),
    "best": (JOKES, {"1": None}, 1),
}
META = ["joke-fruits-meta", "joke-fruits-expl-meta", "joke-fruits-ans-meta"]
BATTLES = [
    *("joke-animals-vs-fruits", "rap-people-vs-people"),
    *("rap-animals-vs-fruits", "rap-people-vs-fruits"),
]
REFUSED = {
    "test-match": r"test-basic.yaml: .*class: .*evals.elsuite.test.match:TestMatch",
    "icelandic-inflection-easy": r"samples_jsonl: there is no file .*samples.jsonl",
}


def test_these_tests_cover_the_public_registry(public):
    files = [yaml.safe_load(path.read_text()) for path in (public / "evals").iterdir()]
    aliases = {name for file in files for name, entry in file.items() if "id" in entry}
    assert aliases == {*BASIC, *GRADED, *META, *BATTLES, *REFUSED}


@pytest.mark.parametrize("name", BASIC)
def test_a_public_basic_eval_scores_by_upstreams_rule(public, serve, tmp_path, name):
    file, rules = BASIC[name]
    rows = rows_of(public, file)
    ideals = [row["ideal"] if isinstance(row["ideal"], list) else [row["ideal"]] for row in rows]
    forms = ["{}", "I think {}", "{} it is", " {}", "zzz"]

    def key(messages):
        return messages[0]["content"], messages[-1]["content"]

    replies = {
        key(row["input"]): forms[n % 5].format(ideal[0].swapcase() if n % 7 == 1 else ideal[0])
        for n, (row, ideal) in enumerate(zip(rows, ideals, strict=True))
    }
    model = serve(lambda call: replies[key(call.body["messages"])])
    values = values_of(run_on(model, tmp_path, name, registry=[public]))
    for metric, rule in rules.items():
        expected = fmean(
            max(rule(replies[key(row["input"])], one) for one in ideal)
            for row, ideal in zip(rows, ideals, strict=True)
        )
        assert values[metric] == pytest.approx(expected)


def signed(content):
    return f"reply#{zlib.crc32(content.encode())}#"


def reply_to(prompt):
    return signed(prompt if isinstance(prompt, str) else "".join(m["content"] for m in prompt))


def replies_in(call):
    return re.findall(r"reply#\d+#", json.dumps(call.body["messages"]))


@pytest.mark.parametrize("name", GRADED)
def test_a_public_graded_eval_counts_the_judges_choices(public, serve, tmp_path, name):
    file, scores, n = GRADED[name]
    model = serve(lambda call: reply_to(call.body["messages"]))
    judge = serve(lambda call: f"A close call.\nAnswer: {pick([*scores], replies_in(call)[0])}")
    result = run_on(model, tmp_path, name, registry=[public], judge_model_args=judge_at(judge))
    chosen = [pick([*scores], reply_to(row["input"])) for row in rows_of(public, file)]
    values = values_of(result)
    assert {c: values[f"counts/{c}"] for c in scores} == {c: chosen.count(c) for c in scores}
    assert values["counts/__invalid__"] == 0
    if None not in scores.values():
        assert values["score"] == pytest.approx(fmean(map(scores.get, chosen)))
    assert len(model.calls) == len({call.body["seed"] for call in model.calls}) == n * len(chosen)
    assert {len(replies_in(call)) for call in judge.calls} == {n}


@pytest.mark.parametrize("name", META)
def test_a_public_metaeval_scores_the_judge(public, serve, tmp_path, name):
    rows = rows_of(public, "test_metaeval/joke_fruits_labeled.jsonl")
    said = {row["completion"]: pick([*HUMOUR], row["completion"]) for row in rows}
    judge = serve(lambda call: next(said[joke] for joke in said if joke in call.prompt))
    model = serve(lambda call: "unused")
    result = run_on(model, tmp_path, name, registry=[public], judge_model_args=judge_at(judge))
    agreement = fmean(said[row["completion"]] == row["choice"] for row in rows)
    assert 0 < agreement < 1
    assert report_of(result).score == values_of(result)["metascore"] == pytest.approx(agreement)
    assert not model.calls


@pytest.mark.parametrize("name", BATTLES)
def test_a_public_battle_is_won_by_the_better_reply(public, serve, tmp_path, name):
    model = serve(lambda call: signed(call.prompt))
    judge = serve(lambda call: "Yes" if replies_in(call)[0] > replies_in(call)[1] else "No")
    result = run_on(model, tmp_path, name, registry=[public], judge_model_args=judge_at(judge))
    rows = rows_of(public, f"test_multiio/battles/{name.replace('-', '_')}.jsonl")
    pairs = [(signed(row["input1"]), signed(row["input2"])) for row in rows]
    expected = fmean(0.5 if one == two else one > two for one, two in pairs)
    assert values_of(result)["score"] == pytest.approx(expected)


@pytest.mark.parametrize("name", REFUSED)
def test_a_public_eval_that_cannot_run_is_refused_by_name(public, tmp_path, name):
    with pytest.raises(InputError, match=REFUSED[name]):
        run_on(None, tmp_path, name, registry=[public])


# A registry of our own.


@pytest.fixture
def registry(tmp_path):
    def write(name, content):
        path = tmp_path / "registry" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, list):
            return write_jsonl(path, content)
        return path.write_text(content if isinstance(content, str) else yaml.safe_dump(content))

    return write


@pytest.fixture
def run(tmp_path, registry):
    def go(model, kind, rows, args=None, **settings):
        entry = {"class": kind, "args": {"samples_jsonl": "rows.jsonl", **(args or {})}}
        registry("evals/own.yaml", {"own": {"id": "own.dev.v0"}, "own.dev.v0": entry})
        registry("data/rows.jsonl", rows)
        return run_on(model, tmp_path, "own", registry=[tmp_path / "registry"], **settings)

    return go


ONE = [{"input": "Two and two?", "ideal": "4"}]


def test_the_command_runs_a_set_through_aliases(bench, registry):
    entry = {"class": MATCH, "args": {"samples_jsonl": "rows.jsonl"}}
    registry("data/rows.jsonl", ONE)
    registry("evals/a.yaml", {"sum": "sum.dev", "sum.dev": {"id": "sum.v0"}, "sum.v0": entry})
    registry("evals/b.yaml", {"gsm8k": entry})
    registry("eval_sets/all.yaml", {"all": {"evals": ["sum*", "gsm8k"]}})
    done = bench("run", "all", "gsm8k", "--registry", "registry", "--json")
    rows = [(row["benchmark"], row["metrics"]["accuracy"]["value"]) for row in done.json["results"]]
    assert rows == [("sum", 1), ("gsm8k", 1)]


def test_shots_go_before_the_last_message(run, registry, serve):
    shots = [[{"role": "system", "content": f"shot {n}", "name": "example_user"}] for n in range(3)]
    registry("data/shots.jsonl", [{"sample": shot} for shot in shots])
    opening, question = {"role": "system", "content": "Add."}, {"role": "user", "content": "2+2"}
    model = serve(lambda call: "<think>Hm.</think>\n\n4")
    args = {"few_shot_jsonl": "shots.jsonl", "num_few_shot": 2}
    result = run(model, MATCH, [{"input": [opening, question], "ideal": 4}], args)
    assert model.calls[0].body["messages"] == [opening, *shots[0], *shots[1], question]
    assert outcomes_of(result) == ["correct"]


def test_json_match_and_its_defaults(run, serve):
    replies = ['{"b": [1.0], "a": null}', '{"a": null, "b": [true]}', "```json\n{}\n```"]
    rows = [{"id": "same", "input": r, "ideal": ["{}", '{"a":null,"b":[1]}']} for r in replies]
    model = serve(lambda call: call.prompt)
    result = run(model, JSON_MATCH, rows, generation_config={"temperature": 1})
    assert outcomes_of(result) == ["correct", "wrong", "wrong"]
    assert (model.calls[0].body["max_tokens"], model.calls[0].body["temperature"]) == (512, 1)


def test_the_matchers_are_metrics_on_any_dataset(tmp_path, serve):
    data = write_jsonl(tmp_path / "qa.jsonl", [{"question": "Which?", "answer": "The Nile"}])
    metrics = ["match", {"includes": {"ignore_case": True}}, "fuzzy_match", "json_match"]
    args = {"general_qa": {"dataset_id": data, "metric_list": metrics}}
    values = values_of(
        run_on(serve(lambda call: "It is the nile."), tmp_path, "general_qa", dataset_args=args)
    )
    assert [values[n] for n in ("match", "includes", "fuzzy_match", "json_match")] == [0, 1, 1, 0]


def test_the_built_in_graders_show_the_judge_what_it_needs(run, serve):
    model = serve(lambda call: "Five {ideal}")
    judge = serve(lambda call: "D" if "contradicts" in call.prompt else "Y")
    judging = {"judge_model_args": judge_at(judge)}
    fact = run(model, CLASSIFY, ONE, {"modelgraded_spec": "fact"}, **judging)
    assert (report_of(fact).headline, report_of(fact).score) == ("consistent", 0)
    assert all(
        f"\n{part}\n" in judge.calls[0].prompt for part in (*ONE[0].values(), "Five {ideal}")
    )
    args = {"modelgraded_spec": "closedqa", "modelgraded_spec_args": {"criteria": "Is it short?"}}
    assert report_of(run(model, CLASSIFY, ONE, args, **judging)).score == 1
    assert "Is it short?" in judge.calls[1].prompt


def test_both_orders_cancel_a_judge_that_favours_the_first(run, serve):
    model, judge = serve(lambda call: "fresh"), serve(lambda call: "Yes")
    rows = [{"input1": "one", "input2": "two", "completion2": "given"}]
    args = {"modelgraded_spec": "battle"}
    result = run(model, CLASSIFY, rows, args, judge_model_args=judge_at(judge))
    assert values_of(result)["score"] == 0.5
    shown = [re.findall("(?m)^(?:one|two|fresh|given)$", call.prompt) for call in judge.calls]
    assert shown == [["one", "fresh", "two", "given"], ["two", "given", "one", "fresh"]]
    one_order = {"own": {"extra_params": {"both_orders": False}}}
    assert values_of(resume(result, rerun_review=True, dataset_args=one_order))["score"] == 1
    assert len(model.calls) == 1


TEN = {
    "prompt": "Rate {{this}}: {completion}",
    "choice_strings": list(range(1, 11)),
    "choice_scores": "from_strings",
    "input_outputs": {"input": "completion"},
}


@pytest.mark.parametrize(
    ("args", "reply", "score"),
    [
        ({"eval_type": "classify"}, "10", 10),
        ({"eval_type": "classify_cot"}, "3\nand never\n7", 3),
        ({"eval_type": "cot_classify"}, "3\nor rather\n7", 7),
        ({"eval_type": "cot_classify_jp"}, "3\nではなく\n答え：7", 7),
        ({"match_fn": "endswith"}, "2: but I say 9", 9),
        ({"match_fn": "exact"}, "I say 9", None),
        ({"match_fn": "include"}, "0", 10),
    ],
)
def test_the_eval_says_how_a_choice_is_read(run, registry, serve, args, reply, score):
    registry("modelgraded/ten.yaml", {"ten": TEN})
    model, judge = serve(lambda call: "x"), serve(lambda call: reply)
    args = {"modelgraded_spec": "ten", "eval_kwargs": {"max_tokens": 9}, **args}
    result = run(model, CLASSIFY, ONE, args, judge_model_args=judge_at(judge))
    assert values_of(result).get("score") == score
    assert judge.calls[0].prompt.startswith("Rate {this}: x\n\n")
    assert judge.calls[0].body["max_tokens"] == 9


def test_invalid_is_counted_on_its_own_and_is_in_no_score(run, registry, serve):
    registry("modelgraded/ten.yaml", {"ten": TEN})
    model = serve(lambda call: call.prompt)
    judge = serve(lambda call: "8" if "clear" in call.prompt else "Who knows")
    rows, args = [{"input": "clear"}, {"input": "murky"}], {"modelgraded_spec": "ten"}
    result = run(model, CLASSIFY, rows, args, judge_model_args=judge_at(judge))
    for each in (result, resume(result)):
        values = values_of(each)
        assert (values["score"], values["counts/8"], values["counts/__invalid__"]) == (8, 1, 1)
    assert outcomes_of(result) == ["wrong", "error"]
    assert len(attempts_of(result)[1].score.metadata["judge"]) == 2


def test_several_models_are_compared_and_the_first_judges_unless_told(run, registry, serve):
    spec = {
        "prompt": "Best of {n}?\n{completion}",
        "choice_strings": "from_n_ABC",
        "output_template": "{i_ABC}/{i_abc}/{i}) {output}\n",
        "input_outputs": {"input": "completion"},
    }
    registry("modelgraded/best.yaml", {"best": spec})
    model = serve(lambda call: "B" if "Best" in call.prompt else f"from {call.body['model']}")
    args = {"modelgraded_spec": "best", "multicomp_n": "from_models"}
    others = {"own": {"extra_params": {"other_models": ["rival"]}}}
    result = run(model, CLASSIFY, ONE, args, dataset_args=others, api_key="dummy-123")
    assert model.calls[2].prompt.startswith("Best of 2?\nA/a/1) from scripted\nB/b/2) from rival\n")
    assert model.calls[2].headers["authorization"] == "Bearer dummy-123"
    assert values_of(result)["counts/B"] == 1
    assert "pass@1" not in values_of(result)
    assert "judged itself" in " ".join(report_of(result).notes)


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("evals/x.yaml", "x:\n  id: [\n", r"x.yaml, line \d+: not valid YAML"),
        ("evals/x.yaml", "- x\n", r"x.yaml must hold entries"),
        ("evals/x.yaml", "x:\nid: y\n", r"x.yaml: x: indent its keys"),
        ("evals/x.yaml", "x: {id: x.v1}\nx.v0: {}", r"x.yaml: x.id: .*Did you mean 'x.v0'"),
        ("evals/x.yaml", "x: {id: y}\ny: {id: x}", r"x.yaml: y.id: .*circle"),
        ("evals/x.yaml", "x: {args: {}}", r"x.yaml: x.class: this key is missing. Use one of"),
        ("evals/x.yaml", f"x: {{class: '{MATCH}'}}", r"x.yaml: x.args.samples_jsonl: .*Add it"),
        (
            "evals/x.yaml",
            f"x: {{class: '{MATCH}', args: {{sample_jsonl: a}}}}",
            r"x.yaml: x.args: .*Did you mean 'samples_jsonl'",
        ),
        ("evals/y.yaml", "x: {}", r"y.yaml: x: .*x.yaml has this name too"),
        ("modelgraded/g.yaml", {"h": TEN}, r"x.yaml: x.args.modelgraded_spec: Unknown grader"),
        ("modelgraded/g.yaml", {"g": {**TEN, "prompt": 1}}, r"g.yaml: g.prompt: .*must be text"),
        (
            "modelgraded/g.yaml",
            {"g": {**TEN, "choice_strings": [True, False]}},
            r'g.yaml: g.choice_strings: .*Write "Yes"',
        ),
        (
            "modelgraded/g.yaml",
            {"g": {**TEN, "choice_strings": "AB", "choice_scores": {"A": 1}}},
            r"g.yaml: g.choice_scores: 'B' has no score",
        ),
        ("modelgraded/g.yaml", {"g": {**TEN, "prompt": "{hint}"}}, r"line 1: .*no field 'hint'"),
        ("data/rows.jsonl", [{"input": [{"text": "a"}]}], r"rows.jsonl, line 1: .*role"),
        (
            "data/rows.jsonl",
            "version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 5\n",
            r"rows.jsonl .*Git LFS pointer.*git lfs pull",
        ),
    ],
)
def test_a_fault_names_its_file_key_and_fix(tmp_path, registry, file, content, message):
    args = {"samples_jsonl": "rows.jsonl", "modelgraded_spec": "g"}
    registry("evals/x.yaml", {"x": {"class": CLASSIFY, "args": args}})
    registry("modelgraded/g.yaml", {"g": TEN})
    registry("data/rows.jsonl", ONE)
    registry(file, content)
    with pytest.raises(InputError, match=message):
        run_on(None, tmp_path, "x", registry=[tmp_path / "registry"], model="mock")
