"""How an agent's attempt reads in the terminal and the page, and its exports."""

import json
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from playwright.sync_api import expect

from bench import run_task
from tests.conftest import unavailable
from tests.support.agents import calling, shell, steps, write_files, write_task
from tests.support.endpoint import Endpoint, chat
from tests.support.staged import stage_talk

pytestmark = pytest.mark.slow

COMMAND = "sed -i s/root:x/root:y/ /etc/passwd\nprintf '\\e[31m<b>red</b>\\e[0m\\n'; seq 100"
HALF_PAIR = r'{"text": "\ud800"}'
TEST = """cd /logs/verifier; echo 0 > reward.txt; echo 'a note' > notes.log
echo 'def test_total(): assert 1 + 1 == 3
def test_fine(): pass' > /tmp/test_it.py; pytest -qrA --color=yes -p no:cacheprovider /tmp"""


@pytest.fixture(scope="module")
def failed(tmp_path_factory, docker_api):
    """A task with two steps, of which the second fails."""
    folder = tmp_path_factory.mktemp("failed")
    task = write_task(folder / "tasks" / "a", TEST, 'steps = [{name = "one"}, {name = "two"}]')
    write_files(task, {f"steps/{name}/instruction.md": f"Do {name}." for name in ("one", "two")})
    write_files(task, {"steps/one/tests/test.sh": "echo 1 > /logs/verifier/reward.txt"})

    def first(call):
        return (
            shell(COMMAND)
            if "one" in call.prompt
            else calling(("absent", "{broken"), ("b", HALF_PAIR))
        )

    endpoint = Endpoint(steps(first, chat("Done.", reasoning_content="Surely.")))
    settings = {"model": "scripted", "api_url": endpoint.url, "skip_reference_check": True}
    yield run_task({"datasets": folder / "tasks", "work_dir": folder, **settings})
    endpoint.stop()


def test_show_gives_the_cause_numbered_steps_plain_commands_and_the_diff(bench, failed):
    shown = bench("show", failed.run_dir, "a").stdout
    assert "reward of 0.5. test_total failed: assert (1 + 1) == 3" in shown
    assert "Tools\n  shell_executor(command)\n\n" in shown
    assert "[assistant] step 4; 10 tokens in, 5 out; " in shown
    assert "-> shell_executor\n       sed -i s/root:x/root:y/ /etc/passwd\n       printf" in shown
    assert "    <b>red</b>\n    1\n" in shown
    assert "    9\n    [72 lines folded; `bench view` shows them]\n    82\n" in shown
    assert "x1b" not in shown
    assert "  -root:x:0:0:" in shown
    assert "  +root:y:0:0:" in shown
    assert "Log: steps/two/logs/verifier/notes.log\n  a note" in shown


def test_the_page_shows_the_same(page, failed):
    page.goto(failed.report_file.as_uri())
    page.locator(".problems .cell").click()
    expect(page.locator(".verdict")).to_contain_text("test_total failed")
    expect(page.locator(".speaker").first).to_contain_text("Step 1 · assistant · 10 tokens in")
    assert page.locator(".call").first.text_content() == f"→ shell_executor \n{COMMAND}"
    output = page.locator("[data-role=tool]").first
    expect(output.locator("pre")).to_be_hidden()
    output.locator("summary").click()
    assert output.locator("pre").text_content().startswith("<b>red</b>\n1\n2\n")
    expect(page.locator(".added").last).to_contain_text("+root:y")


def exported(bench, result, layout, *options):
    lines = bench("export", result.run_dir, "--format", layout, *options).stdout.splitlines()
    return [json.loads(line) for line in lines]


def test_each_conversation_is_a_row_of_messages(bench, failed):
    one, two = exported(bench, failed, "messages")
    for row, asked, calls in ((one, "Do one.", 1), (two, "Do two.", 2)):
        roles = [message["role"] for message in row["messages"]]
        assert roles == ["system", "user", "assistant", *["tool"] * calls, "assistant"]
        assert (row["messages"][1]["content"], row["outcome"]) == (asked, "wrong")
    [call] = one["messages"][2]["tool_calls"]
    assert json.loads(call["function"]["arguments"]) == {"command": COMMAND}
    assert one["messages"][-1] == {
        "role": "assistant",
        "content": "Done.",
        "reasoning_content": "Surely.",
    }
    assert [tool["function"]["name"] for tool in one["tools"]] == ["shell_executor"]
    assert exported(bench, failed, "messages", "--outcome", "correct") == []


VALIDATE = """
import sys
from harbor.models.trajectories import Trajectory
print(len([Trajectory.model_validate_json(line) for line in sys.stdin]))
"""


def test_harbors_own_model_takes_our_trajectories(bench, failed, tmp_path):
    harbor = Path(sys.prefix, "harbor")
    if not harbor.is_dir():
        unavailable("needs Harbor, which `make extras` brings")
    one_call = run_task({"datasets": "humaneval", "limit": 1, "work_dir": tmp_path})
    runs = failed, one_call, stage_talk(tmp_path / "talk")
    trajectories = [one for result in runs for one in exported(bench, result, "atif")]

    def validated(documents):
        return subprocess.run(
            [sys.executable, "-c", VALIDATE],
            input="\n".join(map(json.dumps, documents)),
            env={**os.environ, "PYTHONPATH": str(harbor)},
            capture_output=True,
            text=True,
        )

    assert validated(trajectories).stdout == "3\n"
    assert "ValidationError" in validated([{**trajectories[0], "steps": []}]).stderr
    agents = [step for step in trajectories[0]["steps"] if step["source"] == "agent"]
    assert agents[0]["tool_calls"][0]["arguments"] == {"command": COMMAND}
    assert agents[0]["observation"]["results"][0]["source_call_id"] == "id0"
    assert agents[2]["tool_calls"][0]["extra"] == {"written": "{broken"}
    assert [step["metrics"]["prompt_tokens"] for step in agents] == [10] * 4
    assert trajectories[0]["final_metrics"]["total_completion_tokens"] == 20


def test_the_kept_files_are_exported_as_an_archive(bench, failed, tmp_path):
    bench("export", failed.run_dir, "--output", tmp_path / "files.tar")
    with tarfile.open(tmp_path / "files.tar") as tar:
        files = {member.name: tar.extractfile(member).read() for member in tar}
    assert files["tasks/a/0/steps/two/logs/verifier/notes.log"] == b"a note\n"
    assert files["tasks/a/0/steps/one/changed/etc/passwd"].startswith(b"root:y")
    assert b"+root:y" in files["tasks/a/0/changes.diff"]
