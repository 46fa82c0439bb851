"""The runs in this folder, and the scripted model that made them. Each has the same problems."""

import json
from pathlib import Path

from tests.support.agents import shell
from tests.support.endpoint import chat

HERE = Path(__file__).parent
PROBLEMS = ["amber", "birch", "cedar", "delta"]
OUTCOMES = ["correct", "wrong", "correct", "correct"]
ODD_TEXT = "nul \0, lone \ud800, quote ', 日本語"


def _on(name, file, **args):
    return [name, "--dataset-args", json.dumps({name: {"dataset_id": f"FOLDER/{file}", **args}})]


# The arguments of `bench run`. FOLDER is a copy of data/, and ENDPOINT is the model's URL.
CASES = {
    "code": _on("general_code", "code.jsonl"),
    "text": _on("general_qa", "text.jsonl"),
    "judged": [
        *_on("general_qa", "text.jsonl"),
        *("--judge-strategy", "llm", "--judge-model-args", "model_id=judge,api_url=ENDPOINT"),
    ],
    "choice": _on("general_mcq", "choice.jsonl"),
    "agent": _on(
        "general_qa", "text.jsonl", sandbox_config={"tools_config": {"shell_executor": {}}}
    ),
    "task": ["FOLDER/tasks"],
}


def problem_of(call):
    return next(name for name in PROBLEMS if name in json.dumps(call.body["messages"]))


def is_for_the_judge(call):
    return call.body["model"] == "judge"


def awaits_a_tool_call(call):
    return "tools" in call.body and call.body["messages"][-1]["role"] != "tool"


def answer(case, call):
    name = problem_of(call)
    is_right = OUTCOMES[PROBLEMS.index(name)] == "correct"
    if is_for_the_judge(call):
        return "A" if is_right else "B"
    if awaits_a_tool_call(call):
        return shell("touch /tmp/done; echo made" if is_right else "echo nothing")
    if case == "code":
        return f"```python\ndef {name}():\n    return {5 if is_right else 4}\n```"
    if case == "choice":
        return "ANSWER: B" if is_right else "ANSWER: A"
    return chat(name.upper() if is_right else ODD_TEXT, reasoning=f"It says {name}.")
