import pytest

from bench import Grader

LOOK = """
import importlib.metadata, importlib.util, os, pytest
names = sorted(d.name.lower() for d in importlib.metadata.distributions())
assert {"pytest", "pluggy"} <= set(names), names
assert not importlib.metadata.entry_points(group="pytest11")
assert not any(map(importlib.util.find_spec, ["xdist", "pytest_timeout", "human_eval", "pydantic"]))
assert os.path.exists(pytest.__cached__)
"""
RUN = """
import subprocess
open("test_it.py", "w").write("def test_it(tmp_path): assert tmp_path.is_dir()")
done = subprocess.run(["pytest"], capture_output=True, text=True)
assert "1 passed" in done.stdout, done
"""


@pytest.mark.slow
def test_the_default_sandbox_has_pytest_and_none_of_its_plugins(sandbox_type):
    with Grader(sandbox_type=sandbox_type, sandbox_workers=1, timeout=20) as grader:
        for program in (LOOK, RUN):
            verdict = grader.grade(program + "print('ok')", cases=[("", "ok")])
            assert verdict.passed, verdict
