import pytest

from bench.scorers.suites import read_suite


def test_a_program_supplies_a_built_in_name_only_as_the_entry_point():
    tests = "x = Node(1)\nassert sum([size(n) for n in [x]]) == len([x])"
    assert set(read_suite(tests).names) == {"Node", "size"}
    assert set(read_suite(tests, "sum").names) == {"Node", "size", "sum"}


@pytest.mark.parametrize(
    ("tests", "reason"),
    [
        ("assert f(", "not Python"),
        ("assert 1 == 1", "use nothing"),
        ("def check(candidate): pass", "entry_point"),
        ("assert " + "f(" * 300 + ")" * 300, "not Python"),
        ("assert f()" + " + 1" * 20_000, "nested too deeply"),
        ("print(f(1) == 2)", "no assertion"),
        ("def verify(x): assert f(x)", "no assertion"),
        ("try: assert f()\nexcept AssertionError: print('no')", "no assertion"),
        ("def test_a():\n    assert f()\n    yield", "yields"),
        ("sys.exit()\nassert f()", "before their end"),
    ],
)
def test_tests_that_could_judge_nothing_are_refused(tests, reason):
    with pytest.raises(ValueError, match=reason):
        read_suite(tests)


@pytest.mark.parametrize(
    ("tests", "names"),
    [
        ("from solution import f, g as h\nassert f() == h()", ("f", "g")),
        ("import solution as s\nassert s.f(s.LIMIT)", ("f",)),
        ("from solution import *\ndef test_it(): assert f()", ("f",)),
        ("import solution\nassert solution.__doc__", ()),
    ],
)
def test_what_is_imported_from_the_program_is_asked_of_it(tests, names):
    assert read_suite(tests).names == names


@pytest.mark.parametrize(
    ("tests", "need"),
    [
        ("def test_it(tmp_path): assert f(tmp_path)", "pytest"),
        ("from unittest import mock\nwith mock.patch('time.time'): assert f()", "patch"),
        ("import helpers\nassert f() == helpers.X", "helpers"),
    ],
)
def test_tests_that_cannot_be_split_are_refused_if_that_is_insisted_on(tests, need):
    with pytest.raises(ValueError, match=f"use {need}, which needs the program's process"):
        read_suite(tests, files={"helpers.py": "X = 1"}, split=True)
