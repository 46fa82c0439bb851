"""Gives digits to a stated answer that is spelled out, in English or in Chinese characters."""

import re

_UP_TO_NINETEEN = (
    "zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen "
    "fifteen sixteen seventeen eighteen nineteen"
)
_TENS = "twenty thirty forty fifty sixty seventy eighty ninety"
ENGLISH_NUMBERS = {word: size for size, word in enumerate(_UP_TO_NINETEEN.split())} | {
    word: 10 * tens for tens, word in enumerate(_TENS.split(), 2)
}
# With more than one word after it, it may be the "one" of "one of these".
_ENGLISH = re.compile(
    r"(?i)([a-z]++)(?:(?<=ty)[- ](one|two|three|four|five|six|seven|eight|nine)\b)?"
    r"(?=(?: (?!half|halves|third|quarter|[a-z]+ths?\b(?<!month)(?<!months))[a-z]++)?\**+(?:\.|\Z))"
)
_HAN_DIGITS = str.maketrans("〇零一二两兩三四五六七八九", "0012223456789")
_HAN = "[〇零一二两兩三四五六七八九十百千万萬亿億]"
# One character alone is as often the start of a word.
_HAN_NUMBER = re.compile(
    rf"(?![百千]分|[万萬亿億]){_HAN}(?:{_HAN}*+分[之の]{_HAN}++|{_HAN}++|(?=[。.*]|です|\s*\Z))"
)


def with_english_digits(text: str) -> str:
    """Turns "eighteen eggs" into "18 eggs", if `text` starts with such a number."""
    number = _ENGLISH.match(text)
    if not number or number[1].lower() not in ENGLISH_NUMBERS:
        return text
    size = sum(ENGLISH_NUMBERS.get(word.lower(), 0) for word in number.groups(""))
    return f"{size}{text[number.end() :]}"


def with_han_digits(text: str) -> str:
    """Turns "十八个" into "1十8个", if `text` starts with such a number."""
    if not (number := _HAN_NUMBER.match(text)):
        return text
    digits = re.sub(r"(?<![1-9])(?=[十百千])", "1", number[0].translate(_HAN_DIGITS))
    return digits + text[number.end() :]
