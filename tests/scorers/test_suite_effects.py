import pytest

from bench.scorers.python_problem import PythonProblem


def reuses_process(tests, **more):
    problem = PythonProblem.read(tests=tests, **more)
    return problem.job("def f(*args): return 1", 3, 1 << 30).reuses_process


@pytest.mark.parametrize(
    "tests",
    [
        "assert f([1, {2: (3,)}]) == 1, 'why'",
        "assert math.isclose(f(), 1.0, rel_tol=1e-3)",
        "def check(candidate):\n    for n in range(3):\n        assert abs(candidate(n)) < 2",
        "assert all(f(n) in {1, 2} for n in sorted([2, 1]))",
    ],
)
def test_plain_tests_need_no_process_of_their_own(tests):
    assert reuses_process(tests, entry_point="f")


@pytest.mark.parametrize(
    "effect",
    [
        "import os",
        "import math, os",
        "import os as math",
        "from math import pi",
        "math.pi = 3",
        "del math.pi",
        "x = math.__loader__",
        "x = ().__class__",
        "x = (n for n in []).gi_frame",
        "__builtins__['len'] = 1",
        "x = open",
        "print(1)",
        "class A: pass",
        "def later():\n    try:\n        yield\n    finally:\n        pass",
    ],
)
def test_anything_that_could_outlast_them_gets_one(effect):
    assert not reuses_process(f"{effect}\nassert f() == 1")


def test_so_does_a_stub_which_runs_beside_them():
    assert not reuses_process(
        "assert f() == 1", entry_point="f", stub="import os\ndef f():\n    ''"
    )
