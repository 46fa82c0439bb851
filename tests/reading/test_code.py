from random import Random

import pytest

from bench.reading.blocks import fenced, fenced_blocks
from bench.reading.code import defines, extract_python, extract_script, with_stub
from bench.reading.digest import source_digest

F = "def f(x):\n    return x\n"
HELPER = "def g(x):\n    return x\n"
CALLS_HELPER = "def f(x):\n    return g(x)\n"
USES_K = "def f(x):\n    return K\n"
WITH_FENCE = 'def f(x):\n    """Use:\n    ```\n    f(1)\n    ```\n    """\n    return x\n'


@pytest.mark.parametrize(
    ("reply", "code"),
    [
        (f"~~~python\n{F}~~~", F),
        (f"Here: ```python\n{F.rstrip()}```", F),
        ("1. Write:\n   ```python\n   def f(x):\n       return x\n   ```", F),
        (f"```python\n{WITH_FENCE}```", WITH_FENCE),
        (f"```bash\npip install f\n```\n```py\n{F}```", F),
        (
            f"```python\n{HELPER}```\nThen:\n```python\n{CALLS_HELPER}```",
            f"{HELPER}\n{CALLS_HELPER}",
        ),
        (f"```python\n{HELPER}```\nOr simply:\n```python\n{F}```", F),
        (f"Sure, here it is.\n\n{F}\nThis returns its input.", F),
        (f"{F}```\nThat is all.", F),
        ("    return x\n```\nDone.", "    return x\n"),
        ("I cannot help with that.", ""),
        (f"Use ```return x``` here:\n```python\n{F}```", F),
        (f"```python\n{F}```\nNot ```f = None```", F),
        ("Here: ```python def f(x): return x```", "def f(x): return x\n"),
        (f"```python {F}```", F),
        (f'```python title="a b.py" linenums="1"\n{F}```', F),
        (f"Here:\n<code>\n{F}</code>\nDone.", F),
        (f"[PYTHON]\n{F}[/PYTHON]\n[TESTS]\nassert f(1)\n[/TESTS]", F),
        (f'{F}"""\n<code>\nx\n</code>\n"""', f'{F}"""\n<code>\nx\n</code>\n"""'),
        (f"<answer>\n{F}</answer>", F),
        (f"Done.<ANSWER> {F.rstrip()}</ANSWER>", F),
        (f"<solution>\n{F}", F),
        (f"[BEGIN]\n{F}[DONE]", F),
        (f"<answer>```python\n{F}```</answer>", F),
        (f"<answer><code>\n{F}</code></answer>", F),
        ("<answer>\n    return x\n</answer>", "    return x\n"),
        (f"```xml\n<answer>\n{F}</answer>\n```", F),
        (f"A draft:\n```python\n{CALLS_HELPER}```\n<answer>\n{F}</answer>", F),
        (f"```python\n{F}```\n<answer>\nThe function above.\n</answer>", F),
        (f"It goes in <answer> tags.\n```python\n{F}```", F),
        (f'{F}"""\n<answer>\nf = 1\n</answer>\n"""', f'{F}"""\n<answer>\nf = 1\n</answer>\n"""'),
        (f"````markdown\n# Title\nHere:\n```python\n{F}```\nDone.\n````", F),
        (f"`````\n````md\n```python\n{F}```\n````\n`````", F),
        (f"~~~\n```python\n{F}```\n~~~", F),
        (f"````python\n```python\n{F}```\n````", F),
        (f"```markdown\nHere:\n```python\n{F}```\n```", F),
        (f"````\n{WITH_FENCE}````", WITH_FENCE),
        ("f =\n", "f =\n"),
        (f"<output>\n{F}</output>", F.rstrip()),
        (f"好的，代码如下：\n{F}这个函数返回 x。", F.rstrip()),
        (f"Voilà :\n{F}", F),
        (f"{F}Note: This is all", F.rstrip()),
        (f"{F}x = 1  # 注释。", f"{F}x = 1  # 注释。"),
        (f"```python\nK = 1\n```\n```python\n{USES_K}```", f"K = 1\n\n{USES_K}"),
        (f"```python\n{F}```\nWith:\n```python\nx = input()\n```", F),
        (f"**Solution**\n{F}\n**Explanation**\nIt is x.", F),
        (f"{F}This returns x.", F.rstrip()),
        (f"{F}\n`f` returns x.", F),
        (f"{F}A, B = 1, 2\nassert f(A\n", f"{F}A, B = 1, 2\nassert f(A\n"),
        (f"```python\n{F}```\nUse:\n```python\nf = f(2)\n```", F),
        (f'```python\n{F}```\nFor:\n```python\ndef f(x=()) -> int:\n    """Do."""\n```', F),
        (f"```python\n{F}```\nNot:\n```python\ndef f(x):\n    pass  # to do\nf(1)\n```", F),
        (f"```python\n{F}```\nOr:\n```python\nf = lambda x: f(x)\n```", "f = lambda x: f(x)\n"),
        (f"```python\n{F}```\nOr:\n```python\ndef f(x):\n    x(\n```", "def f(x):\n    x(\n"),
        ("```python\ndef f(x): ...\n```\nBody:\n```python\n    return x\n```", "    return x\n"),
    ],
)
def test_chooses_the_function(reply, code):
    assert extract_python(reply, "f") == code


def test_gathers_each_name_that_the_tests_want():
    code = extract_python(f"```python\n{F}```\nAnd:\n```python\n{HELPER}```", "f", "g")
    assert code == f"{F}\n{HELPER}"


@pytest.mark.parametrize(
    ("reply", "code"),
    [
        ("```python\nprint(1)\n```\nOutput:\n```\n1\n```", "print(1)\n"),
        ("```\nprint(1)\n```\nOutput:\n```\n1\n```", "print(1)\n"),
        ("```python\nprint(1)\n```\nFixed:\n```python\nprint(2)\n```", "print(2)\n"),
        ("x = 1\nprint(x)", "x = 1\nprint(x)"),
        ("I give up.", ""),
        ("Here it is:\nN, M = 1, 2\nprint(N)\nThis prints one.", "N, M = 1, 2\nprint(N)"),
        ("N = 1\nAns: list[int] = []\nprint(N)", "N = 1\nAns: list[int] = []\nprint(N)"),
        ("Row, Col[0] = 1, 2\nprint(Row)", "Row, Col[0] = 1, 2\nprint(Row)"),
        ("[PYTHON]\nprint(1)\n[/PYTHON]", "print(1)\n"),
        ("<answer>\nprint(1)\n</answer>", "print(1)\n"),
        ("````markdown\n```python\nprint(1)\n```\n````", "print(1)\n"),
        ("print('```f()```')", "print('```f()```')"),
    ],
)
def test_chooses_the_script(reply, code):
    assert extract_script(reply) == code


@pytest.mark.parametrize(
    "program",
    [
        f'"""Use it so:\n```python\nprint(f(1))\n```\n"""\n{F}',
        f'"""\nSome words here.\n"""\nif True:\n    K = 1\n{F}',
        f"{F}K = (3\n- 2)\nprint(K)\n",
    ],
)
def test_a_reply_that_is_all_python_is_taken_whole(program):
    assert extract_python(program, "f") == extract_script(program) == program


def test_a_definition_is_at_the_top_level_and_has_the_whole_name():
    assert all(defines(code, "f") for code in (F, "async def f(): 1", "class f: 1", "f = len"))
    assert not any(defines(code, "f") for code in ("def ff(): 1", " def f(): 1", "f == 1", "f(1)"))


def test_a_body_is_appended_to_the_stub_as_it_is():
    assert with_stub("def f(x):\n", "return x", "f") == ("", "def f(x):\nreturn x")
    assert with_stub("def f(x):\n", F, "f") == ("def f(x):\n", F)


def test_extraction_invents_no_line_and_a_fence_holds_any_code():
    random = Random(0)
    pieces = [
        *F.split("\n"),
        "```",
        "```python",
        "  ```",
        "~~~",
        '"""',
        "Hello there.",
        "import os",
    ]
    for _ in range(2000):
        lines = random.choices(pieces, k=random.randrange(12))
        reply = "\n".join(lines)
        for code in (extract_python(reply, "f"), extract_script(reply)):
            assert set(map(str.strip, code.split("\n"))) <= {"", *map(str.strip, lines)}
        if reply.strip():
            assert [block.code for block in fenced_blocks(fenced(reply))] == [reply.rstrip() + "\n"]


def test_source_digest_ignores_only_comments_and_layout():
    assert source_digest("def f( x ):  # same\n\n  return x\n") == source_digest(F)
    assert source_digest("def f(x):\n    return -x\n") != source_digest(F)
