"""Reads calls that have no marker: JSON, Python, or a name and then its arguments."""

from typing import NamedTuple

from bench.reading.tool_calls.cursor import Cursor, Malformed, compiled, search
from bench.reading.tool_calls.formats import ARGUMENT_KEYS, GAP, NAME, NAME_KEYS, WORD
from bench.reading.tool_calls.layouts import calls_in
from bench.reading.tool_calls.offered import Call, Offered
from bench.reading.tool_calls.values import PythonCalls, Values

_JSON = rf"\{{{GAP}[\"'\w]|\[{GAP}\{{"
_LIST = rf"[\[(]{GAP}{WORD} ?\("
_BETWEEN = rf"(?:\[CALL_ID\]\w{{0,64}})?(?:\[ARGS\])?{GAP}"
ANY_START = rf"{_JSON}|{_LIST}|(?<![\w.\-]){WORD}(?:\(|{_BETWEEN}\{{{GAP}[\"}}])"

_FIRST_NAME = rf"[\[(]?{GAP}(?:print\({GAP}(?={WORD}\())?{NAME}"
_KEYWORD = rf"[\[(]?{GAP}{WORD} ?\({GAP}{WORD}{GAP}="
_SIGNATURE = rf"{WORD}\((?:[^\W\d]\w{{0,60}}+(?:: ?[a-z]{{1,9}})?(?:, ?)?|\.\.\.){{0,20}}+\)"
_NAME_IN_JSON = (
    rf"\b(?:{'|'.join(NAME_KEYS)})[\"']?{GAP}:{GAP}[\"']?{NAME}"
    rf"|\A\[?{GAP}\{{{GAP}[\"'](?P<key>{WORD})[\"']{GAP}:{GAP}[\"']?\{{"
)
_ARGUMENTS_IN_JSON = rf"[\"'](?:{'|'.join(ARGUMENT_KEYS[:2])})[\"']{GAP}:"
_CUT_NAME = rf"{GAP}(?:```\w{{0,9}}{GAP})?(?:\[|\[?{GAP}\{{{GAP}[\"']name[\"']:{GAP}[\"']){NAME}"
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
        return self._python(cursor, name)

    def is_cut_off_in_name(self) -> bool:
        """Whether the whole reply is the start of a call, such as `[get_wea`."""
        cut = compiled(_CUT_NAME).fullmatch(self._text)
        return bool(cut and self._offered.has_name_starting(cut["name"]))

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

    def _python(self, cursor: Cursor, name: str) -> Piece:
        start, names_tool = cursor.at, name in self._offered
        is_list = cursor.peek() == "["
        has_keyword = bool(cursor.sees(_KEYWORD))
        is_signature = bool(cursor.sees(_SIGNATURE) and self._offered.parameters(name))
        is_bold = not self._will_run
        try:
            calls = PythonCalls(cursor, takes_expressions=is_bold, skips_unnamed=is_bold).calls()
            piece = Piece(cursor.at, calls)
        except Malformed:
            if not (names_tool or has_keyword):
                return Piece(cursor.at, [], is_sound=False)
            piece = self._malformed(start, cursor.at)
        if not (names_tool or is_list or has_keyword or "_" in name):  # Such as `sqrt(2)`.
            return Piece(piece.end, [])
        return piece._replace(
            names_tool=names_tool or any(call.name in self._offered for call in piece.calls),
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
