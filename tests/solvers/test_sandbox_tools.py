import os
import socket

import pytest

from bench.core.environment import EnvironmentSpec
from bench.core.specs import SandboxSpec
from bench.sandbox import engine
from bench.sandbox.scratch_shells import ScratchShells
from tests.support.agents import calling, shell, steps, stored_attempts, tool_results
from tests.support.command import containers_of
from tests.support.sums import run_sums


def with_tools(**tools):
    return {"sums": {"sandbox_config": {"tools_config": tools}}}


@pytest.fixture(scope="module")
def box(sandbox_type):
    config = EnvironmentSpec(processes=32, memory="256m")
    shells = ScratchShells(SandboxSpec(offline=True, sandbox_type=sandbox_type), config)
    with shells.open() as opened:
        yield opened
    shells.close()


@pytest.mark.parametrize(
    ("command", "status", "output"),
    [
        ("echo out; echo err >&2; exit 3", 3, "out\nerr\n"),
        ("printf '%s' 'é \\ $x \"\n'; printf '\\377\\0'", 0, 'é \\ $x "\n\ufffd\0'),
        ("cat; read line", 1, ""),
        ("seq 999999 | head -1", 0, "1\n"),
        ("sleep 20 & echo started", 0, "started\n"),
        ("kill -KILL $PPID", 137, ""),
        ("kill 1; kill -INT 1; echo alive", 0, "alive\n"),
    ],
)
def test_a_command_ends_with_its_status_and_output(box, command, status, output):
    assert box.run(command, 60) == (status, output, None)
    assert box.run("echo next", 60).output == "next\n"


def test_a_hung_command_is_killed_with_its_children_and_nothing_else(box):
    box.run("sleep 60 & echo $! > server", 60)
    hung = box.run("trap '' TERM; sleep 60 & echo $! > child; echo so far; wait", 2)
    assert (hung.output, hung.killed_for) == ("so far\n", "time")
    check = "kill -0 $(cat server) && while kill -0 $(cat child); do sleep .01; done"
    assert box.run(check, 30).status == 0


def test_a_flood_of_output_is_stopped(box, monkeypatch):
    monkeypatch.setattr("bench.sandbox.shell.MOST_OUTPUT_BYTES", 1 << 20)
    assert box.run("seq 9999999", 60).killed_for == "output"
    assert box.run("echo next", 60).output.endswith("next\n")


def test_using_up_the_processes_does_not_end_the_attempt(box):
    spawn = "import os, time\nfor _ in range(64): os.fork() or (time.sleep(30), os._exit(0))"
    assert "BlockingIOError" in box.run(f"python3 -c '{spawn}'", 60).output
    assert box.run("echo next", 60).output.endswith("have been killed.]\nnext\n")


def test_it_has_the_caps_of_the_pool(box, tmp_path):
    canary = tmp_path / "canary"
    canary.write_text("secret")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        connect = f": </dev/tcp/127.0.0.1/{listener.getsockname()[1]}"
        hog = "python3 -c 'bytearray(400 << 20)'"
        for command in (f"cat {canary}", "touch /usr/bin/x", "[ $UID = 0 ]", connect, hog):
            assert box.run(command, 60).status != 0, command


def test_any_benchmark_can_use_tools_and_attempts_share_nothing(serve, tmp_path, sandbox_type):
    script = steps(
        shell("ls; echo 21 > half"),
        calling(("python_executor", {"code": "print(2 * int(open('half').read()))\nexit(4)"})),
        shell("sleep 30"),
        "0",
    )
    tools = with_tools(shell_executor={"timeout": 3}, python_executor={})
    settings = {"dataset_args": tools, "sandbox_type": sandbox_type, "repeats": 2}
    for attempt in stored_attempts(run_sums(serve(script), tmp_path, **settings)):
        assert attempt.score.outcome == "correct"
        assert tool_results(attempt) == [
            "[no output]",
            "42\n[exit status 4]",
            "[killed: still running after 3 seconds]",
        ]


def test_a_container_that_is_killed_is_an_error_and_ends_the_calls(serve, tmp_path, docker_api):
    def kill_it(call):
        for container in set(containers_of(os.getpid())) - others:
            engine.remove_container(docker_api, container)
        return shell("true")

    others = set(containers_of(os.getpid()))
    endpoint = serve(steps(shell("true"), kill_it, "0"))
    result = run_sums(endpoint, tmp_path, dataset_args=with_tools(shell_executor={}))
    [attempt] = stored_attempts(result)
    assert (attempt.score.outcome, len(endpoint.calls)) == ("error", 2)
    assert "container ended" in attempt.score.explanation
    assert set(containers_of(os.getpid())) <= others
