import os
import signal
import threading

import pytest

from bench import BenchError
from bench.sandbox import engine
from bench.sandbox.images import buildkit
from tests.conftest import unavailable
from tests.support.agents import (
    REWARD_IF_DONE,
    shell,
    steps,
    tool_results,
    write_task,
)
from tests.support.command import containers_of, wait_until

pytestmark = pytest.mark.slow

AS_NOBODY = '[agent]\nuser = "nobody"\n'


@pytest.fixture
def run(run_tasks):
    return run_tasks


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
    plant = "mkdir -p /x/verifier /tests; rm -r /logs; ln -s /x /logs; touch /tests/conftest.py"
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
    write_task(tasks / "a")
    assert [attempt.score.outcome for attempt in run(use_cache="latest")] == ["correct"]


def test_a_run_goes_on_with_mended_tests_once_it_is_graded_with_them(run, tasks):
    write_task(tasks / "a")
    run(shell("echo 7 > /tmp/done"), "Done.")
    mended, more = "echo 0.$(cat /tmp/done) > $REWARD", {"use_cache": "latest", "repeats": 2}
    write_task(tasks / "a", mended, "verifier.timeout_sec = 90")
    with pytest.raises(BenchError, match="Run with --rerun-review first"):
        run(**more)
    run(use_cache="latest", rerun_review=True)
    assert [attempt.score.value for attempt in run(**more)] == [{"reward": 0.7}] * 2
    assert len(run.endpoint.calls) == 4

    write_task(tasks / "a", mended, 'environment.env.HINT = "7"')
    run(use_cache="latest", rerun_review=True)
    with pytest.raises(BenchError, match="unlike replies: the data of tasks problem a"):
        run(use_cache="latest", repeats=3)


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
    assert why in attempt.score.metadata["kept_because"]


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


def test_tests_that_cannot_download_their_tools_leave_their_task_out(run, tasks):
    write_task(tasks / "good")
    download = "(exec 3</dev/tcp/127.0.0.1/1) 2>/dev/null || echo 'uv: no network'; echo 0 >$REWARD"
    write_task(tasks / "online", test=download)
    assert [attempt.key.problem_id for attempt in run(skip_reference_check=False)] == ["good"]
    [problem] = run.result.reports["tasks"].left_out
    assert problem.cause.startswith("The reference solution fails")
    assert problem.cause.count("uv: no network") == 1


def test_the_files_beside_a_prebuilt_image_are_added_to_the_working_folder(run, tasks):
    toml = '[environment]\ndocker_image = "bench-python"\nworkdir = "/etc"'
    test = '[ "$(cat data.txt deep/more.txt)" = 789 -a -e passwd ] && echo 1 > $REWARD'
    files = {"data.txt": "7", "deep/more.txt": "8"}
    write_task(tasks / "a", test, toml, "printf 9 >> deep/more.txt", **files)
    [attempt] = run()
    assert attempt.score.outcome == "correct"
    diff = attempt.state.artifacts["changes.diff"].decode()
    assert "--- a/etc/deep/more.txt" in diff
    assert "data.txt" not in diff


def test_the_json_reward_wins_and_the_tests_logs_are_kept(run, tasks):
    test = """cd /logs/verifier; echo 0 > reward.txt; echo '{"reward": 1}' > reward.json
        mkdir deep; printf 'a\\0b' > deep/core; seq 9999"""
    write_task(tasks / "a", test)
    [attempt] = run()
    assert attempt.score.outcome == "correct"
    logs = attempt.score.artifacts
    assert logs["logs/verifier/deep/core"] == b"a\0b"
    assert logs["logs/verifier/test-stdout.txt"].split() == [b"%d" % n for n in range(1, 10000)]


def test_a_task_that_sets_no_limit_gets_a_share_of_the_machine(run, tasks, docker_api):
    use = "python3 -c 'data = b\"x\" * (2500 << 20)' && echo 1 > $REWARD || echo 0 > $REWARD"
    cap = "cat /sys/fs/cgroup/memory.max /sys/fs/cgroup/memory/memory.limit_in_bytes 2>/dev/null"
    write_task(tasks / "a", f"{use}; {cap}")
    [attempt] = run()
    assert attempt.score.outcome == "correct"
    share = int(attempt.score.metadata["output"]) / docker_api.info()["MemTotal"]
    assert share == pytest.approx(0.75, abs=0.001)

    [attempt] = run(args={"sandbox_config": {"memory": "256m"}})
    assert attempt.score.outcome == "wrong"
    assert "--dataset-args tasks.sandbox_config.memory=SIZE" in attempt.score.explanation


def test_root_can_chroot(run, tasks):
    chroot = 'python3 -c \'import os; os.chroot("/tmp"); open("/done", "w")\''
    write_task(tasks / "a", f"{chroot} && {REWARD_IF_DONE}", solution=chroot)
    assert [attempt.score.outcome for attempt in run()] == ["correct"]


def test_tests_that_need_the_agents_processes_run_in_its_container_and_say_so(run, tasks):
    listen = """python3 -c 'import socket, time
s = socket.create_server("/tmp/done", family=socket.AF_UNIX); time.sleep(90)' &
until [ -e /tmp/done ]; do sleep .05; done"""
    connect = """python3 -c 'import socket; socket.socket(socket.AF_UNIX).connect("/tmp/done")'"""
    reward = "&& echo 1 > $REWARD || echo 0 > $REWARD"
    write_task(tasks / "files", f"[ -d /tmp ] {reward}", solution=listen)
    write_task(tasks / "process", f"pkill -0 -x python3 {reward}", solution=listen)
    write_task(tasks / "socket", f"{connect} {reward}", solution=listen)

    def found(**options):
        attempts = run(shell(listen), "Done.", args={"extra_params": options})
        return [(a.score.outcome, "agent's container" in a.score.explanation) for a in attempts]

    assert found() == [("correct", False), ("correct", True), ("correct", True)]
    assert found(tests_run_in="copy") == [("correct", False), ("wrong", False), ("wrong", False)]
    assert found(tests_run_in="container", tasks="files") == [("correct", True)]


def test_a_saved_process_id_names_nothing_in_the_copy(run, tasks):
    none_lives = "for pid in $(cat /tmp/pids); do kill -0 $pid && echo 0 > $REWARD && exit; done"
    write_task(tasks / "a", f"{none_lives}; echo 1 > $REWARD")
    start = "for _ in {1..60}; do sleep 90 & echo $! >> /tmp/pids; done"
    [attempt] = run(shell(start), "Done.", args={"extra_params": {"tests_run_in": "copy"}})
    assert (attempt.score.outcome, attempt.score.metadata["tests_ran"]) == ("correct", "copy")


@pytest.mark.parametrize("where", ["copy", "container"])
def test_a_server_that_prints_much_is_not_held_up_during_the_tests(run, tasks, where):
    serve = """python3 -c 'import socket
s = socket.create_server(("", 8000)); open("/tmp/up", "w"); c = s.accept()[0]
print("log\\n" * 3_000_000, flush=True); c.send(b"1\\n")' &
until [ -e /tmp/up ]; do sleep .05; done"""
    write_task(
        tasks / "a", "head -1 </dev/tcp/$HOSTNAME/8000 > $REWARD", "verifier.timeout_sec = 60"
    )
    [attempt] = run(shell(serve), "Done.", args={"extra_params": {"tests_run_in": where}})
    assert attempt.score.outcome == "correct"


def test_the_tests_output_is_a_file_that_they_can_read_fill_or_remove(run, tasks):
    read = "echo 1; cp /logs/verifier/test-stdout.txt $REWARD"
    write_task(tasks / "a", read)
    write_task(tasks / "b", "echo first; yes | head -c 70000000; echo last; echo 1 > $REWARD")
    write_task(tasks / "c", "rm /logs/verifier/*; echo kept; echo 1 > $REWARD")
    a, b, c = (attempt.score for attempt in run("Done."))
    assert [score.outcome for score in (a, b, c)] == ["correct"] * 3
    assert (a.metadata["output"], c.metadata["output"]) == ("1\n", "kept\n")
    first, *_, last = b.metadata["output"].split()
    assert (first, last) == ("first", "last")


def test_code_that_the_tests_run_as_the_agent_cannot_swap_the_folder_of_the_reward(run, tasks):
    as_agent = 'python3 -c \'import os; os.setuid(65534); os.rename("/logs/verifier", "/logs/x")\''
    write_task(tasks / "a", f"{as_agent}; echo $? > $REWARD", AS_NOBODY)
    [attempt] = run(shell("touch /logs/artifacts/a /logs/agent/b"), "Done.")
    assert (tool_results(attempt), attempt.score.value) == (["[no output]"], {"reward": 1})
    assert "PermissionError" in attempt.score.metadata["output"]


def test_a_health_check_is_waited_for_and_one_that_fails_costs_no_call(run, tasks):
    toml = '[environment.healthcheck]\ninterval_sec = 0.05\nretries = {}\ncommand = "{}"'
    third_time = "echo >> /tmp/tries; echo not yet; [ $(wc -l < /tmp/tries) = 3 ]"
    write_task(tasks / "a", toml=toml.format(3, third_time))
    write_task(tasks / "b", toml=toml.format(2, third_time))
    ready, never = run(shell("touch /tmp/done"), "Done.")
    assert (ready.score.outcome, never.score.outcome) == ("correct", "error")
    assert never.score.explanation.endswith("failed. Its output ends: not yet")
    assert len(run.endpoint.calls) == 2


def test_an_entry_point_that_never_runs_its_command_is_worked_beside(run, tasks, monkeypatch):
    monkeypatch.setattr("bench.sandbox.environments.containers._ENTRY_POINT_SECONDS", 1)
    dockerfile = 'FROM python:3.11-slim\nENTRYPOINT ["sh", "-c", "seq 999999; touch /up; sleep 90"]'
    solution = "until [ -e /up ]; do sleep .05; done; touch /tmp/done"
    write_task(tasks / "a", toml="agent.timeout_sec = 30", solution=solution, Dockerfile=dockerfile)
    assert [attempt.score.outcome for attempt in run()] == ["correct"]


def test_each_phase_has_the_network_that_it_asks_for_if_the_user_allows_one(run, tasks):
    count = "ls /sys/class/net | grep -c eth"
    write_task(tasks / "a", f"{count} > $REWARD", '[agent]\nnetwork_mode = "no-network"')
    listed = '[environment]\nnetwork_mode = "allowlist"\nallowed_hosts = ["example.test"]'
    write_task(tasks / "b", f"{count} > $REWARD", listed)
    attempts = run(shell(count), "Done.", args={"sandbox_config": {"network_enabled": True}})
    assert [(tool_results(a)[0][0], a.score.value["reward"]) for a in attempts] == [
        ("0", 1),
        ("0", 0),
    ]
    assert "environment.snapshot" in attempts[0].state.artifacts
    assert "(allowed_hosts) by b, and withheld" in " ".join(run.result.all_notes)


def test_here_documents_build(run, tasks):
    dockerfile = """FROM python:3.11-slim
RUN cat > /a <<EOF
from $((2 + 3))
EOF
COPY <<'ONE' <<-TWO /files/
$HOME
ONE
\tindented
\tTWO
RUN <<END
#!/usr/bin/env python3
open("/b", "w").write("script")
END
"""
    files = {"Dockerfile": dockerfile, ".dockerignore": "*"}
    write_task(tasks / "a", "cat /a /files/* /b; echo 1 > $REWARD", **files)
    [attempt] = run()
    assert attempt.score.metadata["output"] == "from 5\n$HOME\nindented\nscript"


@pytest.fixture
def buildx():
    try:
        buildkit.find("--chmod")
    except BenchError as error:
        unavailable(str(error))


@pytest.mark.parametrize("copy", ["COPY a.txt b.txt .", "COPY *.txt .", "COPY *.txt /app"])
def test_several_files_are_copied_to_a_folder_with_no_last_slash(run, tasks, buildx, copy):
    files = {"Dockerfile": f"FROM python:3.11-slim\nWORKDIR /app\n{copy}", "a.txt": "1"}
    write_task(tasks / "a", "cat /app/*.txt; echo 1 > $REWARD", **files, **{"b.txt": "2"})
    [attempt] = run()
    assert attempt.score.metadata["output"] == "12"


def test_a_failed_build_is_quoted_without_colour_codes(run, tasks):
    write_task(tasks / "a", Dockerfile="FROM python:3.11-slim\nRUN echo $((6 * 7)) >&2; false")
    with pytest.raises(BenchError, match=r"\n42\nRemoving"):
        run()


def test_what_only_buildkit_can_build_goes_to_it(run, tasks, buildx):
    dockerfile = """FROM python:3.11-slim
COPY --chmod=751 seed /seed
RUN --mount=type=tmpfs,target=/scratch ls /sys/class/net > /devices
"""
    write_task(tasks / "a", "stat -c %a /seed; cat /devices", Dockerfile=dockerfile, seed="7")
    [attempt] = run()
    assert "Its output ends: 751" in attempt.score.explanation
    assert "eth" not in attempt.score.explanation
