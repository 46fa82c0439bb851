"""Real instances, on images that are built here from their releases' source archives."""

import json

import pytest

from bench import run_task
from tests.support import swe_images
from tests.support.agents import calling, shell, steps, stored_attempts, tool_results
from tests.support.repos import grade, run_rows

pytestmark = pytest.mark.slow

IDLE = "--- /dev/null\n+++ b/notes.txt\n@@ -0,0 +1 @@\n+Later.\n"
RUNS = {"verified-claude-opus-4.5": "run_report.json", "lite-sweagent-gpt4": "report.json"}


def saved(shared_data, name):
    """Each saved patch for an instance, and whether its run's report has it as resolved."""
    for run, report in RUNS.items():
        folder = shared_data / "replies/swe_bench" / run
        verdicts = json.loads((folder / report).read_text())
        resolved = verdicts.get("resolved_ids") or verdicts["resolved"]
        for row in map(json.loads, (folder / "predictions.jsonl").open()):
            if row["instance_id"] == name:
                yield row["model_patch"], name in resolved


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=() if name in swe_images.IN_CI else pytest.mark.heavy)
        for name in swe_images.INSTANCES
    ],
)
def test_gold_resolves_no_fix_does_not_and_saved_patches_fare_as_reported(
    name, docker_api, shared_data, tmp_path
):
    row = swe_images.build(name)
    cases = [(row["patch"], True), ("", False), (IDLE, False), *saved(shared_data, name)]
    scores = grade(tmp_path, "swe_bench", row, dict(enumerate(patch for patch, _ in cases)))
    assert [score.outcome == "correct" for score in scores.values()] == [one for _, one in cases]
    assert scores[0].metadata["results_from"] == "the test runner"
    assert not any("upstream_resolves" in score.metadata for score in scores.values())


def test_an_agent_fixes_one_and_is_graded_again_offline(docker_api, shared_data, serve, tmp_path):
    row = swe_images.build("pallets__flask-4045")

    def refusing(name, before):
        check = f'        if {name} and "." in {name}:\n            raise ValueError("no dots")\n'
        edit = {"path": "src/flask/blueprints.py", "old_text": before, "new_text": check + before}
        return calling(("edit_file", edit))

    endpoint = serve(
        steps(
            shell("git log --all --format=%s; git tag; which python"),
            refusing("name", "        self.name = name\n        self.url_prefix"),
            refusing("endpoint", "        if endpoint:\n"),
            refusing('getattr(view_func, "__name__", "")', "        if view_func and hasattr"),
            "Done.",
        )
    )
    result = run_rows(tmp_path, "swe_bench", [row], model="scripted", api_url=endpoint.url)
    [attempt] = stored_attempts(result)
    seen = ["SWE-bench", "Release 2.0.0", "2.0.0", "/opt/miniconda3/envs/testbed/bin/python"]
    assert tool_results(attempt)[0].splitlines() == seen
    assert attempt.score.outcome == "correct", attempt.score.explanation
    endpoint.stop()
    again = run_task({"use_cache": result.run_dir, "rerun_review": True})
    assert (again.results[-1].outcomes["correct"], again.flips) == (1, [])
