import json

import pytest

from tests.support.command import write_jsonl

MESSAGES = {"messages": [{"role": "user", "content": "Say a."}], "answer": "a"}
PLAIN = {"question": "Say b.", "answer": "b"}


def run(bench, rows, **args):
    data = write_jsonl(bench.folder / "own.jsonl", rows)
    given = json.dumps({"general_qa": {"dataset_id": str(data), **args}})
    done = bench("run", "general_qa", "--model", "mock", "--dataset-args", given)
    return " ".join(f"{done.stdout} {done.stderr}".split())


@pytest.mark.parametrize(
    ("args", "said"),
    [
        ({"review_timeout": 2}, "general_qa has no time limit to set, so its review_timeout"),
        ({"sandbox_config": {"memory": "1g"}}, "general_qa runs no code, so its sandbox_config"),
        ({"prompt_template": "Q: {question}"}, "1 of 3 problems are lists of messages"),
        ({"few_shot_num": 1}, "sent as they are, without few_shot_num"),
    ],
)
def test_an_option_with_no_effect_is_named(bench, args, said):
    assert said in run(bench, [MESSAGES, PLAIN, {**PLAIN, "question": "And b?"}], **args)


def test_options_that_take_effect_are_not(bench):
    assert "messages" not in run(bench, [PLAIN], prompt_template="Q: {question}")
    assert "messages" not in run(bench, [MESSAGES], system_prompt="Be brief.", few_shot_num=0)
    sums = write_jsonl(bench.folder / "sums.jsonl", [{"problem": "1+1?", "answer": "2"}])
    args = json.dumps({"aime24": {"dataset_id": str(sums), "review_timeout": 2}})
    assert "no effect" not in bench("run", "aime24", "--dry-run", "--dataset-args", args).stderr
