"""Finds the units in a maths answer, and tells them from variables."""

import re
from collections import Counter
from typing import NamedTuple

from bench.reading.maths.context import Context
from bench.reading.maths.labels import Label
from bench.reading.maths.letters import is_like_word, is_notation
from bench.reading.maths.tokens import (
    CLOSERS,
    CURRENCIES,
    RELATIONS,
    SEPARATORS,
    SIGNS,
    Token,
    Tokens,
    names,
)
from bench.reading.maths.unit_names import (
    CHANGE_THE_VALUE,
    FILLERS,
    PAIRS,
    PER,
    POWERS_AFTER,
    POWERS_BEFORE,
    SURE_PAIRS,
    singular,
    unit_named,
)

_ITEM_ENDS = SEPARATORS | {"", ")", "]", r"\}"}
_VALUE_ENDS = _ITEM_ENDS | CLOSERS | RELATIONS | names(r"& \\ \cup :")
_OPERATORS = SIGNS | {r"\cdot", "/"}
_JOINERS = names(r"\cdot - .")
_COMMANDS = {r"\mu": "μ", r"\Omega": "Ω", r"\min": "min", r"\sec": "sec", r"\deg": "deg"}
_CHINESE_PARTS = re.compile("(平方|立方|每)")
_POWER = re.compile(r"\^ (?:\{ ((?:- )?\d) \} |\( ((?:- )?\d) \) |((?:- )?\d) )")
_TRIGONOMETRY = re.compile(r"(?:sin|cos|tan|cot|sec|csc)(?:\^\{?\d\}?)?[({]?-?[\d.]+$")
_LONGEST_PHRASE = 24  # In tokens.


class _Phrase(NamedTuple):
    label: Label
    end: int
    names: list[Token]
    """The tokens that name its units and things."""


def read_units(tokens: Tokens, context: Context, *, is_gold: bool) -> Tokens:
    """Each unit becomes a label after its value."""
    tokens = _with_units_after_values(tokens)
    read = Tokens()
    index = 0
    while index < len(tokens):
        if tokens[index].text == "°" and _is_angle_of_function(tokens, index):
            read += map(Token, [r"\pi", "/", "180"])
            index += 1
            continue
        phrase = _phrase_at(tokens, index) if _follows_value(tokens, index, context) else None
        if phrase and _is_unit(tokens, index, phrase, context, is_gold):
            if phrase.label != Label():
                read.append(Token("", label=phrase.label))
            if tokens.at(phrase.end).is_number:  # 5 ft 3 in
                read.append(Token(","))
            index = phrase.end
        else:
            read.append(tokens[index])
            index += 1
    return read


def _with_units_after_values(tokens: Tokens) -> Tokens:
    """`$5` becomes `5 $`, a fraction of units gets a slash, and a Chinese unit is split."""
    moved = Tokens()
    currency: list[Token] = []
    index = depth = 0
    while index < len(tokens):
        token, before = tokens[index], tokens.at(index - 1)
        is_past_value = token.text in _VALUE_ENDS | _OPERATORS - {"/"} or token.is_word
        if currency and not depth and is_past_value and before.ends_value:
            moved.append(currency.pop())
        if currency:
            depth += (token.text in ("(", "{")) - (token.text in (")", "}"))
        if token.text in CURRENCIES and not before.ends_value and not currency:
            currency, depth = [token], 0
        elif token.text == r"\frac" and (fraction := _fraction_of_units(tokens, index)):
            moved += fraction[0]
            index = fraction[1] - 1
        elif token.is_word and before.is_number and not token.text.isascii():
            parts = filter(None, _CHINESE_PARTS.split(token.text))
            moved += (token._replace(text=part) for part in parts)
        else:
            moved.append(token)
        index += 1
    return Tokens([*moved, *currency])


def _fraction_of_units(tokens: Tokens, start: int) -> tuple[list[Token], int] | None:
    following = Tokens(tokens[start + 1 : start + _LONGEST_PHRASE])
    partners = following.partners()
    middle = partners.get(0, 0)
    end = partners.get(middle + 1, 0)
    top, bottom = following[1:middle], following[middle + 2 : end]
    if not all(part and part[0].is_text and unit_named(part[0].text) for part in (top, bottom)):
        return None
    return [*top, Token("/"), *bottom], start + end + 2


def _is_angle_of_function(tokens: Tokens, index: int) -> bool:
    start = max(0, index - 8)
    return bool(_TRIGONOMETRY.search("".join(tokens.texts(start, index - start))))


def _follows_value(tokens: Tokens, index: int, context: Context) -> bool:
    before = tokens.at(index - 1)
    if before.is_word:  # `x cm` has a unit, and `a mile` or `even numbers` has none.
        is_variable = len(before.text) == 1 and not before.is_text
        return is_variable and (before.text != "a" or context.has_variables("a"))
    return before.ends_value or bool(before.label)


def _phrase_at(tokens: Tokens, start: int) -> _Phrase | None:
    """The longest run of units and words that starts at `start`."""
    unit: Counter[str] = Counter()
    words: set[str] = set()
    named: list[Token] = []
    index = end = start
    sign = power = 1
    asides = 0
    while index < start + _LONGEST_PHRASE:
        token, index = _name_at(tokens, index)
        word = singular(token.text)
        if token.text.lower() in POWERS_BEFORE:
            power = POWERS_BEFORE[word]
            if tokens.at(index).text == ".":
                index += 1
        elif word in PER and (named or word != "/"):
            sign = -1
        elif word == "(":
            asides += 1
        elif word in _JOINERS and named:
            end = index if word == "." and not asides else end
        elif word == ")" and asides and named:
            asides -= 1
            end = end if asides else index
        elif (powers := unit_named(token.text)) and not (word == "in" and _is_in(tokens, index)):
            exponent, index = _power_at(tokens, index)
            for part, its_power in powers:
                if not (unit[part] and sign == 1):  # `$5 dollars` names one unit twice.
                    unit[part] += sign * power * exponent * its_power
            power = 1
            named.append(token)
            end = end if asides else index
        elif token.is_word and word not in SEPARATORS | CHANGE_THE_VALUE:
            is_letter = len(word) == 1 and (word.isascii() or word == "μ") and not (named or asides)
            if is_letter or is_notation(token):
                break
            words.add(word)
            named.append(token)
            end = end if asides else index
        else:
            break
    if end == start or not named:
        return None
    known = frozenset((name, power) for name, power in unit.items() if power)
    if known == {("unit", 1)}:
        known = frozenset()
    return _Phrase(Label(known, frozenset(words - FILLERS)), end, named)


def _name_at(tokens: Tokens, index: int) -> tuple[Token, int]:
    """A name as one token, and where the tokens go on."""
    token, after = tokens.at(index), tokens.at(index + 1)
    first, second = (_COMMANDS.get(it.text, it.text) for it in (token, after))
    name = PAIRS.get((singular(first), singular(second)))
    if (first == "μ" or second == "Ω") and second and unit_named(first + second):
        name = first + second
    if name:
        return Token(name, token.is_spaced, token.is_text or after.is_text), index + 2
    return token._replace(text=first), index + 1


def _is_in(tokens: Tokens, after: int) -> bool:
    """Whether the "in" before `after` is that of "in total", and not inches."""
    following = tokens.at(after)
    return following.is_word and singular(following.text) not in {*SEPARATORS, *PER, *POWERS_AFTER}


def _power_at(tokens: Tokens, index: int) -> tuple[int, int]:
    """The power of the unit before `index`, and where the tokens go on."""
    token = tokens.at(index)
    if found := _POWER.match("".join(f"{text} " for text in tokens.texts(index, 5))):
        power = next(filter(None, found.groups())).replace(" ", "")
        return int(power), index + found[0].count(" ")
    is_glued = token.text in ("2", "3") and not token.is_spaced and tokens[index - 1].is_word
    if is_glued and tokens.at(index + 1).text in _VALUE_ENDS:  # cm2
        return int(token.text), index + 1
    if (word := singular(token.text)) in POWERS_AFTER:
        return POWERS_AFTER[word], index + 1
    return 1, index


def _is_unit(tokens: Tokens, start: int, phrase: _Phrase, context: Context, is_gold: bool) -> bool:
    first, after = phrase.names[0], tokens.at(phrase.end)
    is_sign = not first.is_word
    if first.text in ("'", '"') and not tokens[start - 1].is_number:
        return False
    if is_sign and not phrase.label.words:
        return True
    ends_value = after.text in _VALUE_ENDS or after.text.startswith(r"\end")
    goes_on = after.is_number or (first.is_text and after.text in _OPERATORS)
    if not (ends_value or (goes_on and not phrase.label.words)):
        return False
    if first.is_word and all(context.has_variables(name.text) for name in phrase.names):
        return False
    if is_sign or first.is_text:
        return True
    if any(_is_sure(name) for name in phrase.names):
        return not (after.is_number and is_notation(first))  # 2 sec 30°
    return not phrase.label.words and _are_letters_a_unit(tokens, start, phrase, context, is_gold)


def _is_sure(name: Token) -> bool:
    """Whether a name that is not set as text is still no product of variables."""
    if not any(letter.isascii() or letter in "μΩ" for letter in name.text):
        return True
    if unit_named(name.text):
        return len(name.text) > 2 or name.text.lower() in SURE_PAIRS
    return name.is_spaced and is_like_word(name.text)


def _are_letters_a_unit(
    tokens: Tokens, start: int, phrase: _Phrase, context: Context, is_gold: bool
) -> bool:
    """Such as the `m` of `5 m` or the `mg` of `2mg`."""
    if any(phrase.label.agrees_with(label) for label in context.labels):
        return True
    before = start - 2 - (tokens.at(start - 2).text == "-")
    if tokens.at(before).text in ("(", "[", r"\{"):
        before -= 1
    is_whole_item = (
        tokens[start - 1].is_number
        and tokens.at(before).text in SEPARATORS | {"", "="}
        and tokens.at(phrase.end).text in _ITEM_ENDS
    )
    letters = "".join(tokens.texts(start, phrase.end - start))
    if not is_whole_item or letters in ("b", "B"):
        return False
    if tokens[start].is_spaced:
        return True
    return not is_gold and len(tokens) == 2 and letters in ("g", "h", "l", "m", "s")
