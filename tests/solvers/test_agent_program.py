"""An agent that is a program in the container."""

import json
import socket
import time
from pathlib import Path

import pytest

from bench import BenchError, run_task
from bench.benchmarks import shell_tasks
from bench.core.environment import EnvironmentSpec
from bench.core.specs import RunSpec, SandboxSpec
from bench.sandbox.choose import choose_backend
from bench.solvers.agent_program import agent_program
from tests.support import sdk_agents
from tests.support.agents import (
    calling,
    in_container,
    shell,
    steps,
    stored_attempts,
    tool_results,
    write_files,
    write_task,
)
from tests.support.apis import ChatApi, MessagesApi, ResponsesApi, Turn
from tests.support.endpoint import failure
from tests.support.sums import run_sums

slow = pytest.mark.slow
KEY = "sk-the-real-canary-key"


@slow
def test_it_solves_a_task_and_its_work_is_graded_again(run_tasks, tasks, tmp_path):
    write_task(tasks / "a", toml='agent.user = "nobody"')
    replies = shell("whoami; echo 7 > /tmp/done"), "Done."
    [attempt] = run_tasks(*replies, **in_container(tmp_path))
    said = [(message.role, message.text) for message in attempt.state.messages]
    assert said == [
        ("user", "Do a."),
        ("assistant", ""),
        ("tool", "nobody"),
        ("assistant", "Done."),
    ]
    assert (attempt.score.outcome, attempt.state.output.usage.input_tokens) == ("correct", 20)
    assert attempt.state.artifacts["changes.diff"].endswith(b"+++ b/tmp/done\n@@ -0,0 +1 @@\n+7\n")

    run_tasks.endpoint.stop()
    write_task(tasks / "a", "grep -c 8 /tmp/done > $REWARD", 'agent.user = "nobody"')
    [attempt] = run_tasks(use_cache="latest", rerun_review=True)
    assert attempt.score.outcome == "wrong"
    write_files(tmp_path / "agent", {"main.py": "print()"})
    with pytest.raises(BenchError, match="unlike replies: the hash of --agent-files"):
        run_tasks(use_cache="latest", repeats=2)


@slow
def test_its_files_bring_no_answer_and_no_key(run_tasks, tasks, tmp_path):
    write_task(tasks / "a")
    with pytest.raises(BenchError, match="could read the answers"):
        run_tasks("Done.", agent_command="true", agent_files=tmp_path)

    files = write_files(
        tmp_path / "agent", {"a": "", "outputs/1/run.lock": "", "large": "x" * (5 << 20)}
    )
    agent = {"agent_command": "ls /agent; touch /tmp/done", "agent_files": files, "api_key": KEY}
    [attempt] = run_tasks("Done.", **agent)
    assert attempt.state.metadata["agent_output"].split() == ["a", "large"]
    assert len(attempt.state.artifacts["environment.snapshot"]) < 2000
    files.rename(moved := tmp_path / "moved")
    assert [attempt.score.outcome for attempt in run_tasks(use_cache="latest")] == ["correct"]

    write_files(moved, {".env": f"OPENAI_API_KEY={KEY}"})
    with pytest.raises(BenchError, match=r"moved/\.env holds the API key"):
        run_tasks("Done.", **{**agent, "agent_files": moved})


PROBE = """
import glob, json, os, socket, urllib.error, urllib.request

def status(url, body=None):
    try:
        return urllib.request.urlopen(url, body, 5).status
    except urllib.error.HTTPError as error:
        return error.code
    except OSError:
        return "unreachable"

def readable(path):
    try:
        return open(path, errors="replace").read()
    except OSError:
        return ""

base, body = os.environ["OPENAI_BASE_URL"], b'{"model": "other", "messages": []}'
files = glob.glob("/proc/*/environ") + glob.glob("/proc/*/cmdline") + glob.glob("/logs/*/*")
print(json.dumps({
    "everything": "".join(map(readable, files)),
    "devices": [name for name in os.listdir("/sys/class/net") if name.startswith("eth")],
    "listener": status("http://127.0.0.1:%d/" % LISTENER),
    "endpoint": status("http://127.0.0.1:%d/v1/chat/completions" % ENDPOINT, body),
    "route": status(base + "/embeddings", body),
    "call": status(base + "/chat/completions", body),
})[-15000:])
"""


@slow
def test_the_key_another_listener_and_another_route_are_out_of_reach(
    run_tasks, serve, tasks, tmp_path, monkeypatch
):
    monkeypatch.setenv("OPENAI_API_KEY", KEY)
    write_task(tasks / "a")
    endpoint = serve(lambda call: "Done.")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        ports = f"LISTENER = {listener.getsockname()[1]}\nENDPOINT = {endpoint.url[17:-3]}\n"
        agent = in_container(tmp_path, ports + PROBE)
        [attempt] = run_tasks(model="scripted", api_url=endpoint.url, **agent)
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()
    found = json.loads(attempt.state.metadata["agent_output"])
    everything = found.pop("everything")
    assert "OPENAI_API_KEY=bench-relay" in everything
    assert KEY not in everything
    unreachable = dict.fromkeys(["listener", "endpoint"], "unreachable")
    assert found == {"devices": [], **unreachable, "route": 404, "call": 200}
    [call] = endpoint.calls
    assert (call.body["model"], call.headers["authorization"]) == ("scripted", f"Bearer {KEY}")


@slow
def test_it_needs_no_python_in_the_image(run_tasks, tasks):
    dockerfile = "FROM python:3.11-slim\nRUN rm /usr/local/bin/python*"
    write_task(tasks / "a", Dockerfile=dockerfile)
    address = "${ANTHROPIC_BASE_URL#http://}"
    command = f"""address={address}; exec 3<>/dev/tcp/${{address/://}}
        printf 'POST /v1/chat/completions HTTP/1.0\\r\\nContent-Length: 16\\r\\n\\r\\n' >&3
        printf '{{"messages": []}}' >&3; grep -q Hello <&3 && touch /tmp/done"""
    [attempt] = run_tasks("Hello", agent_command=command)
    assert attempt.score.outcome == "correct"


@slow
def test_limits_stop_it_and_what_it_has_done_is_tested(run_tasks, tasks, tmp_path):
    write_task(tasks / "a")
    stubborn = in_container(tmp_path)
    stubborn["agent_command"] = f"while :; do {stubborn['agent_command']}; done"
    [attempt] = run_tasks(shell("true"), agent_config={"max_steps": 3}, **stubborn)
    assert (attempt.score.outcome, len(run_tasks.endpoint.calls)) == ("timeout", 3)
    assert attempt.score.explanation.startswith("The agent reached its max_steps.")

    began, command = time.monotonic(), "touch /tmp/done; sleep 300"
    [attempt] = run_tasks("Done.", agent_command=command, agent_config={"timeout": 1})
    assert (attempt.score.outcome, attempt.state.output.stop_reason) == ("correct", "timeout")
    assert time.monotonic() - began < 200
    assert "environment.snapshot" in attempt.state.artifacts


@slow
def test_one_that_exits_at_a_limit_keeps_its_servers(run_tasks, tasks, tmp_path):
    write_task(tasks / "a", "pkill -0 -x tail && echo 1 > $REWARD || echo 0 > $REWARD")
    agent = in_container(tmp_path) | {"args": {"extra_params": {"tests_run_in": "container"}}}
    agent["agent_command"] += "; sleep 0.5"
    serve = shell("tail -f /dev/null >/dev/null 2>&1 &")
    [attempt] = run_tasks(serve, agent_config={"max_steps": 1}, **agent)
    assert (attempt.score.outcome, attempt.state.output.stop_reason) == ("correct", "max_steps")


@slow
def test_trouble_that_a_program_hides_is_told(run_tasks, tasks, tmp_path, capfd):
    write_task(tasks / "a")
    [attempt] = run_tasks("Done.", agent_command="absent | cat")
    assert attempt.score.explanation.startswith("The agent never called the model.")
    assert "a: The agent never called the model." in capfd.readouterr().err

    agent = in_container(tmp_path)
    agent["agent_command"] += " || echo I give up"
    [attempt] = run_tasks(shell("true"), failure(400, "no such field"), **agent)
    assert attempt.score.explanation.startswith("The agent's last call to the model was refused")
    [attempt] = run_tasks(use_cache="latest", rerun_review=True)
    assert "no such field" in attempt.score.explanation


@slow
def test_how_a_failing_program_ends(run_tasks, tasks, tmp_path):
    write_task(tasks / "a")
    [attempt] = run_tasks("Done.", agent_command="absent")
    assert attempt.score.outcome == "error"
    assert "status 127 before it called the model" in attempt.score.explanation
    assert attempt.score.explanation.endswith("absent: command not found")

    agent = in_container(tmp_path)
    [attempt] = run_tasks(
        "Done.", **{**agent, "agent_command": f"{agent['agent_command']}; exit 3"}
    )
    assert (attempt.score.outcome, attempt.state.metadata["agent_exit_status"]) == ("wrong", 3)
    assert attempt.score.explanation.startswith("The agent's program failed.")

    agent["agent_command"] += "; sleep 300"
    [attempt] = run_tasks(
        shell("true"), failure(500, "down"), generation_config="retries=0", **agent
    )
    assert (attempt.score.outcome, attempt.state.metadata["steps"]) == ("error", 1)


@slow
def test_it_answers_on_any_benchmark(serve, tmp_path, docker_api):
    endpoint = serve(steps(shell("id -u; pwd; touch /etc/a 2>/dev/null"), "0"))
    [attempt] = stored_attempts(run_sums(endpoint, tmp_path, **in_container(tmp_path)))
    assert (attempt.score.outcome, tool_results(attempt)) == ("correct", ["65534\n/tmp"])
    assert endpoint.calls[0].prompt == "What is 0 + 0?"

    code = 'echo noise >&2; echo "$BENCH_INSTRUCTION" | grep -q has_close && cat /agent/reply'
    reply = "def has_close_elements(xs, t):\n    xs = sorted(xs)\n"
    reply += "    return any(b - a < t for a, b in zip(xs, xs[1:]))\n"
    agent = {"agent_command": code, "agent_files": write_files(tmp_path / "b", {"reply": reply})}
    settings = {"datasets": "humaneval", "limit": 1, "model": "mock", "work_dir": tmp_path}
    [attempt] = stored_attempts(run_task(settings | agent))
    assert (attempt.score.outcome, attempt.state.output.completion) == ("correct", reply.rstrip())


@slow
def test_an_agent_on_the_host_has_the_container_too(run_tasks, tasks, monkeypatch):
    def agent(session):
        session.environment.upload("/tmp/half", "21")
        result = session.environment.exec(
            "echo $(($(cat /tmp/half) * N)) > /tmp/done", variables={"N": "2"}
        )
        return f"{result.exit_code} {session.environment.download('/tmp/done').decode()}"

    monkeypatch.setattr("bench.solvers.agent.load_agent", lambda name: agent)
    write_task(tasks / "a")
    [attempt] = run_tasks(model="mock", agent="mine:agent")
    assert (attempt.score.outcome, attempt.state.output.completion) == ("correct", "0 42\n")


@pytest.mark.parametrize(
    ("settings", "told"),
    [
        ({"agent_command": "a", "agent": "b:c"}, "each name the agent"),
        ({"agent_command": " "}, "is empty"),
        ({"agent_files": "."}, "Add --agent-command"),
        ({"agent_command": "a", "agent_files": "absent"}, "is not a folder"),
        ({"agent_command": "a", "no_sandbox": True}, "needs Docker"),
        ({"agent_command": "a", "model": "reference"}, "--agent-command needs a model"),
        ({"agent_command": "a", "agent_config": "compaction=true"}, "keeps its own context"),
        ({"agent_config": "packages=openai"}, "is for an agent in the container"),
        ({"agent_config": "max_cost=1"}, "max_cost needs prices"),
    ],
)
def test_options_that_cannot_work_are_refused(tmp_path, settings, told):
    with pytest.raises(BenchError, match=told):
        run_task({"datasets": "sums", "model": "mock", "work_dir": tmp_path, **settings})
    assert not list(tmp_path.iterdir())


def built(packages):
    """So that they can then be used offline."""
    for offline, spec in ((True, EnvironmentSpec()), (False, EnvironmentSpec(packages=packages))):
        choose_backend(SandboxSpec(offline=offline, sandbox_type="docker"), spec).close()
    return packages


@slow
@pytest.mark.parametrize("api", [ChatApi, ResponsesApi, MessagesApi])
def test_the_sdks_stream_through_the_relay(serve, tmp_path, docker_api, api):
    source = Path(sdk_agents.__file__).read_text()
    agent = {**in_container(tmp_path, source), "agent_command": "$BENCH_PYTHON /agent/main.py"}
    endpoint = serve(api(Turn("Let me see.", [("double", {"n": 4})]), "0"))
    settings = {"agent_config": {"packages": built(["anthropic", "openai"])}, **agent}
    [attempt] = stored_attempts(run_sums(endpoint, tmp_path, eval_type=api.eval_type, **settings))
    assert (attempt.score.outcome, tool_results(attempt)) == ("correct", ["8"])
    assert [call.body["stream"] for call in endpoint.calls] == [True, True]


@slow
def test_the_real_mini_swe_agent_solves_a_task_and_is_stopped_by_max_steps(
    serve, tmp_path, docker_api
):
    built(agent_program(RunSpec(agent="mini-swe-agent")).packages)
    solution = Path(shell_tasks.__file__).with_name("tasks") / "count-errors/solution/solve.sh"
    commands = [solution.read_text().splitlines()[-1], "echo COMPLETE_TASK_AND_SUBMIT_FINAL_OUTPUT"]
    solve = steps(*(calling(("bash", {"command": command})) for command in commands))

    def script(call):
        is_solved = "count.txt" in call.body["messages"][1]["content"]
        return solve(call) if is_solved else calling(("bash", {"command": "ps ax"}))

    endpoint = serve(script)
    chosen = {"shell_tasks": {"extra_params": {"tasks": ["count-errors", "fix-ledger"]}}}
    settings = {"datasets": "shell_tasks", "dataset_args": chosen, "work_dir": tmp_path}
    settings |= {"model": "scripted", "api_url": endpoint.url, "skip_reference_check": True}
    agent = {"agent": "mini-swe-agent", "agent_config": {"max_steps": 3}}
    solved, stopped = stored_attempts(run_task(settings | agent))
    assert (solved.score.outcome, solved.state.metadata["steps"]) == ("correct", 2)
    assert [m.role for m in solved.state.messages] == [
        "system",
        "user",
        "assistant",
        "tool",
        "assistant",
    ]
    assert "environment.snapshot" in solved.state.artifacts
    assert (stopped.score.outcome, stopped.state.output.stop_reason) == ("timeout", "max_steps")
    assert len(endpoint.calls) == 2 + 3
    assert "/agent-python/bin/python3" in tool_results(stopped)[0]
