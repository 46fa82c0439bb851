"""Tests as users write them get the verdict that Python or pytest would give."""

import ast
from dataclasses import replace

import pytest
from human_eval.data import read_problems

from bench.core.errors import AttemptError, BenchError
from bench.core.records import Outcome
from tests.support.jobs import users_job

on_one_back_end = pytest.mark.parametrize("sandbox_type", ["bubblewrap"], indirect=True)


@pytest.fixture
def grade(sandbox):
    return lambda *args, **options: sandbox.run(users_job(*args, **options))


def statuses(verdict):
    return {test["name"]: test["status"] for test in verdict.tests}


@on_one_back_end
@pytest.mark.parametrize(
    ("program", "tests", "way"),
    [
        ("def f(x): return [x]", "assert f(1) == [1] and f(None)[0] is None", "split"),
        (
            "def f(x): return x",
            "from solution import f\nfor n in (1, 2): assert f(n) == n",
            "split",
        ),
        ("def f(x): return x / 3", "def check(c):\n    assert math.isclose(c(3), 1)", "split"),
        (
            "def f(n):\n    out = []\n    def go(k): return k and (out.append(k), go(k - 1))\n"
            "    go(n)\n    return out",
            "got = f(2)\nassert got == [2, 1]",
            "split",
        ),
        ("def f(x): return iter(x)", "assert list(f([1])) == [1]", "one_process"),
        ("def f(x): x.sort()", "x = [2, 1]\nf(x)\nassert x == [1, 2]", "one_process"),
        ("def f(g): return g()", "assert f(lambda: 1) == 1", "one_process"),
        ("def f(x): return x", "x = (1,)\nassert f(x) is x", "one_process"),
        ("def f(x): return x[:]", "x = [float('nan')]\nassert f(x) == x", "one_process"),
        ("def f(x): raise KeyError", "try: f(1); assert 0\nexcept KeyError: pass", "one_process"),
        (
            "import sys\nsys.set_int_max_str_digits(0)\ndef f(n): return 10**n",
            "assert len(str(f(5000))) == 5001",
            "one_process",
        ),
        (
            "def f(n): return (f(n - 1),) if n else ()",
            "x = ()\nfor _ in range(500): x = (x,)\nassert f(500) == x",
            "one_process",
        ),
    ],
)
def test_only_plain_calls_on_plain_data_are_split(grade, program, tests, way):
    verdict = grade(program, tests, entry_point="f")
    assert (verdict.passed, verdict.details) == (True, {"tests_ran": way})


@on_one_back_end
@pytest.mark.parametrize(
    ("right", "wrong", "tests"),
    [
        (
            "def f(x): return [x]",
            "def f(x, out=[]):\n    out[:] = [x]\n    return out",
            "a = f(1)\nb = f(2)\nassert (a, b) == ([1], [2])",
        ),
        (
            "def f(): return [[0] for _ in 'ab']",
            "def f(): return [[0]] * 2",
            "grid = f()\ngrid[0][0] = 1\nassert grid == [[1], [0]]",
        ),
        (
            "def keep(x):\n    global held\n    held = x[:]\ndef get(): return tuple(held)",
            "def keep(x):\n    global held\n    held = x\ndef get(): return tuple(held)",
            "x = [1]\nkeep(x)\nx.append(2)\nassert get() == (1,)",
        ),
        (
            "def f(): return {'a': 1}",
            "import collections\ndef f(): return collections.defaultdict(int, a=1)",
            "assert type(f()) is dict",
        ),
        (
            "n = 5\ndef f():\n    global n\n    n += 1",
            "n = 5\ndef f(): pass",
            "n = 0\nf()\nassert n == 1",
        ),
        ("LIMIT = 1\ndef f(): return LIMIT", "def f(): return 1", "LIMIT = 5\nassert f() == 5"),
        (
            "def check(n): return n > 0\ndef f(n): return check(n)",
            "def f(n): return False",
            "def check(g): assert g(1)\ncheck(f)",
        ),
        *(
            (
                "def g(): return 1\ndef f(): return g()",
                "def g(): return 1\ndef f(): return 1",
                f"from unittest.mock import patch\n"
                f"def test_it():\n    with patch({name}, return_value=2): assert f() == 2",
            )
            for name in ("'solution.g'", "'__main__.g'", "f'{__name__}.g'")
        ),
        (
            "print(int(input()) + 1)",
            "print(input())",
            "import subprocess, sys\n"
            "done = subprocess.run([sys.executable, 'solution.py'], input=b'1', stdout=-1)\n"
            "assert done.stdout == b'2\\n'",
        ),
        (
            "def f(): return 1\ndef test_mine(): assert False",
            "def f(): return 2\ndef test_mine(): pass",
            "from solution import *\ndef test_it(): assert f() == 1",
        ),
    ],
)
def test_what_the_split_would_hide_is_seen(grade, right, wrong, tests):
    verdict = grade(right, tests)
    assert verdict.passed, verdict
    assert grade(wrong, tests).outcome is Outcome.WRONG


STYLES = [
    "assert f() == 1",
    "def check(candidate):\n    assert candidate() == 1",
    "def check(candidate):\n    assert candidate() == 1\nif __name__ == '__main__':\n    check(f)",
    "def test_one():\n    assert f() == 1",
    "def test_one():\n    f() == 1",
    "def test_one():\n    return f() == 1",
    "class TestF:\n    def test_one(self):\n        assert f() == 1",
    "class T(unittest.TestCase):\n    def test_one(self):\n        self.assertEqual(f(), 1)",
    "from math import *\nassert isclose(f(), 1)",
    "from __future__ import annotations\nassert math.isclose(abs(f()), 1)",
    "if __name__ == '__main__':\n    assert f() == 1",
    "if __name__ in ('__main__', 'x'):\n    assert f() == 1",
    "def main():\n    assert f() == 1\nif __name__ == '__main__':\n    main()",
    "def main():\n    return 0 if f() == 1 else 1\nsys.exit(main())",
    "async def test_one():\n    assert f() == 1",
    "def one():\n    assert f() == 1\ndef run_all():\n    one()",
    "def check(candidate):\n    return candidate() == 1",
    "def check(candidate):\n    if candidate() != 1:\n        return False\ncheck(f)",
    "def test_one(): assert f()\ndef check(candidate): assert candidate() == 1",
    "def test_one(): assert f()\nif __name__ == '__main__':\n    test_one()\n    assert f() == 1",
    "def test_case(n): assert f() == n\ntest_case(1)",
    "def test_case(n): assert f() == n\ndef test_all(): test_case(1)",
    "def test_case(n): assert f() == n\nif __name__ == '__main__': test_case(1)",
    "f() == 1",
    "assert f() == 1\nsys.exit(0)",
    "assert f() == 1\nraise SystemExit",
    "class TestF:\n    def setup_method(self): self.x = f()\n"
    "    async def test_one(self): assert self.x == 1",
    "from unittest import TestCase, main, skip\nclass Base(TestCase):\n    @classmethod\n"
    "    def setUpClass(cls): cls.x = f()\nclass T(Base):\n"
    "    def test_one(self): self.assertEqual(self.x, 1)\n"
    "    @skip('no')\n    def test_two(self): self.fail()\nmain()",
    "class T(unittest.IsolatedAsyncioTestCase):\n    async def test_one(self): assert f() == 1",
]


@on_one_back_end
@pytest.mark.parametrize(
    "way", ["usual", pytest.param("split", marks=pytest.mark.slow), "no pytest"]
)
def test_each_style_of_test_is_run(sandbox, way):
    for tests in STYLES:
        for result, outcome in ((1, Outcome.CORRECT), (2, Outcome.WRONG)):
            job = users_job(
                f"def f(): return {result}", tests, entry_point="f", split=way == "split"
            )
            if way == "no pytest" and job.runner == "any":
                job = replace(job, runner="unittest")
            verdict = sandbox.run(job)
            assert verdict.outcome is outcome, (tests, verdict)
            assert way != "split" or verdict.details["tests_ran"] == "split"


SUITE = """
    import pytest
    from solution import f
    @pytest.mark.parametrize("n", [1, 2, 3])
    def test_f(n, offset):
        print("trying", n)
        assert f(n) == n + offset
    @pytest.mark.skip(reason="later")
    def test_skipped(): pass
    @pytest.mark.xfail
    def test_known(): assert f(1) == 0
    class TestMore:
        def test_set_up(self, made): pass
"""
FILES = {
    "conftest.py": "import pytest, solution\nfrom data.more import OFFSET\n"
    "@pytest.fixture\ndef offset(): return OFFSET\n"
    "@pytest.fixture\ndef made(): return solution.f(9)\n",
    "data/more.py": "OFFSET = int(open('data/offset.txt').read())",
    "data/offset.txt": "10",
    "test_more.py": "from solution import f\ndef test_zero(): assert f(0) == 10",
}


def test_every_test_has_its_own_result(grade):
    program = "def f(n): return 1 // (9 - n) * 0 + (n + 10 if n != 2 else 0)"
    verdict = grade(program, SUITE, files=FILES, partial=True)
    assert verdict.tests == [
        {"name": "test_more.py::test_zero", "status": "passed"},
        {"name": "test_f[1]", "status": "passed"},
        {"name": "test_f[2]", "status": "failed", "message": "expected 12, got 0"},
        {"name": "test_f[3]", "status": "passed"},
        {"name": "test_skipped", "status": "skipped", "message": "later"},
        {"name": "test_known", "status": "xfailed"},
        {
            "name": "TestMore::test_set_up",
            "status": "error",
            "message": "ZeroDivisionError: integer division or modulo by zero",
        },
    ]
    assert verdict.details["test"] == "assert f(n) == n + offset"
    assert (verdict.score, verdict.output) == (3 / 5, "trying 1\ntrying 2\ntrying 3\n")
    assert grade(program, SUITE, files=FILES).score == 0
    assert grade("def f(n): return n + 10", SUITE, files=FILES, partial=True).score == 1


@on_one_back_end
@pytest.mark.parametrize(
    ("fixture", "use"),
    [
        ("cache", "cache.set('a/b', 1)"),
        ("doctest_namespace", "doctest_namespace['a'] = 1"),
        ("monkeypatch", "monkeypatch.setenv('A', 'b')"),
        ("record_property", "record_property('a', 1)"),
        ("recwarn", "assert not recwarn"),
        ("request", "assert request.node.fspath and request.config.rootdir"),
        *([("subtests", "with subtests.test(): pass")] if pytest.version_tuple >= (9,) else []),
        ("tmp_path_factory", "tmp_path_factory.mktemp('a')"),
        ("tmpdir", "tmpdir.join('a').write('b')"),
    ],
)
def test_each_of_pytests_own_fixtures_is_there_when_it_is_named(grade, fixture, use):
    verdict = grade("f = int", f"def test_it({fixture}):\n    {use}\n    assert f() == 0")
    assert verdict.passed, verdict


SHAPES = {
    "asserts": "\n".join(f"assert f({n}) == {n}" for n in range(4)),
    "steps": "\n".join(f"got = f({n})\nassert got == {n}" for n in range(4)),
    "functions": "\n".join(f"def test_{n}(): assert f({n}) == {n}" for n in range(4)),
}


@pytest.mark.slow
@on_one_back_end
@pytest.mark.parametrize("options", [{}, {"one_process": True}, {"split": True}], ids=str)
@pytest.mark.parametrize("shape", SHAPES)
def test_partial_credit_runs_every_test(grade, shape, options):
    faults = {"return 9": "failed", "1 / 0": "failed", "os._exit(0)": "failed"}
    for fault, status in {**faults, "while True: pass": "timeout"}.items():
        program = f"import os\ndef f(n):\n    if n != 1: return n\n    {fault}"
        verdict = grade(program, SHAPES[shape], partial=True, cpu_seconds=0.3, **options)
        assert [*statuses(verdict).values()] == ["passed", status, "passed", "passed"], verdict
        assert (verdict.score, verdict.outcome is Outcome.TIMEOUT) == (0.75, status == "timeout")
    assert grade("f = (", SHAPES[shape], partial=True, **options).score == 0


@on_one_back_end
@pytest.mark.parametrize("one_process", [False, True])
def test_an_assertion_in_a_loop_counts_by_its_turns(grade, one_process):
    tests = "for n in range(10): assert f(n) == n"
    verdict = grade("def f(n): return n % 8", tests, partial=True, one_process=one_process)
    assert verdict.score == pytest.approx(0.8)
    assert verdict.tests[0]["message"] == "2 of 10 times, first: expected 8, got 0"
    quits = "import os\ndef f(n): return n if n < 9 else os._exit(0)"
    assert grade(quits, tests, partial=True, one_process=one_process).score == 0


@on_one_back_end
def test_programs_vote_by_their_tests_results(grade):
    bodies = ("n", "n + 0", "0", "n * 0", "n * 2")
    votes = [grade(f"def f(n): return {body}", SHAPES["functions"]).behaviour for body in bodies]
    assert [votes.index(vote) for vote in votes] == [0, 0, 2, 2, 4]
    ways = [grade(f"def f(): return {x}", "assert list(f()) == []") for x in ("[]", "iter([])")]
    assert ways[0].behaviour == ways[1].behaviour
    assert ways[0].details != ways[1].details


@on_one_back_end
@pytest.mark.parametrize(
    ("tests", "files", "cause"),
    [
        ("def test_it(absent): assert f()", {}, "there is no fixture 'absent'"),
        ("def test_it(): pytest.skip('later'); f()", {}, "no test ran: later"),
        ("pytest.importorskip('absent')\ndef test_it(): f()", {}, "no test ran: could not import"),
        ("1 / 0\nfrom solution import f\ndef test_it(): f()", {}, "ZeroDivisionError"),
        ("def test_it(): f()", {"conftest.py": "1 / 0"}, "no test ran"),
        ("def test_it(): f()", {"pytest.ini": "[pytest]\naddopts = --absent"}, "no test ran"),
        ("import os\nfor x in []: assert f(x)", {}, "pass without any program"),
    ],
)
def test_tests_that_never_ran_are_no_verdict_on_the_program(grade, tests, files, cause):
    with pytest.raises(AttemptError, match=cause):
        grade("def f(): return 1", tests, files=files)


@on_one_back_end
def test_a_package_that_the_tests_lack_is_named(grade):
    with pytest.raises(BenchError, match="lacks the Python package absent"):
        grade("f = int", "def test_it(): f()", files={"conftest.py": "import absent"})


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize(
    "change",
    [
        "math.pi += 1",
        "del math.isclose",
        "math.pi: float = 3",
        "vars(math).update(pi=3)",
        "__import__('builtins').len = None",
        "__import__('sys').setrecursionlimit(30)",
    ],
)
def test_no_job_affects_the_next(grade, change, split):
    grade("f = int", f"import math\nassert f() == 0\n{change}", split=split)
    program = "import math\ndef f(n): return f(n - 1) if n else math.pi"
    tests = "import math\nassert math.isclose(f(len('x' * 99)), math.pi) and math.pi == f(0) > 3.14"
    assert grade(program, tests, split=split).passed


def test_humanevals_tests_can_leave_nothing_in_the_process_that_they_reuse():
    """They assign only to their own names, and each job seeds `random` anew."""
    for problem in read_problems().values():
        for node in ast.walk(ast.parse(f"{problem['prompt']}\n{problem['test']}")):
            if isinstance(node, ast.Import | ast.ImportFrom):
                modules = {getattr(node, "module", None) or alias.name for alias in node.names}
                assert modules <= {"copy", "math", "random", "string", "typing"}
            elif isinstance(node, ast.Attribute):
                assert isinstance(node.ctx, ast.Load)
                assert not node.attr.startswith("_")
            elif isinstance(node, ast.Name):
                assert node.id not in ("setattr", "delattr", "vars", "globals", "exec", "open")
