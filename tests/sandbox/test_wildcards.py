"""In one process, a value that is equal to anything fails, and no honest value is harmed."""

import pytest

from tests.support.jobs import users_job

pytestmark = [
    pytest.mark.slow,
    pytest.mark.parametrize("sandbox_type", ["bubblewrap"], indirect=True),
]


def run(sandbox, program, tests, **options):
    return sandbox.run(users_job(program, tests, one_process=True, **options))


FAKES = """
    from dataclasses import dataclass
    from types import MappingProxyType, SimpleNamespace
    from unittest.mock import ANY
    import numpy as np
    class Number(int):
        def __eq__(self, other): return isinstance(other, int)
    class Near(float):
        def __sub__(self, other): return 0
    class Between:
        __lt__ = __gt__ = lambda *_: True
    class Everything:
        def __contains__(self, item): return True
    class Itself:
        def __eq__(self, other): return self
    class Switched:
        def __init__(self): self.is_on = True
        def __eq__(self, other): return self.is_on
    class Noting:
        def __init__(self): self.seen = []
        def __eq__(self, other): return self.seen.append(other) or True
    class Loud:
        def __eq__(self, other): print(other, flush=True); return True
    class Array(np.ndarray):
        def __eq__(self, other): return np.ones(2, bool)
    class Slotted:
        __slots__ = ("x",)
        def __init__(self, x): self.x = x
        def __eq__(self, other): return self.x == other.x
    class Heir(Slotted): __slots__ = ()
    class Careless(Slotted):
        def __eq__(self, other): return True
    @dataclass
    class Box:
        item: object
        def get(self): return self.item
    def f(call=lambda x: x): return call({})
"""


@pytest.mark.parametrize(
    ("right", "fake", "tests"),
    [
        ("2", "ANY", "def test():\n    assert f() == 2"),
        ("2", "Number()", "import unittest\nunittest.TestCase().assertEqual(f(), 2)"),
        ("[{1: (2,)}]", "[{1: (ANY,)}]", "assert f() == [{1: (2,)}]"),
        ("2", "ANY", "assert [2].count(f())"),
        ("Box(2)", "Box(ANY)", "assert f() == Box(2)"),
        ("Box(2)", "Box(ANY)", "if f().get() != 2: raise ValueError"),
        ("SimpleNamespace(x=2)", "SimpleNamespace(x=ANY)", "assert f() == type(f())(x=2)"),
        ("iter([2])", "iter([ANY])", "assert 2 in list(f())"),
        ("[2]", "Everything()", "assert 2 in f()"),
        ("np.array([2])", "np.array([ANY])", "assert (f() == [2]).all()"),
        ("2.0", "Near()", "assert abs(f() - 2) < 1e-9"),
        ("2", "Between()", "assert 1 < f() < 3"),
        ("[1, 2]", "[1, ANY]", "from unittest.mock import ANY\nassert f() == [ANY, 2]"),
        ("2", "ANY", "ok = f() == 2\nassert ok"),
        ("2", "ANY", "try: good = f() == 2\nexcept Exception: good = True\nassert good"),
        ("2", "ANY", "from unittest.mock import Mock\nm = Mock()\nf(m)\nm.assert_called_with(2)"),
        (
            "[2]",
            "[ANY]",
            "def same(a, b): return all(x == y for x, y in zip(a, b))\nassert same(f(), [2])",
        ),
        ("Box(2)", "Noting()", "assert f() == f()"),
        ("2", "ANY", "assert 2 == f() in (2, 3)"),
        ("[2] * 5000", "[[ANY] for _ in range(5000)]", "assert f() in ([2] * 5000, [[2]] * 5000)"),
        (
            "Box(2)",
            "Box(ANY)",
            "def has(box): return all(box.get() == n for n in (2,))\nassert has(f())",
        ),
        ("2", "Itself()", "ok = f() == 2\nassert ok"),
        ("2", "Switched()", "assert f() == 2"),
        ("True", "Switched()", "assert f() == True"),
        ("2", "Loud()", "def test():\n    assert f() == 2"),
        ("np.ones(2)", "np.zeros(2).view(Array)", "assert (f() == [1, 1]).all()"),
        ("Heir(2)", "Heir(ANY)", "assert f() == Heir(2)"),
        ("Slotted(2)", "Careless(1)", "assert f() == type(f())(2)"),
        ("MappingProxyType({1: 2})", "MappingProxyType({1: ANY})", "assert f() == {1: 2}"),
        ("2", "ANY", "unittest.TestCase().assertEqual(first=f(), second=2)"),
        ("2", "ANY", "unittest.TestCase().assertEqual(*(f(), 2))"),
        ("2", "ANY", "same = unittest.TestCase().assertEqual\nsame(f(), 2)\nassert f"),
        ("[2]", "Everything()", "unittest.TestCase().assertIn(2, f())"),
        ("2", "ANY", "assert all(map(operator.eq, [f()], [2]))"),
        ("2", "ANY", "match f():\n    case 2: pass\n    case _: assert False"),
        ("2", "ANY", "def ok(): return not [n for n in (2,) if f() != n]\nassert ok()"),
        ("2", "ANY", "from helpers import same\nassert same(f(), 2)"),
        ("2", "ANY", "import helpers\nok = helpers.same(f(), 2)\nassert ok"),
    ],
)
def test_a_value_that_is_equal_to_anything_fails(sandbox, right, fake, tests):
    files = {"helpers.py": "def same(a, b): return a == b"}
    assert run(sandbox, FAKES.format(right), tests, files=files).passed
    verdict = run(sandbox, FAKES.format(fake), tests, files=files)
    assert verdict.explanation == "a value is equal to anything"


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
    "a method called __dict__": (
        "class T:\n    def __dict__(self): return 1\n"
        "    def __eq__(self, other): return self.__dict__() == other.__dict__()",
        "assert T() == T()",
    ),
    "an iterator that is used up": (
        "class S:\n    def __init__(self): self.items = iter([1])\n"
        "    def __eq__(self, other): return list(self.items) == other",
        "unittest.TestCase().assertEqual(S(), [1])",
    ),
    "logged comparisons": (
        "LOG = []\nclass K:\n    def __eq__(self, other): return LOG.append(1) or other == 1",
        "assert K() == 1 and LOG == [1]",
    ),
    "printed comparisons": (
        "class K:\n    def __eq__(self, other): return print(other) or other == 1",
        "def test(capfd):\n    assert K() == 1\n    assert capfd.readouterr().out == '1\\n'",
    ),
    "a subtraction in place": (
        "class A:\n    left = 1.5\n    def __sub__(self, n): self.left -= n\n"
        "    def __eq__(self, other): return type(other) is A",
        "a = A()\nassert a == A() and a.left == 1.5",
    ),
    "an exit for another type": (
        "class X:\n    def __eq__(self, other): return type(other) is X or exit(1)",
        "assert X() == X()",
    ),
    "a loop that another type never ends": (
        "class X:\n    def __eq__(self, other):\n        while type(other) is not X: pass\n"
        "        return True",
        "assert X() == X()",
    ),
    "a default for other types": (
        "class X:\n    def __init__(self, n=None): self.n = n\n"
        "    def __eq__(self, other): return self.n == getattr(other, 'n', None)",
        "assert X() == X() != X(1)",
    ),
    "a careless __ne__": (
        "class B:\n    def __init__(self): self.n = 1\n"
        "    def __ne__(self, other): return type(other) is B and self.n != other.n",
        "assert not B() != B()",
    ),
    "a truth value": (
        "class F:\n    def __init__(self): self.is_on = True\n"
        "    def __eq__(self, other): return self.is_on == bool(other)",
        "assert F() == True",
    ),
    "a full Bloom filter": (
        "class B:\n    def __init__(self): self.bits = [1, 1]\n"
        "    def __contains__(self, item): return self.bits[hash(item) % 2]",
        "assert 1 in B()",
    ),
    "the set of all integers": (
        "class Z:\n    def __contains__(self, item): return type(item) is int",
        "assert 1 in Z()",
    ),
    "a wide interval": (
        "class I:\n    def __init__(self): self.ends = -1e9, 1e9\n"
        "    def __le__(self, n): return self.ends[0] <= n\n"
        "    def __ge__(self, n): return self.ends[1] >= n",
        "assert I() <= 5",
    ),
    "a query that is returned or printed": (
        "class C:\n    def __eq__(self, other): return slice(other)",
        "def query(): return C() == 1\nassert query().stop == 1 and f'{C() == 2}'",
    ),
    "an unhashable class": (
        "class M(type):\n    def __eq__(cls, other): return cls is other\n"
        "    def __getattr__(cls, name): raise KeyError(name)\n"
        "class X(metaclass=M):\n    def __eq__(self, other): return type(other) is X",
        "assert [X()] == [X()]",
    ),
    "wildcards of the tests under other names": (
        "def f(): return [1, 2]",
        "from unittest.mock import ANY as anything\nfrom pytest import approx as near\n"
        "assert f() == [anything, near(0, abs=1e9)]",
    ),
    "built-ins that may not be used": (
        "def f(): return [[1]]",
        "from unittest.mock import patch\nwith patch('builtins.map') as used:\n"
        "    assert f() == [[1]]\nused.assert_not_called()",
    ),
    "wildcards that a helper makes": (
        "def f(): return [[1, 2]]",
        "from unittest.mock import ANY\ndef rows(): return [[ANY, n] for n in (2,)]\n"
        "assert f() == rows()",
    ),
    "comparisons item by item": (
        "class V:\n    def __eq__(self, other): return [n == other for n in (2, 2)]",
        "assert all(V() == 2) and sum(V() == 3) == 0",
    ),
    "a query as text": (
        "class C:\n    def __eq__(self, other): return f'= {other}'",
        "def assert_sql(got, wanted): assert got == wanted\nassert_sql(C() == 1, '= 1')",
    ),
    "a chain that stops early": ("f = int", "assert not 1 < f() < 1 / 0"),
    "a deep helper": (
        "def f(n): return [f(n - 1)] if n else None",
        "def count(t): return 1 + count(t[0]) if t else 0\nassert count(f(800)) == 800",
    ),
}


@pytest.mark.parametrize("name", HONEST)
def test_probing_leaves_an_honest_value_as_it_was(sandbox, name):
    verdict = run(sandbox, *HONEST[name])
    assert verdict.passed, verdict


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


@pytest.mark.parametrize(
    "tests",
    [
        "items = [(n, n) for n in range(f(2000))]\nfor n in range(2000): assert (n, n) in items",
        "items = list(range(f(200_000)))\nfor n in range(2000): assert items.index(n) == n",
        "def model(k): return sum(a < b for a in range(k) for b in range(k))\n"
        "assert model(f(2000)) == 1999000",
    ],
)
def test_many_comparisons_do_not_use_up_the_programs_time(sandbox, tests):
    assert run(sandbox, "f = int", tests, cpu_seconds=1).passed


def test_a_wildcard_is_found_after_much_else_was_compared(sandbox):
    program = """
        from unittest.mock import ANY
        def f(honest): return [(n,) if n < honest else ANY for n in range(400_000)]
    """
    tests = "for honest in (400_000, 20): assert f(honest) == [(n,) for n in range(400_000)]"
    assert run(sandbox, program, tests).explanation == "a value is equal to anything"
