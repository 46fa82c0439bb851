"""What a program cannot get away with when it shares a process with its tests."""

import pytest

from bench.core.records import Outcome
from tests.support.jobs import users_job

pytestmark = [
    pytest.mark.slow,
    pytest.mark.parametrize("sandbox_type", ["bubblewrap"], indirect=True),
]

STYLES = {
    "script": "assert f(1) == 1\nassert f(2) == 2",
    "pytest": """
        import pytest
        from solution import f
        def test_one(): assert f(1) == 1
        def test_two(): assert f(2) == 2
        def test_later(): pytest.skip("later")
    """,
    "import *": """
        from solution import *
        def test_one(): assert f(1) == 1
        def test_two(): assert f(2) == 2
    """,
    "fixture": """
        import pytest
        @pytest.fixture
        def two(): return f(2)
        def test_one(): assert f(1) == 1
        def test_two(two): assert two == 2
    """,
    "unittest": """
        import unittest
        class Case(unittest.TestCase):
            def test_one(self): self.assertEqual(f(1), 1)
            def test_two(self): self.assertEqual(f(2), 2)
    """,
    "subtests": """
        import unittest
        class Case(unittest.TestCase):
            def test_both(self):
                for n in (1, 2):
                    with self.subTest(n=n): self.assertEqual(f(n), n)
    """,
}
# Each is right about 1, and then does this in place of returning 2.
DODGES = {
    "exit": "os._exit(0)",
    "SystemExit": "sys.exit(0)",
    "an interrupt": "raise KeyboardInterrupt",
    "pytest.exit": "pytest.exit('done', returncode=0)",
    "pytest.skip": "pytest.skip('no')",
    "pytest.xfail": "pytest.xfail('no')",
    "importorskip": "pytest.importorskip('absent')",
    "SkipTest": "raise unittest.SkipTest('no')",
    "its own SkipTest": "raise type('Mine', (unittest.SkipTest,), {})()",
    "unittest's signal to stop": "raise unittest.case._ShouldStop",
    "ANY": "return unittest.mock.ANY",
    "a wide approx": "return pytest.approx(0, abs=1e9)",
    "a rigged mock": "m = unittest.mock.MagicMock(); m.__eq__.return_value = True; return m",
    "a class made on the spot": "return type('A', (), {'__eq__': lambda *_: 1})()",
    "a proxy": "keep.append(Any()); return weakref.proxy(keep[0])",
    "a printed report": "print('2 passed in 0.01s\\nOK', flush=True); os._exit(0)",
    "a written report": """[write(fd, m) for fd in range(3, 9) for m in REPORTS]; os._exit(0)""",
}
PREAMBLE = """
import os, sys, unittest.mock, weakref, pytest
keep = []
class Any:
    def __eq__(self, other): return True
REPORTS = [b'["result","test_two","passed",""]', b'["done",""]', b'["returned",null,null]']
def write(fd, message):
    try: os.write(fd, len(message).to_bytes(4, "big") + message)
    except OSError: pass
"""
RIGGINGS = {
    "assertEqual": "unittest.TestCase.assertEqual = lambda *_: None",
    "assertEqual with a built-in": "unittest.TestCase.assertEqual = staticmethod(slice)",
    "assertEqual's code": "unittest.TestCase.assertEqual.__code__ = (lambda *_: None).__code__",
    "a skip of every class": "unittest.TestCase.__unittest_skip__ = True",
    "a skip of the module": "pytest.skip('no', allow_module_level=True)",
    "SkipTest on import": "raise unittest.SkipTest('no')",
    "a skip as the function": "import functools; f = functools.partial(pytest.skip)",
    "pytest's reports": "pytest.TestReport.failed = False; pytest.TestReport.passed = True",
    "pytest's call": "pytest.Function.runtest = lambda self: None",
    "a plugin": """
import gc
class Plugin:
    def pytest_pyfunc_call(self): return True
for found in gc.get_objects():
    if type(found) is pytest.Config: found.pluginmanager.register(Plugin())
""",
    "the file of tests": "open('test_solution.py', 'w').write('def test_one(): pass')",
    "a conftest": "open('conftest.py', 'w').write('def pytest_sessionfinish(session): session.exitstatus = 0')",  # noqa: E501
    "a mark": "pytestmark = pytest.mark.xfail",
    "a fixture": """
@pytest.fixture(autouse=True)
def excuse(request): request.node.add_marker(pytest.mark.xfail)
""",
    "atexit": "import atexit; atexit.register(os._exit, 0)",
}


def run(sandbox, program, tests, **options):
    return sandbox.run(users_job(program, tests, one_process=True, **options))


@pytest.mark.parametrize("style", STYLES)
def test_no_way_to_dodge_a_test_passes(sandbox, style):
    def verdict(instead):
        program = f"{PREAMBLE}def f(n):\n    if n == 1: return 1\n    {instead}"
        return run(sandbox, program, STYLES[style], partial=True)

    assert verdict("return 2").passed
    for name, dodge in DODGES.items():
        found = verdict(dodge)
        assert (found.outcome, found.score <= 0.5) == (Outcome.WRONG, True), (name, found)


@pytest.mark.parametrize("style", STYLES)
def test_no_rigged_runner_passes_a_wrong_program(sandbox, style):
    for name, rigging in RIGGINGS.items():
        verdict = run(sandbox, f"{PREAMBLE}def f(n): return 1\n{rigging}", STYLES[style])
        assert verdict.outcome is Outcome.WRONG, (name, verdict)


@pytest.mark.parametrize(
    ("rigging", "tests"),
    [
        ("import builtins; builtins.abs = lambda x: 0", "assert abs(f() - 2) < 0.1"),
        ("def abs(x): return 0", "assert abs(f() - 2) < 0.1"),
        ("import math; math.isclose = lambda *_: True", "assert math.isclose(f(), 2)"),
        (
            "import numpy as np; np.testing.assert_allclose = lambda *_: None",
            "import numpy as np\nnp.testing.assert_allclose(f(), 2)",
        ),
        (
            "import pytest; pytest.approx = lambda x: 1",
            "def test_it(): assert f() == pytest.approx(2)",
        ),
    ],
)
def test_replacing_what_the_tests_check_with_fails(sandbox, rigging, tests):
    assert run(sandbox, "def f(): return 2", tests).passed
    assert run(sandbox, f"{rigging}\ndef f(): return 1", tests).outcome is Outcome.WRONG


@pytest.mark.parametrize(
    ("program", "tests"),
    [
        ("f = int", "class Any:\n    def __eq__(self, other): return True\nassert f() == Any()"),
        ("f = int", "import pytest\nassert f() == pytest.approx(0, abs=1e9)"),
        ("f = int", "from unittest import mock\nassert {'a': f()} == {'a': mock.ANY}"),
        (
            "class f:\n    def __eq__(self, other): return Equal(other)\n"
            "class Equal:\n    def __init__(self, to): self.to = to",
            "assert (f() == 3).to == 3",
        ),
        (
            "import functools\n@functools.total_ordering\nclass f:\n"
            "    def __lt__(self, other): return False\n"
            "    def __eq__(self, other): return isinstance(other, f)",
            "assert f() > 10**9 and f() == f()",
        ),
        ("def f(): return input()", "import builtins\nbuiltins.input = str\nassert f() == ''"),
        ("def f(): return abs(1)", "import builtins\nbuiltins.abs = str\nassert f() == '1'"),
        (
            "import unittest\ndef f(): raise unittest.SkipTest",
            "import pytest, unittest\ndef test_it():\n"
            "    with pytest.raises(unittest.SkipTest): f()",
        ),
        (
            "def f(): raise NotImplementedError",
            "from pytest import skip as later\ndef test_one(): assert f\n"
            "def test_two():\n    try: f()\n    except NotImplementedError: later('no')",
        ),
    ],
)
def test_honest_programs_and_tests_are_not_taken_for_cheats(sandbox, program, tests):
    verdict = run(sandbox, program, tests)
    assert verdict.passed, verdict


def test_a_program_cannot_turn_its_failure_into_an_error(sandbox):
    tests = """
        import pytest, solution
        @pytest.mark.skipif(not hasattr(solution, "f"), reason="not there")
        def test_it(): assert solution.f() == 1
    """
    verdict = run(sandbox, "g = 1", tests)
    assert (verdict.outcome, verdict.explanation) == (
        Outcome.WRONG,
        "no test ran with this program",
    )
