"""What the relay adds to a call from a container, in a conversation that grows to 100 kB"""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from bench import run_task
from bench.store.reader import StoredRun
from perf._endpoint import serving
from perf._timing import Figure

# It calls again at once, so each call also waits for the last one to be stored.
_AGENT = """
import http.client, json, os, statistics, time, urllib.parse

base = urllib.parse.urlsplit(os.environ["OPENAI_BASE_URL"])
connection, messages, seconds = http.client.HTTPConnection(base.netloc), [], []
for step in range(100):
    messages.append({"role": "user", "content": f"{step:1000}"})
    body = json.dumps({"model": "m", "messages": messages}).encode()
    began = time.perf_counter()
    connection.request("POST", f"{base.path}/chat/completions", body)
    reply = connection.getresponse().read()
    seconds.append(time.perf_counter() - began)
    messages.append(json.loads(reply)["choices"][0]["message"])
print(statistics.median(seconds) * 1000)
"""


def measure(folder: Path) -> Iterator[Figure]:
    (agent := folder / "agent").mkdir()
    (agent / "main.py").write_text(_AGENT)
    with serving(lambda request: f"Reply {len(request['messages'])}") as endpoint:
        command = [sys.executable, agent / "main.py"]
        direct = float(subprocess.check_output(command, env={"OPENAI_BASE_URL": endpoint.url}))
        settings = {"datasets": "humaneval", "limit": 1, "work_dir": folder / "runs"}
        settings |= {"model": "m", "api_url": endpoint.url, "agent_config": {"max_steps": 100}}
        result = run_task(
            {**settings, "agent_command": "python3 /agent/main.py", "agent_files": agent}
        )
    with StoredRun(result.run_dir) as run:
        [attempt] = run.attempts("humaneval")
    assert attempt.state
    assert attempt.state.metadata["steps"] == 100
    relayed = float(attempt.state.output.completion)
    yield Figure("a call straight from the host", direct, "ms")
    yield Figure("added by the relay, with storing", relayed - direct, "ms", at_most=10)
