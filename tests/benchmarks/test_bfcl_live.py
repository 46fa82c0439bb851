import json
import re

import pytest

from bench import run_task
from bench.core.errors import InputError
from bench.runner.validation import validate
from tests.support.agents import calling
from tests.support.command import write_jsonl
from tests.support.judged import outcomes_of, report_of, resume, run_on
from tests.support.own_data import dataset_of

WEATHER = {
    "name": "sky.weather",
    "description": "Gives the weather.",
    "parameters": {"type": "dict", "required": ["año"], "properties": {"año": {"type": "integer"}}},
}
CALL = calling(("sky_weather", {"año": 2020}))


@pytest.fixture
def folder(tmp_path):
    """A release's data folder, with three problems in `live_simple` and one in each other."""
    (root := tmp_path / "data" / "possible_answer").mkdir(parents=True)
    for subset in ("simple_python", "live_simple", "live_irrelevance", "live_relevance"):
        ids = [f"{subset}_{n}-0-0" for n in range(3 if subset == "live_simple" else 1)]
        turns = [
            [{"role": "system", "content": "Sé breve."}, {"role": "user", "content": id}]
            for id in ids
        ]
        rows = [{"id": t[1]["content"], "question": [t], "function": [WEATHER]} for t in turns]
        write_jsonl(root.parent / f"BFCL_v4_{subset}.json", rows)
        if "simple" in subset:
            truths = [{"id": id, "ground_truth": [{"sky.weather": {"año": [2020]}}]} for id in ids]
            write_jsonl(root / f"BFCL_v4_{subset}.json", truths)
    return root.parent


def args(path, *subsets):
    return {"bfcl": {"dataset_id": path, **({"subset_list": list(subsets)} if subsets else {})}}


def test_live_subsets_run_only_when_asked_for_and_weigh_by_their_size(folder, serve, tmp_path):
    model = serve(lambda call: "No." if call.prompt == "live_simple_2-0-0" else CALL)
    result = run_on(model, tmp_path, "bfcl", dataset_args=args(folder))
    assert (len(model.calls), report_of(result).notes) == (1, [])
    assert "live_acc" not in report_of(result).overall.metrics

    subsets = ("simple", "live_simple", "live_irrelevance", "live_relevance")
    overall = report_of(resume(result, dataset_args=args(folder, *subsets))).overall
    assert len(model.calls) == 6
    assert overall.metrics["acc"].value == pytest.approx(4 / 6)
    assert overall.metrics["live_acc"].value == pytest.approx(2 / 3)
    assert model.calls[-1].body["messages"][0] == {"role": "system", "content": "Sé breve."}


@pytest.mark.parametrize(
    ("reply", "relevance", "irrelevance"),
    [
        (calling(("sky_weather", {}), ("unheard_of", {"a": 1})), "correct", "wrong"),
        ("sky.weather(año=1)", "correct", "wrong"),
        ("[unheard_of(a=1)]", "correct", "wrong"),
        ('[{"unheard_of": "{}"}]', "correct", "wrong"),
        ("I cannot.", "no_answer", "correct"),
        ("[]", "no_answer", "correct"),
        ("```python\nprint('hello')\n```", "no_answer", "correct"),
        ('[{"city": "Oslo"}]', "no_answer", "correct"),
        ("", "no_answer", "no_answer"),
        (calling(("sky_weather", "{broken")), "wrong", "wrong"),
    ],
)
@pytest.mark.slow
def test_what_counts_as_a_call(folder, serve, tmp_path, reply, relevance, irrelevance):
    chosen = args(folder, "live_relevance", "live_irrelevance")
    result = run_on(serve(lambda call: reply), tmp_path, "bfcl", dataset_args=chosen)
    assert outcomes_of(result) == [relevance, irrelevance]


def test_one_file_is_one_subset(folder):
    path = folder / "BFCL_v4_live_irrelevance.json"
    assert list(dataset_of("bfcl", {"dataset_id": path}).load_dataset()) == ["live_irrelevance"]
    with pytest.raises(InputError, match="is one subset"):
        dataset_of("bfcl", args(path, "live")["bfcl"]).load_dataset()
    with pytest.raises(InputError, match="has no live_multiple"):
        dataset_of("bfcl", args(folder, "live")["bfcl"]).load_dataset()


@pytest.mark.slow
def test_every_live_answer_can_be_given_but_those_that_upstream_rejects_too(shared_data):
    live = {"bfcl": {"subset_list": ["live"]}}
    given = {"datasets": "bfcl", "dataset_dir": shared_data / "datasets", "dataset_args": live}
    [result] = validate(given)
    assert (result.references, result.notes) == (2251, [])
    assert [(fault.answer, fault.problem_id) for fault in result.faults] == [
        ("reference", "live_simple_106-63-0"),
        ("reference", "live_simple_112-68-0"),
        ("reference", "live_multiple_862-181-3"),
        ("reference", "live_multiple_964-207-0"),
    ]


def check_schema(schema):
    assert schema["type"] in ("object", "array", "string", "integer", "number", "boolean")
    assert schema.keys() <= {
        *("type", "description", "properties", "required", "items", "enum", "default")
    }
    assert (schema["type"] == "array") == ("items" in schema)
    assert set(schema.get("required", ())) <= schema.get("properties", {}).keys()
    for inner in (*schema.get("properties", {}).values(), *filter(None, [schema.get("items")])):
        check_schema(inner)


@pytest.mark.slow
def test_every_live_row_has_tools_that_the_openai_protocol_allows(shared_data):
    dataset = dataset_of("bfcl", {"subset_list": ["live"]}, dataset_dir=shared_data / "datasets")
    subsets = dataset.load_dataset()
    assert list(map(len, subsets.values())) == [258, 1053, 16, 24, 884, 16]
    for sample in (sample for samples in subsets.values() for sample in samples):
        assert len({tool["name"] for tool in sample.tools}) == len(sample.tools) <= 128
        json.dumps(sample.tools, allow_nan=False)
        for tool in sample.tools:
            assert re.fullmatch(r"[\w-]{1,64}", tool["name"], re.ASCII)
            assert (tool["parameters"]["type"], len(tool["description"]) <= 1024) == (
                "object",
                True,
            )
            check_schema(tool["parameters"])


@pytest.mark.parametrize("route", ["chat", "completions"])
@pytest.mark.slow
def test_a_row_without_functions_offers_none(folder, serve, tmp_path, route):
    row = {"id": "x", "question": [[{"role": "user", "content": "你好"}]], "function": []}
    write_jsonl(folder / "BFCL_v4_live_irrelevance.json", [row])
    model = serve(lambda call: "Hello.")
    chosen = args(folder, "live_irrelevance")
    result = run_on(model, tmp_path, "bfcl", dataset_args=chosen, model_args={"route": route})
    assert outcomes_of(result) == ["correct"]
    assert "tools" not in model.calls[0].body


def spoil(folder, line):
    """Replace the second answer of `live_simple`."""
    path = folder / "possible_answer" / "BFCL_v4_live_simple.json"
    first, _, last = path.read_text().splitlines()
    path.write_text(f"{first}\n{line}\n{last}\n")


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        ("[{", "not valid JSON"),
        ("null", "ground_truth must be like"),
        ('["sky.weather(año=1)"]', "ground_truth must be like"),
        ('[{"sky.weather": {"año": 2020}}]', "ground_truth must be like"),
    ],
)
def test_a_bad_answer_is_named_with_its_file_and_line(folder, truth, message):
    spoil(folder, f'{{"id": "live_simple_1-0-0", "ground_truth": {truth}}}')
    place = "possible_answer/BFCL_v4_live_simple.json, line 2"
    with pytest.raises(InputError, match=f"{place}: {message}"):
        dataset_of("bfcl", args(folder, "live_simple")["bfcl"]).load_dataset()


def test_a_bad_row_leaves_out_only_its_subset(folder, tmp_path):
    spoil(folder, "{")
    ids = ("simple_python_0-0-0", "live_simple_0-0-0")
    saved = [{"id": id, "result": "[sky.weather(año=2020)]"} for id in ids]
    result = run_task(
        {
            "datasets": ["bfcl"],
            "dataset_args": args(folder, "simple", "live_simple"),
            "model": f"replay:{write_jsonl(tmp_path / 'saved.jsonl', saved)}",
            "work_dir": tmp_path / "outputs",
        }
    )
    assert outcomes_of(result) == ["correct"]
    [note] = (note for note in report_of(result).notes if "left out" in note)
    assert re.match(r"The subset live_simple is left out\. .*simple\.json, line 2: not valid", note)
