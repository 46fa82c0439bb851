import pytest

from bench.core.errors import InputError
from tests.support.command import write_jsonl
from tests.support.own_data import dataset_of, outcomes, problems, replay, value


def written(folder, text):
    (folder / "a.csv").write_text(text)
    return folder / "a.csv"


def test_evalscope_s_three_layouts(tmp_path):
    chat = [{"role": "system", "content": "s"}, {"role": "user", "content": "q"}]
    rows = [
        {"messages": chat, "response": "a"},
        {"system": "s", "query": "q", "response": "a"},
        {"question": "q", "answer": "a"},
        {"messages": [*chat, {"role": "assistant", "content": "a"}]},
    ]
    args = {"dataset_id": write_jsonl(tmp_path / "a.jsonl", rows), "system_prompt": "other"}
    adapter = dataset_of("general_qa", args)
    samples = adapter.load_dataset()["default"]
    texts = [[m.text for m in adapter.process_sample_input(s, "default")] for s in samples]
    assert texts == [["s", "q"], ["s", "q"], ["other", "q"], ["s", "q"]]
    assert {sample.target for sample in samples} == {"a"}


def test_a_folder_s_files_are_subsets(tmp_path):
    for name in ("law_test.csv", "art.tsv", "law_train.csv", "~$art.xlsx"):
        (tmp_path / name).write_text("question,answer\nq,a\n")
    assert list(dataset_of("general_qa", {"dataset_id": tmp_path}).load_dataset()) == [
        "art",
        "law",
    ]
    with pytest.raises(InputError, match="no file for subset 'lore'"):
        problems("general_qa", tmp_path, subset_list=["lore"])


def test_columns_can_be_mapped(tmp_path):
    path = written(tmp_path, "Nr;Frage;X;Y;Key;Fach\n007;Wo?;hier;da;2;geo\n8;Wer?;ich;du;2;bio\n")
    columns = {"id": "nr", "question": "Frage", "answer": "Key", "subset": "Fach"}
    params = {"columns": {**columns, "choices": ["X", "Y"]}, "answer_format": "index1"}
    first, _ = problems("general_mcq", path, extra_params=params)
    assert (first.id, first.input, first.choices) == ("007", "Wo?", ["hier", "da"])
    assert (first.target, first.subset_key) == ("B", "geo")


def test_a_mapped_column_is_not_also_the_id(tmp_path):
    path = written(tmp_path, "question,key\nq,yes\nr,yes\n")
    found = problems("general_qa", path, extra_params={"columns": {"answer": "key"}})
    assert [sample.id for sample in found] == ["0", "1"]


@pytest.mark.parametrize("answer", ["B", "b", " (b) ", "B.", "Ｂ", "NA", "na"])
def test_ways_to_write_a_choice(tmp_path, answer):
    path = written(tmp_path, f"question,a,b,c,d,answer\nq,007,NA,None,,{answer}\n")
    [problem] = problems("general_mcq", path)
    assert (problem.choices, problem.target) == (["007", "NA", "None"], "B")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("general_qa", "id,question,answer\n1,q,a\n1,r,b\n", "line 3: the id '1' .* line 2"),
        ("general_qa", "question,answer\nq,a\nr, \n", "line 3: the answer is empty"),
        ("general_qa", "prompt,answer\nq,a\n", "line 2: there is no column 'question'"),
        ("general_qa", "messages,answer\nhello,a\n", "line 2: messages must be a list"),
        ("general_qa", "question,answer\n", "holds no rows"),
        ("general_mcq", "question,A,B,answer\nq,x,y,C\n", "line 2: the answer 'C'"),
        ("general_mcq", "question,A,B,answer\nq,2,1,1\n", "line 2: .*answer_format"),
        ("general_mcq", "question,A,B,answer\nq,x,y,AB\n", "line 2: .*multiple_correct"),
        ("general_mcq", "question,A,B,C,answer\nq,x,,z,A\n", "line 2: choice B is empty"),
        ("general_mcq", "question,answer\nq,A\n", "line 2: 0 choices"),
    ],
)
def test_faults_name_the_line(tmp_path, name, text, message):
    with pytest.raises(InputError, match=rf"a\.csv.*{message}"):
        problems(name, written(tmp_path, text))


@pytest.mark.parametrize("answer", ["3,5", "many"])
def test_a_numeric_metric_needs_plain_numbers(tmp_path, answer):
    path = written(tmp_path, f"question;answer\nq;{answer}\n")
    with pytest.raises(InputError, match=r"line 2: .*numeric"):
        problems("general_qa", path, metric_list=["numeric"])


def test_equal_numbers_vote_together(tmp_path):
    rows = [{"question": "q", "answer": 0.5}]
    replies = [["It is 1/2", "0.50", "3", "No idea.", "No idea."]]
    result = replay(tmp_path, "general_qa", rows, replies, metric_list=["numeric"])
    assert outcomes(result) == ["correct", "correct", "wrong", "no_answer", "no_answer"]
    assert value(result, "vote@5") == 1


def test_several_answers_are_right_only_as_a_whole(tmp_path):
    rows = [{"question": "q", "choices": ["x", "y", "z"], "answer": ["c", "A"]}]
    replies = [["ANSWER: C, A", "ANSWER: A", "ANSWER: ABC", "Hm."]]
    result = replay(tmp_path, "general_mcq", rows, replies, extra_params={"multiple_correct": True})
    assert outcomes(result) == ["correct", "wrong", "wrong", "no_answer"]


def test_a_blank_answer_is_not_filled_from_another_column(tmp_path):
    path = written(tmp_path, "question,response,answer\nOne?,old reply,1\nTwo?,old reply,\n")
    with pytest.raises(InputError, match="line 3: the answer is empty"):
        problems("general_qa", path)


@pytest.mark.parametrize(
    ("last", "stays"),
    [
        ("Both A and B", True),
        ("None of the above", True),
        ("A, B or C", True),
        ("Vitamin A", False),
    ],
)
def test_choices_that_refer_to_others_keep_their_order(tmp_path, last, stays):
    rows = [
        {"question": f"{n}?", "choices": ["x", "y", "z", last], "answer": "D"} for n in range(9)
    ]
    found = problems("general_mcq", write_jsonl(tmp_path / "a.jsonl", rows), shuffle_choices=True)
    assert all(sample.target == "D" for sample in found) is stays


@pytest.mark.parametrize("name", ["~nobody-at-all/a.csv", "a" * 300 + ".csv"])
def test_a_path_that_cannot_exist_is_a_missing_file(bench, name):
    done = bench("run", "general_qa", "--dataset-args", f"general_qa.dataset_id={name}", code=2)
    assert "There is no file" in done.stderr
