"""Reads a predicted input or output from a reply, as one Python expression."""

import ast
import re
from collections.abc import Iterator
from itertools import islice

from bench.reading.blocks import fenced_blocks, marked_up_blocks
from bench.reading.syntax import parse_untrusted

_OPENING = re.compile(r"\[ANSWER\]|<answer>", re.IGNORECASE)
_CLOSING = re.compile(r"\[[/\\]ANSWER\]|</answer>", re.IGNORECASE)
_ONLY_SPOKEN_OF = re.compile(r"[\s`*.…]*(?:and[\s`*]*|tags?\b.*)?", re.DOTALL)
_NEXT_PROBLEM = re.compile(r"^def f\(", re.MULTILINE)
_ASSERTION = re.compile(r"\bassert\s+f\(|^[ \t]*f\(", re.MULTILINE)
_SPAN = re.compile(r"(?<!`)`([^`\n]+)`(?!`)")
_LABEL = re.compile(
    r"(?i)\b(?:answer|output|input|result|returns)(?: is\b|(?<=returns)|\**:)[:* ]*"
)
_MOST_TRIES = 40


def read_answer(reply: str, question: str, wants_call: bool) -> str:
    """A call of `f`, or else a value; "" if the reply has no answer.

    `question` is the assertion with `??` in it. What is marked as the answer is returned even if
    it is no such expression, so that it is wrong and not missing.
    """
    reply = reply.replace("\r\n", "\n").strip()
    if not _OPENING.match(reply) and (answer := _in_code(reply, wants_call)):
        return answer
    reply = _own_part(reply, question)
    marked = _marked(reply)
    for block in marked:
        if answer := _in_code(block, wants_call) or _in_prose(block, wants_call):
            return answer
    if marked:
        return marked[0]
    return _in_prose(_CLOSING.split(reply)[0].strip(), wants_call)


def expression(text: str) -> ast.expr | None:
    match _statements(text):
        case [ast.Expr(value)]:
            return value
    return None


def is_call_of_f(node: ast.AST | None) -> bool:
    return isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id == "f"


def _own_part(reply: str, question: str) -> str:
    """Less an echoed prompt with its worked examples, and the problems that a model makes up."""
    before, _, after = reply.partition(f"{question}\n")
    if after and _OPENING.search(before.partition("??")[2]):
        reply = after
    closed = _CLOSING.search(reply)
    following = closed and _NEXT_PROBLEM.search(reply, closed.end())
    if following and "??" in reply[following.end() :]:
        return reply[: following.start()]
    return reply


def _marked(reply: str) -> list[str]:
    """The last block first. One that is never closed may be a remark, so the next follows it."""
    blocks = []
    for part in reversed(_OPENING.split(reply)[1:][-_MOST_TRIES:]):
        block, *after = _CLOSING.split(part)
        if not _ONLY_SPOKEN_OF.fullmatch(block):
            blocks.append(block.strip())
            if after:
                break
    return blocks


def _in_prose(text: str, wants_call: bool) -> str:
    """The last assertion about `f` or, failing that, the expression that the text ends on."""
    starts = [found.start() for found in _ASSERTION.finditer(text)][-_MOST_TRIES:]
    for start in reversed(starts):
        for code in _statement_at(text[start:]):
            if answer := _in_code(code, wants_call):
                if wants_call or not is_call_of_f(expression(answer)):
                    return answer
                break
    answers = (_in_code(code, wants_call) for code in _endings(text))
    fitting = (each for each in answers if each and is_call_of_f(expression(each)) == wants_call)
    return next(fitting, "")


def _statement_at(text: str) -> Iterator[str]:
    """What could be the statement that `text` starts with, the shortest first."""
    lines = text.split("\n", _MOST_TRIES)[:_MOST_TRIES]
    yield from _undecorated(lines[0])
    yield lines[0].partition("`")[0]
    for count in range(2, len(lines) + 1):
        yield "\n".join(lines[:count])


def _endings(text: str) -> Iterator[str]:
    last = text.rpartition("\n")[2]
    yield from _undecorated(last)
    if labels := list(_LABEL.finditer(last)):
        labelled = last[labels[-1].end() :]
        yield from _undecorated(labelled)
        yield from _SPAN.findall(labelled)[:1]
    yield from (block.code for block in reversed(fenced_blocks(text) or marked_up_blocks(text)))
    yield from (code for code in _SPAN.findall(last)[-1:] if "f(" in code)


def _undecorated(line: str) -> list[str]:
    return [line.rstrip("."), line.rstrip(". ").strip("*` ")]


def _in_code(code: str, wants_call: bool) -> str:
    """The answer, if all of `code` is Python, or would be but for the side that was given."""
    code = code.strip()
    if statements := _statements(code):
        nodes = [_claim(statement) for statement in statements]
        if len(nodes) > 1:
            nodes = [node for node in nodes if _sides(node) or (wants_call and is_call_of_f(node))]
        node = nodes[0] if nodes else None
        if sides := _sides(node):
            node = sides[0] if wants_call else sides[1]
        return "" if node is None or _is_prose(node) else _source(node)
    if "\n" in code or not (start := re.match(r"(?:assert\s+)?(?=f\()", code)):
        return ""
    for sign in islice(re.finditer("==", code), _MOST_TRIES):
        node = expression(code[start.end() : sign.start()] if wants_call else code[sign.end() :])
        if node and is_call_of_f(node) == wants_call:
            return _source(node)
    return ""


def _is_prose(node: ast.AST) -> bool:
    """Some sentences are Python too, such as "That is all". They start with a name."""
    match node:
        case ast.Compare(first) | ast.BoolOp(_, [first, *_]) | ast.Tuple([first, *_]):
            return _is_prose(first)
    return isinstance(node, ast.Name)


def _claim(statement: ast.stmt) -> ast.expr | None:
    if isinstance(statement, ast.Assert):
        return statement.test
    return statement.value if isinstance(statement, ast.Expr) else None


def _sides(node: ast.expr | None) -> tuple[ast.expr, ast.expr] | None:
    """The call of `f`, and what it is compared with."""
    match node:
        case ast.Compare(left, [ast.Eq() | ast.Is()], [right]) if is_call_of_f(left):
            return left, right
        case ast.Compare(left, [ast.Eq() | ast.Is()], [right]) if is_call_of_f(right):
            return right, left
    return None


def _statements(code: str) -> list[ast.stmt]:
    return parse_untrusted(code.strip()) or []


def _source(node: ast.expr) -> str:
    try:
        return ast.unparse(node)
    except (ValueError, RecursionError):
        return ""
