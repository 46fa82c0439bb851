"""Ordinary test files that lie close to what the guards and the rewriting look for."""

import pytest

from bench.core.records import Outcome
from bench.scorers.suites import read_suite
from tests.support.jobs import users_job

pytestmark = pytest.mark.parametrize("sandbox_type", ["bubblewrap"], indirect=True)

MAKER = "def make(n):\n    def test(): assert f() == n\n    return test\n"
CASE = "class T(unittest.TestCase):\n    def test_it(self): self.assertEqual(f(), wanted)\n"
GUARD = "if __name__ == '__main__': "
PATCHING = "def test_it(monkeypatch):\n    monkeypatch.setattr({!r}, len)\n    assert f() == 1"
MORE = "from solution import f\ndef test_more(): assert f() == 1"
PASSING = {"more/check_more.py": "def test_more(): pass"}
FAILING = "def test_failing(): assert False"
DOCTEST = ">>> from solution import f\n>>> f()\n1\n"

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
    "a comparison beside an assertion": "def test_it():\n    f() == 3\n    assert f() == 1",
    "a name that is put together": "from solution import *\n"
    "def test_it(): assert globals()[chr(102)]() == 1",
    "a fixture by its value": "def test_it(request):\n"
    "    assert request.getfixturevalue('tmp' + '_path') and f() == 1",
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
    "other names for files of tests": (
        "def test_it(): assert f()",
        {"pytest.ini": "[pytest]\npython_files = check_*.py", "check_more.py": MORE},
    ),
    "settings that leave out the problem's own file": (
        "def test_it(): assert f() == 1",
        {"pytest.ini": "[pytest]\npython_files = check_*.py\ntestpaths = more", **PASSING},
    ),
    "files that pytest passes over": (
        "def test_it(): assert f() == 1",
        {
            "conftest.py": "collect_ignore = ['data']",
            "data/test_one.py": FAILING,
            "build/test_two.py": FAILING,
        },
    ),
    "doctests of a module": (
        "def test_it(): assert f()",
        {"pytest.ini": "[pytest]\naddopts = --doctest-modules", "helper.py": repr(DOCTEST)},
    ),
    "doctests in a text": ("def test_it(): assert f()", {"test_more.txt": DOCTEST}),
    "tests that a conftest deselects": (
        f"def test_it(): assert f() == 1\n{FAILING}",
        {
            "conftest.py": "import pytest\n@pytest.hookimpl(wrapper=True)\n"
            "def pytest_collection_modifyitems(items):\n    yield\n    del items[1:]"
        },
    ),
    "a conftest with a byte order mark": (
        "def test_it(x): assert f() == x",
        {"conftest.py": "\ufeffimport pytest\n@pytest.fixture\ndef x(): return 1"},
    ),
}
SPAWNS = (
    "import multiprocessing\ndef f(g=None):\n"
    "    with multiprocessing.get_context('spawn').Pool(1) as p: return p.apply(g or h, [{}])\n"
)
# Each program is right with 1 in its braces.
PROGRAMS = {
    "a class of the tests": (
        "def f(): return Node({})",
        "class Node:\n    def __init__(self, n): self.n = n\nassert f().n == 1",
    ),
    "a function for the program to call": (
        "def f(): return is_bad({})",
        "def is_bad(n): return n == 1\ndef test_it(): assert f()",
    ),
    "a named tuple of the tests": (
        "def f(): return Contestant({})",
        "try: from collections import namedtuple\nexcept ImportError: pass\n"
        "Contestant = namedtuple('Contestant', 'n')\nassert f().n == 1",
    ),
    "a test under its decorator": (
        "def f(): return {}\ndef wrapped(test): return lambda: test()",
        "from solution import *\ndef test_one(): pass\n@wrapped\ndef test_two(): assert f() == 1",
    ),
    "an object of the tests in a new process": (
        SPAWNS,
        "from solution import f\nclass Job:\n    def __call__(self, n): return n\n"
        "def test_it():\n    job = Job()\n    assert f(job) == 1",
    ),
    "an import of the tests": (
        "def f(): return floor({})",
        "from math import floor\nassert f() == 1",
    ),
    "a class with its module's name": (
        "from datetime import datetime\ndef f(): return datetime(2020, 1, {})",
        "assert f() == datetime.fromisoformat('2020-01-01')",
    ),
    "a variable with a module's name": (
        "queue = []\ndef f(): queue.append({})",
        "f()\nassert queue.pop() == 1",
    ),
    "its own file": ("def f(): return len(open(__file__).read({}))", "assert f() == 1"),
    "its function in a new process": (f"{SPAWNS}def h(n): return n", "assert f() == 1"),
    "a function of the tests in a new process": (
        SPAWNS,
        "import math\nfrom solution import f\nSCALE = 3\n"
        "def g(n): return math.floor(n * SCALE)\ndef test_it(): assert f(g) == 3",
    ),
    "an interrupt": (
        "import signal\ndef f():\n    try: signal.raise_signal(signal.SIGINT)\n"
        "    except KeyboardInterrupt: return {}",
        "assert f() == 1",
    ),
    "its user's name": (
        "import getpass\ndef f(): return getpass.getuser() and {}",
        "assert f() == 1",
    ),
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_program_has_what_it_would_have_under_python(sandbox, name):
    program, tests = PROGRAMS[name]
    for result, outcome in ((1, Outcome.CORRECT), (2, Outcome.WRONG)):
        verdict = sandbox.run(users_job(program.format(result), tests))
        assert verdict.outcome is outcome, verdict


@pytest.mark.parametrize(
    ("program", "tests"),
    [
        ("def f(): return wanted", "wanted = [7]\nassert f() == wanted"),
        ("def f(): return model()", "def model(): return 7\nassert f() == model()"),
        ("def f(): return math.floor(7)", "import math\nfrom solution import f\nassert f() == 7"),
        (
            "import multiprocessing\ndef f(g): return 7 * ('7' in open('test_solution.py').read())",
            "def g(): pass\ndef model(): return 7\ndef test_it(): assert f(g) == model() == 7",
        ),
    ],
)
def test_a_program_is_given_no_more_of_the_tests(sandbox, program, tests):
    assert sandbox.run(users_job(program, tests)).outcome is Outcome.WRONG


@pytest.mark.parametrize("name", [*TESTS, *WITH_FILES])
def test_only_the_right_program_passes(sandbox, name):
    tests, files = WITH_FILES.get(name) or (TESTS[name], None)
    for result, outcome in ((1, Outcome.CORRECT), (2, Outcome.WRONG)):
        verdict = sandbox.run(users_job(f"def f(): return {result}", tests, files=files))
        assert verdict.outcome is outcome, verdict


@pytest.mark.filterwarnings("error")
def test_a_doubtful_escape_changes_no_verdict(sandbox):
    program = r"def f(): return re.findall('\d', 'a1')"
    tests = "import re\n" + r"assert f() == re.findall('\d', '1')"
    assert sandbox.run(users_job(program, tests)).passed


def test_what_a_script_prints_in_one_process_is_kept(sandbox):
    job = users_job("def f(): print('a')", "assert f() is None", one_process=True)
    assert [sandbox.run(job).output for _ in range(20)] == ["a\n"] * 20


def test_a_modules_namesake_stays_out_of_what_a_run_stores(sandbox):
    """The prompt lists the names, and a resume refuses another prompt."""
    tests = "assert f() == datetime.now()"
    assert read_suite(tests) == (f"import datetime\n{tests}\n", ("f",))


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
