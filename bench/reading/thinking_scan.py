"""Finds the tags and special tokens in a reply, and cuts it by them in one pass."""

import functools
import heapq
import re
from collections.abc import Sequence
from itertools import groupby

from bench.reading.mentions import Mentions
from bench.reading.special_tokens import BETWEEN_BARS, KINDS, Kind, header_at, kind_of
from bench.reading.thinking_formats import BRANDED_THINK, CALLS_AFTER_THINKING, TAGS, Format, pair

_SENTENCE_ENDS = (".", "!", "?", "。")
_INVISIBLE = "\ufeff\u200b"
_BRANDED = re.compile(BRANDED_THINK)
_NO_MORE_TEXT = re.compile(r"\s*+(?:<|\Z)")


class Markers:
    """The tags of some formats, and the special tokens."""

    def __init__(self, formats: Sequence[Format]) -> None:
        self.opened_by = {opening: row for row in formats for opening in row.openings}
        self.closings = {closing for row in formats for closing in row.closings}
        texts = {*self.opened_by, *self.closings, *KINDS, CALLS_AFTER_THINKING}
        # Python searches much faster for a pattern that has one first character. Of two texts that
        # start alike, the longer comes first.
        self._patterns: dict[str, re.Pattern[str]] = {}
        for first, alike in groupby(sorted(texts, reverse=True), key=lambda text: text[0]):
            open_ended = [BETWEEN_BARS.pattern, BRANDED_THINK] if first == "<" else []
            self._patterns[first] = re.compile("|".join([*map(re.escape, alike), *open_ended]))

    def spelling(self, marker: str) -> str:
        """The text that the tables have for it."""
        if marker in self.opened_by or marker in self.closings or not _BRANDED.fullmatch(marker):
            return marker
        return "</think>" if marker.startswith("</") else "<think>"

    def find(self, reply: str) -> list[re.Match[str]]:
        patterns = [p for first, p in self._patterns.items() if first in reply and p.search(reply)]
        if not patterns:
            return []
        return list(heapq.merge(*(p.finditer(reply) for p in patterns), key=re.Match.start))


@functools.lru_cache(maxsize=32)
def markers_with(tags: tuple[str, ...]) -> Markers:
    formats = list(TAGS.values())
    if tags:
        added = pair(*tags)
        # The user may give a known opening one more closing.
        known = [c for row in formats if tags[0] in row.openings for c in row.closings]
        formats.append(Format(added.openings, (*added.closings, *known)))
    return Markers(formats)


class Scan:
    """One pass over a reply's markers."""

    def __init__(
        self, reply: str, markers: Markers, found: list[re.Match[str]], mentions: Mentions
    ) -> None:
        self._reply, self._markers, self._found = reply, markers, found
        self._mentions = mentions
        self._tail = _start_of_tail(reply, found)
        self._kept: list[str] = []
        self._position = 0
        """All before it has been kept or dropped."""
        self._has_said = False
        self._is_struck = False
        """Whether HTML's <s> is open."""
        self._doubtful: tuple[Format, int] | None = None
        """An opening that may be code, which counts only if it is closed, and where it starts."""
        self.inside: Format | None = None
        self.has_thought = False

    def said(self) -> str:
        for marker in self._found:
            if marker.start() < self._position:
                continue
            text = self._markers.spelling(marker[0])
            if self.inside:
                self._look_for_closing(marker, text, self.inside)
            elif text in self._markers.opened_by:
                self._open(marker, self._markers.opened_by[text])
            elif text in self._markers.closings and text not in KINDS:
                self._close_unopened(marker, text)
            elif self._is_leftover(marker) and self._ends_the_reply(marker):
                return "".join(self._kept)
        return "".join(self._kept) + ("" if self.inside else self._reply[self._position :])

    def _drop(self, start: int, end: int) -> None:
        if before := self._reply[self._position : start]:
            self._kept.append(before)
            self._has_said = self._has_said or not before.isspace()
        self._position = end

    def _open(self, marker: re.Match[str], row: Format) -> None:
        if self._mentions.has(*marker.span()):
            return
        start, end = marker.span()
        before = self._mentions.line_before(start).lstrip(_INVISIBLE)
        starts_afresh = (
            start == self._position
            or not before.strip()
            or before.rstrip().endswith(_SENTENCE_ENDS)
        )
        if not starts_afresh and self._reply.startswith((" ", ".", ","), end):
            return  # It is a word of the sentence.
        if starts_afresh or (before.endswith(" ") and not self._mentions.follows_code(start)):
            self._drop(start, end)
            self.inside = row
        else:
            self._doubtful = row, start

    def _look_for_closing(self, marker: re.Match[str], text: str, row: Format) -> None:
        is_call = text == CALLS_AFTER_THINKING
        if not (is_call or text in row.closings) or self._mentions.has(*marker.span()):
            return
        self.inside, self._doubtful, self.has_thought = None, None, True
        self._position = marker.start() if is_call else marker.end()
        if not self._has_said:
            self._kept.clear()
        elif self._reply.startswith("\n", self._position):  # An aside leaves no empty line.
            self._kept[-1] = self._kept[-1].rstrip(" \t").removesuffix("\n")

    def _close_unopened(self, marker: re.Match[str], text: str) -> None:
        if self._mentions.has(*marker.span()):
            return
        row, start = self._doubtful or (None, 0)
        if row and text in row.closings and start >= self._position:
            self._drop(start, marker.end())
        elif self.has_thought and marker.start() >= self._tail:  # One too many, after the answer.
            self._drop(*marker.span())
        else:
            self._kept, self._has_said, self._position = [], False, marker.end()
        self._doubtful, self.has_thought = None, True

    def _is_leftover(self, token: re.Match[str]) -> bool:
        text, (start, end) = token[0], token.span()
        if (kind := kind_of(text)) is Kind.CALL:
            return False
        if text in ("<s>", "</s>") and self._is_html(token):
            return False
        is_like_an_index = text.startswith("[") and text[1:-1].isalpha()
        if is_like_an_index and self._mentions.follows_code(start):
            return False
        if start >= self._tail:
            return True
        if kind is Kind.PADDING:
            return start == self._position and not self._has_said and text in KINDS
        return not self._mentions.has(start, end)

    def _is_html(self, token: re.Match[str]) -> bool:
        """Whether this <s> or </s> strikes text out."""
        if token[0] == "</s>":
            was_struck, self._is_struck = self._is_struck, False
            return was_struck or "<s " in self._mentions.line_before(token.start())
        if token.start() > self._position or self._has_said:
            self._is_struck = not self._mentions.is_quoted(*token.span())
        else:  # It may also open the text.
            closing = self._reply.find("</s>", token.end(), token.end() + 80)
            self._is_struck = closing >= 0 and not _NO_MORE_TEXT.match(self._reply, closing + 4)
        return self._is_struck

    def _ends_the_reply(self, token: re.Match[str]) -> bool:
        """Drop the token. What follows the end of the model's turn is made up."""
        kind, end = kind_of(token[0]), token.end()
        if kind is Kind.OWN_TURN:
            kind, end = header_at(self._reply, end)
        elif kind is Kind.PADDING and re.match(r" \S", self._reply[end : end + 2]):
            end += 1  # SentencePiece puts a space before the first word.
        self._drop(token.start(), end)
        if kind is Kind.END and not self._has_said:  # Some models open their text with it.
            return self.has_thought and not _NO_MORE_TEXT.match(self._reply, end)
        return kind in (Kind.END, Kind.OTHER_TURN) or (kind is Kind.OWN_TURN and self._has_said)


def _start_of_tail(reply: str, found: list[re.Match[str]]) -> int:
    """Where the markers start that only white space and other markers follow."""
    start = len(reply)
    for marker in reversed(found):
        if reply[marker.end() : start].strip():
            break
        start = marker.start()
    return start
