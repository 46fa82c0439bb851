"""Importing `openai` takes half a second, so only a model that has been started pays for it."""

import subprocess
import sys

from tests.support.command import write_jsonl


def loaded_clients(source, folder):
    report = "import sys; print(sorted({'anthropic', 'openai'} & set(sys.modules)))"
    command = [sys.executable, "-c", f"{source}\n{report}"]
    return subprocess.check_output(command, cwd=folder, text=True).splitlines()[-1]


def test_an_endpoint_imports_its_client_when_it_starts(tmp_path):
    made = """
from bench.core.specs import ModelSpec
from bench.models.openai_api import Endpoint
model = Endpoint(ModelSpec(model="m", api_url="http://127.0.0.1/v1"))
"""
    assert loaded_clients(made, tmp_path) == "[]"
    assert loaded_clients(f"{made}model.start()", tmp_path) == "['openai']"


def test_a_replay_imports_no_client(tmp_path):
    write_jsonl(tmp_path / "saved.jsonl", [{"task_id": "HumanEval/53", "completion": "  return 0"}])
    source = """
from bench import run_task
assert run_task({"datasets": "humaneval", "model": "replay:saved.jsonl"}).status == "complete"
"""
    assert loaded_clients(source, tmp_path) == "[]"
