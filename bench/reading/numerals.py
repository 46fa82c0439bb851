"""Rewrites the numbers in a line of text in one plain form, such as -1234.5 or 1 1/2."""

import re
from fractions import Fraction
from unicodedata import normalize

from bench.reading.languages import pattern
from bench.reading.scales import multiplied_out
from bench.reading.separators import Separators

CURRENCY = "$€£¥₹₽₩฿৳₦"
_DECIMAL = r"\d++(?:\.\d++)?|(?<![^\s$(\[{=*:~≈/-])\.\d++"
NUMBER = re.compile(
    rf"(?=[-.\d{CURRENCY}])"
    rf"(?:(?<![0-9A-Za-z)%])(?<![\d)] )(?P<minus>-))?[{CURRENCY}]?(?<![A-Za-z^_\d])(?<![\^_]\{{)"
    rf"(?:(?P<whole>\d++) (?=\d++/\d))?(?P<top>{_DECIMAL})(?:/(?P<bottom>{_DECIMAL}))?"
    r"(?:[eE](?P<exponent>[-+]?\d{1,3})\b)?"
)

_SIGNS = str.maketrans("−–‐‑⁄", "----/")
_UNICODE_FORMS = (
    (re.compile("[⁻²³¹⁰⁴-⁹]+"), "^"),
    (re.compile("[₀-₉]+"), "_"),
    (re.compile("[¼-¾⅐-⅞]"), " "),
)
_LATEX_FORMS = (
    (re.compile(r"\\([$%])"), r"\1"),
    (re.compile(r"(?<=\d)(?:\{([.,])\}|(,)\\!\s*+)(?=\d)"), r"\1\2"),
    (re.compile(r"\\[,;: ]"), " "),
    (re.compile(r"(?<=\d) *+\\(?:text|mathrm)\{ *+([^{}]*+)\}"), r" \1"),
    (re.compile(r"(?<=\d)(?=\\[dt]?frac)"), " "),
    (re.compile(r"\\[dt]?frac\s*+\{(-?[\d.]++)\}\s*+\{([\d.]++)\}"), r"\1/\2"),
    (re.compile(r"\\[dt]?frac ?(\d) ?(\d)"), r"\1/\2"),
)
# Chinese, Japanese and Korean name the denominator first.
_PARTS_OF = re.compile(r"(?<![\d.])(\d++) ?(?:分之|分の|분의) ?(\d++)")
_CURRENCY_CODE = re.compile(r"(?:Rp|Rs|KSh|Ksh|TSh|Tsh|USD|EUR|US(?=\$))\.? ?(?=\$?\d)")
# Anywhere else, these subtract or are a dash.
_MINUS = rf"(?:\A|(?<=[=:])|(@is))[ *$]{{0,4}}+@minus ?(?=[{CURRENCY}]?\d)"
_SPACED_MINUS = re.compile(rf"(?:negative|Negative|= ?-) (?=[{CURRENCY}]?\d)")
_IN_A_BASE = re.compile(
    r"\b(?:0x[\dA-Fa-f]{1,30}|0b[01]{1,60})\b"
    r"|(?<![\w.])(?P<digits>\d[\dA-F]{0,60})(?:_[{(]{0,2}(?P<base>\d\d?)[)}]{0,2}"
    r"|,? \(?(?:in )?(?:base[- ](?P<named_base>\d\d?)"
    r"|(?P<name>binary|octal|hexadecimal)\b(?! \w))\)?)"
)
_BASES = {"binary": 2, "octal": 8, "hexadecimal": 16}
_ASKS_FOR_BASE = re.compile(r"\b(?:in|to) (?:base|binary|octal|hexadecimal)\b", re.IGNORECASE)


def plain_numbers(text: str, separators: Separators, question: str = "") -> str:
    """`text` is tidied, and no longer than a paragraph."""
    if not text.isascii():
        for form, sign in _UNICODE_FORMS:
            text = _spelled_with(sign, form, text)
        text = text.translate(_SIGNS).replace("  ", " ")
    if "\\" in text or "{" in text:
        for form, plain in _LATEX_FORMS:
            text = form.sub(plain, text)
    text = _SPACED_MINUS.sub(
        lambda sign: "= -" if "=" in sign[0] else " -", _CURRENCY_CODE.sub("", text)
    )
    if pattern("@minus").search(text):
        text = pattern(_MINUS).sub(r"\1 -", text)
    text = multiplied_out(separators.removed(text), separators, question)
    return text if text.isascii() else _PARTS_OF.sub(r"\2/\1", text)


def in_base_ten(text: str, question: str = "") -> str:
    """Turns 1011_2 into 11, or into 1011 if `question` asks for another base."""

    def converted(found: re.Match[str]) -> str:
        if not found["digits"]:
            return str(int(found[0], 0))
        if _ASKS_FOR_BASE.search(question):
            return found["digits"]
        base = _BASES.get(found["name"]) or int(found["base"] or found["named_base"])
        try:
            return str(int(found["digits"], base))
        except ValueError:
            return ""

    is_possible = any(sign in text for sign in ("_", "0x", "0b", "base", *_BASES))
    return _IN_A_BASE.sub(converted, text) if is_possible else text


def value_of(number: re.Match[str]) -> Fraction | None:
    """Of a match of `NUMBER`. None if it divides by zero."""
    top, bottom = Fraction(number["top"]), Fraction(number["bottom"] or 1)
    if not bottom:
        return None
    size = (int(number["whole"] or 0) + top / bottom) * Fraction(10) ** int(number["exponent"] or 0)
    return -size if number["minus"] else size


def _spelled_with(sign: str, form: re.Pattern[str], text: str) -> str:
    return form.sub(lambda found: sign + normalize("NFKC", found[0]), text)
