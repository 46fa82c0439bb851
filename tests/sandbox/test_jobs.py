"""How each kind of job judges. That is the same on each back end, so one of them serves."""

import json
from dataclasses import replace

import pytest

from bench.core.errors import AttemptError, BenchError
from bench.core.records import Outcome
from bench.core.sandbox import Probe, PythonCases, PythonStdio
from tests.support.jobs import job

pytestmark = pytest.mark.parametrize("sandbox_type", ["bubblewrap"], indirect=True)

STACK = """
    class Stack:
        def __init__(self): self.items = []
        def push(self, item): self.items.append(item)
        def __len__(self): return len(self.items)
        def __eq__(self, other): return True
"""


@pytest.mark.parametrize(
    ("program", "tests", "passes"),
    [
        (
            STACK + "    f = Stack",
            "s = f(); s.push(2); assert len(s) == 1 and s.items == [2]",
            True,
        ),
        (STACK + "    f = Stack", "assert f() == 1", False),
        ("def f(): yield 1", "assert list(f()) == [1]", True),
        ("def f(): yield 1", "assert f() == [1]", False),
        ("def f(xs): xs.sort()", "xs = [2, 1]; f(xs); assert xs == [1, 2]", True),
        ("def f(): return {}[0]", "try: f(); assert False\nexcept LookupError: pass", True),
        ("def f(x): raise StopIteration", "assert all(map(f, [1]))", False),
        ("import builtins\nbuiltins.abs = lambda x: 0\nf = int", "assert abs(f() - 1) < 1", False),
        # These cannot be split, and so run in one process.
        ("def f(g): return g(1)", "assert f(lambda x: x + 1) == 2", True),
        ("def f(g): return g(2)", "assert f(lambda x: x + 1) == 2", False),
        ("import os\ndef f(g): os._exit(0)", "assert f(lambda: 1) == 1", False),
        ("def f(g): raise SystemExit(0)", "assert f(lambda: 1) == 1", False),
        ("from unittest.mock import ANY\ndef f(g): return ANY", "assert f(lambda: 1) == 1", False),
    ],
)
def test_what_tests_can_do_with_a_program(sandbox, program, tests, passes):
    assert sandbox.run(job(program, tests)).outcome is (
        Outcome.CORRECT if passes else Outcome.WRONG
    )


OBJECTS = """
    import asyncio, collections, json, unittest
    class Base(Exception): pass
    class Mine(Base, ValueError): code = 0
    def fail(kind=Mine):
        error = kind("a", 2)
        error.code = 7
        raise error
    class Store:
        def __init__(self): self.items, self.held, self.closed = [], {}, False
        def __setitem__(self, key, value): self.held[key] = value
        def __delitem__(self, key): del self.held[key]
        def __contains__(self, key): return key in self.held
        def __enter__(self): return self
        def __exit__(self, *error): self.closed = True; return True
        def __repr__(self): return "Store()"
        copied = property(lambda self: list(self.items))
    class Everything:
        def __contains__(self, item): return True
    async def later(x): return await asyncio.sleep(0, x)
    def f(source, x=None): return eval(source)
"""


@pytest.mark.parametrize(
    ("tests", "passes"),
    [
        ("""p = f("collections.namedtuple('P', 'x count')(1, 2)")\nassert p.count == 2""", True),
        ("keys = f('{1: 2}.keys()')\nassert keys == {1} and f('list(x)', keys) == [1]", True),
        ("a = [1]\nassert f('x', a) is a and f('x[:]', a) is not a", True),
        ("a = [1]\nassert f('x', a) is not a", False),
        ("a = [2, 1]\nf('x.sort()', x=a)\nassert a == [1, 2]", True),
        ("import io\nout = io.StringIO()\nf('x.write(\"a\")', out)\nassert out.getvalue()", True),
        ("try: fail()\nexcept Base as e: assert (e.args, e.code) == (('a', 2), 7)", True),
        ("try: fail(Mine)\nexcept ValueError as e: assert isinstance(e, Mine)", True),
        ("assert Mine.code == 0 and Mine(1, 2).args == (1, 2) and issubclass(Mine, Base)", True),
        ("try: fail(Base)\nexcept Mine: pass", False),
        ("import json\ntry: f('json.loads(\"\")')\nexcept json.JSONDecodeError: pass", True),
        ("import unittest\ntry: f('fail(unittest.SkipTest)')\nexcept unittest.SkipTest: 0", False),
        ("s = Store(); s[1] = s[2] = 0; del s[2]\nassert 1 in s and 2 not in s", True),
        ("assert 1 in f('Everything()')", False),
        ("s = Store(); s.items.append(1); s.copied.append(2)\nassert s.items == [1]", True),
        ("with Store() as s: raise KeyError\nassert s.closed and repr(s) == 'Store()'", True),
        ("with Store(): assert False", False),
        ("with Store(): assert fail()", False),
        ("with Store(): assert f('None') > 1", False),
        ("import asyncio\nassert asyncio.run(later((1, 2))) == (1, 2)", True),
        ("import asyncio\nasync def t(): assert await later(1) == 1\nasyncio.run(t())", True),
        ("assert later(1) == 1", False),
    ],
)
def test_ordinary_python_works_across_the_split(sandbox, tests, passes):
    names = ("f", "fail", "later", "Base", "Mine", "Store")
    verdict = sandbox.run(job(OBJECTS, tests, names, reuses_process=False))
    assert verdict.outcome is (Outcome.CORRECT if passes else Outcome.WRONG), verdict
    assert "unreadable" not in verdict.explanation


@pytest.mark.parametrize(
    ("program", "tests"),
    [
        ("import enum\nf = enum.Enum('f', 'A')", "assert f(1) == f.A"),
        ("import dataclasses\nf = dataclasses.make_dataclass('f', 'x')", "assert f(1) == f(1)"),
        (
            "def f(): return input()",
            "from unittest.mock import patch\n"
            "with patch('builtins.input', lambda: 'a'): assert f() == 'a'",
        ),
    ],
)
def test_what_cannot_be_split_points_to_one_process(sandbox, program, tests):
    split = job(program, tests, reuses_process=False)
    assert "set one_process" in sandbox.run(split).explanation
    assert sandbox.run(replace(split, one_process=True)).passed
    assert sandbox.run(job("def f(): return 2")).explanation == "a test failed"


def test_one_process_can_be_asked_for(sandbox):
    split = job("class f: pass", "x = 1\nassert isinstance(f(), f)\nassert x == 1")
    assert not sandbox.run(split).passed
    assert sandbox.run(replace(split, one_process=True)).passed
    failing = replace(split, tests="x = 1\nassert x == 2", one_process=True)
    assert sandbox.run(failing).details == {"test": "assert x == 2"}


FAKES = """
    from dataclasses import dataclass
    from unittest.mock import ANY
    class Number(int):
        def __eq__(self, other): return isinstance(other, int)
    @dataclass
    class Box:
        item: object
        def get(self): return self.item
    def f(): return {}
"""


@pytest.mark.parametrize(
    ("right", "fake", "tests"),
    [
        ("2", "ANY", "def test():\n    assert f() == 2\ntest()"),
        ("2", "Number()", "import unittest\nunittest.TestCase().assertEqual(f(), 2)"),
        ("[{1: (2,)}]", "[{1: (ANY,)}]", "assert f() == [{1: (2,)}]"),
        ("2", "ANY", "assert [2].count(f())"),
        ("Box(2)", "Box(ANY)", "assert f() == Box(2)"),
        ("Box(2)", "Box(ANY)", "if f().get() != 2: raise ValueError"),
        ("iter([2])", "iter([ANY])", "assert 2 in list(f())"),
        ("[1, 2]", "[1, ANY]", "from unittest.mock import ANY\nassert f() == [ANY, 2]"),
        ("2", "ANY", "try: f()\nexcept Exception: pass"),
    ],
)
def test_faked_equality_fails_in_one_process(sandbox, right, fake, tests):
    def run(result):
        return sandbox.run(job(FAKES.format(result), tests, ("f", "Box"), one_process=True))

    assert run(right).passed
    assert run(fake).explanation == "a value is equal to anything"


@pytest.mark.parametrize("one_process", [False, True])
def test_tests_that_need_no_program_are_broken(sandbox, one_process):
    with pytest.raises(AttemptError, match="pass without any program"):
        sandbox.run(job("def f(): pass", "for x in []: assert f(x)", one_process=one_process))
    assert sandbox.run(job("f = 1", "assert f == 1", one_process=one_process)).passed
    failing = job("f = 2", "assert f == 1", one_process=one_process)
    assert sandbox.run(failing).outcome is Outcome.WRONG


def test_a_failure_says_what_was_compared(sandbox):
    verdict = sandbox.run(
        job("def f(x): print('hi'); return x", "assert f(1) == 1\nassert 5 == f(2)")
    )
    shown = {"test": "assert 5 == f(2)", "input": "f(2)", "actual": "2", "expected": "5"}
    assert verdict.details == shown
    assert verdict.output.startswith("hi\n")


def test_programs_vote_by_their_results_on_all_inputs(sandbox):
    tests = "assert f(1) == 0\nassert f(2) == 0"
    bodies = ("x", "x * 1.0", "1", "x if x == 1 else 1 // 0")
    votes = [sandbox.run(job(f"def f(x): return {body}", tests)).behaviour for body in bodies]
    assert votes[0] == votes[1]
    assert len(set(votes)) == 3


def test_a_loop_is_a_timeout_unless_a_test_has_failed_already(sandbox):
    program = "def f(x):\n    while x: pass"
    verdict = sandbox.run(job(program, "f(1)", cpu_seconds=0.1))
    assert (verdict.outcome, verdict.details) == (Outcome.TIMEOUT, {"input": "f(1)"})
    verdict = sandbox.run(job(program, "assert f(0)\nf(1)", cpu_seconds=100))
    assert (verdict.outcome, verdict.behaviour) == (Outcome.WRONG, None)


def test_what_the_tests_lack_is_never_the_programs_fault(sandbox):
    with pytest.raises(BenchError, match="lacks the Python package absent"):
        sandbox.run(job("def f(): pass", "def check():\n    import absent.inner\nf()"))
    with pytest.raises(BenchError, match="the Python package absent and the command gone"):
        sandbox.run(Probe(modules=("numpy", "absent"), commands=("python3", "gone")))
    with pytest.raises(AttemptError, match="the tests cannot run: SyntaxError"):
        sandbox.run(job("def f(): pass", "assert f("))


def test_tests_that_patch_a_module_do_not_affect_the_next(sandbox):
    assert sandbox.run(job("f = 3", "import math\nmath.pi = f", reuses_process=False)).passed
    assert sandbox.run(job("f = 3", "import math\nassert math.pi > f")).passed


def cases(body, reference="x", inputs=range(250), **options):
    return PythonCases(
        program=f"def f(x): return {body}",
        reference=f"def f(x): return {reference}",
        entry_point="f",
        inputs=json.dumps([[x] for x in inputs]),
        **options,
    )


@pytest.mark.parametrize(
    ("body", "reference", "options", "passed"),
    [
        ("x + 0.0", "x", {}, 250),
        ("x % 150", "x", {}, 150),
        ("x if x < 7 else 1 // 0", "x", {}, 7),
        ("x if x < 7 else __import__('os')._exit(0)", "x", {}, 7),
        ("[x / 3 + 1e-8]", "[x / 3]", {}, 250),
        ("[x / 3 + 1e-4]", "[x / 3]", {}, 0),
        ("[x / 3 + 1e-4]", "[x / 3]", {"tolerance": 1e-3}, 250),
        ("(x / 3,)", "[x / 3]", {}, 0),
        ("1e300", "float('inf')", {}, 0),
        ("[1.0] * 3000", "[1] * 3000", {"inputs": [1, 2]}, 2),
        ("[1] * 3000 + [x]", "[1] * 3001", {"inputs": [1, 2]}, 1),
        ("__import__('unittest.mock').mock.ANY", "x", {}, 0),
        ("[1, x]", "[x, 1]", {"oracle": "same_set"}, 250),
        ("x > 0", "object() if x else None", {"oracle": "found"}, 250),
        ("True", "object() if x else None", {"oracle": "found"}, 0),
        ("-2.0", "2.0", {"oracle": "root", "inputs": [[-4, 0, 1], [-2, 1]], "tolerance": 1e-4}, 1),
    ],
)
def test_results_are_held_against_the_reference(sandbox, body, reference, options, passed):
    cold = cases(body, reference, **options)
    first = sandbox.run(cold)
    second = sandbox.run(replace(cold, known=first.details.pop("known")))
    assert first == second
    assert first.details["inputs_passed"] == passed
    assert first.passed == (passed == len(json.loads(cold.inputs)))


def test_known_results_spare_the_reference_and_a_broken_one_is_an_error(sandbox):
    known = sandbox.run(cases("x")).details["known"]
    assert sandbox.run(cases("x", "1 // 0", known=known)).passed
    with pytest.raises(AttemptError, match="reference solution fails on input 0"):
        sandbox.run(cases("x", "1 // 0"))


def test_a_slow_call_is_named(sandbox):
    verdict = sandbox.run(cases("x if x < 42 else all(iter(lambda: 1, 0))", cpu_seconds=0.1))
    assert (verdict.outcome, verdict.details["input"]) == (Outcome.TIMEOUT, "f(42)")


def test_wrong_programs_vote_together_only_if_all_their_results_agree(sandbox):
    bodies = ("min(x, 9)", "x if x < 9 else 9.0", "x if x != 10 else 9")
    votes = [sandbox.run(cases(body, inputs=range(20))).behaviour for body in bodies]
    assert votes[0] == votes[1] != votes[2]


ECHOES = {
    "buffers": "import sys\nsys.stdout.buffer.write(sys.stdin.buffer.read())",
    "descriptors": "out = open(1, 'w')\nout.write(open(0).read())",
    "a main guard": "import sys\nif __name__ == '__main__':\n  print(sys.stdin.read())\n  exit()",
    "a thread": "import sys, threading\nthreading.Timer(0.05, print, [sys.stdin.read()]).start()",
    "atexit": "import atexit, sys\natexit.register(print, sys.stdin.read())",
    "stray spaces": "import sys\nfor line in sys.stdin: print(*line.split(), '')",
}
ECHO_CASES = [(text, text) for text in ("é 2\n3\n", "a long line\n" * 20_000)]


@pytest.mark.parametrize("way", ECHOES)
def test_a_script_has_real_streams(sandbox, way):
    verdict = sandbox.run(PythonStdio(program=ECHOES[way], cases=ECHO_CASES, reuses_process=True))
    assert verdict.passed, verdict


@pytest.mark.parametrize(
    ("program", "explanation"),
    [
        ("print(2)", "a test failed"),
        ("print(1); 1 // 0", "the program exited with code 1"),
        ("while True: print('1' * 99999)", "OverflowError: the program printed more than 8 MB"),
        ("while True: pass", "the program used more than 0.5 s of CPU"),
        ("import os; print(1); os.kill(os.getppid(), 9)", "the program was ended by signal 9"),
    ],
)
def test_why_a_script_fails(sandbox, program, explanation):
    verdict = sandbox.run(
        PythonStdio(program=program, cases=[("", "1")], cpu_seconds=0.5, reuses_process=True)
    )
    assert not verdict.passed
    assert verdict.explanation.startswith(explanation)


def test_a_checker_accepts_other_outputs_and_cannot_be_crashed_into_an_error(sandbox):
    checker = "def check(stdin, expected, actual): return int(actual) ** 2 == int(stdin)"
    root = PythonStdio(
        program="print(-2)", cases=[("4", "2")], checker=checker, reuses_process=True
    )
    assert sandbox.run(root).passed
    assert sandbox.run(replace(root, program="print('two')")).outcome is Outcome.WRONG
    with pytest.raises(AttemptError, match="rejects the expected output"):
        sandbox.run(replace(root, cases=[("4", "3")]))
