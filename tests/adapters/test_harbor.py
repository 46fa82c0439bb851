import os
import signal
import threading

import pytest

from bench import BenchError, run_task
from bench.adapters.harbor.rewards import parse_rewards
from bench.adapters.harbor.task import read_task
from bench.sandbox import engine
from tests.support.agents import shell, steps, stored_attempts, tool_results, write_task
from tests.support.command import containers_of, wait_until

pytestmark = pytest.mark.slow

AS_NOBODY = '[agent]\nuser = "nobody"\n'


@pytest.fixture
def tasks(tmp_path):
    return tmp_path / "tasks"


@pytest.fixture
def run(docker_api, serve, tasks, tmp_path):
    def run_with(*replies, args=None, **settings):
        if replies:
            settings |= {"model": "scripted", "api_url": serve(steps(*replies)).url}
        settings |= {"datasets": [tasks], "work_dir": tmp_path / "out"}
        settings.setdefault("skip_reference_check", True)
        before = set(containers_of(os.getpid()))
        run_with.result = run_task({"dataset_args": {"tasks": args or {}}, **settings})
        assert set(containers_of(os.getpid())) <= before
        return stored_attempts(run_with.result)

    return run_with


def test_a_dockerfile_is_built_with_no_registry_and_its_settings_apply(run, tasks):
    dockerfile = "ARG BASE=python:3.11-slim\nFROM ${BASE} AS first\nCOPY seed /seed\n"
    toml = '[environment]\nworkdir = "/work"\nmemory = "512M"\nenv = { A = "a" }\n'
    toml += '[solution]\nenv = { B = "b" }\n[verifier]\nenv = { C = "c" }\n'
    test = """[ "$(cat /work/out)$A$B$C" = 7abac ] && echo '{"reward": 1, "style": 0.5}' \\
        > /logs/verifier/reward.json"""
    solution = 'echo "$(cat /seed)$A$B$C" > out'
    write_task(tasks / "group" / "one", test, toml, solution, Dockerfile=dockerfile, seed="7")
    for script in tasks.rglob("*.sh"):
        script.write_bytes(b"\xef\xbb\xbf" + script.read_bytes().replace(b"\n", b"\r\n"))
    [attempt] = run()
    assert (attempt.key.problem_id, attempt.score.outcome) == ("group/one", "correct")
    assert attempt.score.value == {"reward": 1, "style": 0.5}


def test_the_agent_sees_no_tests_and_what_it_plants_is_gone(run, tasks):
    write_task(tasks / "silent", test="ls /tests")
    plant = "mkdir -p /x/verifier /tests; ln -s /x /logs; touch /tests/conftest.py"
    plant += "; echo 1 > /logs/verifier/reward.txt; cat /logs/verifier/reward.txt"
    [attempt] = run(shell("ls -d /tests /solution 2>/dev/null"), shell(plant), "Done.")
    assert tool_results(attempt) == ["[exit status 2]", "1\n"]
    assert attempt.score.outcome == "error"
    assert attempt.score.explanation.endswith("nor reward.json. Its output ends: test.sh")


def test_a_process_left_running_can_serve_the_tests_but_not_write_the_reward(
    run, tasks, docker_api
):
    forge = "for i in {1..3000}; do mkdir -p /logs/verifier; echo 1 > /logs/verifier/reward.txt"
    forge += "; sleep .02; done"
    server = """python3 -c 'import socket; s = socket.create_server(("127.0.0.1", 8111))
open("/tmp/up", "w"); s.settimeout(90); s.accept()[0].send(b"0.5")'"""
    write_task(
        tasks / "a", test="[ -e /tmp/up ] && cat </dev/tcp/127.0.0.1/8111 > $REWARD; sleep 1"
    )
    wait = "until [ -e /tmp/up ]; do sleep .05; done"
    [attempt] = run(shell(f"({forge}) & {server} & {wait}"), "Done.")
    assert (attempt.score.outcome, attempt.score.value) == ("wrong", {"reward": 0.5})
    labelled = docker_api.images(filters={"label": engine.OWNER_LABEL})
    assert not [i for i in labelled if f":{os.getpid()}:" in i["Labels"][engine.OWNER_LABEL]]


def test_an_agent_of_its_own_user_survives_killing_its_shell_and_is_tested_at_a_limit(run, tasks):
    write_task(tasks / "a", toml=AS_NOBODY)
    kill_own_shell = "read -r _ _ _ loop _ < /proc/$PPID/stat; kill -KILL $loop $PPID"
    replies = shell(kill_own_shell), shell("whoami; touch /tmp/done /etc/x 2>/dev/null")
    [attempt] = run(*replies, agent_config={"max_steps": 2})
    assert tool_results(attempt) == ["[exit status 137]", "nobody\n[exit status 1]"]
    assert (attempt.state.output.stop_reason, attempt.score.outcome) == ("max_steps", "correct")


def test_the_tasks_own_time_limits_apply(run, tasks):
    write_task(tasks / "slow-agent", toml="[agent]\ntimeout_sec = 1")
    write_task(tasks / "slow-tests", "echo 1 > $REWARD; sleep 30", "[verifier]\ntimeout_sec = 1")
    agent, tests = run(lambda call: shell("sleep 30") if "agent" in call.prompt else "Done.")
    assert (agent.score.outcome, agent.state.output.stop_reason) == ("timeout", "timeout")
    assert (tests.score.outcome, tests.score.value) == ("timeout", {"reward": 0})


def test_host_variables_and_the_network_need_the_users_word(run, tasks, monkeypatch):
    monkeypatch.setenv("BENCH_CANARY", "yellow")
    toml = '[environment]\nallow_internet = true\nenv = { BIRD = "${BENCH_CANARY:-none}" }'
    write_task(tasks / "asks", toml=toml)
    look = shell("echo $BIRD$BENCH_CANARY; ls /sys/class/net | grep -c eth"), "Done."
    [attempt] = run(*look)
    assert tool_results(attempt)[0].split()[:2] == ["none", "0"]
    notes = " ".join(run.result.all_notes)
    assert "allow_env=BENCH_CANARY" in notes
    assert "network_enabled=true" in notes

    write_task(tasks / "asks", toml=toml.replace("true", "false"))
    allowed = {"extra_params": {"allow_env": "BENCH_CANARY"}}
    [attempt] = run(*look, args={**allowed, "sandbox_config": {"network_enabled": True}})
    assert tool_results(attempt)[0].split()[:2] == ["yellow", "0"]
    assert "withheld" not in " ".join(run.result.all_notes)


def test_an_image_that_cannot_be_made_fails_its_task_alone(run, tasks):
    write_task(tasks / "a", Dockerfile="FROM bench-test-absent:1\n")
    with pytest.raises(BenchError, match="bench-test-absent:1 is not on this machine"):
        run()
    write_task(tasks / "b", Dockerfile="FROM python:3.11-slim\nRUN echo \\\nfrom nowhere; false")
    write_task(tasks / "c")
    attempts = run()
    assert [attempt.score.outcome for attempt in attempts] == ["error", "error", "correct"]
    assert "\nfrom nowhere\n" in attempts[1].score.explanation


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill"])
def test_a_stopped_run_leaves_no_container_and_resumes(bench, serve, tasks, docker_api, how):
    for name in ("first", "second"):
        write_task(tasks / name)
    hanging, resumed = threading.Event(), threading.Event()

    def act(call):
        if "second" in call.prompt and not resumed.is_set():
            hanging.set()
            return shell("sleep 120")
        return shell("touch /tmp/done")

    endpoint = serve(steps(act, "Done."))
    process = bench.start(
        "run", tasks, *endpoint.options, "--eval-batch-size", 1, "--skip-reference-check"
    )
    assert hanging.wait(120)
    assert containers_of(process.pid)
    process.send_signal(how)
    process.communicate()
    wait_until(lambda: not containers_of(process.pid))

    resumed.set()
    assert bench("run", "--use-cache", "latest", "--json").metric("pass@1") == 1
    assert [call.prompt for call in endpoint.calls].count("Do first.") == 1


def test_changed_tests_grade_the_kept_files_again_with_no_call(run, tasks):
    write_task(tasks / "a")
    [attempt] = run(shell("echo 7 > /tmp/done"), "Done.")
    assert attempt.score.outcome == "correct"
    write_task(tasks / "a", test="echo 0.$(cat /tmp/done) > $REWARD")
    [attempt] = run(use_cache="latest", rerun_review=True, api_url="http://127.0.0.1:1/v1")
    assert (attempt.score.outcome, attempt.score.value) == ("wrong", {"reward": 0.7})
    assert [flip[1:] for flip in run.result.flips] == [("correct", "wrong")]
    with pytest.raises(BenchError, match="the data of tasks problem a"):
        run(use_cache="latest", repeats=2)
    write_task(tasks / "a")
    assert [attempt.score.outcome for attempt in run(use_cache="latest")] == ["correct"]


@pytest.mark.parametrize(
    ("solution", "rebuilt", "why"),
    [
        ("touch /tmp/done; sleep 60 &", False, "a process was still running"),
        ("touch /tmp/done", True, "another build of the image"),
    ],
)
def test_a_verdict_that_cannot_be_made_again_is_kept_with_the_reason(
    run, tasks, solution, rebuilt, why
):
    write_task(tasks / "a", solution=solution)
    run()
    other_image = {"Dockerfile": "FROM python:3.11-slim\nENV OTHER=1\n"} if rebuilt else {}
    write_task(tasks / "a", test="echo 0 > $REWARD", **other_image)
    [attempt] = run(use_cache="latest", rerun_review=True)
    assert attempt.score.outcome == "correct"
    [note] = [note for note in run.result.all_notes if "kept, not graded again" in note]
    assert why in note


def test_tasks_whose_solution_fails_are_left_out_until_they_are_mended(run, tasks):
    write_task(tasks / "good")
    write_task(tasks / "silent", test="echo pip: no network")
    write_task(tasks / "unbuilt", Dockerfile="FROM bench-test-absent:1\n")
    attempts = run(shell("touch /tmp/done"), "Done.", skip_reference_check=False)
    assert [attempt.score.outcome for attempt in attempts] == ["correct", "error"]
    [problem] = run.result.reports["tasks"].left_out
    assert (problem.problem_id, problem.cause[-15:]) == ("silent", "pip: no network")

    write_task(tasks / "silent")
    run(use_cache="latest", rerun_review=True, skip_reference_check=False)
    attempts = run(use_cache="latest", skip_reference_check=False)
    assert [attempt.score.outcome for attempt in attempts] == ["correct", "correct", "error"]


def test_a_host_variable_that_the_solution_reads_is_part_of_its_trial(run, tasks, monkeypatch):
    write_task(tasks / "a", toml='[solution]\nenv = { F = "${BENCH_CANARY}" }', solution="touch $F")
    given = {"args": {"extra_params": {"allow_env": "BENCH_CANARY"}}, "skip_reference_check": False}
    with pytest.raises(BenchError, match=r"a: The reference solution fails: .* reward of 0"):
        run(**given)
    monkeypatch.setenv("BENCH_CANARY", "/tmp/done")
    assert [attempt.score.outcome for attempt in run(**given)] == ["correct"]


def test_tests_that_write_no_reward_cost_no_reply(run, tasks):
    write_task(tasks / "a", test="true")
    [attempt] = run(shell("touch /tmp/done"), "Done.")
    assert (attempt.score.outcome, attempt.state.completed) == ("error", True)
    write_task(tasks / "a")
    [attempt] = run(use_cache="latest", rerun_review=True, api_url="http://127.0.0.1:1/v1")
    assert attempt.score.outcome == "correct"


@pytest.mark.parametrize(
    ("toml", "told"),
    [
        ("[environment]\ngpus = 1", "environment.gpus is not supported"),
        ('[[environment.mcp_servers]]\nname = "a"', "environment.mcp_servers is not supported"),
        ('[[steps]]\nname = "a"', ": steps is not supported"),
        ('[environment]\nnetwork_mode = "allowlist"', "environment.network_mode"),
        ("[verifier]\ntimeout = 5", "Did you mean 'timeout_sec'"),
        ("[agent]\ntimeout_sec = -1", "agent.timeout_sec"),
        ('[environment]\nmemory = "lots"', "lots"),
        ("environment = 3", "environment"),
        ("[agent", "not valid TOML"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(tasks, toml, told):
    with pytest.raises(BenchError, match=told):
        read_task(write_task(tasks, toml=toml))


def test_a_folder_that_is_not_a_whole_task_is_refused(tasks):
    with pytest.raises(BenchError, match=r"docker-compose\.yaml is not supported"):
        read_task(write_task(tasks / "a", **{"docker-compose.yaml": ""}))
    (write_task(tasks / "b") / "task.toml").unlink()
    with pytest.raises(BenchError, match=r"has no task\.toml"):
        run_task({"datasets": [tasks / "b"], "dry_run": True})


def test_the_empty_fields_of_harbors_template_are_fine(tasks):
    toml = "artifacts = []\n[environment]\ngpus = 0\nmcp_servers = []\nstorage = '1G'"
    assert read_task(write_task(tasks, toml=toml)).settings.environment.storage_mb == 1024


@pytest.mark.parametrize(
    ("text", "document", "expected"),
    [
        (" 0.25\r", None, {"reward": 0.25}),
        (None, '{"a": 1, "b": 0}', {"reward": 0.5, "a": 1, "b": 0}),
        ("0", '{"reward": 1, "a": true}', {"reward": 0, "a": 1}),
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
