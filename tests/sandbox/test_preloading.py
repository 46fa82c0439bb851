"""An attempt is a fork of a process that has its libraries, and that has nothing else of note."""

import pytest

from bench.sandbox.guest.preloading import Servers
from tests.support.jobs import job


def printed(sandbox, program, **options):
    verdict = sandbox.run(job(f"{program}\ndef f(): return 1", **options))
    assert verdict.passed, verdict
    return verdict.output.strip()


def loaded_before(sandbox, imports, **options):
    """What the program finds imported before its first line."""
    look = "print(*sorted({'numpy', 'numpy.fft', 'pytest'}.intersection(EARLY)))"
    early = "from sys import modules\nEARLY = set(modules)"
    return printed(sandbox, f"{early}\n{imports}\n{look}", **options).split()


def test_a_job_finds_its_own_libraries_and_no_earlier_jobs(sandbox):
    for _ in range(2):
        assert loaded_before(sandbox, "from numpy import fft, zeros") == ["numpy", "numpy.fft"]
        assert loaded_before(sandbox, "import numpy as np") == ["numpy"]
        assert loaded_before(sandbox, "import math") == []
        assert loaded_before(sandbox, "import numpy", one_process=True) == ["numpy"]
    assert loaded_before(sandbox, "import os\nos.environ['A'] = 'b'\nimport numpy") == []


def test_each_attempt_has_fresh_random_state_and_untouched_libraries(sandbox):
    program = """
import random, numpy.random
print(numpy.random.rand(), random.random(), hasattr(numpy, "left"))
numpy.left = numpy.random.seed(1)
"""
    first, second = (printed(sandbox, program).split() for _ in range(2))
    assert first[0] != second[0]
    fixed = printed(sandbox, "import random\nprint(random.random())")
    assert first[1:] == second[1:] == [fixed, "False"]


@pytest.mark.parametrize(
    "harm", ["os.kill(pid, 9)", "os.kill(pid, 19)", "os.setpriority(0, pid, 9)"]
)
def test_harm_to_an_idle_server_reaches_no_later_attempt(sandbox, harm):
    look = "import numpy, os\nprint(os.getppid(), os.getpriority(0, 0))"
    pid, priority = printed(sandbox, look).split()
    sandbox.run(job(f"import os\npid = {pid}\n{harm}\ndef f(): return 1"))
    assert printed(sandbox, look).split()[1] == priority


@pytest.mark.slow
def test_the_number_of_servers_is_bounded(sandbox):
    parts = "fft ma polynomial random testing ctypeslib matlib typing strings rec char"
    for part in parts.split():
        printed(sandbox, f"import numpy.{part}")
    count = "import os\nprint(sum(map(str.isdigit, os.listdir('/proc'))))"
    assert int(printed(sandbox, count)) <= 4 + 8


@pytest.mark.parametrize(
    ("source", "libraries"),
    [
        ("import os, a.b as c  # d\nimport solution, helpers", ["a", "a.b"]),
        ("from a import (\n  b as c,\n  d,\n)\nfrom e import *", ["a", "e", "a.b", "a.d"]),
        ("from . import a\nimport a.__main__\ndef f():\n    import b", []),
        ("import a\nsys.path.append('x')\nimport b", ["a"]),
        ("from unittest import mock", ["unittest", "unittest.mock"]),
    ],
)
def test_which_libraries_are_preloaded(source, libraries):
    settings = {"standard_library": ["os", "unittest"], "processes": 128, "memory_bytes": 1 << 30}
    assert Servers(None, settings).libraries_in([source], {"solution", "helpers"}) == libraries
