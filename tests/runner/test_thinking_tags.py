"""A reply's thinking and marks in whole runs, and the format that a user adds."""

import pytest

from bench import BenchError, Grader, run_task
from bench.runner.config import TaskConfig
from tests.conftest import require_image
from tests.support.own_data import attempts, outcomes, replay

TAGS = ["<plan>", "</plan>"]
QA = {"question": "Capital?", "answer": "Paris"}
EXACT = {"metric_list": ["exact_match"]}


def test_the_tags_are_stored_and_a_change_grades_again(tmp_path):
    first = replay(tmp_path, "general_qa", [QA], ["<plan>Rome?</plan>Paris"], **EXACT)
    assert outcomes(first) == ["wrong"]

    def resumed(**settings):
        return outcomes(run_task({"use_cache": first.run_dir, **settings}))

    assert resumed(generation_config='thinking_tags=["<plan>","</plan>"]') == ["correct"]
    assert resumed() == resumed(rerun_review=True) == ["correct"]
    assert resumed(rerun_review=True, generation_config={"thinking_tags": []}) == ["wrong"]


@pytest.mark.parametrize("tags", ["<plan>", ["<plan>"], ["<plan>", " "], [1, 2], [TAGS, TAGS]])
def test_faulty_tags_are_refused(tags):
    with pytest.raises(BenchError, match="thinking_tags: Give the opening and the closing tag"):
        TaskConfig(generation_config={"thinking_tags": tags})
    with pytest.raises(BenchError, match="thinking_tags: Give the opening and the closing tag"):
        Grader(thinking_tags=tags)


def test_a_grader_takes_the_tags(bubblewrap):
    draft, code = "```python\ndef f(): return 1\n```", "def f(): return 1\n"
    with Grader(sandbox_type="bubblewrap", sandbox_workers=1, thinking_tags=TAGS) as grader:
        replies = [f"<plan>{draft}", f"[THINK]{draft}", f"<plan>Hm.</plan>{code}<|im_end|>"]
        verdicts = [grader.grade(reply, tests="assert f() == 1") for reply in replies]
    assert [verdict.outcome for verdict in verdicts] == ["no_answer", "no_answer", "correct"]


def test_a_box_marks_a_number_and_is_no_part_of_a_text(tmp_path):
    reply = "She has <|begin_of_box|>12<|end_of_box|> apples in 3 bags."
    rows = [{"question": "How many?", "answer": "#### 12"}]
    assert outcomes(replay(tmp_path, "gsm8k", rows, [reply])) == ["correct"]
    [whole] = attempts(replay(tmp_path, "general_qa", [QA], [reply], **EXACT))
    assert whole.score.extracted_prediction == "She has 12 apples in 3 bags."


@pytest.mark.parametrize("args", [{}, {"filters": {"regex": r"<answer>\s*(\w+)"}}])
@pytest.mark.parametrize("inside", ["Paris", "\nParis\n"])
def test_answer_tags_stay_only_for_a_reader_that_wants_them(tmp_path, args, inside):
    reply = f"<think>Rome?</think>\n<answer>{inside}</answer>"
    assert outcomes(replay(tmp_path, "general_qa", [QA], [reply], **EXACT, **args)) == ["correct"]


@pytest.mark.slow
def test_thinking_does_not_pass_for_code_in_another_language(docker_api):
    require_image(docker_api, "javascript")
    program = "console.log(1);\n"
    with Grader(sandbox_type="docker", sandbox_workers=1) as grader:
        verdicts = [
            grader.grade(reply, cases=[("", "1\n")], language="javascript")
            for reply in (f"[THINK]\n{program}", f"{program}<|endoftext|>")
        ]
    assert [verdict.outcome for verdict in verdicts] == ["no_answer", "correct"]
