"""Reads numbers in other bases: `52_8`, `(52)_{eight}`, `52 base 8`, `1A_{16}`, `0x1A`."""

import re

from bench.reading.maths.context import Context
from bench.reading.maths.labels import Label
from bench.reading.maths.scales import NUMBER_WORDS
from bench.reading.maths.tokens import Token, Tokens

_NAMED_BASES = {
    "binary": 2,
    "ternary": 3,
    "octal": 8,
    "decimal": 10,
    "duodecimal": 12,
    "hexadecimal": 16,
    "hex": 16,
}
_PREFIXES = {"0b": "2", "0o": "8", "0x": "16"}
_PREFIXED = re.compile(r"0b[01]+|0o[0-7]+|0x[\da-f]+")
_NAME = "|".join(_NAMED_BASES)
# These match tokens that each end in a space.
_SUBSCRIPT = re.compile(r"_ (?:\{ (?:\( )?(?:base )?([^{}]+?) (?:\) )?\} |\( (\w+) \) |(\w+) )")
_IN_WORDS = re.compile(
    rf"(?P<aside>\( )?(?:(?:in|en) )?(?:(?:base|basis) (?:- )?(\w+)|({_NAME})|(\w+) 进制) "
    r"(?(aside)\) )"
)
_LONGEST_MARKER = 10


def read_bases(tokens: Tokens, context: Context) -> Tokens:
    """Each base becomes a label. The digits stay as they are: the answer is how they are spelt."""
    read = Tokens()
    index = 0
    while index < len(tokens):
        end = _end_of_digits(tokens, index)
        number = _number(tokens, index, end, context)
        if number is None:
            read += tokens[index:end]
            index = end
            continue
        digits, base, after = number
        if after > end and tokens[end].text == ")":
            read.pop()
        read.append(Token(_as_value(digits), tokens[index].is_spaced))
        if base:
            read.append(Token("", label=Label(base=base)))
        index = after
    return read


def _end_of_digits(tokens: Tokens, start: int) -> int:
    def is_digits(token: Token) -> bool:
        return token.is_number or token.is_word

    end = start + 1
    while is_digits(tokens[start]) and is_digits(tokens.at(end)) and not tokens[end].is_spaced:
        end += 1
    return end


def _number(tokens: Tokens, start: int, end: int, context: Context) -> tuple[str, str, int] | None:
    """The digits, their base, and where the tokens go on."""
    digits = "".join(tokens.texts(start, end - start))
    before = tokens.at(start - 1).text
    if not re.fullmatch(r"[\dA-Za-z.]*[\dA-Za-z]", digits) or before in ("^", "_"):
        return None
    if _PREFIXED.fullmatch(digits.lower()):
        return digits[2:], _PREFIXES[digits[:2].lower()], end
    is_bracketed = (before, tokens.at(end).text) == ("(", ")")
    base, length = _base_at(tokens, end + is_bracketed)
    if base and (_is_decimal(digits) or _has_letter_digits(digits, base, context)):
        return digits, base, end + is_bracketed + length
    # Beside `1A_{16}`, a bare `1A` is no product.
    if not base and any(_has_letter_digits(digits, it.base, context) for it in context.labels):
        return digits, "", end
    return None


def _base_at(tokens: Tokens, start: int) -> tuple[str, int]:
    """The base that is named at `start`, and in how many tokens."""
    following = "".join(f"{text} " for text in tokens.texts(start, _LONGEST_MARKER)).lower()
    found = _SUBSCRIPT.match(following) or _IN_WORDS.match(following)
    if not found:
        return "", 0
    name: str = next(filter(None, reversed(found.groups()))).replace(" ", "")
    return str(_NAMED_BASES.get(name) or NUMBER_WORDS.get(name) or name), found[0].count(" ")


def _is_decimal(digits: str) -> bool:
    return digits.replace(".", "", 1).isdigit()


def _has_letter_digits(digits: str, base: str, context: Context) -> bool:
    """As against a variable with a subscript, such as `a_{12}` or `2x_1`."""
    if _is_decimal(digits) or not (base.isdecimal() and len(base) == 2 and 10 < int(base) <= 36):
        return False
    if f"{digits[-1]}_" in context.variables:
        return False
    # Base twelve has T and E, or X and E, as well as A and B.
    fits = all(int(c, 36) < int(base) or c in "TXE" for c in digits.replace(".", ""))
    is_like_variable = len(digits) == 1 or re.fullmatch(r"\d+[a-z]", digits)
    is_expected = base == "16" or any(label.base == base for label in context.labels)
    return fits and (is_expected or not is_like_variable)


def _as_value(digits: str) -> str:
    if _is_decimal(digits):
        return digits
    return rf"\text{{digits{digits.lower().lstrip('0')}}}"
