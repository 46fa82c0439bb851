"""Reads scale words, numbers in words and exponents: `3 million`, `3万5千`, `two dozen`, `1e-3`."""

import re
from decimal import Context as Precision
from decimal import Decimal, localcontext

from bench.reading.maths.context import Context
from bench.reading.maths.tokens import CURRENCIES, Token, Tokens
from bench.reading.number_words import ENGLISH_NUMBERS

_SCALES_BY_SIZE = {
    10: "十 십",
    12: "dozen dozens docena docenas douzaine douzaines dutzend dúzia dúzias дюжина дюжины",
    100: "hundred hundreds hundert cien cientos сотни сотен 百 백 सौ শত ร้อย",
    10**3: "thousand thousands mil mille mila tausend тысяча тысячи тысяч тыс 千 천 हज़ार हजार "
    "হাজার พัน ألف آلاف ribu elfu వేలు వేల",
    10**4: "万 萬 만 หมื่น",
    10**5: "lakh lakhs लाख লাখ লক্ষ แสน లక్ష లక్షలు",
    10**6: "million millions millionen millón millon millones milhão milhões milione milioni mln "
    "mio миллион миллиона миллионов млн मिलियन মিলিয়ন ล้าน مليون ملايين juta మిలియన్",
    10**7: "crore crores करोड़ কোটি కోటి కోట్లు",
    10**8: "亿 億 억",
    10**9: "billion billions bn milliard milliards milliarde milliarden mrd bilhão bilhões "
    "miliardo miliardi миллиард миллиарда миллиардов млрд अरब مليار miliar bilioni",
    10**12: "trillion trillions billionen billón billones trilhão trilhões триллион триллиона "
    "триллионов 兆 triliun",
    10**15: "quadrillion",
}
_SCALES = {word: size for size, words in _SCALES_BY_SIZE.items() for word in words.split()}
_SCALES_OF_PRICES = {"k": 10**3, "m": 10**6, "b": 10**9}
NUMBER_WORDS = (
    ENGLISH_NUMBERS | {word: size for size, word in enumerate("零一二三四五六七八九")} | {"两": 2}
)

_TAKE_ONE_NUMBER = ("^", "_", "/", r"\sqrt", r"\frac")
_EXPONENT = re.compile(r"[eE][-+]?\d+")
_LONGEST_NUMBER = 24  # In tokens.
_LARGEST_EXPONENT = 300


def read_scales(tokens: Tokens, context: Context) -> Tokens:
    tokens = _read_exponents(tokens, context)
    read = Tokens()
    index = 0
    while index < len(tokens):
        token, before = tokens[index], tokens.at(index - 1)
        if _scale(token) and before.ends_value and (not before.is_word or len(before.text) == 1):
            read += [Token(r"\cdot"), Token(str(_scale(token)))]
            index += 1
        elif before.text not in _TAKE_ONE_NUMBER and (number := _number_at(tokens, index)):
            size, index = number
            read.append(Token(size, token.is_spaced))
        else:
            read.append(token)
            index += 1
    return read


def _read_exponents(tokens: Tokens, context: Context) -> Tokens:
    if context.has_variables("e"):  # Then `2e-1` is one less than twice Euler's number.
        return tokens
    read = Tokens()
    index = 0
    while index < len(tokens):
        token = tokens[index]
        index += 1
        length = 2 if tokens.at(index + 1).is_number else 3
        following = tokens[index : index + length]
        exponent = "".join(f" {t.text}" if t.is_spaced else t.text for t in following)
        if not (token.is_number and _EXPONENT.fullmatch(exponent)):
            read.append(token)
            continue
        index += length
        if len(exponent) < 8 and abs(int(exponent[1:])) <= _LARGEST_EXPONENT:
            read.append(token._replace(text=f"{Decimal(token.text + exponent):f}"))
        else:
            power = [r"\cdot", "10", "^", "{", exponent[1:], "}"]
            read += [token, *map(Token, power)]
    return read


def _scale(token: Token) -> int:
    return _SCALES.get(token.text.lower(), 0)


def _number_at(tokens: Tokens, start: int) -> tuple[str, int] | None:
    """The digits of a number that has words in it, and where the tokens go on."""
    first, second = tokens[start], tokens.at(start + 1)
    if not (first.is_number or first.is_word):
        return None
    with localcontext(Precision(prec=len(first.text) + 400)):
        is_price = first.is_number and tokens.at(start - 1).text in CURRENCIES
        if is_price and (scale := _SCALES_OF_PRICES.get(second.text.lower())):
            size, end = Decimal(first.text) * scale, start + 2
        else:
            size, end = _add_up(tokens, start)
        if end <= start + first.is_number:
            return None
        after = tokens.at(end)
        if end == start + 1 and after.is_word and not after.is_spaced:
            return None  # The first character of a Chinese word, such as 三角形.
        return f"{size.normalize():f}", end


def _add_up(tokens: Tokens, start: int) -> tuple[Decimal, int]:
    parts: list[tuple[Decimal, int]] = []  # Each with the scale that made it.
    count, end = _count_at(tokens, start)
    while end < start + _LONGEST_NUMBER and (scale := _scale(tokens.at(end))):
        size = count
        while parts and parts[-1][1] <= scale:  # As in "two hundred thousand".
            size = (size or 0) + parts.pop()[0]
        parts.append(((Decimal(1) if size is None else size) * scale, scale))
        end += 1
        is_joined = tokens.at(end).text in ("and", "零") and tokens.at(end + 1).is_word
        count, after = _count_at(tokens, end + is_joined)
        if count is None or count >= scale or tokens.at(after).text in _TAKE_ONE_NUMBER:
            count = None
        else:
            end = after
    return sum((size for size, _ in parts), count or Decimal(0)), end


def _count_at(tokens: Tokens, start: int) -> tuple[Decimal | None, int]:
    """A number with no scale word in it, and where the tokens go on."""
    first, second, third, fourth = (tokens.at(start + ahead) for ahead in range(4))
    word = first.text.lower()
    if first.is_number:
        is_decimal_comma = second.text == "," and third.is_number and not third.is_spaced
        if is_decimal_comma and _scale(fourth) and "." not in first.text + third.text:
            return Decimal(f"{first.text}.{third.text}"), start + 3
        return Decimal(first.text), start + 1
    if word in ("a", "un", "une", "eine") and _scale(second):
        return Decimal(1), start + 1
    if word == "half" and second.text == "a" and _scale(third):
        return Decimal("0.5"), start + 2
    if word not in NUMBER_WORDS:
        return None, start
    size, is_hyphened = NUMBER_WORDS[word], second.text == "-"
    ones = NUMBER_WORDS.get((third if is_hyphened else second).text.lower(), 0)
    if size >= 20 and 0 < ones < 10:
        return Decimal(size + ones), start + 2 + is_hyphened
    return Decimal(size), start + 1
