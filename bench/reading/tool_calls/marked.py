"""Reads the calls that follow the opening of a format."""

import re

from bench.reading.tool_calls.cursor import Cursor, Malformed, compiled
from bench.reading.tool_calls.formats import FORMATS, GAP, OPENINGS_BEGIN, WORD, Format
from bench.reading.tool_calls.layouts import calls_in
from bench.reading.tool_calls.offered import Call, Offered
from bench.reading.tool_calls.tags import TaggedArguments, with_types
from bench.reading.tool_calls.values import GemmaValues, PythonCalls, Values

# Each row's only group is an empty one at its end, so a match's last group is the row's number.
_OPENINGS = (re.sub(r"\(\?P<\w+>", "(?:", row.opening) for row in FORMATS)
ANY_OPENING = f"(?={OPENINGS_BEGIN})(?:{'|'.join(f'(?:{opening})()' for opening in _OPENINGS)})"
_FENCE = r"```(?:json|python|xml)?(?!tool_)"
_JSON = rf"\{{|\[{GAP}[{{\]]"
_PYTHON = rf"\[?{GAP}{WORD}\("
_AROUND_PYTHON = (
    rf"(?:{GAP}(?:#[^\n]{{0,200}}\n|print\(\w{{1,60}}\)|{WORD} = (?={WORD}\())){{1,20}}+"
)
"""Comments, and a variable that takes a call's result and is then printed."""


def opening_at(text: str, at: int) -> tuple[Format, re.Match[str]] | None:
    if (found := compiled(ANY_OPENING).match(text, at)) and found.lastindex:
        row = FORMATS[found.lastindex - 1]
        if opening := compiled(row.opening).match(text, at):
            return row, opening
    return None


def has_name(opening: re.Match[str]) -> bool:
    return "name" in opening.re.groupindex


class Marked:
    def __init__(self, text: str, offered: Offered, *, will_run: bool) -> None:
        self.cursor = Cursor(text)
        self._offered = offered
        self._will_run = will_run
        self._tagged = TaggedArguments(self.cursor)

    def innermost(self, row: Format, opening: re.Match[str]) -> tuple[Format, re.Match[str]]:
        """Go past the openings of blocks, such as `<tool_call>` before `<function=name>`."""
        cursor = self.cursor
        cursor.at = opening.end()
        while not has_name(opening) and cursor.peek():
            inner = opening_at(cursor.text, cursor.at)
            if inner is None:
                break
            row, opening = inner
            cursor.at = opening.end()
        return row, opening

    def read(self, row: Format, opening: re.Match[str], calls: list[Call]) -> None:
        """Add to `calls`, which keeps those before a malformed one."""
        if has_name(opening):
            calls.append(self._named(row, opening["name"]))
        else:
            self._block(row, calls)
        self.cursor.take(rf"(?:```{GAP})?(?:{row.closing})")

    def _named(self, row: Format, name: str) -> Call:
        cursor, schema = self.cursor, self._offered.schema(name)
        is_fenced = cursor.take(_FENCE)
        if row.has_bare_words:
            return Call(name, with_types(GemmaValues(cursor).read(), schema))
        if cursor.sees(r"\(?\{"):
            arguments = Values(cursor).read()
            if is_fenced:
                cursor.take("```")
            return Call(name, arguments)
        if name not in self._offered and cursor.sees(row.closing):
            raise Malformed  # Any word between two tags would fit.
        return Call(name, self._tagged.read(row.closing, schema))

    def _block(self, row: Format, calls: list[Call]) -> None:
        cursor = self.cursor
        is_fenced = cursor.take(_FENCE)
        if cursor.sees(_JSON):
            self._json_calls(row, calls)
        elif cursor.sees(f"(?:{_AROUND_PYTHON})?+{_PYTHON}"):
            cursor.take(_AROUND_PYTHON)
            python = PythonCalls(cursor, takes_expressions=not self._will_run, skips_unnamed=False)
            while cursor.sees(_PYTHON):
                calls += python.calls()
                cursor.take("[,;]")
                cursor.take(_AROUND_PYTHON)
        else:
            raise Malformed
        if is_fenced:
            cursor.take("```")

    def _json_calls(self, row: Format, calls: list[Call]) -> None:
        cursor = self.cursor
        while cursor.sees(_JSON):
            found = calls_in(Values(cursor).read(), self._offered, is_marked=True)
            if None in found:
                if calls and not any(found) and not cursor.sees(row.closing):
                    return  # It is a result that the model made up.
                raise Malformed
            calls += filter(None, found)
            cursor.take("[,;]")
