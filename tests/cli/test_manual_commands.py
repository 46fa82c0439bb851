"""Every `bench` command in the README and the manual parses, and runs if it can do so offline."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import click
import pytest

from bench.cli.main import cli
from tests.support.agents import LOOP_AGENT, write_files
from tests.support.apis import MessagesApi, ResponsesApi
from tests.support.command import write_jsonl

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# What a command needs that this test does not set up. Those kinds have tests of their own.
NEEDS = {
    r"--model (\./|\S+/(?!\S*\.json))": "local weights",
    r"--executor|--ray-address|--sandbox-manager-config": "other machines",
    r"--eval-backend|--model-task|general_t2i": "an extra",
    r"--registry|(_gen|_result|generations)\.json|evalscope-outputs": "another tool's files",
    r"multipl_e|humanevalpack|images (build|save|load)": "a language's image",
    r"sandbox_config.packages|--agent mini": "a download",
    r"livecodebench|bigcodebench|ds1000|swe_bench": "gigabytes of data, packages or images",
    r"general_repo|--format predictions": "a repository",
    r"^bench (view|serve)": "an interrupt",
    r"^bench validate \w+ ": "minutes",
}
_COMMAND = re.compile(r"^ *(?:\$ )?(bench (?:[^\n'\\]|'[^']*'|\\\n)*)$", re.MULTILINE)
_CODE = re.compile(r"^```\w*\n(.*?)^```|^((?: {4}[^\n]*\n)+)", re.MULTILINE | re.DOTALL)


def commands(page):
    code = "\n".join(map("".join, _CODE.findall(page.read_text())))
    return [found.replace("\\\n", " ") for found in _COMMAND.findall(code)]


def words(command):
    return shlex.split(command.partition(" > ")[0], comments=True)[1:]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_parse_and_links_lead_somewhere(page):
    for command in commands(page):
        found, rest = cli, words(command)
        while isinstance(found, click.Group) and not rest[0].startswith("-"):
            found = found.get_command(click.Context(found), rest.pop(0))
        found.make_parser(click.Context(found)).parse_args(rest)

    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def opening(page):
    """The first two blocks of a page."""
    return re.findall(r"(?ms)^```(\w*)\n(.*?)^```", page.read_text())[:2]


def is_self_contained(page):
    """Whether its first command needs nothing but a clone and Docker."""
    script = opening(page)[0][1]
    needs = [*NEEDS, r"http://|--api-url|^make |sqlite3|\bbfcl\b"]
    return not re.search("|".join(needs), script, re.MULTILINE)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_page_opens_with_a_command_and_its_output(page):
    assert [language for language, _ in opening(page)] == ["sh", "text"]


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(is_self_contained, PAGES)), ids=lambda page: page.name)
def test_the_opening_command_prints_what_its_page_shows(tmp_path, docker_api, page):
    def lines(text):
        return re.sub(r"\d{8}_\d{6}|[\d.]+ s\b", "VARIES", text).splitlines()

    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (_, script), (_, shown) = opening(page)
    variables = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    printed = subprocess.check_output(
        ["bash", "-ec", script], cwd=tmp_path, env=variables, text=True
    )
    printed_lines = set(map(str.strip, lines(printed)))
    assert [line for line in lines(shown) if line.strip() not in printed_lines | {""}] == []


def runnable(page):
    tried_already = opening(page)[0][1].replace("\\\n", " ") if is_self_contained(page) else ""
    return [
        command
        for command in commands(page)
        if command not in tried_already.splitlines() and not re.search("|".join(NEEDS), command)
    ]


@pytest.fixture
def workplace(bench, shared_data):
    """The files that the pages speak of. Returns a command that makes a run to look at."""
    folder = bench.folder
    for place in (folder, folder / "examples"):
        shutil.copytree(ROOT / "examples", place, dirs_exist_ok=True)
    shutil.copy(folder / "capitals.csv", folder / "questions.csv")
    write_jsonl(folder / "mine.jsonl", [{"prompt": "Write f.", "tests": "assert f() == 1"}])
    [agent] = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs" / "agents.md").read_text())
    (folder / "my_agent.py").write_text(agent)
    write_files(folder / "my_agent", {"main.py": LOOP_AGENT})
    task = ROOT / "bench" / "benchmarks" / "shell_tasks" / "tasks" / "count-errors"
    shutil.copytree(task, folder / "path" / "to" / "tasks" / task.name)
    for name in ("gsm8k", "mmlu", "bfcl", "tau2_bench", "cruxeval"):
        shutil.copytree(shared_data / "datasets" / name, folder / "datasets" / name)
    replies = [{"id": "HumanEval/53", "completion": "    return x + y\n"}]
    return ["run", "humaneval", "--model", f"replay:{write_jsonl(folder / 'r.jsonl', replies)}"]


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(runnable, PAGES)), ids=lambda page: page.name)
def test_commands_run(bench, serve, workplace, docker_api, page):
    others = {f"/v1{api.route}": api("###STOP###") for api in (ResponsesApi, MessagesApi)}
    endpoint = serve(lambda call: others[call.path](call) if call.path in others else "###STOP###")
    judge = serve(lambda call: "A")
    if page.name == "reports.md":
        for name in ("gpt-4", "gpt-3.5"):
            bench(*workplace, "--work-dir", f"outputs/{name}", "--no-timestamp")
    elif page.name in ("README.md", "runs.md"):
        bench("run", "humaneval", "--limit", 1, *endpoint.options)
    elif page.name == "scoring.md":
        facts = bench.folder / "datasets" / "simpleqa" / "simple_qa_test_set.csv"
        facts.parent.mkdir()
        facts.write_text("problem,answer\nWhat is the capital of Norway?,Oslo\n")

    for command in runnable(page):
        command = command.replace("http://127.0.0.1:8000/v1", endpoint.url)
        command = re.sub(r"http://127.0.0.1:8001/v1|(?<==)URL\b", judge.url, command)
        arguments = words(command.replace(" URL", f" {endpoint.url}"))
        if arguments[0] in ("run", "data"):
            arguments += ["--dataset-dir", "datasets"]
        if arguments[0] == "run" and not {"--rerun-review", "--problems"} & {*arguments}:
            arguments += ["--limit", 1]
        if arguments[:2] == ["show", "latest"] and page.name == "reports.md":
            bench(*workplace)
        bench(*arguments)
