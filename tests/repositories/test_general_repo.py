import shutil

import pytest

from bench import run_task
from bench.benchmarks._repositories.task import paths_in
from bench.benchmarks.general_repo.commits import tasks_from
from bench.benchmarks.general_repo.repositories import find_repository
from bench.core.environment import EnvironmentSpec
from bench.core.errors import BenchError, InputError
from bench.paths import cache_dir
from bench.store.reader import StoredRun
from tests.support.agents import stored_attempts
from tests.support.command import write_jsonl
from tests.support.environments import local
from tests.support.repos import (
    ADD,
    BUGGY,
    DOUBLE,
    FIXED,
    NEW_TESTS,
    OLD_TESTS,
    RIGHT,
    SOURCE,
    TESTS,
    Repo,
    grade,
    run_rows,
)


def right_and_wrong(repo, row, folder, source=SOURCE):
    patches = {"right": repo.patch({source: RIGHT}), "wrong": repo.patch({source: BUGGY + "\n"})}
    return grade(folder, "general_repo", row, patches).values()


def planned(bench, *options, code=0):
    args = ",".join(f"general_repo.{option}" for option in options)
    return bench("run", "general_repo", "--dataset-args", args, "--dry-run", "--json", code=code)


@pytest.mark.slow
def test_a_commit_becomes_a_task_in_one_command(docker_api, bench):
    repo = Repo(bench.folder / "calc")
    (repo.folder / "unsaved.txt").write_text("Mine.")
    done = bench(
        "run", "general_repo", "--dataset-args", "general_repo.extra_params.repo=calc", "--json"
    )
    assert done.metric("pass@1") == 1
    [attempt] = bench.attempts()
    assert (attempt["problem_id"], attempt["details"]["FAIL_TO_PASS"]) == (repo.fix[:10], [ADD])
    assert [test["name"] for test in attempt["tests"]] == [ADD, DOUBLE]
    assert "Mend addition" in attempt["prompt"][-1]["content"]
    assert repo.git("status", "--short") == b"?? unsaved.txt\n"


def test_a_range_takes_the_commits_that_change_code_and_tests(bench):
    repo = Repo(bench.folder / "calc")
    repo.commit({"README": "More.\n"}, "Say more")
    [plan] = planned(bench, "extra_params.repo=calc", "extra_params.commits=v1..").json[
        "benchmarks"
    ]
    assert plan["problems"] == 2
    assert "1 commit does not change both" in plan["notes"][0]
    assert "changes no test" in planned(bench, "extra_params.repo=calc", code=2).stderr


def test_a_commits_test_data_and_settings_go_with_its_tests(tmp_path):
    of_tests = ["pkg/test/a.json", "pkg/test/test_a.py", "pytest.ini", "testdata/sum.txt"]
    of_fix = ["pkg/client/test.py", "spec/openapi.yaml"]
    repo = Repo(tmp_path / "calc", after=dict.fromkeys(of_tests + of_fix, "\n"))
    repository = find_repository(str(repo.folder), tmp_path, offline=True)
    [row], _ = tasks_from(repository, ["HEAD"], [])
    assert (paths_in(row["test_patch"]), paths_in(row["patch"])) == (
        [*of_tests, TESTS],
        [SOURCE, *of_fix],
    )
    [row], _ = tasks_from(repository, ["HEAD"], ["spec/*"])
    assert paths_in(row["test_patch"]) == ["spec/openapi.yaml"]
    with pytest.raises(InputError, match="two dots"):
        tasks_from(repository, ["v1...HEAD"], [])


@pytest.mark.slow
class TestWorkingOutTheTests:
    def test_broken_and_flaky_tests_do_not_count(self, docker_api, tmp_path):
        more = (
            "def test_broken():\n    assert False\n"
            "import os, pytest\n"
            "@pytest.mark.parametrize('name', [os.urandom(8).hex()])\n"
            "def test_never_the_same(name): pass\n"
            "@pytest.mark.parametrize('text', ['a b - c'])\n"
            "def test_spaces(text): pass\n"
        )
        repo = Repo(tmp_path / "calc", after={TESTS: NEW_TESTS + more})
        right, wrong = right_and_wrong(repo, repo.row(), tmp_path)
        assert (right.outcome, wrong.outcome) == ("correct", "wrong")
        assert [t["name"] for t in right.tests] == [ADD, DOUBLE, f"{TESTS}::test_spaces[a b - c]"]

    def test_a_file_that_cannot_be_imported_before_the_fix(self, docker_api, tmp_path):
        new = {
            SOURCE: FIXED + "one = 1\n",
            "tests/test_one.py": "from calc import one\ndef test(): pass\n",
        }
        repo = Repo(tmp_path / "calc", after=new)
        [attempt] = stored_attempts(run_rows(tmp_path, "general_repo", [repo.row()]))
        assert attempt.score.metadata["FAIL_TO_PASS"] == [ADD, "tests/test_one.py::test"]

    def test_a_task_whose_tests_pass_without_the_fix_is_left_out(self, repo, docker_api, tmp_path):
        easy = repo.row(instance_id="easy", test_patch=repo.patch({TESTS: OLD_TESTS + "\n"}))
        result = run_rows(tmp_path, "general_repo", [easy, repo.row()])
        with StoredRun(result.run_dir) as run:
            [left_out] = run.left_out("general_repo")
        assert "No test fails without the gold patch" in left_out.cause

    def test_any_other_command_is_judged_by_its_exit_status(self, docker_api, tmp_path):
        check = "python -c 'import calc; assert calc.add(2, 3) == 5'\n"
        repo = Repo(tmp_path / "calc", before={"check.sh": check})
        patches = {"right": {SOURCE: RIGHT}, "edits the command": {"check.sh": "true\n"}}
        row = repo.row(test_command="bash ./check.sh")
        scores = grade(
            tmp_path, "general_repo", row, {k: repo.patch(v) for k, v in patches.items()}
        )
        assert [score.outcome for score in scores.values()] == ["correct", "wrong"]
        assert scores["right"].tests == [{"name": "test_command", "status": "passed"}]

    def test_listed_tests_are_found_in_the_log_of_any_runner(self, repo, docker_api, tmp_path):
        check = "import calc; print('PASSED' if calc.add(2, 3) == 5 else 'FAILED', 'adds')"
        row = repo.row(test_command=f'python -c "{check}"', FAIL_TO_PASS=["adds"], PASS_TO_PASS=[])
        statuses = [score.tests[0]["status"] for score in right_and_wrong(repo, row, tmp_path)]
        assert statuses == ["passed", "failed"]

    def test_unittest_needs_no_verbose_log(self, docker_api, tmp_path):
        tests = "import calc, unittest\nclass T(unittest.TestCase):\n"
        tests += "    def test_add(self):\n        self.assertEqual(calc.add(2, 3), 5)\n"
        repo = Repo(tmp_path / "calc", after={TESTS: tests})
        right, wrong = right_and_wrong(
            repo, repo.row(test_command="python -m unittest {files}"), tmp_path
        )
        assert (right.outcome, wrong.tests[0]["message"]) == ("correct", "AssertionError: -1 != 5")


@pytest.mark.slow
class TestEnvironments:
    def test_a_src_folder_needs_no_install(self, docker_api, tmp_path):
        source = f"src/{SOURCE}"
        repo = Repo(
            tmp_path / "calc",
            {source: BUGGY, SOURCE: "", "calc/x": ""},
            {source: FIXED, SOURCE: ""},
        )
        row = repo.row(test_command=f"pytest {TESTS}")
        assert [one.outcome for one in right_and_wrong(repo, row, tmp_path, source)] == [
            "correct",
            "wrong",
        ]

    def test_the_install_command_runs_after_the_patch(self, repo, docker_api, tmp_path):
        row = repo.row(install="mkdir /lib2\ncp -r calc /lib2\nexport PYTHONPATH=/lib2:$PYTHONPATH")
        row["test_command"] = "pytest {files}"
        assert [one.outcome for one in right_and_wrong(repo, row, tmp_path)] == ["correct", "wrong"]

    def test_the_history_reaches_back_to_a_tag(self, docker_api, tmp_path):
        repo = Repo(tmp_path / "calc")
        repo.git("reset", "--quiet", "--hard", repo.base)
        repo.git("tag", "old", repo.commit({}, "Release"))
        repo.base = [repo.commit({}, f"Step {number}") for number in range(60)][-1]
        repo.fix = repo.commit({SOURCE: FIXED, TESTS: NEW_TESTS}, "Mend")
        check = "git fsck && [[ $(git describe --tags) == old-60-* && $(git tag) == old ]]"
        row = repo.row(test_command=f"{check} && python -m pytest")
        assert run_rows(tmp_path, "general_repo", [row]).results[-1].outcomes["correct"] == 1

    def test_a_failing_install_command_is_named(self, repo, docker_api, tmp_path):
        row = repo.row(install="echo No compiler; false", test_command="pytest {files}")
        with pytest.raises(BenchError, match="The install command failed: No compiler"):
            run_rows(tmp_path, "general_repo", [row])

    def test_packages_and_pip_are_there_for_it(self, docker_api, tmp_path, monkeypatch):
        with local() as environments:  # So that no base image is pulled.
            environments.check(EnvironmentSpec(writable=True))
        monkeypatch.setenv("BENCH_OFFLINE", "0")
        project = "[project]\nname = 'calc'\nversion = '1'\ndependencies = ['six']\n"
        project += "[tool.setuptools]\npackages = ['calc']\n"
        repo = Repo(
            tmp_path / "calc", {"pyproject.toml": project}, {TESTS: f"import six\n{NEW_TESTS}"}
        )
        row = repo.row(packages=["six"], install="pip install -e .", test_command="pytest {files}")
        right, wrong = right_and_wrong(repo, row, tmp_path)
        assert (right.outcome, wrong.outcome) == ("correct", "wrong")
        assert "install_failed" not in right.metadata

    def test_a_run_is_graded_again_without_the_repository(self, docker_api, tmp_path, monkeypatch):
        repo = Repo(tmp_path / "calc", before={"own": str(tmp_path)})
        result = run_rows(tmp_path, "general_repo", [repo.row(repo="calc")])
        for folder in (repo.folder, cache_dir() / "histories" / repo.base):
            shutil.rmtree(folder)
        monkeypatch.setenv("BENCH_REFERENCE_CACHE_DIR", str(tmp_path / "empty"))
        again = run_task({"use_cache": result.run_dir, "rerun_review": True})
        assert again.results[-1].outcomes["correct"] == 1

    def test_a_resume_adds_repeats_after_the_repository_has_moved_on(self, docker_api, tmp_path):
        repo = Repo(tmp_path / "calc", before={"own": str(tmp_path)})
        result = run_rows(tmp_path, "general_repo", [repo.row()])
        repo.commit({"README": "Later.\n"}, "Go on")
        repo.git("gc", "--quiet", "--aggressive")
        shutil.rmtree(cache_dir() / "histories" / repo.base)
        more = run_task({"use_cache": result.run_dir, "repeats": 2})
        assert more.results[-1].metrics["pass^2"].value == 1


def test_a_url_is_cloned_once_and_fetched_for_a_new_commit(bench, monkeypatch):
    repo, cache = Repo(bench.folder / "calc"), {"BENCH_CACHE_DIR": str(bench.folder / "cache")}
    for base in (repo.base, None):
        base = base or repo.commit({"README": "Later.\n"}, "Go on")
        write_jsonl(
            bench.folder / "rows.jsonl", [repo.row(repo=repo.folder.as_uri(), base_commit=base)]
        )
        bench(
            "run",
            "general_repo",
            "--dataset-args",
            "general_repo.dataset_id=rows.jsonl",
            "--dry-run",
            env=cache,
        )
        assert (bench.folder / "cache/histories" / base / "history.pack").is_file()
    assert len(list((bench.folder / "cache/repositories").iterdir())) == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"repo": "./nowhere"}, "is no folder or git URL"),
        ({"repo": "--upload-pack=touch x"}, "is no folder or git URL"),
        ({"repo": "http://user:secret@127.0.0.1:1/a.git"}, "127.0.0.1:1/a.git is not in the cache"),
        ({"repo": ""}, "there is no repo"),
        ({"repo": "/"}, "not a git repository"),
        ({"base_commit": "f" * 40}, "has no commit"),
        ({"base_commit": "--all"}, "has no commit"),
        ({"patch": ""}, "neither FAIL_TO_PASS nor a gold patch"),
        ({"python": "two"}, "line 1"),
        ({"workdir": "/"}, "workdir must be"),
    ],
)
def test_bad_input_names_its_cause(changes, message, repo, tmp_path):
    with pytest.raises(InputError, match=message) as raised:
        run_rows(tmp_path, "general_repo", [repo.row(**changes)], dry_run=True)
    assert "secret" not in str(raised.value)


def test_it_says_how_to_name_tasks(bench):
    assert "extra_params.commits=HEAD" in bench("run", "general_repo", code=2).stderr
