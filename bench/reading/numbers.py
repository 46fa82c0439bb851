"""Reads the number or the expression that a reply gives as its answer."""

import re
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple
from unicodedata import normalize

from bench.reading.next_problem import first_answer
from bench.reading.statements import by_weight

_STATEMENT = re.compile(
    r"(?P<box>\\(?:boxed|fbox)\b)|<answer>|^[ \t]*(?:####|A:)(?=[ \t]*[-$]*[\d.,/]+[ \t]*$)"
    r"""|(?<![a-z])answer(?:[*_"']*[ \t]*[:=]|[*_]*[ \t]*\n"""
    r"|(?: to \w+ \w+)? (?:is|would be)\b:?)"
    r"|答案[*]*\s*(?:[是为][:：]?|[:：])",
    re.IGNORECASE | re.MULTILINE,
)
_PLACEHOLDER = re.compile(
    r"""[\s*"'$<\[]*(?:answer|number|your|\.\.\.|(?-i:X)\b(?! ?=))""", re.IGNORECASE
)
_DECIMAL = r"(?:\d{1,3}(?:,\d{3})+(?!\d)|\d+)(?:\.\d+)?|(?<![\w.])\.\d+"
_NUMBER = re.compile(
    rf"(?:(?<![0-9A-Za-z)%])(?<![\d)] )(?P<minus>-))?[$€£¥]?(?<![A-Za-z^\d])(?<!\^\{{)"
    rf"(?:(?P<whole>\d+) (?=\d+/\d))?(?P<top>{_DECIMAL})(?:/(?P<bottom>{_DECIMAL}))?"
    r"(?:[eE](?P<exponent>[-+]?\d{1,3})\b)?"
    r"(?P<scale>(?i: (?:thousand|million|billion)\b)|k\b|[万亿])?"
)
_FRACTION = re.compile(r"\\[dt]?frac\s*\{(-?[\d.]+)\}\s*\{([\d.]+)\}")
_LEAD_IN = re.compile(r"(?:[\s*_`\"'$€£¥{(\[:~≈]|\\[a-z]*|about|approximately|exactly)*", re.I)
_SUM = re.compile(r"[^=a-zA-Z]*(?:(?:\\[a-z]+|x)[^=a-zA-Z]*)*=")
# After a number, these make it one of several, or a part of something else.
_UNSETTLED = re.compile(
    r"[\s*$]*(?:or|to|或者?)[\s*$]*-?\d| (\w+),? or \$?[\d.,]+ \1\b|,\d|, -?[\d.]+ *(?:,|\.?$)"
    r"|-\d|\^\{?-?\d|:(?!00)\d| ?(?:[+*×]|\\times|\\cdot) ?\d| ?(?:\\pi|\\sqrt|[π√])"
)
_NEGATIVE = re.compile(r"\b[Nn]egative (?=\$?\d)")
_BRACE = re.compile(r"\\.|[{}]", re.DOTALL)
_BETWEEN_BOXES = re.compile(r"(?:[\s$,]|\\[(),; ]|\\quad|\\text\{|\}|and|or|和|或)*")
_INLINE_MATHS = re.compile(r"\$\$?(.+?)(?<!\\)\$|\\\((.+?)\\\)|\\\[(.+?)\\\]")
_PROSE = re.compile(r"(?<![\\A-Za-z{])[A-Za-z]{2,}[ ,]+[A-Za-z]{2,}|[\u4e00-\u9fff]{2}")
_ANSWER_LINE = re.compile(r"\W*(?:final )?answer[* ]*:", re.IGNORECASE)
_SPACED_THOUSANDS = re.compile(r"^\W*\d{1,3}(?: \d{3})+(?![\d/])")
_SCALES = {"": 0, "k": 3, "thousand": 3, "万": 4, "million": 6, "亿": 8, "billion": 9}
_LONGEST = 2000


class _Statement(NamedTuple):
    said: str
    is_box: bool = False
    goes_on: bool = False
    """Whether lines with more numbers follow."""


def extract_number(reply: str, *, is_whole: bool = True) -> str:
    """The number that `reply` states as its answer, or else ends on if it `is_whole`."""
    stated = first_answer(reply, _stated_number)
    if stated is None and is_whole and not _ANSWER_LINE.match(reply.strip().rpartition("\n")[2]):
        stated = first_answer(reply, lambda part: _last_number(_plain(part[-_LONGEST:])))
    return stated or ""


def extract_expression(reply: str) -> str:
    """The LaTeX that `reply` boxes, or states as its answer, or consists of."""
    return first_answer(reply, _stated_expression) or _bare_expression(reply)


@lru_cache(maxsize=1024)
def as_number(text: str) -> Fraction | None:
    """The value of a text that is one number and nothing else, such as `$1,250.00` or `3/4`."""
    found = _NUMBER.fullmatch(_plain(text).strip(" $%").removeprefix("+").removesuffix("."))
    if not found or len(text) > _LONGEST:
        return None
    top, bottom = (Fraction((found[part] or "1").replace(",", "")) for part in ("top", "bottom"))
    if not bottom:
        return None
    exponent = int(found["exponent"] or 0) + _SCALES[(found["scale"] or "").strip().lower()]
    size = (int(found["whole"] or 0) + top / bottom) * Fraction(10) ** exponent
    return -size if found["minus"] else size


def _plain(text: str) -> str:
    text = _NEGATIVE.sub("-", text)
    if text.isascii() and "\\" not in text and "{" not in text:
        return text
    text = re.sub(r"[²³¹⁰-⁹]", "", re.sub(r"(?<=\d)(?=[¼-¾⅐-⅞])", " ", text))
    text = normalize("NFKC", text).replace("⁄", "/").replace("\\$", "$")
    text = text.replace("−", "-").replace("–", "-")
    text = re.sub(r"(?<=\d)(?:\{,\}|,\\!\s*|\\[, ])(?=\d{3})", ",", text).replace("\\%", "%")
    return _FRACTION.sub(r"\1/\2", re.sub(r"(?<=\d)(?=\\[dt]?frac)", " ", text))


def _statements(reply: str) -> Iterator[_Statement]:
    """What follows each "answer:" and the like, and what each box holds, last first."""
    for found in by_weight(_STATEMENT, reply):
        rest = reply[found.end() : found.end() + _LONGEST]
        if found["box"]:
            yield _Statement(_boxes_ending_with(reply, found.start()), is_box=True)
        elif not _PLACEHOLDER.match(rest):
            rest = re.sub(r"^[\s*:]*(?:(?:\\\[|\$\$)\s*\n)?", "", rest)
            said = re.split(r'\n|</answer>|,\s*"\w+"\s*:', rest, maxsplit=1)[0]
            later = rest[len(said) :]
            yield _Statement(said, goes_on=later[:1] == "\n" and bool(re.search(r"\d", later)))


def _box(reply: str, start: int) -> tuple[str, int]:
    """What the box at `start` holds, and where it ends. One that is never closed holds nothing."""
    opening = re.compile(r"\\\w+?(?:\s*\{|\s+([^\s$]+))").match(reply, start)
    if not opening or opening[1]:
        return (opening[1].rstrip("."), opening.end()) if opening else ("", start)
    depth = 1
    for brace in _BRACE.finditer(reply, opening.end(), opening.end() + _LONGEST):
        depth += {"{": 1, "}": -1}.get(brace[0], 0)
        if not depth:
            return reply[opening.end() : brace.start()].strip(), brace.end()
    return "", start


def _boxes_ending_with(reply: str, start: int) -> str:
    """Boxes in a row, as in "\\boxed{1} and \\boxed{2}", are one answer."""
    contents = [_box(reply, start)[0]]
    while len(contents) < 20 and (before := reply.rfind("\\boxed", 0, start)) >= 0:
        content, end = _box(reply, before)
        if end > start or not _BETWEEN_BOXES.fullmatch(reply, end, start):
            break
        contents.insert(0, content)
        start = before
    return ", ".join(dict.fromkeys(filter(None, contents)))


def _stated_number(reply: str) -> str | None:
    """None if no number is stated; "" if the statement wavers between several."""
    lacking = None
    for said, is_box, goes_on in _statements(reply):
        if re.match(r"not\b", said):
            lacking = ""  # Or else the number that it denies would be taken as the last one.
            continue
        said = _SPACED_THOUSANDS.sub(lambda found: found[0].replace(" ", ""), _plain(said))
        lead_in = _LEAD_IN.match(said)
        start = lead_in.end() if lead_in else 0
        is_working = _sum_at(said, start) or not (_NUMBER.match(said, start) or "**" in said)
        if goes_on and is_working:
            continue  # "Answer:" heads the working here, and the result is further down.
        while worked := _sum_at(said, start):
            lead_in = _LEAD_IN.match(said, worked.end())
            start = lead_in.end() if lead_in else worked.end()
        if first := _NUMBER.match(said, start):
            is_list = is_box and re.match(r",\s+-?\d", said[first.end() :])
            return "" if is_list or _UNSETTLED.match(said, first.end()) else _plain_number(first)
        if number := _last_number(re.split(r"(?<=[a-z\d]{2})\. (?=[A-Z])", said)[0]):
            return number
    return lacking


def _sum_at(said: str, start: int) -> re.Match[str] | None:
    """Working up to its `=`, unless that is in an aside or in the next sentence."""
    found = _SUM.match(said, start)
    if found and (found[0].count("(") > found[0].count(")") or re.search(r"[.;] ", found[0])):
        return None
    return found


def _last_number(text: str) -> str | None:
    """On the last line that has one. A number in bold goes before those that trail it."""
    line = next((line for line in reversed(text.split("\n")) if _NUMBER.search(line)), "")
    bold = [part for part in line.split("**")[1::2] if _NUMBER.search(part)]
    is_marked = bold and not line.lstrip().startswith(f"**{bold[-1]}")
    numbers = list(_NUMBER.finditer(bold[-1] if is_marked else line))
    return _plain_number(numbers[-1]) if numbers else None


def _plain_number(number: re.Match[str]) -> str:
    return re.sub(r"[,$€£¥]", "", number[0])


def _stated_expression(reply: str) -> str | None:
    statements = list(_statements(reply))
    if boxed := next((said for said, is_box, _ in statements if is_box and said), None):
        return boxed
    return next(filter(None, (_expression_in(said) for said, *_ in statements)), None)


def _expression_in(said: str) -> str:
    said = re.split(r"(?<=[^.])\.\s+(?=[A-Z])", said)[0].strip(' *`"。').rstrip(".*")
    if said.count("}") > said.count("{"):
        said = said.removesuffix("}").strip(' "')  # The end of a JSON object.
    if inline := ["".join(parts).strip() for parts in _INLINE_MATHS.findall(said)]:
        is_list = _BETWEEN_BOXES.fullmatch(_INLINE_MATHS.sub("", said))
        return ", ".join(inline) if is_list else inline[0 if _INLINE_MATHS.match(said) else -1]
    if not _PROSE.search(said):
        return said
    return _stated_number(f"answer: {said}") or ""


def _bare_expression(reply: str) -> str:
    text = reply.strip()
    is_bare = "\n" not in text and len(text) < 200 and not _PROSE.search(text)
    return _expression_in(text) if is_bare and "\\boxed" not in text else ""
