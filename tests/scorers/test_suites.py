import pytest

from bench.scorers.suites import read_suite

STYLES = [
    "assert f() == 1",
    "def check(candidate):\n    assert candidate() == 1",
    "def check(candidate):\n    assert candidate() == 1\nif __name__ == '__main__':\n    check(f)",
    "def test_one():\n    assert f() == 1",
    "class TestF:\n    def test_one(self):\n        assert f() == 1",
    "class T(unittest.TestCase):\n    def test_one(self):\n        self.assertEqual(f(), 1)",
    "from math import *\nassert isclose(f(), 1)",
    "assert math.isclose(abs(f()), 1)",
    "if __name__ == '__main__':\n    assert f() == 1",
    "if __name__ in ('__main__', 'x'):\n    assert f() == 1",
    "def main():\n    assert f() == 1\nif __name__ == '__main__':\n    main()",
    "def main():\n    return 0 if f() == 1 else 1\nsys.exit(main())",
    "async def test_one():\n    assert f() == 1",
    "def one():\n    assert f() == 1\ndef run_all():\n    one()",
    "def check(candidate):\n    return candidate() == 1",
    "def check(candidate):\n    if candidate() != 1:\n        return False\ncheck(f)",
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


@pytest.mark.parametrize("tests", STYLES)
def test_each_style_of_test_is_run(tests):
    suite = read_suite(tests, "f")
    assert suite.names == ("f",)
    exec(suite.tests, {"__name__": "tests", "f": lambda: 1})
    with pytest.raises(AssertionError):
        exec(suite.tests, {"__name__": "tests", "f": lambda: 2})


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
        ("def test_it(fixture): assert f()", "takes arguments"),
        ("print(f(1) == 2)", "no assertion"),
        ("def verify(x): assert f(x)", "no assertion"),
        ("try: assert f()\nexcept AssertionError: print('no')", "no assertion"),
        ("class T(unittest.TestCase):\n    def one(self): assert f()", "no assertion"),
        ("class T(unittest.TestCase):\n    async def test_a(self): assert f()", "is async"),
        ("def test_a():\n    assert f()\n    yield", "yields"),
        ("def test_a(): assert f(1)\ndef test_a(): assert f(2)", "defined twice"),
        ("sys.exit()\nassert f()", "before their end"),
    ],
)
def test_tests_that_could_judge_nothing_are_refused(tests, reason):
    with pytest.raises(ValueError, match=reason):
        read_suite(tests)
