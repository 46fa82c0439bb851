"""Generated tests and programs get the verdict, and each test the result, that pytest gives."""

import os
import random
import re
import subprocess
import sys

import pytest

from tests.support import generated_suites as generated
from tests.support.jobs import users_job

pytestmark = [
    pytest.mark.slow,
    pytest.mark.parametrize("sandbox_type", ["bubblewrap"], indirect=True),
]

# `SEEDS=1000 pytest ...` searches further.
SEEDS = range(int(os.environ.get("SEEDS", 40)))
_FAILS = {"FAILED", "ERROR"}


def run_plainly(folder, files, *arguments):
    """The code is the generator's own, so it needs no sandbox."""
    folder.mkdir()
    for name, text in files.items():
        (folder / name).write_text(text)
    variables = {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)


def test_test_files(sandbox, tmp_path):
    verdicts = set()
    for seed in SEEDS:
        chance = random.Random(seed)
        program, tests = generated.program(chance), generated.suite(chance)
        files = {**generated.FILES, "solution.py": program, "test_solution.py": tests}
        plain = run_plainly(tmp_path / str(seed), files, "-m", "pytest", "-v", "--tb=no")
        verdict = sandbox.run(users_job(program, tests, files=generated.FILES))
        assert verdict.passed == (plain.returncode == 0), (seed, verdict, plain.stdout)

        expected = {}
        for name, word in re.findall(r"(?m)^test_solution.py::(\S+) ([A-Z]+)", plain.stdout):
            if expected.get(name) != "failed":
                word = "failed" if word.removeprefix("SUB") in _FAILS else word.lower()
                expected[name] = {"xfail": "xfailed", "xpass": "xpassed"}.get(word, word)
        for name in re.findall(r"(?m)^SUBFAILED.* test_solution.py::(\S+)", plain.stdout):
            expected[name] = "failed"
        found = {test["name"]: test["status"].replace("error", "failed") for test in verdict.tests}
        assert found == expected, (seed, plain.stdout)
        verdicts.add(verdict.passed)
    assert verdicts == {True, False}


def test_scripts(sandbox, tmp_path):
    seen = set()
    for seed in SEEDS:
        chance = random.Random(seed)
        program = generated.program(chance).replace("from helpers import RATE", "RATE = 20")
        tests = generated.script(chance)
        files = {"solution.py": f"{program}\n{tests}"}
        plain = run_plainly(tmp_path / str(seed), files, "-c", "import solution")
        verdict = sandbox.run(users_job(program, tests))
        assert verdict.passed == (plain.returncode == 0), (seed, verdict, plain.stderr)
        seen |= {verdict.passed, verdict.details["tests_ran"]}
    assert seen == {True, False, "split", "one_process"}
