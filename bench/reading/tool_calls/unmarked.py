"""Reads calls that have no marker: JSON, Python, or a name and then its arguments."""

import builtins
from typing import NamedTuple

from bench.reading.tool_calls.cursor import Cursor, Malformed, compiled, search
from bench.reading.tool_calls.formats import ARGUMENT_KEYS, GAP, MARKUP, NAME, NAME_KEYS, WORD
from bench.reading.tool_calls.layouts import calls_in
from bench.reading.tool_calls.offered import Call, Offered
from bench.reading.tool_calls.values import PythonCalls, Values

_QUOTE = "[\"'“”]"
_JSON = rf"\{{{GAP}(?:{_QUOTE}|\w)|\[{GAP}\{{"
_LIST = rf"[\[(]{GAP}{WORD} ?\("
_BETWEEN = rf"(?:\[CALL_ID\]\w{{0,64}})?(?:\[ARGS\])?{GAP}"
_LOOSELY_BETWEEN = (
    rf"[:>]?(?:{GAP}{MARKUP}){{0,4}}+{GAP}(?P<fence>```(?:json|python)?{GAP})?"
    rf"(?=\{{{GAP}\"|tool_call\()"
)
ANY_START = rf"{_JSON}|{_LIST}|(?<![\w.\-]){WORD}(?:\(|{_BETWEEN}\{{{GAP}[\"}}]|{_LOOSELY_BETWEEN})"

_FIRST_NAME = rf"[\[(]?{GAP}(?:print\({GAP}(?={WORD}\())?{NAME}"
_KEYWORD = rf"[\[(]?{GAP}{WORD} ?\({GAP}{WORD}{GAP}="
_SIGNATURE = rf"{WORD}\((?:[^\W\d]\w{{0,60}}+(?:: ?[a-z]{{1,9}})?(?:, ?)?|\.\.\.){{0,20}}+\)"
_NAME_IN_JSON = (
    rf"\b(?:{'|'.join(NAME_KEYS)}){_QUOTE}?{GAP}:{GAP}{_QUOTE}?{NAME}"
    rf"|\A\[?{GAP}\{{{GAP}[\"'](?P<key>{WORD})[\"']{GAP}:{GAP}[\"']?\{{"
)
_ARGUMENTS_IN_JSON = rf"[\"'](?:{'|'.join(ARGUMENT_KEYS[:2])})[\"']{GAP}:"
_WORDS_OF_NAME = r"[a-z][\w.]*[a-z]_[a-z][\w.]*"
_LETTER_OR_ALIAS = r"\w\Z|(?:\w\w?|plt|sns|fig)\."
_TYPE_WORDS = ("str", "string", "int", "integer", "float", "number", "bool", "boolean", "array")
_HEAD = 400


class Piece(NamedTuple):
    """A stretch of JSON or Python, and the calls that it would be."""

    end: int
    calls: list[Call]
    names_tool: bool = False
    is_bracketed: bool = True
    is_signature: bool = False
    has_keywords: bool = True
    """Whether it names its arguments in a way that other JSON or code seldom does."""
    is_sound: bool = True
    """Whether it could be read to its end."""


class Unmarked:
    def __init__(self, text: str, offered: Offered, *, will_run: bool) -> None:
        self._text = text
        self._offered = offered
        self._will_run = will_run
        self._defined: set[str] = set()

    def read(self, start: int, *, takes_any_name: bool) -> Piece:
        cursor = Cursor(self._text, start)
        if cursor.sees(_JSON):
            return self._json(cursor)
        first = cursor.sees(_FIRST_NAME)
        if first is None:
            return Piece(start + 1, [], is_sound=False)
        name = first["name"]
        if self._text.endswith("def ", 0, start):
            self._defined.add(name)
        if name in self._defined or not (takes_any_name or name in self._offered):
            return Piece(start + 1, [])
        if name in self._offered and cursor.take(rf"{WORD}{_BETWEEN}(?=\{{)"):
            return self._name_and_json(cursor, name, start)
        if between := cursor.take(rf"{WORD}{_LOOSELY_BETWEEN}"):
            if name not in self._offered:
                return Piece(start + 1, [])
            return self._name_apart(cursor, name, start, is_fenced=bool(between["fence"]))
        return self._python(cursor, name)

    def _json(self, cursor: Cursor) -> Piece:
        start = cursor.at
        try:
            found = calls_in(Values(cursor).read(), self._offered, is_marked=False)
        except Malformed:
            head = self._text[start : min(cursor.at + _HEAD // 4, start + _HEAD)]
            named = compiled(_NAME_IN_JSON).search(head)
            names_tool = bool(named and (named["name"] or named["key"]) in self._offered)
            if names_tool or (named and compiled(_ARGUMENTS_IN_JSON).search(head)):
                return self._malformed(start, cursor.at)._replace(names_tool=names_tool)
            return Piece(cursor.at, [], is_sound=False)
        calls = [call for call in found if call]
        names_tool = any(not call.name or call.name in self._offered for call in calls)
        if None in found:
            calls = [Call("", self._text[start : cursor.at])] if names_tool else []
        has_keywords = compiled(_ARGUMENTS_IN_JSON).search(self._text[start : cursor.at][:_HEAD])
        return Piece(cursor.at, calls, names_tool, has_keywords=bool(has_keywords))

    def _name_and_json(self, cursor: Cursor, name: str, start: int) -> Piece:
        """GLM-4 writes this, and Mistral seems to where a server drops its tokens."""
        try:
            call = Call(name, Values(cursor).read())
        except Malformed:
            return self._malformed(start, cursor.at)._replace(names_tool=True, is_bracketed=False)
        return Piece(cursor.at, [call], names_tool=True, is_bracketed=False)

    def _name_apart(self, cursor: Cursor, name: str, start: int, *, is_fenced: bool) -> Piece:
        """Tags, a colon or a fence follow the name, so it is a call only with its parameters."""
        parameters = self._offered.parameters(name)
        first = cursor.sees(rf'(?:\{{{GAP}"|tool_call\({GAP})(?P<key>\w{{0,128}})')
        if not (first and first["key"] in parameters):
            return Piece(start + 1, [])
        try:
            if cursor.peek() == "{":
                arguments = Values(cursor).read()
            else:  # ChatGLM3 writes `tool_call(a=1)`.
                python = PythonCalls(cursor, takes_expressions=False, skips_unnamed=False)
                arguments = python.calls()[0].arguments
        except Malformed:
            return self._malformed(start, cursor.at)._replace(names_tool=True)
        if all(value in _TYPE_WORDS or _is_schema(value) for value in arguments.values()):
            return Piece(cursor.at, [])
        if is_fenced:
            cursor.take("```")
        return Piece(cursor.at, [Call(name, arguments)], names_tool=True)

    def _python(self, cursor: Cursor, name: str) -> Piece:
        start, names_tool = cursor.at, name in self._offered
        is_list = cursor.peek() == "["
        has_keyword = bool(cursor.sees(_KEYWORD))
        is_signature = bool(cursor.sees(_SIGNATURE) and self._offered.parameters(name))
        may_be_tool = names_tool or _may_be_made_up_tool(cursor, name)
        is_bold = not self._will_run
        try:
            calls = PythonCalls(cursor, takes_expressions=is_bold, skips_unnamed=is_bold).calls()
            piece = Piece(cursor.at, calls)
        except Malformed:
            is_comprehension = cursor.sees(r"[^\n\]]{0,80}\bfor [\w, ()]{1,40} in ")
            if is_comprehension or not (names_tool or has_keyword):
                return Piece(cursor.at, [], is_sound=False)
            piece = self._malformed(start, cursor.at)
        names_tool = names_tool or any(call.name in self._offered for call in piece.calls)
        if not (names_tool or may_be_tool):
            return piece._replace(calls=[])
        return piece._replace(
            names_tool=names_tool,
            is_bracketed=is_list,
            is_signature=is_signature,
            has_keywords=has_keyword,
        )

    def _malformed(self, start: int, fault: int) -> Piece:
        """It runs on until its brackets are closed."""
        end, depth = start, 0
        while bracket := search(r"[(\[{}\])]", self._text, end):
            end = bracket.end()
            depth += 1 if bracket[0] in "([{" else -1
            if depth <= 0 and end >= fault:
                break
        else:
            end = len(self._text)
        return Piece(end, [Call("", self._text[start:end].strip())], is_sound=False)


def _may_be_made_up_tool(cursor: Cursor, name: str) -> bool:
    """Unlike maths and plain code, such as `P(X=2)`, `df.plot(x=1)` or `[sin(x), cos(x)]`."""
    if hasattr(builtins, name):
        return False
    if name.istitle() and name.isalpha():
        return cursor.peek() == "[" and len(name) > 1 and bool(cursor.sees(_KEYWORD))
    has_words = compiled(_WORDS_OF_NAME).fullmatch(name)
    if cursor.peek() == "[":
        return bool(has_words or not cursor.sees(rf"\[{GAP}{_SIGNATURE}"))
    return bool(has_words or cursor.sees(_KEYWORD)) and not compiled(_LETTER_OR_ALIAS).match(name)


def _is_schema(value: object) -> bool:
    return isinstance(value, dict) and value.get("type") in _TYPE_WORDS
