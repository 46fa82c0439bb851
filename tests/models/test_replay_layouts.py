"""Other harnesses' files of replies."""

import gzip
import json
import random

import pytest

from bench import BenchError, BenchmarkMeta, DatasetDict, Sample, register_benchmark, run_task
from bench.models._replay_layouts import open_rows, replies_in
from bench.reading.blocks import fenced_blocks
from tests.support.command import write_jsonl
from tests.support.evalscope_output import prediction
from tests.support.sums import Sums, attempts_of


@register_benchmark(BenchmarkMeta(name="twins", subset_list=["input", "output"]))
class Twins(Sums):
    """Both subsets have the same ids."""

    def load(self):
        samples = super().load()["default"]
        return DatasetDict(dict.fromkeys(self.meta.subset_list, samples[:3]))


@register_benchmark(BenchmarkMeta(name="parities", subset_list=["even", "odd"]))
class Parities(Sums):
    def load(self):
        samples = [Sample("?", "", id=str(n), subset_key=("even", "odd")[n % 2]) for n in range(6)]
        found = DatasetDict.from_dataset(samples)
        found.other_ids.add("too old")
        return found.only(self.user_args.subset_list, self.meta)

    def sample_filter(self, sample):
        return sample.id != "2"


def write(path, value):
    data = json.dumps(value, indent=2).encode()
    path.write_bytes(gzip.compress(data) if path.suffix == ".gz" else data)
    return path


def replay(path, name="sums", **args):
    settings = {"datasets": name, "model": f"replay:{path}", "work_dir": path.parent / "runs"}
    return run_task({**settings, "dataset_args": {name: args}})


def replies(result, *fields):
    fields = fields or ("problem_id",)
    return [(*(row[name] for name in fields), row["reply"]) for row in attempts_of(result)]


def read(path):
    found = (item for row in open_rows(path) for item in replies_in(row))
    return [(label.problem_id, text) for _, label, texts in found for text in texts]


BY_ID = {"2": ["b", "c"], "0": ["a"]}
LAYOUTS = {
    "bigcodebench": {
        "date": "today",
        "eval": {
            k: [{"task_id": k, "solution": t, "status": "pass"} for t in BY_ID[k]] for k in BY_ID
        },
    },
    "livecodebench": [{"question_id": k, "output_list": texts} for k, texts in BY_ID.items()],
    "cruxeval": BY_ID,
    "cruxeval, scored": {
        "raw_generations": BY_ID,
        "raw_scored_generations": {"2": [True, False], "0": [True]},
        "pass_at_1": 75.0,
    },
    "ds1000": [
        {"code": "b", "metadata": {"problem_id": 2}},
        {"id": 2, "code": ["c", "unused"], "metadata": {"problem_id": 2}},
        {"code": ["a"], "metadata": {"problem_id": 0}},
    ],
    "bigcode-evaluation-harness": [["a"], [], ["b", "c"], None],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_repeats(tmp_path, layout):
    for name in ("r.json", "r.json.gz"):
        result = replay(write(tmp_path / name, LAYOUTS[layout]))
        assert replies(result) == [("0", "a"), ("2", "b"), ("2", "c")]


def test_any_text_comes_through_every_layout_unchanged(tmp_path):
    draw = random.Random(20)
    pieces = ["[[", "```", "\n", "\r\n", " ", '"', "\\", "é", "\u2028", "0.50", "{", "eval", ""]
    for _ in range(40):
        texts = ["".join(draw.choices(pieces, k=draw.randrange(6))) for _ in range(3)]
        for value in (
            {"7": texts},
            {"raw_generations": {"7": texts}},
            {"eval": {"7": [{"solution": text} for text in texts]}},
            [{"question_id": 7, "output_list": texts}],
            [{"id": 7, "code": [text]} for text in texts],
            [texts],
        ):
            assert [text for _, text in read(write(tmp_path / "r.json", value))] == texts


def test_livecodebenchs_bare_code_is_read_back_as_code(tmp_path):
    code, chat = "print(1)\n", "Here:\n```python\nprint(1)\n```"
    rows = [
        {"question_id": "only code", "code_list": [code]},
        {"question_id": "base model", "output_list": [f"\n{code}"], "code_list": [code.strip()]},
        {"question_id": "tags", "output_list": [f"[PYTHON]\n{code}[/PYTHON]"], "code_list": [code]},
        {"question_id": "chat", "output_list": [chat, "No idea."], "code_list": [code, ""]},
    ]
    *bare, (_, raw), (_, refusal) = read(write(tmp_path / "r.json", rows))
    assert [fenced_blocks(text) for _, text in bare] == [[("python", code)]] * 3
    assert (raw, refusal) == (chat, "No idea.")


def test_the_fields_that_were_read_first_still_are(tmp_path):
    row = {"id": 1, "question_id": 2, "code": "x", "output_list": ["y"], "completion": "z"}
    assert read(write_jsonl(tmp_path / "r.jsonl", [{**row, "eval": {"3": ["w"]}}])) == [("1", "z")]


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ({"0": ["a"], "1": ["b"], "2": "c"}, "under '2': the replies must be in a list"),
        ({"eval": {"0": [{"status": "pass"}]}}, "under '0': the row needs one of the fields"),
        ({"eval": {}}, "holds no replies"),
        ({"pass@1": 45.8, "model": "m"}, "the row needs one of the fields task_id"),
        ({"99": ["a"]}, "under '99': sums has no problem with the id '99'"),
        ([{"question_id": 0, "code_list": "a"}], "code_list must be a list of texts"),
        ([["a"], [["b"]]], "item 2: generations must be a list of texts"),
        ([["a"]] * 41, "lists 41 problems where sums/default has 40"),
    ],
)
def test_a_bad_file_is_refused_with_the_place(tmp_path, value, message):
    with pytest.raises(BenchError, match=message):
        replay(write(tmp_path / "r.json", value))


def test_a_cut_off_list_names_its_line(tmp_path):
    (path := tmp_path / "r.json").write_text('[\n["a"],\n["b')
    with pytest.raises(BenchError, match="line 3: not valid JSON"):
        replay(path)


def test_an_order_is_that_of_the_data_whatever_is_shuffled_or_filtered(tmp_path):
    path = write(tmp_path / "r.json", [["a"], ["b"], ["c"]])
    shuffled = replay(path, shuffle=True)
    assert sorted(replies(shuffled)) == [("0", "a"), ("1", "b"), ("2", "c")]
    assert any("the problems 0 to 2" in note for note in shuffled.all_notes)
    assert replies(replay(path, "parities", subset_list=["even"])) == [("0", "a"), ("4", "c")]
    with pytest.raises(BenchError, match=r"for one subset.*subset_list"):
        replay(path, "parities")
    with pytest.raises(BenchError, match="lists 2 problems where parities/even has 3"):
        replay(write(path, [["a"], ["b"]]), "parities", subset_list=["even"])


def test_an_id_in_two_subsets_needs_a_choice(tmp_path):
    path = write(tmp_path / "generations.json", BY_ID)
    with pytest.raises(BenchError, match=r"in both twins/input and twins/output.*subset_list"):
        replay(path, "twins")
    named = path.rename(tmp_path / "model_output_scored.json")
    result = replay(named, "twins")
    assert {subset for subset, _ in replies(result, "subset")} == {"output"}
    assert any("subset output, from the file's name" in note for note in result.all_notes)
    chosen = replay(named, "twins", subset_list=["input"])
    assert {subset for subset, _ in replies(chosen, "subset")} == {"input"}
    assert any("although the file's name says output" in note for note in chosen.all_notes)
    assert "although" not in str(replay(named, "twins", subset_list=["output"]).all_notes)


def test_rows_of_another_subset_are_not_repeats_of_this_one(tmp_path):
    rows = [{"id": 0, "subset": name, "response": name} for name in ("input", "output")]
    path = write_jsonl(tmp_path / "r.jsonl", rows)
    assert replies(replay(path, "twins", subset_list=["output"])) == [("0", "output")]


def test_replies_to_problems_left_out_are_skipped_and_unknown_ones_are_not(tmp_path):
    table = {"0": ["a"], "1": ["other subset"], "2": ["filtered"] * 2, "too old": ["by load"]}
    result = replay(write(tmp_path / "r.json", table), "parities", subset_list=["even"])
    assert replies(result) == [("0", "a")]
    assert "Skipped 4 replies" in next(result.run_dir.glob("logs/*")).read_text()
    with pytest.raises(BenchError, match="no problem with the id '6'"):
        replay(write(tmp_path / "r.json", {**table, "6": ["?"]}), "parities")


def test_evalscopes_predictions_are_placed_by_id_or_prompt_and_ordered_by_index(tmp_path):
    rows = [
        prediction(3, 1, "", error="timed out"),
        prediction(1, 5, "1", stop_reason="max_tokens"),
        prediction(0, 5, "replaced on a resume"),
        prediction(2, 1, "3"),
        prediction(0, 5, "10"),
        {**prediction(4, 0, "14"), "messages": [], "metadata": {"task_id": 7}},
    ]
    result = replay(write_jsonl(tmp_path / "sums_default.jsonl", rows))
    outcomes = [(row["problem_id"], row["outcome"]) for row in attempts_of(result)]
    assert outcomes == [
        *(("1", "wrong"), ("1", "error"), ("5", "correct"), ("5", "truncated"), ("7", "correct"))
    ]
    with pytest.raises(BenchError, match=r"line 1: .* no prompt.*--use-cache"):
        replay(write_jsonl(tmp_path / "r.jsonl", [{**rows[0], "messages": []}]))


def test_a_runs_own_predictions_replay(tmp_path):
    rows = [{"id": 1, "subset": name, "response": name} for name in ("input", "output", "input")]
    first = replay(write_jsonl(tmp_path / "r.jsonl", rows), "twins")
    [file] = first.run_dir.glob("predictions/**/*.jsonl")
    fields = ("subset", "problem_id", "repeat")
    assert replies(replay(file, "twins"), *fields) == replies(first, *fields)
    assert len(replies(first)) == 3
