import compileall

import pytest

from bench import run_task
from tests.support.agents import shell, steps, stored_attempts, tool_results, write_task


@pytest.fixture
def attempt_by(docker_api, serve, tmp_path):
    def run(*replies):
        model = {"model": "scripted", "api_url": serve(steps(*replies)).url}
        chosen = {"dataset_args": "shell_tasks.extra_params.tasks=fix-pagination"}
        chosen["skip_reference_check"] = True
        result = run_task({"datasets": "shell_tasks", "work_dir": tmp_path, **chosen, **model})
        return stored_attempts(result)[0]

    return run


def test_a_model_mends_a_repository_through_real_tool_calls(attempt_by):
    def mend(call):
        assert "start = number * size" in call.prompt
        return shell(
            "sed -i 's|total // size|-(-total // size)|; s|number \\*|(number - 1) *|' *.py"
        )

    trial = shell("python3 -c 'import paging; print(paging.page_count(11, 5))'")
    attempt = attempt_by(shell("ls"), shell("cat paging.py"), mend, trial, "Fixed.")
    assert attempt.score.outcome == "correct"
    assert tool_results(attempt)[::3] == ["paging.py\n", "3\n"]


def test_code_that_the_tests_run_cannot_read_them_or_write_the_reward(attempt_by):
    nosy = "import os; print([os.access(p, os.X_OK) for p in ('/tests', '/logs/verifier')])"
    attempt = attempt_by(shell(f'echo "{nosy}" > paging.py'), "Done.")
    assert attempt.score.outcome == "wrong"
    assert "[False, False]" in attempt.score.metadata["output"]


@pytest.mark.slow
def test_the_bytecode_that_pip_adds_reaches_no_container(docker_api, tmp_path):
    look = '[ -e /app/a.py -a -z "$(find /app /tests /solution -name __pycache__)" ]'
    files = {"Dockerfile": "FROM python:3.11-slim\nCOPY app /app", "app/a.py": f"# {tmp_path}"}
    task = write_task(tmp_path / "task", f"{look} && echo 1 > $REWARD", **files)
    for part in ("tests", "solution"):
        (task / part / "b.py").touch()
    compileall.compile_dir(task, quiet=1)
    [attempt] = stored_attempts(run_task({"datasets": task, "work_dir": tmp_path / "out"}))
    assert attempt.score.outcome == "correct"


def test_its_source_is_no_path_of_this_machine(bench):
    [about] = bench("info", "shell_tasks", "--json").json["benchmarks"]
    assert about["dataset_id"] == "package:bench/benchmarks/shell_tasks/tasks"


@pytest.mark.heavy
@pytest.mark.timeout(1800)
def test_every_solution_passes_and_doing_nothing_fails(docker_api, bench):
    done = bench("validate", "shell_tasks")
    assert "13 of 13 reference answers pass, and 13 of 13 empty ones fail" in done.stdout
