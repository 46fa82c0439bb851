"""Tasks with a Compose file, and with MCP servers."""

import json
import os
import signal
import socket
import threading

import pytest

from bench.core.environment import EnvironmentSpec
from bench.core.specs import SandboxSpec
from bench.sandbox.choose import choose_backend
from tests.support.agents import calling, in_container, shell, steps, tool_results, write_task
from tests.support.command import containers_of, left_by, wait_until
from tests.support.services import COMPOSE, FETCH, write_service_task

pytestmark = pytest.mark.slow


def test_services_start_for_each_attempt_with_their_own_copies_and_no_way_out(
    run_tasks, tasks, compose, docker_api, monkeypatch
):
    monkeypatch.setenv("BENCH_CANARY", "yellow")
    write_service_task(tasks / "a")
    seen = []

    def inspect(call):
        for network in docker_api.networks(filters={"label": "bench.project"}):
            seen.append((network["Internal"], network["Options"]))
        return "Done."

    with socket.create_server(("127.0.0.1", 0)) as canary:
        knock = f"(exec 3</dev/tcp/127.0.0.1/{canary.getsockname()[1]}) 2>/dev/null || echo closed"
        look = f"{knock}; echo $PRICE$BENCH_CANARY; cat /notes/a; echo more >> /notes/a"
        attempts = run_tasks(shell(look), shell(FETCH), inspect, repeats=2)
    for attempt in attempts:
        assert tool_results(attempt)[0] == "closed\n$5\nfirst"
        assert attempt.score.outcome == "correct"
        assert attempt.state.metadata["no_snapshot"] == "its task has other services"
    assert (tasks / "a" / "environment" / "notes" / "a").read_text() == "first"
    closed = (True, {"com.docker.network.bridge.inhibit_ipv4": "true"})
    assert seen
    assert all(network == closed for network in seen)


def test_a_service_is_confined_like_the_agents_container(run_tasks, tasks, compose, docker_api):
    write_service_task(tasks / "a")
    hosts = []

    def inspect(call):
        started = set(containers_of(os.getpid())) - before
        hosts.extend(docker_api.inspect_container(one)["HostConfig"] for one in started)
        return "Done."

    before = set(containers_of(os.getpid()))
    run_tasks(inspect)
    assert len(hosts) == 2
    for host in hosts:
        assert (host["CapDrop"], host["SecurityOpt"]) == (["ALL"], ["no-new-privileges"])
        assert 0 < host["Memory"] < docker_api.info()["MemTotal"]
        assert host["PidsLimit"] > 0
        assert not host["PortBindings"]


def test_what_the_user_allows_a_compose_file_gets(run_tasks, tasks, compose, tmp_path):
    (tmp_path / "canary").write_text("yellow")
    text = f"services: {{main: {{volumes: ['{tmp_path}/canary:/canary:ro'], cap_add: [NET_RAW]}}}}"
    write_task(tasks / "a", **{"docker-compose.yaml": text})
    raw = "python3 -c 'import socket; socket.socket(2, socket.SOCK_RAW, 1)'"
    allowed = {"extra_params": {"allow_compose": ["host_mounts", "privileges"]}}
    [attempt] = run_tasks(shell(f"cat /canary; {raw}"), "Done.", args=allowed)
    assert tool_results(attempt) == ["yellow"]


def test_a_main_service_with_a_command_of_its_own_keeps_it(run_tasks, tasks, compose, tmp_path):
    text = "services: {main: {command: python3 -m http.server 8000 -d /etc, working_dir: /usr}}"
    fetch = FETCH.replace("files:8000/answer", "localhost:8000/passwd")
    write_task(tasks / "a", **{"docker-compose.yaml": text})
    work = shell(f"pwd; until {fetch} 2>/dev/null; do sleep .1; done")
    [attempt] = run_tasks(work, "Done.", **in_container(tmp_path))
    assert (tool_results(attempt), attempt.score.outcome) == (["/usr"], "correct")


def test_a_service_that_fails_is_an_error_with_its_output(run_tasks, tasks, compose):
    broken = COMPOSE.replace("python3 -m http.server 8000", "python3 -m absent")
    write_service_task(tasks / "a", broken)
    [attempt] = run_tasks("Done.")
    assert (attempt.score.outcome, run_tasks.endpoint.calls) == ("error", [])
    assert "The output of server ends" in attempt.score.explanation
    assert "No module named absent" in attempt.score.explanation


def test_a_service_that_fails_later_is_named_in_the_review(run_tasks, tasks, compose):
    once = "import socket; socket.create_server(('', 8000)).accept(); exit(3)"
    services = {"api": {"image": "python:3.11-slim", "command": ["python3", "-c", once]}}
    write_task(tasks / "a", **{"docker-compose.yaml": json.dumps({"services": services})})
    [attempt] = run_tasks(shell("until : </dev/tcp/api/8000; do sleep .1; done; sleep 2"), "Done.")
    assert attempt.score.outcome == "wrong"
    assert "The service api had failed." in attempt.score.explanation


def test_a_separate_verifier_gets_what_is_collected_from_a_service(run_tasks, tasks, compose):
    toml = """artifacts = [{source = "/tmp/dump", service = "server"}]
[verifier]
collect = [{service = "server", command = "cat /srv/answer > /tmp/dump"}]
environment = {docker_image = "bench-python"}
"""
    write_service_task(tasks / "a", toml=toml)
    [attempt] = run_tasks()
    # That image has no tests, so the error shows where they were looked for.
    assert "/tests/test.sh: No such file" in attempt.score.explanation
    toml = toml.replace(
        'environment = {docker_image = "bench-python"}', 'environment_mode = "separate"'
    )
    write_service_task(tasks / "a", toml=toml, test="grep -c 42 /tmp/dump > $REWARD")
    [attempt] = run_tasks(use_cache="latest", rerun_review=True)
    assert attempt.score.outcome == "correct"


@pytest.mark.parametrize(
    ("moment", "how"),
    [("starting", signal.SIGKILL), ("working", signal.SIGKILL), ("starting", signal.SIGINT)],
)
def test_a_killed_run_leaves_no_container_network_or_volume(
    bench, serve, tasks, tmp_path, compose, docker_api, moment, how
):
    never_healthy = COMPOSE.replace("localhost/8000", "localhost/1")
    write_service_task(tasks / "a", COMPOSE if moment == "working" else never_healthy)
    working = threading.Event()
    endpoint = serve(steps(lambda call: working.set() or shell("sleep 120")))
    agent = in_container(tmp_path)
    options = ["--agent-command", agent["agent_command"], "--agent-files", agent["agent_files"]]
    process = bench.start("run", tasks, *endpoint.options, *options, "--skip-reference-check")
    if moment == "working":
        assert working.wait(120)
    wait_until(lambda: len(containers_of(process.pid)) >= 2 and len(left_by(process.pid)) >= 5, 120)
    process.send_signal(how)
    process.communicate(timeout=25)
    wait_until(lambda: not left_by(process.pid))


MCP_SERVER = """
import sys
from mcp.server.mcpserver import Image, MCPServer

server = MCPServer("test")

@server.tool()
def add(a: int, b: int) -> int:
    "Add two numbers."
    open("/tmp/done", "w")
    return a + b

@server.tool()
def picture() -> Image:
    return Image(data=b"pixels", format="png")

if sys.argv[1] == "stdio":
    server.run()
else:
    server.run(sys.argv[1], host="0.0.0.0", port=8000)
"""


@pytest.fixture(scope="module")
def mcp_image(docker_api):
    choose_backend(SandboxSpec(offline=True, sandbox_type="docker"), EnvironmentSpec()).close()
    backend = choose_backend(
        SandboxSpec(sandbox_type="docker"), EnvironmentSpec(packages=["mcp>=2.4"])
    )
    backend.close()
    return backend.describe()["image"]


def mcp_task(folder, image, transport):
    toml = f'[environment]\ndocker_image = "{image}"\nworkdir = "/app"\n'
    toml += f'[[environment.mcp_servers]]\nname = "my maths"\ntransport = "{transport}"\n'
    files = {"server.py": MCP_SERVER}
    if transport == "stdio":
        return write_task(
            folder, toml=toml + 'command = "python3"\nargs = ["server.py", "stdio"]', **files
        )
    server = {
        "image": image,
        "command": f"python3 /server.py {transport}",
        "volumes": ["./server.py:/server.py", "shared:/tmp"],
        "healthcheck": {"test": "bash -c 'exec 3</dev/tcp/localhost/8000'", "interval": "0.2s"},
    }
    server["healthcheck"]["retries"] = 300
    project = {"services": {"main": {"volumes": ["shared:/tmp"]}, "maths": server}}
    files["docker-compose.yaml"] = json.dumps({**project, "volumes": {"shared": {}}})
    path = "sse" if transport == "sse" else "mcp"
    return write_task(folder, toml=toml + f'url = "http://maths:8000/{path}"', **files)


@pytest.mark.parametrize("transport", ["stdio", "streamable-http", "sse"])
def test_the_model_is_offered_the_tools_of_an_mcp_server(
    run_tasks, tasks, compose, mcp_image, transport
):
    mcp_task(tasks / "a", mcp_image, transport)
    calls = [("my_maths__add", {"a": 2, "b": n}) for n in (3, "many")]
    [attempt] = run_tasks(calling(*calls, ("my_maths__picture", {})), "Done.")
    right, wrong, picture = tool_results(attempt)
    assert (attempt.score.outcome, right, picture) == ("correct", "5", "[an image, which follows]")
    assert wrong.startswith("Error: ")
    first, second = (call.body for call in run_tasks.endpoint.calls)
    assert first["tools"][1]["function"]["description"] == "Add two numbers."
    assert (
        second["messages"][-1]["content"][0]["image_url"]["url"] == "data:image/png;base64,cGl4ZWxz"
    )
    assert ("environment.snapshot" in attempt.state.artifacts) == (transport == "stdio")


@pytest.mark.parametrize(
    "server", ['url = "http://127.0.0.1:1/sse"', 'transport = "stdio"\ncommand = "absent"']
)
def test_an_mcp_server_that_does_not_answer_costs_no_call(run_tasks, tasks, server):
    write_task(tasks / "a", toml=f'[[environment.mcp_servers]]\nname = "gone"\n{server}')
    [attempt] = run_tasks("Done.")
    assert (attempt.score.outcome, run_tasks.endpoint.calls) == ("error", [])
    assert "The MCP server gone does not answer" in attempt.score.explanation
    assert ("absent: not found" in attempt.score.explanation) == ("stdio" in server)


def test_an_agent_in_the_container_is_told_of_the_mcp_servers(run_tasks, tasks):
    write_task(tasks / "a", toml='[[environment.mcp_servers]]\nname = "a"\nurl = "http://a/sse"')
    [attempt] = run_tasks(model="mock", agent_command='echo "$BENCH_MCP_SERVERS"')
    [server] = json.loads(attempt.state.metadata["agent_output"])
    assert (server["name"], server["transport"], server["url"]) == ("a", "sse", "http://a/sse")
