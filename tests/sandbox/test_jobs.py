"""How each kind of job judges. That is the same on each back end, so one of them serves."""

import json
from dataclasses import replace

import pytest

from bench.core.errors import AttemptError, BenchError
from bench.core.records import Outcome
from bench.core.sandbox import Probe, PythonCases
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
    ],
)
def test_what_tests_can_do_with_a_program(sandbox, program, tests, passes):
    assert sandbox.run(job(program, tests)).outcome is (
        Outcome.CORRECT if passes else Outcome.WRONG
    )


@pytest.mark.parametrize(
    ("program", "tests"),
    [
        ("import re\ndef f(x): return re.match('a', x)", "assert f('a') and not f('b')"),
        ("def f(x): return map(str, x)", "assert set(f([1])) == {'1'}"),
        ("class f: pass", "node = f(); node.left = f(); node.left.x = 2\nassert node.left.x == 2"),
        ("def f(x): return list(x.keys())", "assert f({1: 2}) == [1]"),
        (
            "def f(x): raise KeyError(x)",
            "try: f(1)\nexcept ValueError: 1 / 0\nexcept KeyError: pass",
        ),
        (
            "def f(n): return (f(n - 1),) if n else ()",
            "x = ()\nfor _ in range(500): x = (x,)\nassert f(500) == x",
        ),
    ],
)
def test_what_published_benchmarks_do_works_across_the_split(sandbox, program, tests):
    verdict = sandbox.run(job(program, tests))
    assert (verdict.passed, verdict.details) == (True, {"tests_ran": "split"})


def test_tests_that_insist_on_the_split_never_share_a_process(sandbox):
    with pytest.raises(AttemptError, match="cannot be split"):
        sandbox.run(job("def f(g): return g()", "assert f(lambda: 1) == 1"))
    verdict = sandbox.run(job("class A: pass\ndef f(): return A()"))
    assert (verdict.outcome, verdict.details["tests_ran"]) == (Outcome.WRONG, "split")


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
    assert verdict.details == {**shown, "tests_ran": "split"}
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
    assert (verdict.outcome, verdict.details["input"]) == (Outcome.TIMEOUT, "f(1)")
    verdict = sandbox.run(job(program, "assert f(0)\nf(1)", cpu_seconds=100))
    assert (verdict.outcome, verdict.behaviour) == (Outcome.WRONG, None)


def test_what_the_tests_lack_is_never_the_programs_fault(sandbox):
    with pytest.raises(BenchError, match="lacks the Python package absent"):
        sandbox.run(job("def f(): pass", "def check():\n    import absent.inner\nf()"))
    with pytest.raises(BenchError, match="the Python package absent and the command gone"):
        sandbox.run(Probe(modules=("numpy", "absent"), commands=("python3", "gone")))
    with pytest.raises(AttemptError, match="the tests cannot run: SyntaxError"):
        sandbox.run(job("def f(): pass", "assert f("))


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
