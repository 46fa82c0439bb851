"""Scripted checkpoints, which get better with each step, and four small benchmarks for them."""

import json
import re
import zlib

from tests.support.command import write_jsonl
from tests.support.endpoint import chat

STEPS = (100, 200, 300, 400, 500)
SIZE = 12


def checkpoint(call):
    """`ckpt-N` solves N/500 of the problems. The last ones take 60 tokens."""
    step, number = (int(re.search(r"\d+", text)[0]) for text in (call.body["model"], asked(call)))
    if number >= SIZE - 2 and call.body.get("max_tokens", 60) < 60:
        return chat("Let me think", "length")
    is_right = zlib.crc32(b"%d" % number) % SIZE < SIZE * step / 500
    if asked(call).startswith("Write"):
        return f"```python\ndef f(): return {number if is_right else -1}\n```"
    if asked(call).startswith("Choose"):
        return "ANSWER: A" if is_right else "ANSWER: B"
    return str(number if is_right else -1)


def asked(call):
    return re.search(r"(Write f to give|Choose|Say|Count to) \d+", call.prompt)[0]


def write_suite(folder, endpoint, steps=STEPS, only=None, **settings):
    """`suite.json` and its data. `only` names some of the benchmarks."""

    def data(name, row):
        return str(write_jsonl(folder / f"{name}.jsonl", map(row, range(SIZE))))

    code = data("code", lambda n: {"prompt": f"Write f to give {n}", "tests": f"assert f() == {n}"})
    maths = data("maths", lambda n: {"question": f"Count to {n}", "answer": f"#### {n}"})
    choices = data("mcq", lambda n: {"question": f"Choose {n}", "A": "x", "B": "y", "answer": "A"})
    answers = data("qa", lambda n: {"question": f"Say {n}", "answer": str(n)})
    args = {
        "general_code": {
            "dataset_id": code,
            "repeats": 2,
            "weight": 2,
            "generation_config": {"temperature": 0.8},
        },
        "gsm8k": {"dataset_id": maths, "few_shot_num": 0, "generation_config": {"max_tokens": 50}},
        "general_mcq": {"dataset_id": choices, "generation_config": {"temperature": 0.2}},
        "general_qa": {"dataset_id": answers, "metric_list": "acc"},
    }
    args = {name: args[name] for name in only or args}
    suite = {
        "models": [{"model": f"ckpt-{step}", "tags": {"step": step}} for step in steps],
        "api_url": endpoint.url,
        "prices": {"input": 300, "output": 1500},
        "generation_config": {"temperature": 0, "retries": 0},
        "datasets": list(args),
        "dataset_args": args,
        **settings,
    }
    (folder / "suite.json").write_text(json.dumps(suite))
    return suite
