"""The reasoning and knowledge benchmarks, on known cases and on real models' replies."""

import json
from collections import Counter
from pathlib import Path

import pytest

from bench import run_task
from bench.datasets.files import read_rows
from tests.support.command import write_jsonl
from tests.support.own_data import attempts, dataset_of, outcomes, prompts, replay, value

CASES = Path(__file__).parents[1] / "cases"
WITH_REFERENCES = ["gsm8k", "math_500", "aime24", "mmlu", "mmlu_pro", "arc", "hellaswag", "tydiqa"]


@pytest.mark.parametrize("file", ["answers.jsonl", "more-answers.jsonl"])
@pytest.mark.parametrize(
    ("kind", "name", "args"),
    [
        ("number", "gsm8k", {}),
        ("math", "math_500", {"review_timeout": 1}),
        ("choice", "general_mcq", {}),
    ],
)
def test_known_cases(tmp_path, file, kind, name, args):
    cases = [case for case in read_rows(CASES / file) if case["kind"] == kind]
    rows = [{"question": "q", "answer": case["gold"], "choices": list("wxyz")} for case in cases]
    result = replay(tmp_path, name, rows, [case["reply"] for case in cases], **args)
    assert outcomes(result) == [case["expect"] for case in cases]


def test_a_scale_word_counts_unless_the_question_asks_in_that_unit(tmp_path):
    rows = [
        {"question": question, "answer": answer}
        for question in ("How much is left?", "How much is left, in millions?")
        for answer in ("3", "3,000,000")
    ]
    result = replay(tmp_path, "gsm8k", rows, ["ANSWER: 3 million"] * 4)
    assert outcomes(result) == ["wrong", "correct", "correct", "wrong"]


@pytest.mark.parametrize("name", WITH_REFERENCES)
def test_reference_answers_are_right(tmp_path, shared_data, name):
    settings = {"dataset_dir": shared_data / "datasets", "work_dir": tmp_path, "limit": 10}
    assert set(outcomes(run_task({"datasets": [name], **settings}))) == {"correct"}


def test_a_base_model_is_given_a_pattern_to_continue(shared_data):
    dataset = dataset_of("gsm8k", chat=False, dataset_dir=shared_data / "datasets")
    prompt = prompts(dataset)["0"]
    assert prompt.endswith("\nSolution:")
    assert (prompt.count("Question: "), prompt.count("\nANSWER: ")) == (5, 4)


def test_tydiqa_splits_the_authors_one_file_by_language(tmp_path):
    def article(language):
        question = {"id": f"{language}-1", "question": "q", "answers": [{"text": "the red fox"}]}
        return {"paragraphs": [{"context": "c", "qas": [question]}]}

    (tmp_path / "tydiqa").mkdir()
    data = {"data": [article("english"), article("korean")], "version": "1.1"}
    (tmp_path / "tydiqa/tydiqa-goldp-v1.1-dev.json").write_text(json.dumps(data))
    replies = [
        {"id": "english-1", "response": "**Answer:** Red fox."},
        {"id": "korean-1", "response": "a fox"},
    ]
    model = f"replay:{write_jsonl(tmp_path / 'replies.jsonl', replies)}"
    result = run_task(
        {"datasets": ["tydiqa"], "model": model, "dataset_dir": tmp_path, "work_dir": tmp_path}
    )
    assert {attempt.key.subset: attempt.score.value for attempt in attempts(result)} == {
        "english": {"exact_match": 1, "f1": 1},
        "korean": {"exact_match": 0, "f1": pytest.approx(2 / 3)},
    }


@pytest.fixture
def graded(tmp_path, shared_data):
    """Replays a file of real replies, and pairs each row with its review."""

    def grade(name, file, **args):
        path = shared_data / "replies" / f"{file}.jsonl.gz"
        result = run_task(
            {
                "datasets": [name],
                "dataset_args": {name: {"few_shot_num": 0, **args}},
                "dataset_dir": shared_data / "datasets",
                "model": f"replay:{path}",
                "work_dir": tmp_path,
            }
        )
        scores = {attempt.key[2:]: attempt.score for attempt in attempts(result)}
        repeats, pairs = Counter(), []
        for row in read_rows(path):
            pairs.append((row, scores[row.text("id"), repeats[row["id"]]]))
            repeats[row["id"]] += 1
        return result, pairs

    return grade


def disagreements(pairs):
    return [(row, score) for row, score in pairs if row["passed"] != (score.outcome == "correct")]


@pytest.mark.slow
def test_gsm8k_agrees_with_upstream(graded):
    _, pairs = graded("gsm8k", "gsm8k/gpt3-four-systems")
    assert (len(pairs), disagreements(pairs)) == (5276, [])


def test_gsm8k_reads_json_replies(graded):
    result, _ = graded("gsm8k", "gsm8k/gpt-4o-mini")
    assert value(result, "acc") == pytest.approx(0.9424, abs=0.00005)


def test_math_differs_from_upstream_only_where_upstream_is_wrong(graded, shared_data, tmp_path):
    rows = read_rows(shared_data / "replies/math/qwen-8-samples.jsonl.gz")
    data = write_jsonl(tmp_path / "math.jsonl", {row["id"]: row for row in rows}.values())
    _, pairs = graded("math_500", "math/qwen-8-samples", dataset_id=data)
    differing = Counter(
        (row["answer"], score.extracted_prediction, score.outcome)
        for row, score in disagreements(pairs)
    )
    assert differing == {
        (r"\text{4:30 p.m.}", r"4:30 \text{ p.m.}", "correct"): 8,
        ("10{,}000", "10000", "correct"): 1,
    }


@pytest.mark.slow
def test_mmlu_pro_reads_upstream_s_letter(graded):
    _, pairs = graded("mmlu_pro", "mmlu_pro/llama-3-70b")
    read = [(row["extracted"], s.extracted_prediction) for row, s in pairs if row["extracted"]]
    # Upstream takes the first letter even of "(B) and (H)", or one that is not among the choices.
    # Twice, a reply goes on to another answer, and bench takes the last.
    # Once, upstream takes the answer to a question that the model made up.
    assert Counter(bool(ours) for theirs, ours in read if theirs != ours) == {False: 14, True: 2}
    assert len(read) == 11_218


def test_ifeval_agrees_with_upstream(graded):
    result, pairs = graded("ifeval", "ifeval/gpt-4")
    assert all(row["strict_each"] == score.metadata["strict"] for row, score in pairs)
    # 1122 asks for four "#", and has them. Upstream counts a random letter in place of a symbol.
    differing = [row["id"] for row, s in pairs if row["loose"] != s.value["prompt_level_loose"]]
    assert differing == [1122]
    each = [verdict for row, _ in pairs for verdict in row["strict_each"]]
    assert value(result, "inst_level_strict") == pytest.approx(sum(each) / len(each))
