"""From a file of patches to verdicts, and back to a file."""

import json

import pytest

from bench import run_task
from bench.benchmarks._repositories import scorer
from bench.core.errors import InputError
from tests.support.agents import stored_attempts
from tests.support.command import write_jsonl
from tests.support.remote import Relay
from tests.support.repos import ADD, BUGGY, DOUBLE, RIGHT, SOURCE, grade, run_rows


@pytest.fixture(scope="module")
def patches(repo):
    right = repo.patch({SOURCE: RIGHT})
    return {
        "right": right,
        "the same": right,
        "another way": repo.patch({SOURCE: RIGHT.replace("a + b", "sum([a, b])")}),
        "stale context": right.replace(" def add(a, b):", " def add(x, y):"),
        "fenced": f"Here it is.\n```diff\n{right}```\n",
        "idle": repo.patch({"notes.txt": "Later.\n"}),
        "breaks another": repo.patch({SOURCE: RIGHT.replace("2 * a", "3 * a")}),
        "syntax": repo.patch({SOURCE: "def add(:\n"}),
        "of other code": right.replace("-    return a - b", "-    return a / b"),
        "prose": "I could not fix it.",
        "empty": "",
        "null": None,
    }


@pytest.fixture(scope="module")
def graded(repo, image, patches, tmp_path_factory):
    ran, original = [], scorer.run_tests

    def counting(checkout, patch, *others, **options):
        ran.append(patch)
        return original(checkout, patch, *others, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scorer, "run_tests", counting)
        folder = tmp_path_factory.mktemp("run")
        return grade(folder, "swe_bench", repo.swe_row(image), patches), ran, folder


@pytest.mark.slow
class TestPatches:
    def test_outcomes(self, graded):
        outcomes = [score.outcome for score in graded[0].values()]
        assert outcomes == ["correct"] * 5 + ["wrong"] * 5 + ["no_answer"] * 2

    def test_one_that_does_not_apply_says_so(self, graded):
        for name in ("of other code", "prose"):
            assert graded[0][name].explanation.startswith("The patch does not apply: error:")

    def test_each_tests_status_and_the_log_are_stored(self, graded):
        score = graded[0]["breaks another"]
        passed, failed = score.tests
        assert passed == {"name": ADD, "status": "passed"}
        assert (failed["name"], failed["status"]) == (DOUBLE, "failed")
        assert failed["message"].startswith("assert 6 == 4")
        assert b"1 failed, 1 passed" in score.artifacts[scorer.LOG]
        assert "0 of the 1 in FAIL_TO_PASS, 1 of the 1 in PASS_TO_PASS" in score.explanation

    def test_tests_that_cannot_be_imported_give_the_cause(self, graded):
        assert {test["status"] for test in graded[0]["syntax"].tests} == {"not_run"}
        assert "SyntaxError" in graded[0]["syntax"].explanation

    def test_identical_patches_are_run_once_and_empty_ones_never(self, graded, patches):
        assert graded[1].count(patches["right"]) == 1
        assert len(graded[1]) == len(set(filter(None, patches.values()))) + 1  # And the gold.

    def test_they_vote_by_their_results(self, graded):
        votes = [score.vote for score in graded[0].values()]
        assert len(set(votes[:5])) == 1
        assert len({votes[0], votes[5], votes[6], votes[7], votes[8]}) == 5

    def test_an_export_has_one_patch_for_each_instance(self, graded, patches, bench):
        [run] = (graded[2] / "out").iterdir()
        done = bench("export", run, "--format", "predictions")
        row = {"instance_id": "calc-1", "model_name_or_path": "predictions"}
        assert json.loads(done.stdout) == row | {"model_patch": patches["right"]}
        assert "--repeat" in done.stderr
        done = bench("export", run, "--format", "predictions", "--repeat", 10)
        assert (json.loads(done.stdout), done.stderr) == (row | {"model_patch": ""}, "")

    def test_show_has_the_tests_and_their_log(self, graded, bench):
        [run] = (graded[2] / "out").iterdir()
        shown = bench("show", run, "calc-1", "--repeat", 6).stdout
        assert all(text in shown for text in (DOUBLE, "assert 6 == 4", "program's process"))


@pytest.mark.parametrize("layout", ["by id", "list", "completion"])
def test_other_layouts_of_predictions(layout, repo, image, tmp_path):
    one = {"instance_id": "calc-1", "model_patch": "", "model_name_or_path": "m"}
    bare = {"instance_id": "calc-1", "completion": " "}
    content = {"by id": {"calc-1": one}, "list": [one], "completion": [bare]}[layout]
    (file := tmp_path / "preds.json").write_text(json.dumps(content, indent=2))
    settings = {"model": f"replay:{file}", "skip_reference_check": True}
    [attempt] = stored_attempts(run_rows(tmp_path, "swe_bench", [repo.swe_row(image)], **settings))
    assert attempt.score.outcome == "no_answer"


def test_real_predictions_are_all_placed(shared_data, bench):
    for alias, run, problems, attempts in (
        ("swe_bench_verified", "verified-claude-opus-4.5", 100, 100),
        ("swe_bench_lite", "lite-sweagent-gpt4", 299, 302),
    ):
        file = shared_data / "replies/swe_bench" / run / "predictions.jsonl"
        options = ("--dataset-dir", shared_data / "datasets", "--model", f"replay:{file}")
        [plan] = bench("run", alias, *options, "--dry-run", "--json").json["benchmarks"]
        assert (plan["problems"], plan["attempts"]) == (problems, attempts)


def test_only_patches_can_be_exported_as_predictions(bench):
    (bench.folder / "qa.jsonl").write_text('{"question": "1?", "answer": "1"}')
    bench("run", "general_qa", "--dataset-args", "general_qa.dataset_id=qa.jsonl")
    assert "not patches" in bench("export", "latest", "--format", "predictions", code=2).stderr


@pytest.mark.slow
def test_tests_that_hang_time_out(repo, image, tmp_path):
    patches = {"hangs": repo.patch({SOURCE: BUGGY + "import time\ntime.sleep(600)\n"})}
    scores = grade(tmp_path, "swe_bench", repo.swe_row(image), patches, args={"review_timeout": 8})
    assert scores["hangs"].outcome == "timeout"


@pytest.mark.slow
def test_a_failing_gold_patch_leaves_its_problem_out(repo, image, serve, tmp_path):
    broken = repo.swe_row(image, instance_id="broken", patch=repo.patch({"README": "No fix.\n"}))
    broken["problem_statement"] = "Nobody should pay for this."
    endpoint = serve(lambda call: "Done.")
    settings = {"model": "scripted", "api_url": endpoint.url}
    result = run_rows(tmp_path, "swe_bench", [broken, repo.swe_row(image)], **settings)
    assert (result.results[-1].problems, result.results[-1].left_out) == (1, 1)
    assert [("Nobody should" in str(call.body)) for call in endpoint.calls] == [False]


@pytest.mark.slow
def test_tests_that_can_never_run_are_an_error_not_a_wrong_answer(repo, image, tmp_path):
    row = repo.swe_row(image, "no-such-runner")
    patches = {"right": repo.patch({SOURCE: RIGHT})}
    [score] = grade(tmp_path, "swe_bench", row, patches, skip_reference_check=True).values()
    assert score.outcome == "error"
    assert "no-such-runner: command not found" in score.explanation


def test_an_unexpected_fault_in_a_gold_patchs_trial_is_an_error(repo, image, tmp_path, monkeypatch):
    def failing(*arguments, **options):
        raise FileNotFoundError("gone")

    monkeypatch.setattr(scorer, "run_tests", failing)
    result = run_rows(tmp_path, "swe_bench", [repo.swe_row(image, instance_id="unlucky")])
    assert (result.results[-1].left_out, result.results[-1].outcomes["error"]) == (0, 1)


@pytest.mark.slow
def test_validate_runs_the_tests_without_a_fix(repo, image, bench):
    too_easy = repo.swe_row(image, instance_id="easy", FAIL_TO_PASS=[DOUBLE], PASS_TO_PASS=[])
    write_jsonl(bench.folder / "rows.jsonl", [repo.swe_row(image), too_easy])
    options = ("--dataset-args", "swe_bench.dataset_id=rows.jsonl", "--json")
    [found] = bench("validate", "swe_bench", *options, code=1).json["results"]
    assert [(fault["problem_id"], fault["answer"]) for fault in found["faults"]] == [
        ("easy", "empty")
    ]


@pytest.mark.slow
def test_a_remote_engine_grades_even_if_its_connection_drops(repo, image, tmp_path):
    relay = Relay()
    relay.cut_at = lambda data: b"describe_changes" in data and not relay.drops
    settings = {"sandbox_manager_config": {"base_url": relay.url}, "skip_reference_check": True}
    scores = grade(
        tmp_path, "swe_bench", repo.swe_row(image), {0: repo.patch({SOURCE: RIGHT})}, **settings
    )
    assert (scores[0].outcome, relay.drops) == ("correct", 1)
    relay.stop()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"FAIL_TO_PASS": "[]"}, "FAIL_TO_PASS lists no test"),
        ({"PASS_TO_PASS": "a, b"}, "PASS_TO_PASS must be a list"),
        ({"log_parser": "parse_log_jest"}, "no log_parser 'parse_log_jest'"),
        ({"eval_type": "fail_only"}, "eval_type must be"),
        ({"eval_script": "pytest"}, "eval_script has no test command"),
        ({"eval_script": "", "repo": "django/django", "version": "3,2"}, "the version decides"),
        ({"patch": "a fix"}, "patch is not a diff"),
        ({"problem_statement": " "}, "problem_statement is empty"),
    ],
)
def test_a_bad_row_is_named(changes, message, repo, tmp_path):
    with pytest.raises(InputError, match=f"line 1: .*{message}"):
        run_rows(tmp_path, "swe_bench", [repo.swe_row("unused", **changes)], dry_run=True)


def test_packages_cannot_be_added_to_an_instances_image():
    args = {"swe_bench": {"sandbox_config": {"packages": ["numpy"]}}}
    with pytest.raises(InputError, match="own image"):
        run_task({"datasets": ["swe_bench"], "dataset_args": args})


@pytest.mark.slow
def test_an_editable_install_is_repeated_only_for_compiled_code(repo, image, tmp_path):
    """The image has no pip, so a review shows whether it was called."""
    row = repo.swe_row(image)
    link = 'site=$(site_folder); mkdir -p "$site"; echo /testbed > "$site/calc.pth"'
    steps = f"if true; then\ngit status\nfi\n{link}\npip install -e .[test]"
    row["eval_script"] = row["eval_script"].replace("git status", steps)
    others = ["plot.png", "setup.cfg", "calc/fast.pyx"]
    patches = {name: repo.patch({SOURCE: RIGHT, name: "\n"}) for name in others}
    scores = grade(tmp_path, "swe_bench", row, patches)
    assert {score.outcome for score in scores.values()} == {"correct"}
    assert [name for name in others if "install_failed" in scores[name].metadata] == others[2:]
