"""Reads the code that fills a problem's gap from a reply."""

import ast
import re
import textwrap

from bench.reading.blocks import fenced_blocks, marked_up_blocks
from bench.reading.code import PYTHON_TAGS
from bench.reading.syntax import LONGEST_PARSED, is_valid, parse_untrusted

_OPENING = re.compile(r"<code>|```python|^BEGIN SOLUTION$", re.MULTILINE)
_END = re.compile(r"</code>|```(?!python)|\nEND SOLUTION")
_ASKED_FOR = re.compile(r"^(\w+).* = \.\.\. *# put solution", re.MULTILINE)


def read_answer(reply: str, prompt: str) -> str:
    """As upstream if the reply starts with code. Otherwise, the first block that gives a result."""
    reply = reply.replace("\r\n", "\n")
    if _is_code(_unmarked(re.split("<code>|```", reply)[0])):
        return _unmarked(reply)
    blocks = fenced_blocks(reply) or marked_up_blocks(reply)
    blocks.sort(key=lambda block: block.language not in PYTHON_TAGS)
    codes = [code for block in blocks if _is_code(code := _unmarked(block.code))]
    asked = _ASKED_FOR.search(prompt)
    result = re.compile(rf"(?m)^{asked[1]}\b.*=" if asked else r"(?m)^ +return\b")
    return next(filter(result.search, codes), codes[0] if codes else _unmarked(reply))


def _unmarked(text: str) -> str:
    return _OPENING.sub("", _END.split(text, maxsplit=1)[0])


def _is_code(text: str) -> bool:
    """A heading, a lone word and a printed value may be valid Python too, but they do nothing."""
    # A body may be followed by lines at the top level.
    for form in (text, textwrap.dedent(text), f"if True:\n{text}"):
        if (statements := parse_untrusted(form)) is not None:
            return any(map(_does_something, statements))
        if len(form) > LONGEST_PARSED and is_valid(form):
            return True
    return False


def _does_something(node: ast.stmt) -> bool:
    return not isinstance(node, ast.Expr) or any(isinstance(n, ast.Call) for n in ast.walk(node))
