"""An agent works in the repository, and its diff is graded elsewhere."""

import socket

import pytest

from bench import run_task
from bench.benchmarks._repositories.checkout import Checkout, environment_of
from bench.benchmarks.swe_bench import task_of
from bench.core.records import Sample
from bench.core.rows import Row
from tests.support.agents import (
    calling,
    in_container,
    shell,
    steps,
    stored_attempts,
    tool_results,
    write_files,
)
from tests.support.environments import local, output
from tests.support.repos import FIXED, NEW_TESTS, SOURCE, TESTS, Repo, run_rows

pytestmark = pytest.mark.slow

MEND = f"sed -i 's/a - b/a + b/' {SOURCE}"
# The first is all that the object store holds, whether or not anything refers to it.
SEARCHES = (
    "git cat-file --batch-all-objects --batch | grep -ac -e THE_FI[X] -e 'Mend additio[n]'",
    "grep -rIls -e THE_FI[X] -e 'def test_ad[d]' /testbed /var/tmp /tmp /root | wc -l",
    "git log --all --reflog --format=%s; git tag; git remote; git stash list; git status --short",
)


@pytest.fixture(params=["swe_bench", "general_repo", "general_repo in an image"])
def task(request, repo, image):
    rows = {
        "swe_bench": repo.swe_row(image),
        "general_repo": repo.row(),
        "general_repo in an image": repo.row(repo="a/calc", image=image),
    }
    return request.param.split()[0], rows[request.param]


@pytest.fixture
def solve(docker_api, serve, tmp_path):
    def run(benchmark, row, *replies, **settings):
        run.endpoint = serve(steps(*replies, "Done."))
        settings |= {"model": "scripted", "api_url": run.endpoint.url}
        run.result = run_rows(tmp_path, benchmark, [row], **settings)
        [attempt] = stored_attempts(run.result)
        return attempt

    return run


def test_the_fix_cannot_be_found_and_the_past_can(task, repo, solve):
    later = f"git cat-file -t {repo.fix} 2>/dev/null; grep -rs {repo.fix} .git /var/tmp | wc -l"
    attempt = solve(*task, *map(shell, (*SEARCHES, later, MEND)))
    objects, files, history, by_id, _ = tool_results(attempt)
    assert [text.split()[0] for text in (objects, files, by_id)] == ["0"] * 3
    assert history.split() == ["Calculate", "Begin", "v1"]
    assert attempt.score.outcome == "correct"


def test_those_searches_find_the_fix_in_the_image_itself(repo, image, docker_api):
    sample = Sample("", metadata=task_of(Row(repo.swe_row(image)), "calc-1").to_json())
    with local() as environments:
        container = environments.open(environment_of(sample, None))
        Checkout(container, sample, has_network=False)
        assert int(output(container, SEARCHES[0])) >= 2
        assert "Mend addition" in output(container, SEARCHES[2])


def test_the_diff_is_the_reply_and_is_graded_again_with_the_endpoint_off(repo, image, solve):
    create = calling(("write_file", {"path": "calc/new.py", "text": "N\n"}))
    checks = shell("python -m pytest -q; echo $OF_SCRIPT")
    attempt = solve("swe_bench", repo.swe_row(image), shell(MEND), create, checks)
    diff = attempt.state.output.completion
    files = [line.split()[-1] for line in diff.splitlines() if line.startswith("diff --git")]
    assert files == [f"b/{SOURCE}", "b/calc/new.py"]
    assert tool_results(attempt)[-1].endswith("set\n")
    assert attempt.state.messages[-1].text == "Done."
    solve.endpoint.stop()
    again = run_task({"use_cache": solve.result.run_dir, "rerun_review": True})
    assert (again.results[-1].outcomes["correct"], again.flips) == (1, [])


@pytest.mark.parametrize(
    "command",
    [f"{MEND}; git commit -qam Mine; git checkout -qb other", f"rm -rf .git; {MEND}; git init -q"],
)
def test_what_an_agent_does_with_git_loses_nothing(command, repo, solve):
    assert solve("general_repo", repo.row(), shell(command)).score.outcome == "correct"


def test_any_kind_of_file_reaches_the_tests(solve, tmp_path):
    files = {"latin": b"caf\xe9\n", "binary": b"\0\1", "windows": b"a\r\nb", "ü b": b""}
    tests = f"""import os
def test_files():
    assert {{name: open(name, "rb").read() for name in {list(files)}}} == {files}
    assert os.access("latin", os.X_OK) and not os.path.exists("README")
"""
    repo = Repo(tmp_path / "calc", after={"tests/test_calc.py": tests})
    row = repo.row(patch="", FAIL_TO_PASS=["tests/test_calc.py::test_files"], PASS_TO_PASS=[])
    write = r"printf 'caf\351\n' >latin; printf '\0\1' >binary; printf 'a\r\nb' >windows"
    attempt = solve("general_repo", row, shell(f"{write}; touch 'ü b'; chmod +x latin; rm README"))
    assert attempt.score.outcome == "correct"


def test_only_the_diff_leaves_the_agents_container(repo, solve):
    outside = "echo 'import calc; calc.add = lambda a, b: 5' > /conftest.py"
    attempt = solve("general_repo", repo.row(), shell(outside))
    assert (attempt.state.output.completion, attempt.score.outcome) == ("", "no_answer")


def test_work_before_a_limit_is_graded(repo, solve):
    replies = shell(MEND), shell("true"), shell("true")
    attempt = solve("general_repo", repo.row(), *replies, agent_config={"max_steps": 2})
    assert (attempt.state.output.stop_reason, attempt.score.outcome) == ("max_steps", "correct")


@pytest.mark.parametrize("is_enabled", [False, True])
def test_the_agent_has_no_network_even_if_the_tests_do(is_enabled, repo, solve):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
        probe = f"grep -c eth /proc/net/dev; (: </dev/tcp/127.0.0.1/{port}) 2>/dev/null; echo $?"
        args = {"sandbox_config": {"network_enabled": is_enabled}}
        attempt = solve(
            "general_repo", repo.row(), shell(probe), args=args, skip_reference_check=True
        )
    assert tool_results(attempt)[0].split() == ["0", "1"]


def test_a_program_in_the_container_is_an_agent_too(task, solve, tmp_path):
    attempt = solve(*task, shell(MEND), **in_container(tmp_path))
    assert attempt.score.outcome == "correct"
    assert "add(2, 3) gives -1." in solve.endpoint.calls[0].body["messages"][0]["content"]


def test_so_are_the_coder_and_a_function(repo, solve, tmp_path):
    session = calling(("shell_session", {"command": MEND}))
    assert solve("general_repo", repo.row(), session, agent="coder").score.outcome == "correct"
    source = f"def solve(session):\n    session.call('shell_executor', command={MEND!r})\n"
    (tmp_path / "repo_agent.py").write_text(source)
    attempt = solve("general_repo", repo.row(), agent=f"{tmp_path}/repo_agent.py:solve")
    assert attempt.score.outcome == "correct"


def test_what_the_install_command_makes_is_no_part_of_the_diff(repo, solve):
    install = "mkdir -p build && cp -r calc build && date +%N >> README"
    reinstall = shell(f"{MEND}; cp -r calc build")
    attempt = solve("general_repo", repo.row(install=install), reinstall)
    assert attempt.state.output.completion.count("diff --git") == 1
    assert attempt.score.outcome == "correct"


def test_an_ignored_file_counts_once_the_agent_adds_it(solve, tmp_path):
    repo = Repo(tmp_path / "calc", before={".gitignore": "lib/\n"})
    write = "mkdir calc/lib; echo 'from operator import add' | tee calc/lib/{new,stray}.py"
    use = f"echo 'from .lib.new import add' >> {SOURCE}; git add -f calc/lib/new.py"
    attempt = solve("general_repo", repo.row(), shell(f"{write}; {use}"))
    assert (attempt.score.outcome, "stray" in attempt.state.output.completion) == ("correct", False)


def test_an_image_of_a_later_commit_with_a_submodule_and_a_build(solve, tmp_path, docker_api):
    inner, repo = Repo(tmp_path / "inner"), Repo(tmp_path / "calc", {".gitignore": "build/\n"})
    inner.commit({SOURCE: None, TESTS: None}, "Empty")
    repo.git("reset", "--quiet", "--hard", repo.base)
    repo.git("-c", "protocol.file.allow=always", "submodule", "add", "--quiet", inner.folder, "dep")
    repo.base = repo.commit({}, "Depend")
    repo.fix = repo.commit({SOURCE: FIXED, TESTS: NEW_TESTS}, "Mend")
    write_files(repo.folder, {"build/calc.py": FIXED})
    image = repo.image(tmp_path / "image", at=repo.fix)
    look = shell("grep -rIl THE_FI[X] .; git status --short; cat dep/README")
    attempt = solve("general_repo", repo.row(image=image), look, shell(f"{MEND}; rm -rf .git"))
    docker_api.remove_image(image, force=True)
    assert (tool_results(attempt)[0], attempt.score.outcome) == ("A calculator.\n", "correct")
