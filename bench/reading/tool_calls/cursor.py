"""A place in a reply that moves forward as the reply is read."""

import re
from functools import cache

_WINDOW = 8192
_LONGEST_MATCH = 2048
_SPACE = re.compile(r"\s*")


class Malformed(Exception):
    """The text at the cursor is not what its format needs."""


@cache
def compiled(pattern: str) -> re.Pattern[str]:
    """The tables are large, and most runs read no calls."""
    return re.compile(pattern)


def search(pattern: str, text: str, start: int) -> re.Match[str] | None:
    """A search in short steps, between which other threads can run."""
    regex = compiled(pattern)
    for step in range(start, len(text), _WINDOW):
        found = regex.search(text, step, step + _WINDOW + _LONGEST_MATCH)
        if found and found.start() < step + _WINDOW:
            return found
    return None


class Cursor:
    def __init__(self, text: str, at: int = 0) -> None:
        self.text = text
        self.at = at

    def peek(self) -> str:
        """Move past any space, and give the next character, or "" at the end."""
        if self.text[self.at : self.at + 1].isspace() and (gap := _SPACE.match(self.text, self.at)):
            self.at = gap.end()
        return self.text[self.at : self.at + 1]

    def sees(self, pattern: str) -> re.Match[str] | None:
        self.peek()
        return compiled(pattern).match(self.text, self.at)

    def take(self, pattern: str) -> re.Match[str] | None:
        if found := self.sees(pattern):
            self.at = found.end()
        return found

    def need(self, pattern: str) -> re.Match[str]:
        if found := self.take(pattern):
            return found
        raise Malformed
