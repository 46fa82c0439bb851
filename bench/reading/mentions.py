"""Tells a marker that a reply only mentions, in quotes, code or a sentence, from one it uses."""

import re
from bisect import bisect_left, bisect_right
from functools import cached_property

_NEAR = 200  # No more of a line is searched for each marker, so that the time stays linear.
_FENCE = "```"
_LONG_QUOTES = ('"""', "'''")
_QUOTED = re.compile(
    r"""(?=["'bfruBFRU])(?<![\w\\)\]}'"])[bfruBFRU]{0,2}"""  # Not an apostrophe or a prime.
    r"""(?:"[^"\\]*+(?:\\.[^"\\]*+)*"|'[^'\\]*+(?:\\.[^'\\]*+)*')(?![\w'"])"""
    r"|(?<!`)(`{1,2})[^`]++\1(?!`)|“[^“”]*+”|‘[^‘’]*+’|「[^「」]*+」"
)
# Some families write a call's arguments between tags, with no quotes.
_ARGUMENT_TAG = re.compile(r"<(/?)[\w:|｜ ]{0,12}(?:param|arg_value)")
_COMMENT_SIGNS = (" # ", " // ", " /* ")
_LEADS_TO_A_NAME = tuple(
    f" {word} "
    for word in ("the", "a", "an", "and", "or", "with", "between", "after", "before", "like")
)
_SENTENCE_GOES_ON = re.compile(r"[.,;:)](?!\w)| [a-z]")
_NAMES_IT = re.compile(r" (?:(?:tag|token|marker|block)s?\b|(?:and|or) [<\[])| ?(?:标签|标记)")


class Mentions:
    """Ask about one reply's markers from first to last.

    With `only_sure`, a fence, a long string or a comment around a marker does not make it one.
    """

    def __init__(self, reply: str, *, only_sure: bool = False) -> None:
        self._reply = reply
        self._only_sure = only_sure
        self._places: dict[str, list[int]] = {}
        self._line = range(0)
        self._quotes: list[tuple[int, int]] = []

    def has(self, start: int, end: int) -> bool:
        """Whether the marker at this place is a mention."""
        if self._reply.startswith(_FENCE, end) or self._reply.endswith(_FENCE, 0, start):
            return False
        if self._is_quoted_on_its_line(start, end) or self._is_discussed(start, end):
            return True
        return not self._only_sure and (
            self._is_in_long_quotes(start)
            or self._is_fenced(start)
            or self._is_in_argument(start)
            or self._is_in_comment(start, end)
        )

    def is_quoted(self, start: int, end: int) -> bool:
        return self._is_quoted_on_its_line(start, end) or self._is_in_long_quotes(start)

    def follows_code(self, start: int) -> bool:
        line = self.line_before(start)
        return line.startswith((" ", "\t")) or "=" in line or "(" in line or "return " in line

    def line_before(self, start: int) -> str:
        return self._reply[max(start - _NEAR, 0) : start].rpartition("\n")[2]

    def _is_quoted_on_its_line(self, start: int, end: int) -> bool:
        self._go_to(start)
        index = bisect_right(self._quotes, (start, start)) - 1
        return index >= 0 and end < self._quotes[index][1]

    def _is_in_long_quotes(self, start: int) -> bool:
        return any(self._closing(quotes, start) for quotes in _LONG_QUOTES)

    def _go_to(self, position: int) -> None:
        if position in self._line:
            return
        start = self._reply.rfind("\n", 0, position) + 1
        end = self._reply.find("\n", position)
        end = len(self._reply) if end < 0 else end
        self._line = range(start, end + 1)
        self._quotes = [quote.span() for quote in _QUOTED.finditer(self._reply, start, end)]

    def _closing(self, delimiter: str, position: int) -> int | None:
        """Where the pair of delimiters around `position` ends.

        Thinking may leave a draft open. An odd number in all shows that, and then none counts.
        """
        if delimiter not in self._places:
            self._places[delimiter] = [at.end() for at in re.finditer(delimiter, self._reply)]
        places = self._places[delimiter]
        before = bisect_left(places, position + 1)
        return places[before] if before % 2 and not len(places) % 2 else None

    def _is_fenced(self, start: int) -> bool:
        end = self._closing(_FENCE, start)
        # A fence that names a language opens a block.
        return end is not None and not self._reply[end : end + 1].isalnum()

    @cached_property
    def _argument_tags(self) -> list[tuple[int, bool]]:
        """Where each is, and whether it closes."""
        return [(tag.start(), bool(tag[1])) for tag in _ARGUMENT_TAG.finditer(self._reply)]

    def _is_in_argument(self, start: int) -> bool:
        tags = self._argument_tags
        after = bisect_left(tags, (start, False))
        return 0 < after < len(tags) and tags[after][1] and not tags[after - 1][1]

    def _is_discussed(self, start: int, end: int) -> bool:
        if self._reply.endswith(_LEADS_TO_A_NAME, 0, start):
            return bool(_SENTENCE_GOES_ON.match(self._reply, end))
        return bool(_NAMES_IT.match(self._reply, end))

    def _is_in_comment(self, start: int, end: int) -> bool:
        before = self.line_before(start)
        spaced = " " + before.replace("\t", " ")
        if (sign := max(map(spaced.rfind, _COMMENT_SIGNS))) < 0:
            return False
        marker, after = self._reply[start:end], self._reply[end : end + 2]
        if "/" in marker and marker.replace("/", "") in spaced[sign:]:  # Its opening is there too.
            return True
        first = after.lstrip(" ")[:1]
        starts_an_answer = after == "\n\n" or first.isupper() or first.isdigit()
        return before.endswith((" ", "(")) and not starts_an_answer
