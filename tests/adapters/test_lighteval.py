"""Tasks that are a function from a row to a Doc."""

import base64
import io
import math
from dataclasses import fields

import pytest

from bench import BenchError, BenchmarkMeta, Doc, SamplingMethod, register_benchmark
from bench.core import registry
from bench.core.errors import InputError
from tests.support.command import write_jsonl
from tests.support.echo import echoing
from tests.support.judged import attempts_of, outcomes_of, report_of, resume, run_on, values_of

PNG = b"\x89PNG\r\n\x1a\n and no more"
DATA_URL = f"data:image/png;base64,{base64.b64encode(PNG).decode()}"


@pytest.fixture
def run(tmp_path):
    """`run(endpoint, task, rows, ...)`, where `task` is a function, or the one Doc it gives."""

    def go(endpoint, task, rows=({},), meta=None, args=None, **settings):
        file = write_jsonl(tmp_path / "rows.jsonl", [{"n": n, **r} for n, r in enumerate(rows)])
        about = BenchmarkMeta(name="own", dataset_id=str(file), **(meta or {}))
        register_benchmark(about)((lambda row: task) if isinstance(task, Doc) else task)
        return run_on(endpoint, tmp_path, "own", dataset_args={"own": args or {}}, **settings)

    yield go
    registry.benchmarks.withdraw(lambda kind: kind.meta.name == "own")


def turns(call):
    return [(message["role"], message["content"]) for message in call.body["messages"]]


def test_the_record_has_lightevals_fields_in_their_order():
    assert " ".join(field.name for field in fields(Doc)) == (
        "query choices gold_index instruction images specific unconditioned_query original_query "
        "id task_name fewshot_samples sampling_methods fewshot_sorting_class generation_size "
        "stop_sequences use_logits num_samples generation_grammar"
    )
    assert Doc("?", ["a", "b", "c"], 1).get_golds() == ["b"]
    assert Doc("?", ["a", "b", "c"], [0, 2]).get_golds() == ["a", "c"]
    assert Doc("?", [], 0).get_golds() == []
    assert SamplingMethod("LOGPROBS") is SamplingMethod.LOGPROBS


EXAMPLE = Doc("Add.\n1+1=", ["2"], 0, instruction="Add.\n")
SUM = Doc(
    "Add.\n2+2=",
    ["4", "four"],
    [0, 1],
    instruction="Add.\n",
    fewshot_samples=[EXAMPLE],
    generation_size=7,
    stop_sequences=["END"],
    use_logits=True,
    num_samples=3,
    specific={"level": 1},
    generation_grammar={"type": "regex"},
)


def test_each_field_of_a_generative_doc_takes_effect(run, serve):
    server = serve(lambda call: "Four" if call.number else "5")
    result = run(server, SUM, args={"system_prompt": "Be brief."})
    body = server.calls[0].body
    assert turns(server.calls[0]) == [
        *(("system", "Be brief.\n\nAdd."), ("user", "1+1="), ("assistant", "2"), ("user", "2+2="))
    ]
    assert (body["max_tokens"], body["stop"], body["top_logprobs"]) == (7, ["END"], 5)
    assert sorted(outcomes_of(result)) == ["correct", "correct", "wrong"]
    assert values_of(result)["pass@3"] == 1
    assert attempts_of(result)[0].sample.metadata["specific"] == {"level": 1}
    assert len(outcomes_of(resume(result))) == len(server.calls) == 3


def test_a_base_model_gets_one_text_and_the_users_settings_win(run, serve):
    server = serve(lambda call: " 4")
    settings = {"model_args": "route=completions", "generation_config": "max_tokens=9,stop=X"}
    assert values_of(run(server, SUM, repeats=4, **settings))["pass^4"] == 1
    body = server.calls[0].body
    assert body["prompt"] == "Add.\n1+1= 2\n\n2+2="
    assert (body["max_tokens"], body["stop"]) == (9, ["X", "END"])
    run(server, SUM, args={"few_shot_num": 0}, **settings)
    assert server.calls[-1].prompt == SUM.query


@pytest.mark.parametrize("random", [False, True])
def test_examples_are_balanced_by_class_and_never_the_problem(run, random):
    def task(row, task_name):
        assert task_name == "own"
        return Doc(f"q{row['n']}", [row["mood"]], 0, fewshot_sorting_class=row["mood"])

    rows = [{"mood": mood} for mood in ["glad"] * 9 + ["sad"] * 3]
    result = run(None, task, rows, args={"few_shot_num": 4, "few_shot_random": random})
    prompts = [[message.text for message in a.sample.input] for a in attempts_of(result)]
    for texts in prompts:
        assert sorted(texts[1::2]) == ["glad", "glad", "sad", "sad"]
        assert len(set(texts[::2])) == 5
    assert (len({tuple(texts[:-1]) for texts in prompts}) > 5) == random


def test_rows_may_be_skipped_and_keep_their_numbers(run):
    result = run(None, lambda row: Doc("?", ["a"], 0) if row["n"] % 2 else None, [{}] * 4)
    assert [attempt.key.problem_id for attempt in attempts_of(result)] == ["1", "3"]


def test_each_normalisation_picks_its_own_choice(run, serve):
    with_question = {" a": -3, " lengthy": -4, " t": -1.5, " rare": -9}

    def script(call):
        alone = {" rare": -20} if call.prompt.startswith("Answer") else {}
        return echoing(lambda token: (with_question | alone).get(token, -1))(call)

    choices, server = [" a", " lengthy", " t t t t", " rare"], serve(script)
    names = ["acc", "acc_norm", "acc_token", "acc_pmi"]
    for gold, name in enumerate(names):
        doc = Doc("Why? Answer:", choices, gold, unconditioned_query="Answer:")
        values = values_of(run(server, doc))
        assert {each: values[each] for each in names} == {each: each == name for each in names}

    first = run(server, Doc("Why? Answer:", choices, [1, 2]))
    assert outcomes_of(first) == ["wrong"]
    assert "acc_pmi" not in values_of(first)
    calls = len(server.calls)
    again = resume(first, rerun_review=True, dataset_args="own.metric_list=acc_token")
    assert (outcomes_of(again), len(server.calls)) == (["correct"], calls)
    with pytest.raises(InputError, match="acc_pmi needs"):
        resume(first, rerun_review=True, dataset_args="own.metric_list=acc_pmi")


def test_one_doc_may_be_scored_in_every_way(run, serve):
    echo = echoing(lambda token: -2 if token == " no" else -1)
    server = serve(lambda call: echo(call) if call.body.get("echo") else "no")
    doc = Doc("is it", [" yes", " no"], 0, sampling_methods=[*SamplingMethod][::-1])
    values = values_of(run(server, doc))
    assert (values["acc"], values["acc_generative"]) == (1, 0)
    assert values["word_perplexity"] == pytest.approx(math.e)
    only = values_of(run(server, doc, args={"sampling_method": "generative"}))
    assert (only["acc"], "acc_norm" in only) == (0, False)


def test_perplexity_counts_the_words_of_the_original(run, serve):
    doc = Doc("a b c d", [], 0, original_query="ab cd", sampling_methods=["perplexity"])
    values = values_of(run(serve(echoing(lambda token: -1)), doc))
    assert values == pytest.approx(
        {
            "word_perplexity": math.exp(4 / 2),
            "byte_perplexity": math.exp(4 / 5),
            "bits_per_byte": 4 / 5 / math.log(2),
        }
    )


def test_a_doc_with_no_gold_says_so(run, serve):
    result = run(serve(lambda call: "Once upon a time"), Doc("Write a story.", [], 0))
    assert "no gold answer" in report_of(result).notes[-1]


def test_images_reach_an_endpoint_as_parts(run, serve, tmp_path, local_extra):
    from PIL import Image

    (tmp_path / "beside.png").write_bytes(PNG)
    picture = Image.new("CMYK", (3, 2))
    images = ["beside.png", tmp_path / "beside.png", DATA_URL, {"bytes": PNG}, picture]
    server = serve(lambda call: "A cat")
    doc = Doc("What is it?", ["A cat"], 0, images=images)
    assert outcomes_of(run(server, doc)) == ["correct"]
    *parts, text = server.calls[0].body["messages"][0]["content"]
    *same, last = (part["image_url"]["url"] for part in parts)
    assert (same, text) == ([DATA_URL] * 4, {"type": "text", "text": "What is it?"})
    assert Image.open(io.BytesIO(base64.b64decode(last.partition(",")[2]))).size == (3, 2)
    with pytest.raises(InputError, match="takes only text"):
        run(server, doc, model_args="route=completions")
    assert len(server.calls) == 1


@pytest.mark.parametrize(
    ("task", "args", "message"),
    [
        (lambda row: "text", {}, "line 1.*must return a Doc"),
        (lambda row: row["absent"], {}, "line 1: there is no field 'absent'"),
        (Doc(7, ["a"], 0), {}, "query must be text"),
        (Doc("?", "ab", 0), {}, "choices must be a list"),
        (Doc("?", ["a", "b"], 2), {}, "gold_index must be a number from 0 to 1"),
        (Doc("?", ["a", "b"], "A"), {}, "gold_index"),
        (Doc("?", ["a", ""], 0), {}, "choices that are not empty"),
        (Doc("?", ["a"], 0, num_samples=0), {}, "num_samples"),
        (Doc("?", ["a"], 0, stop_sequences="END"), {}, "stop_sequences must be a list"),
        (Doc("?", ["a"], 0, sampling_methods=["ppl"]), {}, "'ppl' is not a valid"),
        (Doc("?", ["a"], 0, specific={"a": object()}), {}, "cannot be stored"),
        (Doc("?", ["a"], 0, images=["absent.png"]), {}, "not a PIL image, a file or a data URL"),
        (Doc("?", ["a"], 0, images=["rows.jsonl"]), {}, "not a PNG"),
        (Doc("?", ["a"], 0, fewshot_samples=[Doc("?", [], 0)]), {}, "no gold answer to show"),
        (Doc("?", ["a"], 0), {"few_shot_num": 1}, "only 0 examples"),
        (Doc("?", ["a"], 0), {"metric_list": "acc_norm"}, "does not fit generative"),
        (Doc("?", ["a", "b"], 0), {"metric_list": "f1"}, "does not fit logprobs"),
        (Doc("?", ["a", "b"], 0), {"metric_list": "acc_pmi"}, "needs an unconditioned_query"),
        (Doc("?", ["a", "b"], 0), {"shuffle_choices": True}, "Drop shuffle_choices"),
        (Doc("?", ["a", "b"], 0), {"filters": {"remove_until": "x"}}, "no reply for filters"),
    ],
)
def test_a_fault_names_its_field(run, tmp_path, task, args, message):
    with pytest.raises(InputError, match=message):
        run(None, task, args=args)
    assert not (tmp_path / "out").exists()


def test_a_model_without_logprobs_says_so_before_the_run(run, tmp_path):
    with pytest.raises(BenchError, match="sampling_method=generative"):
        run(None, Doc("?", ["a", "b"], 0), model="mock")
    assert not (tmp_path / "out").exists()
