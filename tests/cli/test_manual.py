"""The manual's examples run, and its catalogue is the registry's."""

import json
import re
import shlex
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


@pytest.mark.parametrize(
    ("page", "naming", "score"),
    [
        ("own-data.md", "replies.jsonl", 0.75),
        ("writing-benchmarks.md", "my_benchmark.py", 1),
        ("writing-benchmarks.md", "my_parts.py", 1),
    ],
)
def test_examples_give_their_scores(bench, page, naming, score):
    shutil.copytree(ROOT / "examples", bench.folder / "examples")
    [command] = [block for block in blocks(page, "sh") if naming in block]
    done = bench(*shlex.split(command.replace("\\\n", " "))[1:], "--json")
    assert done.metric("pass@1") == score


@pytest.mark.parametrize(
    ("page", "language", "file"),
    [
        ("own-data.md", "csv", "capitals.csv"),
        ("writing-benchmarks.md", "python", "my_benchmark.py"),
        ("writing-benchmarks.md", "python", "my_parts.py"),
        ("writing-benchmarks.md", "python", "code_benchmark.py"),
        ("writing-benchmarks.md", "python", "agent_benchmark.py"),
        ("suites.md", "yaml", "suite.yaml"),
    ],
)
def test_pages_show_the_example_files_as_they_are(page, language, file):
    text = (ROOT / "examples" / file).read_text()
    assert text in blocks(page, language)
    assert text.count("\n") < 40


def test_the_catalogue_is_up_to_date(bench):
    page = (ROOT / "docs" / "benchmarks.md").read_text()
    assert page == bench("list", "--markdown").stdout, "run `make docs`"


def test_list_and_info_agree(bench):
    listed = {b["name"]: b for b in bench("list", "--tag", "math", "--json").json["benchmarks"]}
    assert "humaneval" not in listed
    assert json.loads(bench("info", "gsm8k", "--json").stdout) == {"benchmarks": [listed["gsm8k"]]}
    assert "4-shot" in bench("info", "gsm8k").stdout
    assert "Did you mean 'gsm8k'" in bench("info", "gsm8", code=2).stderr
