"""Decides what the points, commas and spaces inside a number mean.

A number has one reading, whatever the right answer is. Its own shape decides where it can
(1.234,5), and else the reply's language and the other numbers in it.
"""

import re
from functools import cached_property

from bench.reading.languages import Language, english, language_of

_EVIDENCE = 4000
_NUMBERS_MEET = re.compile(r"\d[ ']\d")
_SPACED = re.compile(
    r"(?<!\d)(?<!\d[.,/:])(?P<whole>[1-9]\d{0,2}(?:[ ']\d{3}){1,10})(?![\d/]|-[^\W\d])"
    r"(?:,(?P<decimals>\d+))?"
)
# The 2 of "on day 2 150 came" is a label.
_LABEL = re.compile(r"(?i)\b(?:day|week|month|year|step|round|grade|level|number|no\.) \Z")
# The 100 of "3 100-dollar bills" says what is counted.
_KIND = re.compile(r"(?<=\d) \d+-(?=[^\W\d])")
_MARKED = re.compile(r"\d(?<!\d\d)\d*+(?:[.,]\d++)++")
_GROUPED = {
    ",": re.compile(r"(?:[1-9]\d{0,2}(?:,\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.\d+)?"),
    ".": re.compile(r"[1-9]\d{0,2}(?:\.\d{3})+(?:,\d+)?"),
}
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_ROUND_EUROS = re.compile(r"\d+\.\d\d0 ?€")
_ONE_COMMA = re.compile(r"\d+,\d+")
_NO_LIST = re.compile(r"0,|\d+,0|\d+,\d\d? ?(?:[€%]|(?!and\b|or\b)[^\W\d])")
_OTHER = {",": ".", ".": ","}


class Separators:
    """How one reply writes numbers. With no reply, a comma is never a decimal mark."""

    def __init__(self, reply: str = "", language: Language | None = None) -> None:
        self._reply = reply[-_EVIDENCE:]
        self._stated_in = language

    @cached_property
    def language(self) -> Language:
        if self._stated_in and self._stated_in is not english():
            return self._stated_in
        return language_of(self._reply)

    def removed(self, text: str) -> str:
        """`text` with each number written like 1234.5. What is not one number stays as it is."""
        if _NUMBERS_MEET.search(text):
            text = _KIND.sub(" ", _SPACED.sub(self._joined, text))
        return _MARKED.sub(self._plain, text)

    def _joined(self, number: re.Match[str]) -> str:
        before = number.string[max(number.start() - 10, 0) : number.start()]
        if _LABEL.search(before) or (number["decimals"] and not self._reply):
            return number[0]
        return re.sub("[ ']", "", number[0]).replace(",", ".")

    def _plain(self, found: re.Match[str]) -> str:
        number = found[0]
        if _AMBIGUOUS.fullmatch(number):
            mark = number[-4]
            is_round_price = _ROUND_EUROS.match(found.string, found.start())
            return number.replace(mark, "" if is_round_price or self._groups(number, mark) else ".")
        if _GROUPED[","].fullmatch(number):
            return number.replace(",", "")
        if "," in number and not self._reply:
            return number
        if _GROUPED["."].fullmatch(number):
            return number.replace(".", "").replace(",", ".")
        if _ONE_COMMA.fullmatch(number) and (
            _NO_LIST.match(found.string, found.start()) or self.language.decimal != "."
        ):
            return number.replace(",", ".")
        return number

    def _groups(self, number: str, mark: str) -> bool:
        """Whether the `mark` of a number like 1.250 or 1,250 sets off thousands."""
        if self.language.decimal == ".":
            return mark == ","
        # Models often keep English habits in these languages, so their own usage comes first.
        unmarked = re.search(rf"(?<![\d.,]){number.replace(mark, ' ?')}(?!\d)", self._reply)
        if unmarked or number.endswith("000") or (mark, "groups") in self._uses:
            return True
        if (mark, "decimal") in self._uses or (_OTHER[mark], "groups") in self._uses:
            return False
        if (_OTHER[mark], "decimal") in self._uses or self.language.decimal == "either":
            return True
        return mark == "." and (self.language.groups_by_point or number.endswith("0"))

    @cached_property
    def _uses(self) -> set[tuple[str, str]]:
        """What each mark does in those numbers of the reply that leave no doubt."""
        uses = set()
        for number in _MARKED.findall(self._reply.replace("{,}", ",")):
            if _AMBIGUOUS.fullmatch(number) and not number.endswith("000"):
                continue
            for mark, grouped in _GROUPED.items():
                if grouped.fullmatch(number):
                    uses.add((mark, "groups"))
                elif number.replace(mark, "", 1).isdigit():
                    uses.add((mark, "decimal"))
        return uses
