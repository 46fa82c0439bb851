import json
import pickle

import numpy
import pytest

from bench import BenchError, trl_reward, verl_reward

CODE = "```python\ndef f(x): return x + 1\n```"
TESTS = ["assert f(1) == 2", "assert f(2) == 4"]
ONE_SANDBOX = {"sandbox_type": "bubblewrap", "sandbox_workers": 1}
NO_SANDBOX = {"sandbox_type": "bubblewrap", "sandbox_config": {"image": "needs-docker"}}


def test_trl_takes_each_rows_arguments_from_its_columns(bubblewrap, caplog):
    reward = pickle.loads(pickle.dumps(trl_reward(partial=True, **ONE_SANDBOX)))
    logged = {}
    rewards = reward(
        prompts=[[{"role": "system", "content": ""}, {"role": "user", "content": "?"}]] * 5,
        completions=[
            [{"role": "assistant", "content": text}] for text in (CODE, "4", CODE, CODE, CODE)
        ],
        tests=[TESTS, None, json.dumps(TESTS[:1]), "assert f( ==", None],
        reference=[None, "4", None, None, None],
        kind=[None, "number", "code", None, None],
        language=[None, "en", "python", None, None],
        split=["train"] * 5,
        completion_ids=[[1]] * 5,
        trainer_state=None,
        log_metric=logged.__setitem__,
    )
    assert rewards == [0.5, 1, 1, None, None]
    assert (reward.__name__, logged) == ("bench", {"rewards/bench/errors": 0.4})
    assert "2 of 5 items cannot be graded. Item 3: the tests are not Python" in caplog.text


def test_a_row_overrides_the_options_and_its_empty_cells_count_for_nothing(bubblewrap):
    reward = trl_reward(language="cpp", partial=True, **ONE_SANDBOX)
    row = {"completions": [CODE], "language": ["python"], "files": ["{}"], "cases": ["[]"]}
    assert reward(**row, tests=[TESTS]) == [0.5]
    assert reward(**row, tests=[TESTS], partial=[False]) == [0]
    for empty in ({"tests": ["[]"]}, {"tests": [numpy.nan]}, {"cases": [{"inputs": []}]}):
        assert reward(completions=["B"], reference=["B"], choices=["[1, 2]"], **empty) == [1]


def test_a_reward_for_answers_needs_no_sandbox_and_one_for_code_says_so():
    reward = trl_reward(columns={"reference": "answer"}, kind="number", **NO_SANDBOX)
    prompts = ["How much, in millions?", "How much?"]
    assert reward(prompts=prompts, completions=["ANSWER: 3 million"] * 2, answer=[3, 3]) == [1, 0]
    with pytest.raises(BenchError, match="needs Docker"):
        trl_reward(**NO_SANDBOX)(prompts=[""], completions=[CODE], tests=[TESTS])


def test_mistakes_in_the_set_up_raise():
    given = {"prompts": [""], "completions": ["4"], "answer": ["x"]}
    for options, message in (
        ({}, "no column named tests"),
        ({"columns": {"reference": "solution"}}, "no column 'solution'"),
        ({"columns": {"refrence": "answer"}}, "Did you mean 'reference'"),
        ({"partail": True}, "Did you mean 'partial'"),
        ({"errors": "ignore"}, "value of errors"),
        ({"columns": {"reference": "answer"}, "kind": "number", "errors": "raise"}, "not a number"),
    ):
        with pytest.raises(BenchError, match=message):
            trl_reward(**options)(**given)


@pytest.mark.parametrize(
    ("source", "reply", "truth", "score"),
    [
        ("openai/gsm8k", "#### 72", "72", 1),
        ("DigitalLearningGmbH/MATH-lighteval", r"\boxed{[1, 2]}", "[1,2]", 1),
        ("math", r"\boxed{[[1,2],[3,4]]}", "[[1,2],[3,4]]", 1),
        ("mine", CODE, {"assert_case": numpy.array(TESTS)}, 0.5),
        ("aime2024", r"\boxed{5}", 4, 0),
        ("taco", "print(input())", json.dumps({"inputs": ["1", "2"], "outputs": ["1", "3"]}), 0.5),
        ("apps", CODE, {"inputs": [[1]], "outputs": [2], "fn_name": "f"}, 1),
        ("mine", "print(1)", json.dumps([{"input": "", "output": "1"}]), 1),
        ("mine", CODE, json.dumps({"assert_case": TESTS}), 0.5),
        ("mine", CODE, {"tests": numpy.array(TESTS), "reference": None}, 0.5),
        ("mine", "ANSWER: B", {"reference": "B", "kind": "choice"}, 1),
        ("mine", "a, b", {"instruction_id_list": ["punctuation:no_comma"], "kwargs": [{}]}, 0),
    ],
)
def test_verl_reads_each_kind_of_ground_truth(bubblewrap, source, reply, truth, score):
    given = {"data_source": source, "solution_str": reply, "ground_truth": truth}
    found = verl_reward(
        **given, extra_info={}, reward_router_address=None, partial=True, **ONE_SANDBOX
    )
    assert found == {"score": score, "acc": float(score == 1), "error": 0}


def test_verl_is_told_of_an_error(caplog):
    assert verl_reward("mine", CODE, {"tests": TESTS, "entrypoint": "f"}, "text")["error"]
    assert verl_reward("mmlu_college_mathematics", "B", "B") == {"score": 0, "acc": 0, "error": 1}
    assert "needs a kind" in caplog.text
    assert "a score of 0, with error=1" in caplog.text
    with pytest.raises(BenchError, match="needs a kind"):
        verl_reward("mine", "4", "4", errors="raise")


def test_verls_batch_manager():
    found = verl_reward(
        data_sources=numpy.array(["mine"] * 2, dtype=object),
        solution_strs=["ANSWER: 3 million"] * 2,
        ground_truths=["3", "3"],
        extra_infos=numpy.array([{"question": "How much, in millions?"}, None]),
        kind="number",
    )
    assert [one["score"] for one in found] == [1, 0]
