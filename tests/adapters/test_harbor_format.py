"""What is read of a task folder, and what is refused, before any container starts."""

import json
import os

import pytest

from bench import BenchError, run_task
from bench.adapters.harbor import findings
from bench.adapters.harbor.files import laid_over
from bench.adapters.harbor.host import Allowed
from bench.adapters.harbor.rewards import mean_of, parse_rewards, reaches
from bench.adapters.harbor.task import read_task
from tests.support.agents import write_files, write_task

EVERY_FIELD = """
schema_version = "1.4"
source = "somewhere"
artifacts = ["/a", {source = "/b", destination = "c", exclude = ["*.o"], service = "main"}]
[task]
name = "org/name"
authors = [{name = "A"}]
keywords = []
[metadata]
tags = ["x"]
[verifier]
timeout_sec = 600.0
collect = []
environment_mode = "shared"
user = 0
network_mode = "public"
[verifier.env]
[agent]
network_mode = "allowlist"
allowed_hosts = ["example.test"]
[environment]
network_mode = "public"
build_timeout_sec = 600.0
os = "Linux"
gpus = 0
storage = "1G"
mcp_servers = [{name = "a", transport = "http", url = "http://a/mcp", headers = {A = "${B}"}}]
skills_dir = "/skills"
healthcheck = {command = "true", start_period_sec = 0.0, start_interval_sec = 1}
[environment.env]
[solution.env]
"""


def test_every_field_that_harbor_writes_is_taken(tasks):
    task = read_task(write_task(tasks, toml=EVERY_FIELD))
    [step], environment = task.steps, task.settings.environment
    assert (environment.storage_mb, environment.memory_mb) == (1024, None)
    assert (step.verifier.user, step.agent.timeout_sec, step.separate) == ("0", None, None)
    assert [one.source for one in step.artifacts] == ["/a", "/b"]
    assert environment.mcp_servers[0].transport == "streamable-http"
    assert (task.networks, task.host_variables) == ({"public", "allowlist"}, {"B"})
    assert "Each folder in /skills is a skill" in step.prompt[0].text


@pytest.mark.parametrize(
    ("toml", "told"),
    [
        ("[environment]\ngpus = 1", "environment.gpus asks for a GPU"),
        ('[environment]\ntpu = {type = "v4", topology = "2x2"}', "environment.tpu asks for a TPU"),
        ('[environment]\nos = "windows"', "environment.os asks for windows"),
        ("[verifier.environment]\ngpus = 1", "verifier.environment.gpus asks"),
        ('[[environment.mcp_servers]]\nname = "a"', "mcp_servers.0: It needs a url"),
        ('[[steps]]\nname = "a"', "It has no steps/a/instruction.md"),
        ('[[steps]]\nname = "../a"', "cannot name a folder"),
        ('steps = [{name = "a"}, {name = "A"}]', "the same name"),
        ('artifacts = ["/a/../b"]', "cannot be collected"),
        ('artifacts = [{source = "/a", service = "db"}]', "It collects from db"),
        ('[verifier]\nenvironment_mode = "shared"\nenvironment = {cpus = 1}', "A shared verifier"),
        ("[verifier]\ntimeout = 5", "Did you mean 'timeout_sec'"),
        ("[agent]\ntimeout_sec = -1", "agent.timeout_sec"),
        ('[environment]\nmemory = "lots"', "lots"),
        ("environment = 3", "environment"),
        ("[agent", "not valid TOML"),
        pytest.param("\na = " + "[" * 5000, "task.toml, line 2: nested deeper", id="deep"),
        ("environment.memory = 1.5", "memory_mb"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(tasks, toml, told):
    with pytest.raises(BenchError, match=told):
        read_task(write_task(tasks, toml=toml))


def test_all_faults_are_listed_with_the_option_that_runs_the_rest(bench, tasks):
    write_task(tasks / "fine")
    (write_task(tasks / "gpu", toml="environment.gpus = 1") / "tests" / "test.sh").unlink()
    write_task(tasks / "typos", toml="agent.timeout = 1\nverifier.timeout_sec = 0")
    (write_task(tasks / "bare") / "task.toml").unlink()
    told = bench("run", tasks, "--dry-run", code=2).stderr
    for fault in (
        *("bare: It has no task.toml", "gpu: environment.gpus", "gpu: It has no tests/test.sh"),
        *("typos: task.toml: agent:", "typos: task.toml: verifier.timeout_sec"),
    ):
        assert fault in told
    option = told.strip().partition("To run the other 1 task: ")[2].split()
    assert "Do fine." in bench("run", tasks, "--dry-run", *option).stdout


@pytest.mark.slow
def test_skipped_tasks_are_named_in_the_report(run_tasks, tasks):
    write_task(tasks / "fine")
    write_task(tasks / "gpu", toml="environment.gpus = 1")
    assert len(run_tasks(args={"extra_params": {"skip_unsupported": True}})) == 1
    assert "The task gpu is skipped" in " ".join(run_tasks.result.all_notes)


@pytest.mark.parametrize(
    ("written", "asked"),
    [
        ("<!-- DATA. canary GUID 1-2 -->\r\n# a Canary too\r\n\r\nDo it.\r\n", "Do it."),
        ("Do it.\n<!-- canary GUID 1-2 -->", "Do it."),
        ("# Birds\nFeed the canary.\n# The canary's cage", None),
    ],
)
def test_a_canary_comment_is_not_in_the_prompt(tasks, written, asked):
    task = read_task(write_files(write_task(tasks), {"instruction.md": written}))
    assert task.steps[0].prompt[0].text == (asked or written)


def test_a_tasks_trajectory_comes_before_its_instruction(tasks):
    call = {"tool_call_id": "c", "function_name": "ls", "arguments": {}}
    seen = {"results": [{"source_call_id": "c", "content": "a.txt"}]}
    earlier = [
        {"source": "user", "message": [{"type": "text", "text": "Look."}]},
        {"source": "agent", "message": "", "tool_calls": [call], "observation": seen},
    ]
    write_files(write_task(tasks), {"trajectory.json": json.dumps({"steps": earlier})})
    said = [(message.role, message.text) for message in read_task(tasks).steps[0].prompt]
    assert said == [("user", "Look."), ("assistant", ""), ("tool", "a.txt"), ("user", "Do tasks.")]
    write_files(tasks, {"trajectory.json": "[]"})
    with pytest.raises(BenchError, match="is not a trajectory"):
        read_task(tasks)


def test_a_dockerfile_that_needs_buildkit_is_refused_with_what_to_install(tasks, monkeypatch):
    monkeypatch.setenv("PATH", "")
    write_task(tasks, Dockerfile="FROM a\nRUN cat > /a <<EOF\n$HOME\nEOF")
    assert read_task(tasks).place.dockerfile
    for needing in ("RUN \\\n --mount=type=cache,target=/a true", "COPY <<EOF /a\n$HOME\nEOF"):
        write_task(tasks, Dockerfile=f"FROM a\n{needing}")
        with pytest.raises(BenchError, match=r"needs BuildKit\. Install Docker's buildx"):
            run_task({"datasets": [tasks], "dry_run": True})


def test_a_compose_file_without_compose_is_refused_with_what_to_install(tasks, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(BenchError, match="Install Docker's Compose plugin"):
        read_task(write_task(tasks, **{"docker-compose.yaml": "services: {}"}))


@pytest.mark.parametrize(
    ("written", "permission"),
    [
        ("volumes: ['{outside}:/host']", "host_mounts"),
        ("volumes: ['../tests:/tests']", "host_mounts"),
        ("volumes: ['./link:/host']", "host_mounts"),
        ("env_file: {outside}/canary.env", "host_mounts"),
        ("env_file: !override [link/canary.env]", "host_mounts"),
        ("extends: {{file: {outside}/base.yaml, service: a}}", "host_mounts"),
        ("volumes_from: ['container:other']", "host_mounts"),
        ("build: ..", "host_mounts"),
        ("secrets: [s]\nsecrets: {{s: {{file: link/canary.env}}}}", "host_mounts"),
        ("volumes: ['vv:/v']\nvolumes: {{vv: {{driver_opts: {{o: bind}}}}}}", "host_mounts"),
        ("volumes: ['vv:/v']\nvolumes: {{vv: {{external: true}}}}", "host_mounts"),
        ("privileged: true", "privileges"),
        ("cap_add: [SYS_ADMIN]", "privileges"),
        ("devices: ['/dev/null:/dev/a']", "privileges"),
        ("security_opt: ['seccomp=unconfined']", "privileges"),
        ("pid: host", "privileges"),
        ("use_api_socket: true", "privileges"),
        ("network_mode: host", "host_network"),
        ("network_mode: bridge", "host_network"),
        ("networks: [nn]\nnetworks: {{nn: {{external: true}}}}", "host_network"),
    ],
)
def test_a_compose_file_gets_nothing_of_the_host_unasked(
    compose, tasks, tmp_path, written, permission
):
    files = {"canary.env": "A=1", "base.yaml": "services: {a: {image: a}}"}
    outside = write_files(tmp_path / "outside", files)
    text = "services:\n  other:\n    image: a\n    " + written.format(outside=outside)
    write_task(tasks, **{"docker-compose.yaml": text, "Dockerfile": "FROM a"})
    write_files(tasks, {"Dockerfile": "FROM a"})
    (tasks / "environment" / "link").symlink_to(outside)
    with pytest.raises(BenchError, match=f"allow_compose={permission}$"):
        read_task(tasks)
    assert (
        "other" in read_task(tasks, Allowed(compose=[permission])).place.compose.model["services"]
    )


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("services: {main: {gpus: all}}", "gives a container no GPU"),
        ("services: {main: {imag: a}}", "Compose cannot read it: .*imag"),
        ("services: [", "not valid YAML"),
        ("services: &a {main: *a}", "docker-compose.yaml, line 1: nested deeper"),
        ("", "It has no services"),
    ],
)
def test_a_compose_file_that_cannot_work_is_refused(compose, tasks, text, told):
    with pytest.raises(BenchError, match=told):
        read_task(write_task(tasks, **{"docker-compose.yaml": text}))


def test_a_compose_file_reads_only_the_variables_that_are_allowed(compose, tasks, monkeypatch):
    monkeypatch.setenv("BENCH_CANARY", "yellow")
    text = "services: {main: {environment: ['A=${BENCH_CANARY}', BENCH_CANARY, 'B=${CPUS}']}}"
    write_task(tasks, toml="environment.cpus = 2", **{"docker-compose.yaml": text})
    task = read_task(tasks)
    assert "yellow" not in str(task.place.compose.model)
    assert task.host_variables == {"BENCH_CANARY"}
    main = read_task(tasks, Allowed(["BENCH_CANARY"])).place.compose.model["services"]["main"]
    assert main["environment"] == {"A": "yellow", "BENCH_CANARY": "yellow", "B": "2"}


def test_a_tasks_variables_fill_its_compose_file_and_do_not_reach_compose_itself(compose, tasks):
    value = "a\"b' \\n\\\\ $HOME $${X} #\n\\"
    toml = f'[environment.env]\nA = {json.dumps(value)}\nCOMPOSE_PROFILES = "extra"\nHOME = "/x"'
    services = {"main": {"environment": {"A": "${A}", "B": "${B}"}}}
    services["other"] = {"image": "a", "profiles": ["extra"]}
    files = {"docker-compose.yaml": json.dumps({"services": services}), ".env": "A=0\nB=1"}
    model = read_task(write_task(tasks, toml=toml, **files)).place.compose.model
    assert list(model["services"]) == ["main"]
    assert model["services"]["main"]["environment"] == {"A": value.replace("$", "$$"), "B": "1"}


def test_a_variable_within_a_longer_value_is_text_unless_it_is_allowed(monkeypatch):
    monkeypatch.setenv("BENCH_CANARY", "yellow")
    table = {"a": "Hi ${name}!", "b": "${name:-you}", "c": "Bearer ${BENCH_CANARY}"}
    allowed = Allowed(["BENCH_CANARY"])
    assert allowed.expanded(table) == {"a": "Hi ${name}!", "b": "you", "c": "Bearer yellow"}
    assert allowed.expanded(table, anywhere=True)["a"] == "Hi !"


def test_tests_are_laid_over_each_other_less_what_is_ignored(tmp_path):
    ignored = "*.log\n!keep.log\n/top\ncache/\nsub/**/deep"
    names = [
        "a",
        "b",
        "x.log",
        "keep.log",
        "top",
        "sub/top",
        "sub/cache",
        "cache/x",
        "sub/1/2/deep",
    ]
    task = write_files(tmp_path / "task", {f"tests/{name}": "old" for name in names})
    write_files(task, {"tests/.harborignore": ignored, "step/a": "new", "shared": "within"})
    write_files(tmp_path, {"canary": "outside"})
    for name, target in {"in": "../shared", "out": "../../canary", "loop": "."}.items():
        os.symlink(target, task / "step" / name)
    entries = laid_over([task / "tests", task / "step"], task)
    assert {e.path: e.content.decode() or e.target for e in entries if e.content or e.target} == {
        **dict.fromkeys(["/b", "/keep.log", "/sub/top", "/sub/cache"], "old"),
        "/a": "new",
        "/in": "within",
        "/out": "../../canary",
        "/loop": ".",
    }


@pytest.mark.parametrize(
    ("text", "document", "expected"),
    [
        (" 0.25\r", None, {"reward": 0.25}),
        (None, '{"a": 1, "b": 0}', {"reward": 0.5, "a": 1, "b": 0}),
        ("0", '{"reward": 1, "a": true}', {"reward": 1, "a": 1}),
        ("not read", '{"a": 1}', {"reward": 1, "a": 1}),
    ],
)
def test_rewards(text, document, expected):
    assert list(parse_rewards(text, document).items()) == list(expected.items())


@pytest.mark.parametrize(
    "files",
    [(None, None), ("", None), ("nan", None), ("1 0", None), (None, "{}"), (None, '{"a": null}')],
)
def test_a_reward_that_is_no_number_is_not_zero(files):
    with pytest.raises(ValueError, match="wrote"):
        parse_rewards(*files)


def test_steps_are_gated_and_averaged_name_by_name():
    assert mean_of([{"reward": 1, "a": 1}, {"reward": 0}]) == {"reward": 0.5, "a": 0.5}
    gates = (None, 0.5, 0.6, {"reward": 0.5}, {"other": 0})
    assert [reaches({"reward": 0.5}, gate) for gate in gates] == [True, True, False, True, False]


CTRF = json.dumps({"results": {"tests": [{"name": "adds", "status": "failed", "message": "3"}]}})


@pytest.mark.parametrize(
    ("output", "logs", "cause"),
    [
        (
            "PASSED t.py::a\n\x1b[31mFAILED\x1b[0m t.py::b[1] - assert 1 == 2\nERROR u.py\n",
            {},
            "b[1] and 1 more failed: assert 1 == 2",
        ),
        ("FAIL: test_sum (t.T.test_sum)\nFAILED (failures=1)", {}, "test_sum failed."),
        ("", {"ctrf.json": CTRF.encode(), "other.json": b"[]"}, "adds failed: 3"),
        ("ERROR while at it\n50%\rwrong total\n", {}, "Their output ends: wrong total"),
        ("", {}, ""),
    ],
)
def test_the_failing_test_is_the_cause(output, logs, cause):
    assert findings.cause(findings.tests_in(output, logs), output) == cause
