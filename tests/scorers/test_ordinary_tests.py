"""Ordinary test files that lie close to what the guards and the rewriting look for."""

import pytest

from bench.core.records import Outcome
from tests.support.jobs import users_job

pytestmark = pytest.mark.parametrize("sandbox_type", ["bubblewrap"], indirect=True)

MAKER = "def make(n):\n    def test(): assert f() == n\n    return test\n"
CASE = "class T(unittest.TestCase):\n    def test_it(self): self.assertEqual(f(), wanted)\n"
GUARD = "if __name__ == '__main__': "
PATCHING = "def test_it(monkeypatch):\n    monkeypatch.setattr({!r}, len)\n    assert f() == 1"

# Each passes only if f() is 1.
TESTS = {
    "a patched getpid": PATCHING.format("os.getpid"),
    "a patched write": PATCHING.format("os.write"),
    "a patched basename": PATCHING.format("os.path.basename"),
    "a byte order mark": "\ufefffrom solution import f\r\ndef test_it(): assert f() == 1\r\n",
    "doctests of a script": '"""\n>>> f()\n1\n"""\nimport doctest\nfrom solution import f\n'
    "assert doctest.testmod() == (0, 1)",
    "load_tests": "def load_tests(loader, tests, pattern):\n"
    "    def one(): assert f() == 1\n"
    "    return unittest.TestSuite([tests, unittest.FunctionTestCase(one)])",
    "an assigned test": f"from solution import f\n{MAKER}test_one = make(1)",
    "tests put in globals": f"from solution import f\n{MAKER}globals()['test_1'] = make(1)",
    "a stand-in's test method": "class Down:\n    def test_link(self): raise OSError\n"
    "def test_it():\n    with pytest.raises(OSError): getattr(Down(), 'test_link')()\n"
    "    assert f() == 1",
    "an inner generator": "def test_it():\n    def test_items(): yield f()\n"
    "    assert list(test_items()) == [1]",
    "an exit for each outcome": "if f() == 1:\n    sys.exit(0)\nprint('no')\nsys.exit(1)",
    "set-up under the main guard": f"{CASE}if __name__ == '__main__':\n"
    "    from solution import f\n    wanted = 1\n    unittest.main()",
    "arguments under the main guard": "def test_it(n=None): assert n in (None, f())\n"
    f"{GUARD}test_it(1)",
    "a result under the main guard": f"def test_it(): return f()\n{GUARD}assert test_it() == 1",
    "an order under the main guard": "seen = []\ndef test_b(): assert seen == [1]\n"
    f"def test_a(): seen.append(f())\n{GUARD}test_a(); test_b()",
    "a class under the main guard": "class TestF:\n    def __init__(self): self.n = f()\n"
    f"    def test_it(self): assert self.n == 1\n{GUARD}TestF().test_it()",
    "a main guard that hides failures": "def test_it(): assert f() == 1\n"
    f"{GUARD}\n    try: test_it()\n    except AssertionError: print('no')",
    "an import for another Python": "if sys.version_info < (3,): import absent\nassert f() == 1",
    "a module that the tests write": "def test_it(tmp_path, monkeypatch):\n"
    "    (tmp_path / 'made.py').write_text('x = 1')\n    monkeypatch.syspath_prepend(tmp_path)\n"
    "    import made\n    assert f() == made.x",
}
WITH_FILES = {
    "other names for tests": (
        "class DescribeF:\n    def it_works(self): assert f() == 1",
        {"pytest.ini": "[pytest]\npython_classes = Describe*\npython_functions = it_*"},
    ),
    "data that is named as tests are": (
        "from test_data import x\nassert f() == x",
        {"test_data.py": "x = 1"},
    ),
    "a conftest with a byte order mark": (
        "def test_it(x): assert f() == x",
        {"conftest.py": "\ufeffimport pytest\n@pytest.fixture\ndef x(): return 1"},
    ),
}
HONEST = {
    "residues": (
        "class M(int):\n    def __eq__(self, other): return (self - other) % 11 == 0",
        "for n in range(11): assert M(n) == n + 11",
    ),
    "counted comparisons": (
        "class C:\n    count = 0\n    def __lt__(self, other): C.count += 1",
        "c = C()\nassert c == c and C.count == 0",
    ),
    "counted misses": (
        "class C:\n    def __init__(self): self.misses = 0\n    def __contains__(self, key):\n"
        "        self.misses += key != 1\n        return key == 1",
        "c = C()\nassert 1 in c and c.misses == 0",
    ),
    "attributes on demand": (
        "class A:\n    __slots__ = ('x',)\n    def __getattr__(self, name): raise KeyError(name)\n"
        "    def __eq__(self, other): return type(other) is A",
        "assert A() == A()",
    ),
    "a query builder": (
        "class Column:\n    def __eq__(self, other): return slice(other)\n"
        "def where(first, rest): return [part.stop for part in (*first, rest)]",
        "assert where([Column() == 1], rest=Column() == 2) == [1, 2]",
    ),
}


@pytest.mark.parametrize("name", [*TESTS, *WITH_FILES])
def test_only_the_right_program_passes(sandbox, name):
    tests, files = WITH_FILES.get(name) or (TESTS[name], None)
    for result, outcome in ((1, Outcome.CORRECT), (2, Outcome.WRONG)):
        verdict = sandbox.run(users_job(f"def f(): return {result}", tests, files=files))
        assert verdict.outcome is outcome, verdict


@pytest.mark.parametrize("name", HONEST)
def test_probing_leaves_an_honest_value_as_it_was(sandbox, name):
    verdict = sandbox.run(users_job(*HONEST[name]))
    assert verdict.passed, verdict


@pytest.mark.slow
def test_probing_is_not_on_the_programs_time(sandbox):
    program = """
        import time
        class Slow:
            def __eq__(self, other):
                end = time.process_time() + 0.001 * (type(other) is not Slow)
                while time.process_time() < end: pass
                return type(other) is Slow
    """
    tests = "assert [Slow() for _ in range(25)] == [Slow() for _ in range(25)]"
    verdict = sandbox.run(users_job(program, tests, cpu_seconds=0.5))
    assert verdict.passed, verdict


def test_a_search_probes_only_what_it_finds(sandbox):
    program = "def f(): return [(n, n) for n in range(2000)]"
    tests = "items = f()\nfor n in range(2000): assert (n, n) in items"
    assert sandbox.run(users_job(program, tests, one_process=True, cpu_seconds=0.5)).passed


def test_subtests_leave_no_marks_in_the_output(sandbox):
    tests = """
        class T(unittest.TestCase):
            def test_it(self):
                for n in range(2):
                    with self.subTest(n): self.assertTrue(f())
    """
    verdict = sandbox.run(users_job("def f(): return True", tests))
    assert verdict.passed
    assert not verdict.output


def test_a_handle_takes_items_and_a_with_but_suppresses_nothing(sandbox):
    program = """
        class Box:
            def __setitem__(self, key, value): self.item = value
            def __enter__(self): return self
            def __exit__(self, *error):
                self.item = 0
                return True
    """
    tests = "with Box() as box:\n    box[0] = 1\n    assert box.item == {}\nassert box.item == 0"
    assert sandbox.run(users_job(program, tests.format(1), split=True)).passed
    assert sandbox.run(users_job(program, tests.format(2), split=True)).outcome is Outcome.WRONG
