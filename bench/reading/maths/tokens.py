"""Splits a maths answer into tokens, less its layout and with one spelling for each symbol."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from bench.reading.maths.labels import Label


class Token(NamedTuple):
    text: str
    is_spaced: bool = False
    """Whether a space comes before it."""
    is_text: bool = False
    """Whether it is set as text, as in \\text{} or \\mathrm{}."""
    label: Label | None = None
    """Set on a token with no text, which stands where a unit or a base stood."""

    @property
    def is_number(self) -> bool:
        return self.text[-1:].isdecimal() and self.text[0] != "\\"

    @property
    def is_word(self) -> bool:
        return self.text[:1].isalpha()

    @property
    def ends_value(self) -> bool:
        is_constant = self.text[1:].lower() in (*GREEK, "infty") and self.text[0] == "\\"
        return self.is_number or self.is_word or is_constant or self.text in _VALUE_ENDS


class Tokens(list[Token]):
    def at(self, index: int) -> Token:
        """An empty token beyond either end."""
        return self[index] if 0 <= index < len(self) else _NOTHING

    def texts(self, start: int, count: int) -> list[str]:
        return [token.text for token in self[start : start + count]]

    def partners(self) -> dict[int, int]:
        """Where each bracket closes. Any kind closes any other, as in `[0, 1)`."""
        found: dict[int, int] = {}
        still_open: list[int] = []
        for index, token in enumerate(self):
            if token.text in OPENERS:
                still_open.append(index)
            elif token.text in CLOSERS and still_open:
                found[still_open.pop()] = index
        return found


def names(listing: str) -> frozenset[str]:
    return frozenset(listing.split())


OPENERS = names(r"( [ { \{")
CLOSERS = names(r") ] } \}")
SEPARATORS = names(", ; and or")
RELATIONS = names(r"= < > \le \ge \ne \approx \in")
SIGNS = names(r"+ - \pm \mp")
CURRENCIES = names(r"\$ € £ ¥ ₹ ₩ ₽")
GREEK = names(
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega varepsilon varphi vartheta"
)

_NOTHING = Token("")
_VALUE_ENDS = CLOSERS | names(r"! | \rfloor \rceil")

# Each symbol, then its other spellings.
_SYNONYMS = {
    "-": "− – — ‐ ‑ ‒",
    r"\cdot": r"* × · ⋅ ∙ • ∗ ✕ \times \ast",
    "/": r"÷ ⁄ ∕ \div",
    "^": "**",
    ":": "∶",
    ",": "、",
    "|": r"∣ \lvert \rvert \vert",
    "(": r"⟨ 〈 \langle",
    ")": r"⟩ 〉 \rangle",
    "<": r"\lt",
    ">": r"\gt",
    "=": "==",
    "%": r"\% ٪",
    "°": r"\degree \textdegree",
    "'": "′ ’",
    "€": r"\euro",
    "£": r"\pounds",
    "or": "或 或者",
    "and": "和",
    r"\$": r"\textdollar",
    r"\le": r"≤ ⩽ ≦ <= \leq \leqslant",
    r"\ge": r"≥ ⩾ ≧ >= \geq \geqslant",
    r"\ne": r"≠ \neq",
    r"\approx": "≈",
    r"\pm": "± +/-",
    r"\mp": "∓",
    r"\infty": "∞",
    r"\cup": "∪ ⋃",
    r"\cap": "∩ ⋂",
    r"\in": "∈",
    r"\notin": "∉",
    r"\setminus": "∖",
    r"\emptyset": r"∅ \varnothing",
    r"\angle": "∠",
    r"\triangle": "△",
    r"\lfloor": "⌊",
    r"\rfloor": "⌋",
    r"\lceil": "⌈",
    r"\rceil": "⌉",
    r"\sqrt": "√",
    r"\sqrt[3]": "∛",
    r"\sqrt[4]": "∜",
    r"\frac": r"\dfrac \tfrac \cfrac",
    r"\binom": r"\dbinom \tbinom",
}
_SYMBOLS = {other: symbol for symbol, others in _SYNONYMS.items() for other in others.split()}

# What NFKC would flatten into a letter or a digit, and so lose.
_BEFORE_NFKC = str.maketrans(
    {"º": "°", "˚": "°", "″": '"', "٫": ".", "٬": "{,}"}
    | {sign: rf"\mathbb{{{name}}}" for sign, name in zip("ℕℤℚℝℂ", "NZQRC", strict=True)}
)
_RAISED = re.compile(r"[⁰¹²³⁴-⁹⁺⁻⁽⁾ⁿⁱˣʸᵃᵇᵏᵐᵗ]+")
_LOWERED = re.compile(r"[₀-₎ₐ-ₜᵢⱼ]+")
_FRACTION = re.compile(r"[¼-¾⅐-⅞]|[⁰¹²³⁴-⁹]{1,9}[⁄/][₀-₉]{1,9}")
_GREEK_OR_DIGIT = re.compile(r"[Α-ΡΣ-Ωα-ρσ-ω]|(?![0-9])\d")

_REWRITES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in [
        (r"\^ ?(?:\\circ(?![a-z])|\{ ?(?:\\circ|°) ?\}|[°∘])|(?<=\d)\\circ(?![a-z])", "°"),
        (r"(?<=\d)(?:\{,\}|,\\! ?|_)(?=\d{3}(?!\d))", ""),
        (r"(?<=\d)\{,\}(?=\d)", "."),
        (r"(?<=\d)''", '"'),
        (r"(?i)(?<![a-z])([ap])\. ?m\b\.?", r"\1m"),
        (r"(?<=\d)\^\{(?:\\(?:text|mathrm)\{(?:st|nd|rd|th)\}|st|nd|rd|th)\}", ""),
        (r"(?:(?<=1)st|(?<=2)nd|(?<=3)rd|(?<=\d)th)\b", ""),
        (r"\{\\rm\b", r"\\mathrm{"),
        (r"\b(?:math|numpy|np|sympy|sp)\.(?=[A-Za-z])", ""),
        (r"(?<=[^ ]) ?!= ?(?=-)|(?<=[a-z]) ?!=| !=", "≠"),
        (r"(?:^|(?<=[ =(]))\+-", "±"),
    ]
]
_SPACED_THOUSANDS = re.compile(r"(?<![\w.^])[1-9]\d{0,2}(?:(?: |\\[, ;]|~)\d{3})+(?![\d/])")
_LONE_DOLLAR = re.compile(r"([^$]*(?<!\\))\$(?=[\d.-])([^$]*)")
_TOKEN = re.compile(
    r"(?P<space>[ ~]|\\[,;: ]|\\q?quad)"
    r"|(?P<layout>\\(?:left|right|[bB]igg?[lr]?|displaystyle|rm)(?![a-zA-Z])|\\[!()\[\]]|[$。])"
    r"|(?P<text>\\(?:text(?:bf|rm|it|sf|tt|normal)?|mathrm|mbox|operatorname(?=\{abs)) ?\{)"
    r"|(?P<style>\\(?:math(?:bf|it|sf|tt)|boldsymbol|bm|boxed) ?\{)"
    r"|\\begin\{array\}\{[lcr|]*\}|\\(?:begin|end|mathbb|operatorname)\{[A-Za-z]+\}"
    r"|\\sqrt\[\d+\]|\\[A-Za-z]+|\\.|\*\*|[<>=]=|\+/-"
    r"|(?P<thousands>(?<!\d,)[1-9]\d{0,2}(?:,\d{3})+(?!,?\d)(?:\.\d+)?)|\d*\.\d+|\d+"
    r"|(?!千[米克瓦]|百分)[零一二两三四五六七八九十百千万萬亿億兆십백천만억]"
    r"|[A-Za-zÀ-ÖØ-öø-ɏ]+|(?:[^\W\d_A-Za-z]|[\u0900-\u0e7f])+|."
)


def tokenize(answer: str) -> Tokens:
    text = " ".join((answer if answer.isascii() else _plain_characters(answer)).split())
    for pattern, replacement in _REWRITES:
        text = pattern.sub(replacement, text)
    text = _SPACED_THOUSANDS.sub(lambda found: re.sub(r"\D", "", found[0]), text)
    if price := _LONE_DOLLAR.fullmatch(text):
        text = rf"{price[1]}\${price[2]}"
    tokens = Tokens(_scan(text))
    if tokens.at(len(tokens) - 1).text == "." and tokens.at(len(tokens) - 2).text != ".":
        tokens.pop()
    if tokens.at(0).text == "{" and "," in text and tokens.partners().get(0) == len(tokens) - 1:
        tokens[0], tokens[-1] = Token(r"\{"), Token(r"\}")  # A set, in plain text.
    return tokens


def _plain_characters(text: str) -> str:
    def plain(found: re.Match[str]) -> str:
        return unicodedata.normalize("NFKC", found[0])

    text = _FRACTION.sub(lambda f: rf"\frac{{{re.sub('[⁄/]', '}{', plain(f))}}}", text)
    text = _RAISED.sub(lambda found: f"^{{{plain(found)}}}", text)
    text = _LOWERED.sub(lambda found: f"_{{{plain(found)}}}", text)
    text = unicodedata.normalize("NFKC", text.translate(_BEFORE_NFKC))
    return _GREEK_OR_DIGIT.sub(lambda found: _in_ascii(found[0]), text)


def _in_ascii(character: str) -> str:
    if character.isdecimal():
        return str(int(character))
    name = unicodedata.name(character).split()[-1].lower().replace("lamda", "lambda")
    return rf"\{name.title() if character.isupper() else name}\!"


def _scan(text: str) -> Iterator[Token]:
    braces: list[tuple[bool, bool]] = []  # For each open one: is it shown, and was it in text?
    is_spaced = is_text = False
    depth = int(text.startswith("{"))  # Within brackets, `1,200` is two numbers.
    previous = ""
    for found in _TOKEN.finditer(text):
        kind, symbol = found.lastgroup, _SYMBOLS.get(found[0], found[0])
        is_shown = kind in (None, "thousands")
        if kind in ("text", "style") or symbol == "{":
            braces.append((is_shown, is_text))
            is_text |= kind == "text"
        elif symbol == "}" and braces:
            is_shown, is_text = braces.pop()
        if not is_shown:
            is_spaced |= kind == "space"
            continue
        depth += (symbol in ("(", "[", r"\{")) - (symbol in (")", "]", r"\}"))
        parts = [symbol]
        if kind == "thousands":
            is_list = depth > 0 and previous not in CURRENCIES
            parts = re.split("(,)", symbol) if is_list else [symbol.replace(",", "")]
        for part in parts:
            yield Token(part, is_spaced, is_text)
            is_spaced, previous = False, part
