"""Values and calls in JSON, in Python, and in Gemma's form without quotes.

`json` and `ast` read only short pieces here. Given a whole reply, each failure of theirs would
take time in proportion to its length, and no other thread could run meanwhile.
"""

import ast
import codecs
import contextlib
import json
import math
import operator
import re
from collections.abc import Callable, Iterator
from typing import Any

from bench.core.records import Json
from bench.reading import syntax
from bench.reading.tool_calls.cursor import Cursor, Malformed, compiled
from bench.reading.tool_calls.formats import NAME, STRING_TOKENS, WORD
from bench.reading.tool_calls.offered import Call

_DEEPEST = 50
_SHORT = 600
_CONSTANTS = {"true": True, "false": False, "null": None, "none": None}
_CONSTANT = r"(?i:true|false|null|none)\b"
_DIGITS = r"\d(?:_?\d){0,400}+"
_NUMBER = rf"[-+]?(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?{_DIGITS})?"
_QUOTE = r"(?P<raw>[rR])?(?P<quote>\"\"\"|'''|\"|')"
_LITERAL = rf"[{{\[(]|{_QUOTE}|{_NUMBER}|{_CONSTANT}"
_OCTAL = r"[0-3][0-7]{2}|[0-7]{1,2}"
_ESCAPE = (
    rf"\\(?:[\\'\"abfnrtv\n]|x[0-9a-fA-F]{{2}}|u[0-9a-fA-F]{{4}}|U000[0-9a-fA-F]{{5}}|{_OCTAL})"
)
_EXPRESSION_PART = r"\"[^\"]*\"|'[^']*'|[(\[{,}\])]"
_BARE_VALUE = rf"(?:[^,}}]++|,(?!\s?{WORD}:)){{0,99}}+"  # Up to the next key.
_JSON = json.JSONDecoder(strict=False)
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
}


class Untyped(str):
    """A value whose type only its tool's schema can tell."""


class Values:
    """Reads JSON and Python literals, which may be mixed."""

    def __init__(self, cursor: Cursor) -> None:
        self.cursor = cursor

    def read(self) -> Any:
        cursor = self.cursor
        if cursor.peek() in ("{", "["):
            with contextlib.suppress(ValueError, RecursionError):
                value, length = _JSON.raw_decode(cursor.text[cursor.at : cursor.at + _SHORT])
                cursor.at += length
                return value
        return self.value(0)

    def value(self, depth: int) -> Any:
        if depth > _DEEPEST:
            raise Malformed
        first = self.cursor.peek()
        if first not in ("{", "[", "("):
            return self.scalar()
        self.cursor.at += 1
        if first == "{":
            return {self.key(): self.value(depth + 1) for _ in self.items("}")}
        items, has_comma = [], False
        for _ in self.items("]" if first == "[" else ")"):
            items.append(self.value(depth + 1))
            has_comma |= self.cursor.peek() == ","
        return items[0] if first == "(" and items and not has_comma else items

    def items(self, closer: str) -> Iterator[None]:
        """Stops before each item of a list, and ends after the closing bracket."""
        cursor = self.cursor
        while cursor.peek() != closer:
            yield
            if cursor.peek() == ",":
                cursor.at += 1
            elif cursor.peek() != closer:
                raise Malformed
        cursor.at += 1

    def key(self) -> str:
        key = self.scalar()
        self.cursor.need(":")
        return key if isinstance(key, str) else json.dumps(key)

    def scalar(self) -> Any:
        if opening := self.cursor.take(_QUOTE):
            return self._string(opening["quote"], is_raw=bool(opening["raw"]))
        if number := self.cursor.take(_NUMBER):
            return float(number[0]) if set(number[0]) & set(".eE") else int(number[0])
        return _CONSTANTS[self.cursor.need(_CONSTANT)[0].lower()]

    def _string(self, quote: str, *, is_raw: bool) -> str:
        cursor, start = self.cursor, self.cursor.at
        for mark in compiled(rf"\\.|{quote}").finditer(cursor.text, start):
            if mark[0] == quote:
                cursor.at = mark.end()
                body = cursor.text[start : mark.start()]
                return body if is_raw else _unescaped(body, quote)
        cursor.at = len(cursor.text)
        raise Malformed


class GemmaValues(Values):
    """`{city:<|"|>Oslo<|"|>,days:2}`. A server may have dropped the tokens."""

    _in_object = False

    def items(self, closer: str) -> Iterator[None]:
        for _ in super().items(closer):
            self._in_object = closer == "}"
            yield

    def value(self, depth: int) -> Any:
        return self.scalar() if self.cursor.peek() == "(" else super().value(depth)

    def key(self) -> str:
        if bare := self.cursor.take(r"([^\s:,{}<\"'][^:,{}]{0,127}):"):
            return bare[1].strip()
        return super().key()

    def scalar(self) -> Any:
        cursor = self.cursor
        for token in STRING_TOKENS:
            if cursor.take(re.escape(token)):
                start, end = cursor.at, cursor.text.find(token, cursor.at)
                cursor.at = len(cursor.text) if end < 0 else end + len(token)
                if end < 0:
                    raise Malformed
                return cursor.text[start:end]
        if cursor.sees(_QUOTE):
            return super().scalar()
        return Untyped(cursor.need(_BARE_VALUE if self._in_object else r"[^,\]}]*+")[0].strip())


class PythonCalls(Values):
    """`[name(a=1), other(b="c")]`, or one call without the brackets.

    BFCL works out arithmetic, lets any other expression stand for its source, and leaves out an
    argument that has no name. Without these options, all are malformed.
    """

    def __init__(self, cursor: Cursor, *, takes_expressions: bool, skips_unnamed: bool) -> None:
        super().__init__(cursor)
        self._takes_expressions = takes_expressions
        self._skips_unnamed = skips_unnamed

    def calls(self) -> list[Call]:
        if self.cursor.take(r"[\[(]"):
            closer = "]" if self.cursor.text[self.cursor.at - 1] == "[" else ")"
            return [self._printed_call() for _ in self.items(closer)]
        return [self._printed_call()]

    def _printed_call(self) -> Call:
        """Gemma and Gemini put `print` around a call."""
        if not self.cursor.take(rf"print\((?=\s*{WORD}\()"):
            return self._call()
        call = self._call()
        self.cursor.need(r"\)")
        return call

    def _call(self) -> Call:
        name = self.cursor.need(rf"{NAME} ?\(")["name"]
        arguments: Json = {}
        for _ in self.items(")"):
            keyword = self.cursor.take(rf"{NAME}\s*=(?!=)")
            if keyword and keyword["name"] not in arguments:
                arguments[keyword["name"]] = self.value(0)
            elif not keyword and self._skips_unnamed:
                self.value(0)
            else:
                raise Malformed
        return Call(name, arguments)

    def value(self, depth: int) -> Any:
        if not self._takes_expressions:
            return super().value(depth)
        cursor, start = self.cursor, self.cursor.at
        if cursor.sees(_LITERAL):
            value = super().value(depth)
            if cursor.sees(r"[,)\]}]|\Z"):
                return value
        return self._expression(start)

    def _expression(self, start: int) -> Any:
        cursor, depth = self.cursor, 0
        for part in compiled(_EXPRESSION_PART).finditer(cursor.text, start, start + _SHORT):
            if depth == 0 and part[0] in ",)]}":
                cursor.at = max(cursor.at, part.start())
                return _meaning_of(cursor.text[start : part.start()].strip())
            depth += (part[0] in "([{") - (part[0] in ")]}")
        raise Malformed


def literal(text: str) -> Any:
    """The value that all of `text` spells, or else `text`."""
    cursor = Cursor(text)
    with contextlib.suppress(Malformed):
        value = Values(cursor).read()
        if not cursor.peek():
            return value
    return text


def _meaning_of(expression: str) -> Any:
    if expression.isidentifier():
        return expression
    try:
        statement = syntax.parse(f"_ = {expression}").body[0]
        assert isinstance(statement, ast.Assign)
        with contextlib.suppress(ArithmeticError):
            return _arithmetic(statement.value)
        return ast.unparse(statement.value)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise Malformed from None


def _arithmetic(node: ast.expr) -> float:
    """Raises ArithmeticError unless all of it is numbers, of a size that a float can hold."""
    value: Any = None
    if isinstance(node, ast.Constant):
        value = node.value
    elif isinstance(node, ast.UnaryOp) and type(node.op) in _OPERATORS:
        value = _OPERATORS[type(node.op)](_arithmetic(node.operand))
    elif isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
        left, right = _arithmetic(node.left), _arithmetic(node.right)
        if isinstance(node.op, ast.Pow):
            math.pow(abs(left) or 1, right)  # Overflows before a huge integer is built.
        value = _OPERATORS[type(node.op)](left, right)
    if type(value) not in (int, float) or not math.isfinite(value):
        raise ArithmeticError
    number: float = value
    return number


def _unescaped(body: str, quote: str) -> str:
    if "\\" not in body:
        return body
    if quote == '"':
        with contextlib.suppress(ValueError):
            return str(_JSON.decode(f'"{body}"'))
    return compiled(_ESCAPE).sub(lambda escape: codecs.decode(escape[0], "unicode_escape"), body)
