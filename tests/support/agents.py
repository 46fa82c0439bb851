"""Scripted agents, task folders, and what a run stored of them."""

from bench.store.reader import StoredRun
from tests.support.endpoint import chat, tool_call


def calling(*calls):
    """A reply that makes each `(name, arguments)` call."""
    made = [tool_call(name, arguments, f"id{n}") for n, (name, arguments) in enumerate(calls)]
    return chat(None, "tool_calls", tool_calls=made)


def shell(command):
    return calling(("shell_executor", {"command": command}))


def steps(*replies):
    """A script that gives these replies in each conversation, and then the last again."""

    def script(call):
        taken = sum(message["role"] == "assistant" for message in call.body["messages"])
        reply = replies[min(taken, len(replies) - 1)]
        return reply(call) if callable(reply) else reply

    return script


def stored_attempts(result):
    """With their artifacts read, since the run is closed."""
    with StoredRun(getattr(result, "run_dir", result)) as run:
        attempts = [attempt for name in run.benchmarks() for attempt in run.attempts(name)]
        for record in filter(None, (r for one in attempts for r in (one.state, one.score))):
            record.artifacts = dict(record.artifacts)
        return attempts


def tool_results(attempt):
    return [message.text for message in attempt.state.messages if message.role == "tool"]


REWARD_IF_DONE = "[ -e /tmp/done ] && echo 1 > $REWARD || echo 0 > $REWARD"


def write_task(folder, test=REWARD_IF_DONE, toml="", solution="touch /tmp/done", **others):
    """With no Dockerfile, it runs in bench's own image and nothing has to be built."""
    files = {
        "instruction.md": f"Do {folder.name}.",
        "task.toml": toml,
        "tests/test.sh": f"#!/bin/bash\nREWARD=/logs/verifier/reward.txt\n{test}\n",
        "solution/solve.sh": f"#!/bin/bash\n{solution}\n",
        **{f"environment/{name}": text for name, text in others.items()},
    }
    return write_files(folder, files)


def write_files(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


# A whole agent for --agent-command: it runs each call's command, until there is none.
LOOP_AGENT = """
import json, os, subprocess, urllib.request

messages = [{"role": "user", "content": os.environ["BENCH_INSTRUCTION"]}]
while True:
    body = json.dumps({"model": os.environ["BENCH_MODEL"], "messages": messages}).encode()
    with urllib.request.urlopen(os.environ["OPENAI_BASE_URL"] + "/chat/completions", body) as reply:
        messages.append(message := json.load(reply)["choices"][0]["message"])
    for call in message.get("tool_calls") or exit(print(message["content"])):
        output = subprocess.getoutput(json.loads(call["function"]["arguments"])["command"])
        messages.append({"role": "tool", "tool_call_id": call["id"], "content": output})
"""


def in_container(folder, source=LOOP_AGENT):
    """The settings that run a Python program as the agent."""
    files = write_files(folder / "agent", {"main.py": source})
    return {"agent_command": "python3 /agent/main.py", "agent_files": files}
