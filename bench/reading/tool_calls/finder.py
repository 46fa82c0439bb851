"""Goes through a reply once, and decides which stretches of it are calls."""

import re
from dataclasses import dataclass, field

from bench.reading.tool_calls import context, traces
from bench.reading.tool_calls.cursor import Cursor, Malformed, compiled, search
from bench.reading.tool_calls.formats import (
    GAP,
    MARKUP,
    NEVER,
    NO_CALL_NAMES,
    TAG_PREFIX,
    WORD,
    Format,
)
from bench.reading.tool_calls.marked import ANY_OPENING, Marked, has_name, opening_at
from bench.reading.tool_calls.offered import Call, Offered
from bench.reading.tool_calls.unmarked import ANY_START, Piece, Unmarked

_FENCE = r"```(?P<language>[\w+#\-]{1,20}+(?![(.])|)"
_MARKER = f"{ANY_OPENING}|{_FENCE}"
_ANYTHING = f"{_MARKER}|{ANY_START}"
_MOST_CANDIDATES = 2000
"""After this many stretches that may be calls, a reply is noise, and only its markers are read."""
_FILLER = r"(?:[\s,;]|(?:#|//)[^\n]{0,200}\n|</[^<>]{1,40}>){0,80}+"
_ASSIGNMENT = rf"(?:{WORD} = )?"
_PLAIN_LANGUAGES = ("", "xml", "json", "text", "plaintext")
_CALL_LANGUAGES = (*_PLAIN_LANGUAGES, "python", "py", "typescript")
_LEAD = rf"\ufeff?\s*+[`'\"]{{0,9}}(?:{MARKUP}{GAP}){{0,9}}"
_OPENING_TAGS = rf"(?:(?!./){MARKUP}{GAP}){{1,3}}+\Z"
_NO_WORDS = rf"(?:[\s`'\".,;\]]|{MARKUP}){{0,200}}+"
_OPENING_WAS_IN_PROMPT = rf"{GAP}(?:</\w{{1,20}}>{GAP}<|>>>)"
_HEADER = (
    r"(?:<\|start\|>|assistant|<\|channel\|>|commentary|analysis){1,5} (?:to=\S{1,140}>)?\Z"
    r"|<\|message_model\|>[\w.\-]{0,128}\Z"
)


@dataclass
class _Fence:
    start: int
    language: str
    body: int
    """Where a call has to start, if the block is to hold nothing but calls."""


@dataclass
class _Found:
    start: int = 0
    end: int = 0
    calls: list[Call] = field(default_factory=list)

    def add(self, start: int, end: int, calls: list[Call]) -> None:
        if calls:
            self.start = self.start if self.calls else start
            self.end = end
            self.calls += calls


class Finder:
    def __init__(self, text: str, offered: Offered, *, will_run: bool) -> None:
        self._text = text = text.replace(TAG_PREFIX, "")
        self._offered = offered
        self._will_run = will_run
        self._marked = Marked(text, offered, will_run=will_run)
        self._unmarked = Unmarked(text, offered, will_run=will_run)
        self._with_marker, self._without_marker = _Found(), _Found()
        self._fence: _Fence | None = None
        self._last_fence = text.rfind("```")
        self._first = _end_of(_LEAD, text, 0)
        self._has_marker = False
        self._tried_until = self._candidates = 0
        self._example_end: int | None = None

    def find(self) -> tuple[int, list[Call]]:
        """Where the first call starts, and all the calls."""
        at = 0
        while place := search(
            _MARKER if self._candidates > _MOST_CANDIDATES else _ANYTHING, self._text, at
        ):
            start = place.start()
            if marker := opening_at(self._text, start):
                at = self._read_marked(*marker)
            elif place["language"] is not None:
                at = self._pass_fence(place)
            elif start >= self._tried_until:
                at = self._read_unmarked(start)
            else:
                at = start + 1
        found = self._marked_calls() if self._with_marker.calls else self._unmarked_calls()
        named = [
            Call(self._offered.name_of(name), given)
            for name, given in found.calls
            if name.lower() not in NO_CALL_NAMES or name in self._offered
        ]
        return found.start if named else len(self._text), named

    def _marked_calls(self) -> _Found:
        """With the call that opens the reply, if the prompt held its marker."""
        first, rest = self._without_marker, self._with_marker
        joint = compiled(_OPENING_WAS_IN_PROMPT).match(self._text, first.end)
        if first.calls and first.start <= self._first and joint and joint.end() > rest.start:
            return _Found(first.start, rest.end, first.calls + rest.calls)
        return rest

    def _unmarked_calls(self) -> _Found:
        text, found = self._text, self._without_marker
        # With prose on both sides they may be part of an explanation, so they are not run.
        is_inside = found.start > self._first and not self._ends_reply(found.end)
        is_doubtful = is_inside and not context.is_announced(text, found.start)
        if found.calls and not (self._will_run and is_doubtful):
            return found
        is_attempt = traces.opens_like_call(text, self._offered) or (
            not self._has_marker and traces.has_stray_token(text)
        )
        return _Found(calls=[Call("", text.strip())] if is_attempt else [])

    def _pass_fence(self, mark: re.Match[str]) -> int:
        if self._fence and not mark["language"]:
            self._fence = None
        elif not context.line_before(self._text, mark.start()).strip() or mark["language"]:
            body = _next_line_of_code(self._text, mark.end())
            self._fence = _Fence(mark.start(), mark["language"].lower(), body)
        return mark.end()

    def _read_marked(self, row: Format, opening: re.Match[str]) -> int:
        text, cursor, start = self._text, self._marked.cursor, opening.start()
        if row.is_common_text and not self._fits_tool(opening):
            return start + 1
        self._has_marker = True
        row, opening = self._marked.innermost(row, opening)
        calls: list[Call] = []
        try:
            self._marked.read(row, opening, calls)
        except Malformed:
            if not calls and self._is_mention(row, start, opening):
                return cursor.at
            closing = search(row.closing, text, cursor.at)
            begin = opening.start() if has_name(opening) else opening.end()
            calls.append(Call("", text[begin : closing.start() if closing else None].strip()))
            cursor.at = closing.end() if closing else len(text)
        lead = self._with_lead(start)
        if not self._is_only_shown(start, cursor.at):
            self._with_marker.add(lead, cursor.at, calls)
        return cursor.at

    def _fits_tool(self, opening: re.Match[str]) -> bool:
        name, parameter = opening["name"], opening.groupdict().get("parameter")
        return parameter in self._offered.parameters(name) if parameter else name in self._offered

    def _is_mention(self, row: Format, start: int, opening: re.Match[str]) -> bool:
        word = Cursor(self._text, opening.end()).sees(WORD)
        if word and word[0] in self._offered:
            return False
        closing = NEVER if has_name(opening) else row.closing
        return context.is_mention(self._text, start, opening.end(), closing)

    def _is_only_shown(self, start: int, end: int) -> bool:
        text, fence = self._text, self._fence
        if text.startswith("```", start):
            return self._is_example(start, end)
        if fence is None or self._last_fence < end:
            return context.is_quoted(text, start, end)
        if start > fence.body and fence.language not in _PLAIN_LANGUAGES:
            return True
        fence.body = _next_line_of_code(text, end)
        return self._is_example(fence.start, end)

    def _read_unmarked(self, start: int) -> int:
        """Read pieces that follow one another, and keep them if together they are calls."""
        text = self._text
        lead = self._with_lead(_before_tags(text, start))
        opens_reply = lead <= self._first
        takes_any_name = opens_reply or text[start] == "["
        pieces = [self._unmarked.read(start, takes_any_name=takes_any_name)]
        while pieces[-1].calls:
            cursor = Cursor(text, pieces[-1].end)
            cursor.take("[,;]")
            if not cursor.sees(ANY_START) or opening_at(text, cursor.at):
                break
            pieces.append(self._unmarked.read(cursor.at, takes_any_name=True))
        # A quote in prose may have been read as a string, so look again for markers in it.
        self._tried_until = pieces[-1].end
        run = [piece for piece in pieces if piece.calls]
        if run and self._are_calls(run, start, lead):
            calls = [call for piece in run for call in piece.calls]
            self._without_marker.add(lead, run[-1].end, calls)
            if self._fence:
                self._fence.body = _next_line_of_code(text, run[-1].end)
        sound = [piece for piece in pieces if piece.is_sound]
        if run or not sound:
            self._candidates += 1
        return max(sound[-1].end if sound else 0, start + 1)

    def _are_calls(self, run: list[Piece], start: int, lead: int) -> bool:
        text, fence, first, end = self._text, self._fence, run[0], run[-1].end
        names_tool = any(piece.names_tool for piece in run)
        if not names_tool and (self._will_run or (fence and not first.is_bracketed)):
            return False
        if fence and fence.language not in _CALL_LANGUAGES and not first.has_keywords:
            return False
        if lead <= self._first and self._ends_reply(end):
            return True
        if first.is_signature or self._is_example(fence.start if fence else lead, end):
            return False
        if not first.has_keywords and text[start] != "{" and context.is_in_code(text, start):
            return False
        if fence and start > fence.body:
            is_assigned = _end_of(_ASSIGNMENT, text, fence.body) == start
            return is_assigned and first.has_keywords and names_tool and not self._will_run
        if context.starts_line(text, start) and context.ends_line(text, end):
            return names_tool or (first.is_bracketed and first.has_keywords)
        return names_tool and not self._will_run and _is_made_in_sentence(text, first, start, end)

    def _is_example(self, start: int, end: int) -> bool:
        """An example goes on for as long as no words come between its calls."""
        text, last = self._text, self._example_end
        goes_on = last is not None and compiled(_NO_WORDS).fullmatch(text, min(last, start), start)
        is_idle_suggestion = context.is_suggestion(text, start) and (
            self._will_run or context.has_reservation(text, start, end)
        )
        if goes_on or is_idle_suggestion or context.is_example(text, start):
            self._example_end = end
            return True
        return False

    def _ends_reply(self, end: int) -> bool:
        return bool(compiled(_NO_WORDS).fullmatch(self._text, end))

    def _with_lead(self, start: int) -> int:
        """`start`, or the start of the fence or the header that leads up to it."""
        if self._fence and start <= self._fence.body:
            return self._fence.start
        if self._with_marker.calls or not self._text.startswith(("to=", "<"), start):
            return start
        header = compiled(_HEADER).search(self._text, max(start - 200, 0), start)
        return header.start() if header else start


def _is_made_in_sentence(text: str, first: Piece, start: int, end: int) -> bool:
    """Whether calls that have words before or after them on their line are meant as calls."""
    has_reservation = context.has_reservation(text, start, end)
    if first.has_keywords:
        is_announced = context.is_announced(text, start)
        if is_announced and not has_reservation:
            return True
        if is_announced or context.starts_item(text, start):
            return first.is_bracketed or context.ends_line(text, end)
    if has_reservation and not first.is_sound:  # It may show which value is missing.
        return False
    return first.is_bracketed and not context.is_quoted(text, start, end)


def _before_tags(text: str, at: int) -> int:
    """`at`, or the start of the opening tags that lead up to it."""
    if text[max(at - 40, 0) : at].rstrip().endswith((">", "]")):
        tags = compiled(_OPENING_TAGS).search(text, max(at - 200, 0), at)
        return tags.start() if tags else at
    return at


def _next_line_of_code(text: str, at: int) -> int:
    return _end_of(_FILLER, text, at)


def _end_of(pattern: str, text: str, at: int) -> int:
    found = compiled(pattern).match(text, at)
    return found.end() if found else at
