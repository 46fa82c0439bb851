"""The manual's code benchmark and agent benchmark, through the command."""

from pathlib import Path

import pytest

from tests.support.agents import shell, steps

EXAMPLES = Path(__file__).parents[2] / "examples"
INITIALS = """```python
def initials(name):
    return "".join(word[0] for word in name.upper().split())

def runs(text):
    return []
```"""


@pytest.mark.slow
@pytest.mark.parametrize("file", ["code_benchmark.py", "agent_benchmark.py"])
def test_references_pass_and_empty_answers_fail(bench, sandbox_type, file):
    done = bench("validate", EXAMPLES / file, "--sandbox-type", sandbox_type)
    assert "2 of 2 reference answers pass, and 2 of 2 empty ones fail" in done.stdout


@pytest.mark.parametrize(
    ("file", "script"),
    [
        (
            "code_benchmark.py",
            steps(INITIALS),
        ),
        ("agent_benchmark.py", steps(shell("grep -c ^ERROR logs/* > answer.txt"), "Done.")),
    ],
)
def test_a_model_is_scored_and_then_graded_again_offline(bench, serve, sandbox_type, file, script):
    endpoint = serve(script)
    first = bench(
        "run", EXAMPLES / file, *endpoint.options, "--sandbox-type", sandbox_type, "--json"
    )
    assert [attempt["outcome"] for attempt in bench.attempts()] == ["correct", "wrong"]
    endpoint.stop()
    again = bench("run", "--use-cache", "latest", "--rerun-review", "--json")
    assert (again.metric("pass@1"), again.json["flips"]) == (0.5, [])
    assert again.json["notes"] == first.json["notes"]
