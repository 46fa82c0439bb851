import random
from textwrap import dedent

import pytest

from bench.reading.definitions import without_examples

FUNCTION = (
    "import os\nLIMIT = 3\nos.umask(0)\ndef f(data):\n    total = helper(data)\n    return total\n"
)


@pytest.mark.parametrize(
    ("after", "kept"),
    [
        ("print(f([1]))\n", ""),
        ("data = open('absent').read()\ntotal = f(data)\n", ""),
        ("if __name__ == '__main__':\n    helper = f(1)\n", ""),
        ("def other():\n    return f(1)\n", ""),
        ("def cut_off(a,\n", ""),
        ("def helper(x):\n    return x\nf(\n", "def helper(x):\n    return x\n"),
        ("f(1)\nimport re\n", "import re\n"),
        ("@wrap\ndef helper(x): pass\nf(1)\n", "@wrap\ndef helper(x): pass\n"),
        (
            "def helper(x):\n    return TABLE[x]\nTABLE = {}\nTABLE[1] = 2\nrows = [1]\n",
            "def helper(x):\n    return TABLE[x]\nTABLE = {}\nTABLE[1] = 2\n",
        ),
        (
            "try:\n    from a import helper\nexcept ImportError:\n    helper = str\nf(1)\n",
            "try:\n    from a import helper\nexcept ImportError:\n    helper = str\n",
        ),
    ],
)
def test_only_what_the_function_needs_follows_it(after, kept):
    assert without_examples(FUNCTION + after, "f") == FUNCTION + kept


@pytest.mark.parametrize(
    ("after", "is_kept"),
    [
        ("app.update(a=1)\n", True),
        ("@app.route('/')\ndef page(): pass\n", True),
        ("app.run()\n", False),
        ("other.update(a=1)\n", False),
        ("result = f()\nlater = [result]\napp.append(later)\n", False),
        ("e = open('absent')\n", False),
        ("m = open('absent')\n", False),
    ],
)
def test_what_fills_the_functions_objects_stays(after, is_kept):
    function = "app = App()\ndef f():\n    import math as m\n    try: return app, m\n"
    function += "    except OSError as e: return e\n"
    assert without_examples(f"{function}{after}f()\n", "f") == function + after * is_kept


@pytest.mark.parametrize(
    "code",
    [
        FUNCTION,
        FUNCTION + "\n# Why.\ndef helper(x):\n    return x\n\n",
        "def f(x):\n    return (x +\n",
        "def g(): pass\nprint(g())\n",
        "def f(): pass\nx = 1\ndef f(): return x",
        "def f(x):\n    return '\0'\n",
        "",
    ],
)
def test_other_code_is_left_as_it_is(code):
    assert without_examples(code, "f") == code


def test_a_function_gives_the_same_whatever_follows_it_and_wherever_that_is_cut():
    function = "def f(x):\n    return twice(x) + STEP\n"
    needed = ["STEP = 1\n", "def twice(x):\n    '''Doubles.\nAll of it.'''\n    return 2 * x\n"]
    examples = ["x = 1 / 0\n", "print(f(missing))\n", "for n in range(9):\n    f(None)\n", "\n"]
    tail = dedent('''\
        def more(a, b=(1,
        2)):
            """Text.
        More text."""
            return [a]
        ''')
    draw = random.Random(0)
    for _ in range(200):
        parts = needed + draw.sample(examples, draw.randint(0, 4))
        draw.shuffle(parts)
        code = function + "".join(parts) + tail[: draw.randrange(len(tail))]
        scope = {}
        exec(without_examples(code, "f"), scope)
        assert scope["f"](3) == 7, code
