"""Makes ordinary test files, and programs that are right or have one of several faults."""

PROGRAM = """\
import asyncio, dataclasses, logging, os, time, warnings
from helpers import RATE
log = logging.getLogger("shop")
calls = 0
class Empty(LookupError): pass
@dataclasses.dataclass
class Item:
    name: str
    price: int
class Cart:
    {shared}
    def add(self, item): self.items.append(item)
    def pop(self):
        if not self.items: raise {error}("the cart is empty")
        return self.items.pop({index})
    def __len__(self): return len(self.items)
    def __enter__(self): return self
    def __exit__(self, *error): {closing}
def gross(net):
    global calls
    calls += {count}
    return net + net * RATE {divide} 100
def mean(xs): return sum(xs) {mean} len(xs)
def ordered(xs): return {ordered}
def evens(n): yield from range({start}, n, 2)
def greet(name): print("Hello, " + name + {mark})
def save(path, text): open(path, {mode}).write(text)
def port(): return int(os.environ.get({variable}, 80))
def stamp(): return {clock}
def old():
    warnings.warn("old", {category})
    log.{level}("old")
async def later(x): return await asyncio.sleep(0, {later})
"""
# The right text comes first.
CHOICES = {
    "shared": ("def __init__(self): self.items = []", "items = []"),
    "error": ("Empty", "KeyError"),
    "index": ("", "0"),
    "closing": ("self.items.clear()", "return True"),
    "count": ("1", "2"),
    "divide": ("//", "/", "%"),
    "mean": ("/", "//"),
    "ordered": ("sorted(xs)", "xs.sort() or xs", "tuple(sorted(xs))"),
    "start": ("0", "2"),
    "mark": ("'!'", "''"),
    "mode": ("'w'", "'a'"),
    "variable": ("'PORT'", "'HOST'"),
    "clock": ("time.time()", "0"),
    "category": ("DeprecationWarning", "UserWarning"),
    "level": ("warning", "debug"),
    "later": ("x", "None"),
}
NAMES = "Cart, Empty, Item, evens, greet, gross, later, mean, old, ordered, port, save, stamp"
FILES = {
    "helpers.py": "RATE = 20\n",
    "conftest.py": """\
import pytest, solution
@pytest.fixture
def cart():
    made = solution.Cart()
    made.add(solution.Item("a", 1))
    yield made
    assert len(made) < 3
""",
}
# The fixtures that each needs, and its lines.
CHECKS = [
    ("", "assert gross({n}) == {n} + {n} // 5"),
    ("", "assert type(gross({n})) is int"),
    ("", "assert mean([{n}, {n} + 1]) == pytest.approx({n} + 0.5)"),
    ("", "xs = [{n}, 0]; assert ordered(xs) == [0, {n}] and xs == [{n}, 0]"),
    ("", "assert list(evens(5)) == [0, 2, 4]"),
    ("", "assert 0 in evens({n}) and 1 not in evens({n})"),
    ("", "before = solution.calls; gross(1); assert solution.calls == before + 1"),
    ("", "with pytest.raises(Empty, match='empty'): Cart().pop()"),
    ("", "c = Cart(); c.add(1); c.add(2); assert c.pop() == 2 and len(Cart()) == 0"),
    ("", "with Cart() as c: c.add(Item('a', {n}))\nassert not c"),
    ("", "with pytest.warns(DeprecationWarning): old()"),
    ("", "with mock.patch('time.time', return_value={n}): assert stamp() == {n}"),
    ("", "assert asyncio.run(later({n})) == {n}"),
    ("", "assert Item('a', gross(5)) == Item(mock.ANY, 6)"),
    ("", "if gross(5) != 6: pytest.fail('wrong')"),
    ("", "if mean([1, 2]) == 1: pytest.skip('whole numbers')\nassert mean([1]) == 1"),
    ("cart", "assert cart.pop() == Item('a', 1)"),
    ("capsys", "greet('a'); assert capsys.readouterr().out == 'Hello, a!\\n'"),
    ("caplog", "old(); assert [r.levelname for r in caplog.records] == ['WARNING']"),
    ("monkeypatch", "monkeypatch.setenv('PORT', '{n}'); assert port() == {n}"),
    ("tmp_path", "p = tmp_path / 'f'; save(p, 'a'); save(p, 'b'); assert p.read_text() == 'b'"),
]
UNITTEST_CHECKS = [
    "self.assertEqual(gross({n}), {n} + {n} // 5)",
    "self.assertAlmostEqual(mean([{n}, {n} + 1]), {n} + 0.5)",
    "self.assertRaises(Empty, Cart().pop)",
    "self.assertIsInstance(ordered([{n}]), list)",
    "self.assertIn(0, evens({n}))",
    "with self.assertLogs('shop', 'WARNING'): old()",
    "for n in (1, {n}):\n    with self.subTest(n=n): self.assertEqual(mean([n, 0]) * 2, n)",
]
MARKS = [
    *[""] * 8,
    "@pytest.mark.skip(reason='later')",
    "@pytest.mark.skipif(False, reason='never')",
    "@pytest.mark.xfail",
    "@pytest.mark.xfail(strict=True)",
    "@pytest.mark.filterwarnings('error::UserWarning')",
]
UNITTEST_MARKS = [*[""] * 6, "@unittest.skip('later')", "@unittest.expectedFailure"]
HEADER = "import asyncio, unittest\nfrom unittest import mock\nimport pytest, solution\n"


def program(chance):
    faulty = chance.sample(sorted(CHOICES), chance.choice([0, 1, 3, 6]))
    texts = {key: chance.choice(v[1:]) if key in faulty else v[0] for key, v in CHOICES.items()}
    return PROGRAM.format(**texts)


def suite(chance):
    """A file of functions and classes, whose first test always runs."""
    parts = [f"{HEADER}from solution import {chance.choice([NAMES, '*'])}"]
    parts.append("def test_first(): assert callable(gross)")
    for number in range(chance.randint(2, 6)):
        kind = chance.choice(["function", "function", "class", "nested", "unittest"])
        if kind == "unittest":
            head = f"{chance.choice(UNITTEST_MARKS)}\ndef test_it(self):\n"
            body = head + _indented(_filled(chance.choice(UNITTEST_CHECKS), chance))
            parts.append(f"class Case{number}(unittest.TestCase):\n{_indented(body)}")
            continue
        test = _function(chance, number, is_method=kind != "function")
        for _ in range(["function", "class", "nested"].index(kind)):
            test = f"class Test{number}:\n{_indented(test)}"
        parts.append(test)
    if chance.random() < 0.3:
        parts.append("if __name__ == '__main__':\n    pytest.main([__file__])")
    return "\n".join(parts) + "\n"


def script(chance):
    """Statements that use the program's names without importing them."""
    lines = [text for fixture, text in CHECKS if not fixture and "pytest.skip" not in text]
    if chance.random() < 0.4:
        lines = [text for text in lines if text.startswith(("assert", "xs")) and "." not in text]
    body = "\n".join(_filled(text, chance) for text in chance.sample(lines, chance.randint(1, 3)))
    modules = {
        "asyncio": "import asyncio",
        "pytest": "import pytest",
        "solution": "import solution",
    }
    modules["mock"] = "from unittest import mock"
    return "\n".join([*(line for name, line in modules.items() if f"{name}." in body), body, ""])


def _function(chance, number, is_method):
    fixture, text = chance.choice(CHECKS)
    marks, arguments = [chance.choice(MARKS)], ["self"] * is_method + [fixture] * bool(fixture)
    if "{n}" in text and chance.random() < 0.5:
        marks.append(f"@pytest.mark.parametrize('n', {chance.sample(range(1, 30), 3)})")
        arguments, text = [*arguments, "n"], text.replace("'{n}'", "str(n)").replace("{n}", "n")
    head = "\n".join([*marks, f"def test_{number}({', '.join(arguments)}):"])
    return f"{head}\n{_indented(_filled(text, chance))}"


def _filled(text, chance):
    return text.replace("{n}", str(chance.randint(1, 30)))


def _indented(text):
    return "\n".join(f"    {line}" for line in text.split("\n"))
