"""Tasks with several steps, artifacts, and verifiers in containers of their own."""

import pytest

from tests.support.agents import in_container, shell, tool_results, write_files, write_task

pytestmark = pytest.mark.slow

REWARD = "/logs/verifier/reward.txt"
AGAIN = {"use_cache": "latest", "rerun_review": True}
STEPS = """
[environment]
workdir = "/app"
[verifier]
env = {WANTED = "1"}
[[steps]]
name = "first"
min_reward = 1.0
[[steps]]
name = "second"
verifier.env = {WANTED = "123"}
healthcheck = {command = "test -e /app/extra", retries = 1}
"""


def write_steps(folder, toml=STEPS):
    test = f'[ "$(cat out)" = $WANTED ] && echo 1 > {REWARD} || echo 0 > {REWARD}'
    files = {
        "task.toml": toml,
        "tests/test.sh": f"cat /tests/whose > /logs/verifier/log; {test}",
        "tests/whose": "shared",
        "steps/first/instruction.md": "Write 1.",
        "steps/first/solution/solve.sh": "printf 1 > out",
        "steps/second/instruction.md": "Add 3.",
        "steps/second/solution/solve.sh": "printf 3 >> out",
        "steps/second/tests/whose": "own",
        "steps/second/workdir/extra": "2",
        "steps/second/workdir/setup.sh": "cat extra >> out",
    }
    return write_files(folder, files)


def by_step(first, second):
    return lambda call: shell(first if "Write" in call.prompt else second)


def test_each_step_is_a_new_conversation_in_the_same_container(run_tasks, tasks):
    write_steps(tasks / "a")
    [own] = run_tasks(skip_reference_check=False)
    assert own.score.outcome == "correct"

    look = "cat out; ls /tests /logs/verifier/* 2>/dev/null"
    [attempt] = run_tasks(by_step("printf 1 > out", look), "Done.", sandbox_workers=1)
    assert tool_results(attempt) == ["[no output]", "12\n[exit status 2]"]
    assert [m["role"] for m in run_tasks.endpoint.calls[2].body["messages"]] == ["system", "user"]
    assert (attempt.score.outcome, attempt.score.value) == ("wrong", {"reward": 0.5})
    assert attempt.score.metadata["steps"] == {"first": {"reward": 1}, "second": {"reward": 0}}
    assert attempt.state.artifacts["steps/first/logs/verifier/log"] == b"shared"
    assert attempt.score.artifacts["steps/second/logs/verifier/log"] == b"own"

    write_steps(tasks / "a", STEPS.replace("123", "12"))
    assert [attempt.score.outcome for attempt in run_tasks(**AGAIN)] == ["correct"]
    write_steps(tasks / "a", STEPS.replace('"1"', '"7"'))
    assert [attempt.score.value for attempt in run_tasks(**AGAIN)] == [{"reward": 0}]
    write_steps(tasks / "a", f'multi_step_reward_strategy = "final"\n{STEPS}')
    assert [attempt.score.value for attempt in run_tasks(**AGAIN)] == [{"reward": 0}]


def test_a_step_below_its_min_reward_ends_the_attempt_and_cannot_be_made_up(
    run_tasks, tasks, tmp_path
):
    write_steps(tasks / "a")
    [attempt] = run_tasks(shell("printf 7 > out"), "Done.", **in_container(tmp_path))
    assert (attempt.score.value, len(run_tasks.endpoint.calls)) == ({"reward": 0}, 2)
    assert attempt.score.explanation.startswith("Step first is below its min_reward")

    write_steps(tasks / "a", STEPS.replace('"1"', '"7"'))
    [attempt] = run_tasks(**AGAIN)
    assert attempt.score.value == {"reward": 0}
    assert attempt.score.metadata["kept_because"] == "it never began the step second"


def test_an_attempt_that_does_not_reach_the_last_step_is_not_correct(run_tasks, tasks):
    write_files(write_steps(tasks / "a"), {"steps/second/workdir/setup.sh": "echo full; false"})
    [attempt] = run_tasks()
    assert (attempt.score.outcome, attempt.score.value) == ("wrong", {"reward": 1})
    assert "setup.sh of step second failed. Its output ends: full" in attempt.score.explanation


def test_steps_have_their_own_users_and_shared_tests_are_gone_by_the_next(run_tasks, tasks):
    toml = STEPS.replace("min_reward = 1.0", 'agent.user = "nobody"')
    write_steps(tasks / "a", toml)
    look = shell("whoami; ls /tests /logs/verifier 2>/dev/null | grep -v ^/")
    [attempt] = run_tasks(look, "Done.", args={"extra_params": {"tests_run_in": "container"}})
    assert [text.split()[0] for text in tool_results(attempt)] == ["nobody", "root"]
    assert tool_results(attempt)[1].split() == ["root"]


SEPARATE = """
artifacts = ["/tmp/answer", {source = "/tmp/out", exclude = ["*.tmp", "junk"]}, "/absent"]
[verifier]
environment_mode = "separate"
collect = [{command = "cat /tmp/secret > /logs/artifacts/hooked"}, {command = "false"}]
"""
WORK = """cd /tmp; echo 42 > answer; echo 7 > secret; mkdir -p out/junk out/sub
touch out/a.tmp out/junk/b out/sub/c; ln -s sub/c out/near; ln -s /tests/gold out/far
ln -s ../../tests/gold out/up; sleep 90 &"""


def test_a_separate_verifier_gets_only_the_artifacts_and_can_always_grade_again(run_tasks, tasks):
    look = "cd /tmp; find . ! -type d | sort; cat /logs/artifacts/hooked"
    write_task(tasks / "a", f"{look}; grep -c 42 answer > $REWARD", SEPARATE)
    [attempt] = run_tasks(shell(WORK), "Done.", sandbox_workers=1)
    assert attempt.score.outcome == "correct"
    assert attempt.score.metadata["output"].split() == [
        "./answer",
        "./out/near",
        "./out/sub/c",
        "7",
    ]
    assert "environment.snapshot" not in attempt.state.artifacts

    write_task(tasks / "a", "grep -c 43 /tmp/answer > $REWARD", SEPARATE)
    assert [attempt.score.outcome for attempt in run_tasks(**AGAIN)] == ["wrong"]


def test_a_verifiers_own_image_brings_its_tests_and_new_artifacts_are_found(run_tasks, tasks):
    toml = 'artifacts = ["/tmp/other"]\n[verifier.environment]\nenv = {FILE = "/tmp/done"}'
    write_task(tasks / "a", "[ -e /own -a -e $FILE ] && echo 1 >$REWARD || echo 0 >$REWARD", toml)
    dockerfile = "FROM python:3.11-slim\nCOPY test.sh /tests/\nRUN touch /own"
    write_files(tasks / "a", {"tests/Dockerfile": dockerfile})
    assert [attempt.score.outcome for attempt in run_tasks()] == ["wrong"]
    write_files(tasks / "a", {"task.toml": toml.replace("other", "done")})
    assert [attempt.score.outcome for attempt in run_tasks(**AGAIN)] == ["correct"]


@pytest.mark.parametrize("mode", ["shared", "separate"])
def test_grading_again_runs_the_collect_commands_as_they_are_now_and_once(run_tasks, tasks, mode):
    def write(digit):
        hook = f'collect = [{{command = "printf {digit} >> /opt/out/n"}}]'
        verifier = f'[verifier]\nenvironment_mode = "{mode}"\n{hook}'
        write_task(tasks / "a", "cp /opt/out/n $REWARD", f'artifacts = ["/opt/out/n"]\n{verifier}')

    write(2)
    [attempt] = run_tasks(shell("mkdir /opt/out; printf 0. > /opt/out/n"), "Done.")
    assert attempt.score.value == {"reward": 0.2}
    write(5)
    assert [attempt.score.value for attempt in run_tasks(**AGAIN)] == [{"reward": 0.5}]


def test_a_separate_verifier_of_another_user_can_write_beside_an_artifact(run_tasks, tasks):
    toml = 'artifacts = ["/opt/a/b"]\n[verifier]\nenvironment_mode = "separate"\nuser = "nobody"'
    write_task(tasks / "a", "cp /opt/a/b /opt/a/c; cp /opt/a/c $REWARD", toml)
    [attempt] = run_tasks(shell("mkdir /opt/a; echo 1 > /opt/a/b"), "Done.")
    assert attempt.score.outcome == "correct"


def test_each_step_has_its_own_artifacts_and_one_that_is_added_keeps_the_verdict(run_tasks, tasks):
    def write(*names):
        count = "ls /logs/artifacts | wc -l > $REWARD"
        write_task(tasks / "a", count, "".join(f'[[steps]]\nname = "{name}"\n' for name in names))
        write_files(tasks / "a", {f"steps/{name}/instruction.md": name for name in names})

    write("Write", "Add")
    [attempt] = run_tasks(by_step("touch /logs/artifacts/one", "true"), "Done.")
    assert attempt.score.metadata["steps"] == {"Write": {"reward": 1}, "Add": {"reward": 0}}
    write("Write", "Add", "More")
    [attempt] = run_tasks(**AGAIN)
    assert attempt.score.metadata["kept_because"] == "it never began the step More"
