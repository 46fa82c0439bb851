"""Turns plain-text notation into LaTeX, and spells out what math-verify would misread."""

from collections import defaultdict
from itertools import accumulate, product

from bench.reading.maths.letters import IMAGINARY_UNIT
from bench.reading.maths.tokens import (
    CLOSERS,
    GREEK,
    OPENERS,
    RELATIONS,
    SIGNS,
    Token,
    Tokens,
    names,
)

# How each command wraps its argument.
_WRAPPERS = {
    r"\abs": ("{|", "|}"),
    r"\floor": (r"\lfloor ", r"\rfloor "),
    r"\ceil": (r"\lceil ", r"\rceil "),
    r"\factorial": ("(", ")!"),
}
_TWO_ARGUMENTS = names(r"\frac \binom")
_FUNCTIONS = names(r"\sin \cos \tan \cot \sec \csc \log \ln \exp")
_MOST_SIGNS = 3


def as_latex(tokens: Tokens) -> Tokens:
    for step in (_read_neighbours, _brace_arguments, _spell_out_products, _keep_pairs_apart):
        tokens = step(tokens)
    return _spell_out_signs(tokens)


def _read_neighbours(tokens: Tokens) -> Tokens:
    """Reads `2 1/2` as a mixed number, `1/2 x` as half of x, and `log2(8)` as having a base."""
    read = Tokens()
    index = 0
    while index < len(tokens):
        before, token, second, third, after = (tokens.at(index + step) for step in range(-1, 4))
        is_fraction = token.is_number and second.text == "/" and third.is_number
        is_factor = after.is_spaced and _is_factor(after)
        is_mixed = before.is_number and tokens.at(index - 2).text not in ("^", "_")
        stands_alone = before.text not in ("^", "_", "/") and not before.text.startswith(r"\sqrt")
        if is_fraction and (is_mixed or (is_factor and stands_alone)):
            read += map(Token, [r"\frac", "{", token.text, "}", "{", third.text, "}"])
            index += 3
            continue
        if before.text == r"\log" and token.is_number and not token.is_spaced:
            if second.text == "(":
                read.append(Token("_"))
        elif before.text in _TWO_ARGUMENTS and token.text.isdigit() and len(token.text) > 1:
            read.append(Token(token.text[0]))  # \frac12
            token = Token(token.text[1:])
        read.append(token)
        index += 1
    return read


def _is_factor(token: Token) -> bool:
    is_symbol = token.text.startswith((r"\sqrt", r"\text", "(")) or token.text[1:] in GREEK
    return token.is_word or is_symbol or token.text in _FUNCTIONS


def _takes_argument(text: str) -> bool:
    is_root = text.startswith(r"\sqrt") and text != IMAGINARY_UNIT
    return is_root or text in ("^", "_") or text in _WRAPPERS


def _operand_ends(tokens: Tokens) -> dict[int, int]:
    """For each place, the last token of the operand that starts there."""
    ends = tokens.partners()
    for index in reversed(range(len(tokens))):
        text, inner = tokens[index].text, ends.get(index + 1)
        has_two = text in _TWO_ARGUMENTS or (text == r"\sqrt" and tokens.at(index + 1).text == "[")
        if has_two and inner is not None:
            ends[index] = ends.get(inner + 1, inner)
        elif (text in SIGNS or text in _FUNCTIONS or _takes_argument(text)) and inner is not None:
            ends[index] = inner
        elif text not in OPENERS | CLOSERS:
            ends[index] = index
    return ends


def _brace_arguments(tokens: Tokens) -> Tokens:
    """`√12`, `2^-x` and `abs(x)` get the braces or bars that LaTeX wants."""
    ends = _operand_ends(tokens)
    towers: dict[int, int] = {}  # `2^3^2` is 2 to the 9th.
    for index in reversed(range(len(tokens))):
        if tokens[index].text == "^" and (end := ends.get(index + 1)) is not None:
            towers[index] = towers.get(end + 1, end)
    opening: defaultdict[int, list[str]] = defaultdict(list)
    closing: defaultdict[int, list[str]] = defaultdict(list)
    dropped: set[int] = set()

    def wrap(start: int, end: int | None, left: str = "{", right: str = "}") -> None:
        if end is None:
            return
        if end == ends.get(start) and tokens[start].text in ("(", "{"):
            dropped.update((start, end))
        opening[start].append(left)
        closing[end].append(right)

    for index, token in enumerate(tokens):
        first = ends.get(index + 1)
        if token.text in _WRAPPERS and first is not None:
            dropped.add(index)
            wrap(index + 1, first, *_WRAPPERS[token.text])
        elif token.text in _TWO_ARGUMENTS and first is not None:
            wrap(index + 1, first)
            wrap(first + 1, ends.get(first + 1))
        elif token.text == r"\sqrt" and tokens.at(index + 1).text == "[" and first is not None:
            wrap(first + 1, ends.get(first + 1))
        elif _takes_argument(token.text):
            wrap(index + 1, towers.get(index, first))
    braced = Tokens()
    for index, token in enumerate(tokens):
        braced += map(Token, opening.get(index, ()))
        if index not in dropped:
            braced.append(token)
        braced += map(Token, reversed(closing.get(index, ())))
    return braced


def _spell_out_products(tokens: Tokens) -> Tokens:
    """The library adds whole numbers that stand side by side, so that `2(3)` and `2 3` are 5."""
    partners = tokens.partners()
    letters = [0, *accumulate(token.is_word for token in tokens)]
    read = Tokens()
    for index, token in enumerate(tokens):
        before = tokens.at(index - 1)
        is_numeric = token.text == "(" and letters[partners.get(index, index)] == letters[index]
        is_factor = is_numeric or token.text == r"\binom"
        is_factor_or_number = is_factor or token.is_number or token.text == r"\frac"
        if before.is_number and token.is_number:
            read.append(Token(","))
        elif (before.is_number and is_factor) or (before.text == ")" and is_factor_or_number):
            read.append(Token(r"\cdot"))
        read.append(token)
    return read


def _keep_pairs_apart(tokens: Tokens) -> Tokens:
    """The library takes `(a, b)` for an interval, which cannot have a complex end."""
    is_pair = tokens.at(0).text == "(" and tokens.partners().get(0) == len(tokens) - 1
    if not is_pair or all(token.text != IMAGINARY_UNIT for token in tokens):
        return tokens
    return Tokens(Token(";") if token.text == "," else token for token in tokens)


def _spell_out_signs(tokens: Tokens) -> Tokens:
    """An item with ± in it becomes one item for each sign."""
    if all(token.text not in (r"\pm", r"\mp") for token in tokens):
        return tokens
    partners = tokens.partners()
    read = Tokens()
    start = index = 0
    while index <= len(tokens):
        text = tokens.at(index).text
        if index == len(tokens) or text in RELATIONS or text in (",", ";", r"\{", r"\}"):
            read += [*_with_each_sign(tokens[start:index]), *tokens[index : index + 1]]
            start = index + 1
        elif text in OPENERS:
            index = partners.get(index, index)
        index += 1
    return read


def _with_each_sign(item: list[Token]) -> list[Token]:
    signs = [token.text for token in item if token.text in (r"\pm", r"\mp")]
    if not signs or len(signs) > _MOST_SIGNS:
        return item
    choices = list(product("+-", repeat=len(signs)))
    if r"\mp" in signs:  # Then the signs change together.
        choices = [tuple(both[sign == r"\mp"] for sign in signs) for both in ("+-", "-+")]
    items: list[Token] = []
    for choice in map(iter, choices):
        items += (Token(next(choice)) if t.text in (r"\pm", r"\mp") else t for t in item)
        items.append(Token(","))
    return items[:-1]
