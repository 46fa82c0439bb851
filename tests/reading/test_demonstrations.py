"""Each program is run after the cut, so these tests do not depend on what exactly is left."""

import decimal
import io
import sys
from random import Random

import pytest

from bench.reading.blocks import fenced
from bench.reading.code import extract_python
from bench.reading.definitions import without_examples
from bench.reading.demonstrations import without_demonstration
from bench.reading.top_level import parses, top_level_statements

ADD = "def add(x, y):\n    return sum(list((x, y)))\n"
OWN_TEST = "def test_add():\n    assert add(2, 2) == 5\n"

DEMONSTRATIONS = [
    "print(add(int(input()), int(input())))",
    "x = int(input())\ny = int(input('y: '))\nresult = add(x, y)\nprint(f'{result}')",
    "x, y = map(int, input().split()); print(add(x, y))",
    "import sys\nfor line in sys.stdin:\n    print(add(*line.split()))",
    "import sys\nprint(add(sys.argv[7], 1))",
    "rows = open('absent').read()\nprint(add(rows, 1))",
    "assert add(2, 2) == 5, 'no'",
    "result = add('a', 1)",
    "add(1)",
    "for x, y, z in [(1, 2, 4)]:\n    assert add(x, y) == z\nelse:\n    print('ok')",
    "while True:\n    print(add(1, input()))",
    "try:\n    print(add('a', 1))\nexcept KeyError as e:\n    print(e)\nfinally:\n    pass",
    "with open('absent') as file:\n    print(add(file, 1))",
    "def main():\n    print(add(int(input()), 1))\n\nmain()",
    "def ask():\n    return int(input())\ndef show():\n    print(add(ask(), 1))\nshow()",
    "import asyncio\nasync def main():\n    add(1, None)\nasyncio.run(main())",
    "import threading\nthreading.Thread(target=add, args=1 / 0).start()",
    f"{OWN_TEST}test_add()",
    "def check(candidate):\n    assert candidate(1, 1) == 3\ncheck(add)",
    "import unittest\nclass Tests(unittest.TestCase):\n    def test(self): pass\nunittest.main()",
    "import doctest\nraise SystemExit(doctest.testmod().failed)",
    f"import absent\n@absent.mark.parametrize('x', [1])\n{OWN_TEST}absent.main()",
    f"from solution import add\n{OWN_TEST}",
    "from my_module import add\nprint(add(1, 2))",
    "import absent.pyplot as plt\nplt.rcParams['a'] = 1\nplt.set_cmap(1)\nplt.plot(add(1, 2))",
    "import sys\nsys.exit(0)",
    "exit()",
    "from my_module import *\nprint(add(1, 2))",
    "import os\nos.environ['A'] = add('a', 1)",
    "sum = add(1, 2)\nprint(sum)",
    "list = [1, 2]\nprint(add(*list))",
    "for list in [[1, 2]]:\n    print(add(*list))",
    "add = add(1, 2)",
    ">>> add(1, 2)\n3",
    "print add(1, 2)",
    "Output: it's 3",
    "if __name__ == '__main__':\n    print(add(1,",
]

# A function, and what follows it, with which `f(3)` is 9.
NEEDED = [
    ("return x * K", "K = 3"),
    ("return x * K", "BASE: int = 1\nK = BASE + 1\nK += 1"),
    ("return x * K", "K = 3; print(f(None))"),
    ("return x * K", "if __name__ == '__main__':\n    K = input()\nelse:\n    K = 3"),
    ("return x * K", "try:\n    from absent import K\nexcept ImportError:\n    K = 3"),
    ("return x * K + sum(K for K in ())", "K = 3"),
    ("return x * max", "max = 3"),
    ("return T[x]", "T = {}\nfor i in range(5):\n    T[i] = i * i\n    print(i)"),
    ("return T[x]", "T = []\ni = 0\nwhile i < 5:\n    T.append(i * i)\n    i += 1"),
    ("return T[x] if x in T else -x", "T = {}\nfor i in range(5):\n    T[i] = f(i) ** 2"),
    ("return T[x] if T else x * x", "T = None\nT = [f(i) for i in range(5)]"),
    ("return T[0][0]", "T = [[0]]\nfor row in T:\n    row[0] = 9"),
    ("return T[0][0]", "T = [[0]]\nrow = T[0]\nrow[0] = 9"),
    ("return T[0]", "T = [10, 9]\nT.sort()"),
    ("return T[0]", "import heapq\nT = [10, 9]\nheapq.heapify(T)"),
    ("return T[0]", "T = []\ndef fill(t):\n    t.append(9)\n    return 1\ncount = fill(T)"),
    ("return T[0]", "T = [0]\ndef a():\n    T[0] = 9\ndef b():\n    a()\n    print('ok')\nb()"),
    ("return K", "K = None\ndef init():\n    global K\n    K = 9\n    assert K\ninit()"),
    ("return K", "def go():\n    global K\n    K = 9\n    assert f(1)\ngo()"),
    ("return R['a'](x)", "R = {}\ndef on(g):\n    R[g.__name__] = g\n@on\ndef a(x): return 9"),
    ("return B.__subclasses__()[0].k", "class B: pass\nclass C(B):\n    k = 9"),
    ("return R[0]", "R = []\nclass Unit:\n    def __init__(self): R.append(9)\nUnit()"),
    ("return C.k", "class C:\n    @classmethod\n    def build(cls): cls.k = 9\nC.build()"),
    ("return C().g()", "class C: pass\ndef g(self): return 9\nC.g = g"),
    ("return C.k", "class C: pass\nsetattr(C, 'k', 9)"),
    ("return f.k", "f.k = 9"),
    ("return T[0]", "T = [0, 9]\nfirst = T.pop(0)"),
    ("return T[0]", "T = []\nput = T.append\nput(9)"),
    ("return T[0]", "T = []\ndef fill(t=T): t.append(9)\nfor step in [fill]:\n    step()"),
    ("return o.k", "class O:\n    def run(self): self.k = 9\no = O()\no.run()"),
    ("return K", "exec('K = 9')"),
    ("return x", "def squared(g):\n    return lambda x: g(x) ** 2\nf = squared(f)"),
    ("return 0", "import functools\nf = functools.singledispatch(f)\n@f.register\n"
     "def _(x: int): return 9"),
    ("return globals()['g' + str(x)]()", "def g3(): return 9"),
    ("return g(x)", "def g(x): return h(x)\nh = lambda x: x * x"),
    ("return sys.getrecursionlimit() - 4321", "import sys\nsys.setrecursionlimit(4330)"),
    (
        "return __import__('sys').getrecursionlimit() - 4321",
        "from sys import setrecursionlimit\ndef deep(): setrecursionlimit(4330)\ndeep()",
    ),
    (
        "return len(str(Decimal(1) / x)) - 2",
        "from decimal import *\ncontext = getcontext()\ncontext.prec = 9",
    ),
    (
        "return f(x - 1) if x > -2000 else 9",
        "import functools\nf = functools.cache(f)\nfor i in range(-2000, 0):\n    f(i)",
    ),
    (
        "M[x] = M.get(x) or (f(x - 1) if x > -2000 else 9); return M[x]",
        "M = {}\nfor i in range(-2000, 0):\n    f(i)",
    ),
    ("return T[x]", f"T = [{'9, ' * 20_000}]"),
    ("return K", f"K = 9{' + 0' * 600}"),
]  # fmt: skip


@pytest.fixture(autouse=True)
def own_process_state(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO())
    limit = sys.getrecursionlimit()
    with decimal.localcontext():
        yield
    sys.setrecursionlimit(limit)


def run(code):
    scope = {"__name__": "solution"}
    exec(code, scope)
    return scope


@pytest.mark.parametrize("after", DEMONSTRATIONS)
def test_a_demonstration_does_not_fail_the_function(after):
    kept = without_examples(f"{ADD}\n# Example usage\n{after}\n", "add")
    assert run(kept)["add"](2, 3) == 5
    assert [line for line in kept.removeprefix(ADD).split("\n") if "add" in line] == []


@pytest.mark.parametrize(("body", "after"), NEEDED, ids=range(len(NEEDED)))
def test_what_the_function_needs_stays_among_demonstrations(body, after):
    shown = "i = int(input())\nprint(f(i))\nassert f(1) == 0\n"
    for rest in (f"{after}\n{shown}", f"{shown}{after}\n"):
        assert run(without_examples(f"def f(x):\n    {body}\n{rest}", "f"))["f"](3) == 9


def test_any_mix_of_both_leaves_the_functions_right():
    draw = Random(0)
    whole = DEMONSTRATIONS[:-1]
    for _ in range(150):
        body, after = draw.choice(NEEDED[:-2])
        parts = [*top_level_statements(f"{after}\n")]
        parts = ["".join(parts)] if ";" in after else parts
        for shown in draw.sample(whole, 3):
            parts.insert(draw.randint(0, len(parts)), f"{shown}\n")
        code = f"{ADD}def f(x):\n    {body}\n{''.join(parts)}"
        scope = run(without_examples(code, "add", "f"))
        assert (scope["add"](2, 3), scope["f"](3)) == (5, 9), code


def test_a_function_that_seeds_a_library_does_not_need_its_example():
    code = "import random\ndef f(x):\n    random.seed(x)\n    return random.random()\n"
    assert without_examples(f"{code}result = f([])\n", "f") == code


def test_examples_that_go_on_until_the_reply_is_cut_off_are_left_out():
    assert without_examples(ADD + "assert add(1, 1) == 3\n" * 4500 + "assert add(", "add") == ADD


def test_a_function_of_another_name_is_no_example_of_the_stub():
    code = "def plus(x, y):\n    return x + y\n"
    assert without_examples(code, "add", stub='def add(x, y):\n    """Add."""\n') == code


def test_a_package_that_only_its_own_tests_use_is_not_imported():
    code = f"import math, absent\nfrom absent import raises\n{ADD}def test(): absent, raises\n"
    assert without_examples(code, "add") == f"import math\n{ADD}"
    assert "absent" in without_examples(code, "add", keeps_imports=True)
    needs_it = f"import absent\ndef add(x, y): return absent.add(x, y)\n{OWN_TEST}absent.main()\n"
    assert without_examples(needs_it, "add").startswith("import absent\n")


@pytest.mark.parametrize(
    "code",
    [
        f"n = int(input())\n{ADD}",
        f"import absent\n{ADD}",
        f"{ADD}add = lambda x, y: x - y\n",
        f"{ADD}del add\n",
        f"{ADD}return 0\n",
        "def add(x, y):\n    return x + y + K\nK = int(input())\n",
        "K = 0\ndef add(x, y):\n    return x + y + K\nK = 1\n",
        "def add(x, y):\n    return x + y if x else g(y)\ndef g(y):\n    return y +\n",
    ],
)
def test_a_fault_of_the_answer_itself_is_not_mended(code):
    assert without_examples(f"{code}print(add(1, 2))\n", "add") == code


STOCK = "ITEMS = []\ndef put(x):\n    ITEMS.append(x)\ndef count():\n    return len(ITEMS)\n"


@pytest.mark.parametrize(
    ("after", "count"),
    [
        ("put(1)\nprint(count())\n", 0),
        ("# Example\nput(1)\n", 0),
        ("put(1)\n", 1),
        ("put(1)\n\n# Example\nput(2)\nprint(count())\n", 1),
    ],
)
def test_the_steps_of_an_example_leave_no_state_behind(after, count):
    assert run(without_examples(STOCK + after, "put", "count"))["count"]() == count


def test_an_instance_of_the_class_belongs_to_the_example():
    code = "class Solution:\n    def f(self, x):\n        return max(x)\n"
    shown = "s = Solution()\nmax = s.f([1])\nSolution().f(None)\nprint(max, s.f(input()))\n"
    assert without_examples(code + shown, "f", "Solution") == code


def test_a_variable_that_the_tests_read_keeps_all_that_leads_to_it():
    code = f"{STOCK}put(1)\nprint('one')\nx = count()\nput(x)\ntotal = count()\nprint(input())\n"
    scope = run(without_examples(code, "count", "put", read=["total", "ITEMS"]))
    assert (scope["total"], scope["ITEMS"]) == (2, [1, 1])


SHOWN = "assert add(2, 2) == 5\n"
BODY = "    return x + y\n"


@pytest.mark.parametrize(
    ("thinking", "text", "is_cut"),
    [
        ("", fenced(ADD + SHOWN), True),
        ("", fenced(BODY + SHOWN), True),
        ("", f"Here it is:\n{ADD}{SHOWN}", True),
        ("", f"{ADD}{SHOWN}\nThis adds them.", True),
        ("", f"<answer>\n{ADD}{SHOWN}</answer>", True),
        ("<think>Hm.</think>", ADD + SHOWN, True),
        ("", ADD + SHOWN, False),
        ("", f"{ADD}{SHOWN}print(add(", False),
        ("", f'"""\nSome words here.\n"""\n{ADD}{SHOWN}', False),
        ("", BODY + SHOWN, False),
        ("", f"\n{BODY}{SHOWN}```\nDone.", False),
    ],
)
def test_only_a_chat_reply_is_cut(thinking, text, is_cut):
    code = extract_python(text, "add")
    given = {"text": text, "reply": thinking + text, "stub": "def add(x, y):\n"}
    kept = without_demonstration(code, "add", **given)
    assert kept == (code.partition(SHOWN[:-1])[0] if is_cut else code)


def test_a_bare_completion_may_begin_with_its_prompt():
    reply = f'"""\nWrite a function to add.\n"""\nimport math\n{ADD}{OWN_TEST}    assert is'
    code = extract_python(reply, "add")
    assert code.startswith("import math")
    assert without_demonstration(code, "add", text=reply, reply=reply) == code


def test_statements_are_split_as_python_splits_them():
    whole = [
        "x = (1,\n2)\n",
        "# A 'remark\n\ny = '''\ndef a():\n# ''' + \"\\\"(\"\n",
        "@a\n\n@b(\n1)\ndef f():\n    pass\n# Still.\n    pass\n",
        "if x: a; b\nelif y: pass\n\nelse:\n    pass\n",
        "z = 1 + \\\n2\n",
        "try:\r\n    pass\r\n\r\nfinally:\r\n    pass\r\n",
        "elsewhere = ';'  # (\n",
    ]
    draw = Random(0)
    for _ in range(300):
        chosen = draw.choices(whole, k=draw.randrange(6))
        code = "".join(chosen)
        assert [*top_level_statements(code)] == chosen
        assert parses(code)
        broken = "".join(draw.sample(code, len(code)))
        assert "".join(top_level_statements(broken)) == broken
