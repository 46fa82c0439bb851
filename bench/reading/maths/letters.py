"""Tells what letters stand for: a word, a function, a constant, or variables with a case."""

import re

from bench.reading.maths.context import Context
from bench.reading.maths.tokens import CLOSERS, GREEK, OPENERS, SEPARATORS, Token, Tokens, names

IMAGINARY_UNIT = r"\sqrt{-1}"
"""To math-verify, `i` is one more variable."""

_FUNCTIONS = names(
    "sin cos tan cot sec csc sinh cosh tanh arcsin arccos arctan log ln exp sqrt gcd lcm max min "
    "abs floor ceil factorial"
)
_NOTATION = (
    {name: f"\\{name}" for name in _FUNCTIONS}
    | {"asin": r"\arcsin", "acos": r"\arccos", "atan": r"\arctan", "ceiling": r"\ceil"}
    | {"cbrt": r"\sqrt[3]", "pi": r"\pi", "mod": r"\mod"}
    | dict.fromkeys(["inf", "infty", "infinity", "oo"], r"\infty")
)
_GLUED = re.compile(r"(i?)(pi|sin|cos|tan|log|ln|sqrt)([inrtxyz]?)")
_SHORT_WORDS = names("no up")
_ACCENTS = re.compile(r"\\(?:vec|hat|bar|tilde|dot|ddot|wide\w+|over\w+|underline|mathcal)")
_EDGES = SEPARATORS | OPENERS | CLOSERS | {"", "="}


def is_like_word(letters: str) -> bool:
    """As against a product such as `abc`, `xyz` or `Rr`."""
    lower = letters.lower()
    if not letters.isascii() or lower in _SHORT_WORDS:
        return True
    is_ordered = list(lower) == sorted(set(lower)) and not (len(lower) > 3 and lower[-1] == "s")
    has_vowel = bool(re.search("[aeiou]|[^x]y$", lower))
    has_one_case = letters in (lower, letters.upper(), letters.title())
    return len(letters) > 2 and has_vowel and has_one_case and not is_ordered


def is_notation(token: Token) -> bool:
    return bool(_notation(token))


def read_letters(tokens: Tokens, context: Context) -> tuple[Tokens, Context]:
    """Words and capitals become \\text{}, which math-verify reads as one symbol in lower case."""
    read = Tokens()
    variables: set[str] = set()
    words: set[str] = set()
    partners = tokens.partners()
    has_index = any(token.text in (r"\sum", r"\prod") for token in tokens)
    name_ends = -1  # A subscript or an accent is part of a name.
    index = 0
    while index < len(tokens):
        token, start = tokens[index], index
        index += 1
        is_base = token.text == "_" and read.at(len(read) - 1).text == r"\log"
        if (token.text == "_" and not is_base) or _ACCENTS.fullmatch(token.text):
            name_ends = max(name_ends, partners.get(index, index))
        if not token.is_word:
            read.append(token._replace(text=_greek(token.text, tokens.at(index))))
        elif start <= name_ends:
            read += (Token(f"cap{c}" if c.isupper() else c) for c in token.text)
        elif (end := _end_of_words(tokens, start, context)) > start:
            word = "".join(tokens.texts(start, end - start)).casefold()
            words.add(word)
            read.append(Token(rf"\text{{{word}}}"))
            index = end
        else:
            has_subscript = tokens.at(index).text == "_"
            for place, part in enumerate(_parts(tokens, start)):
                if part.isalpha():
                    variables.add(f"{part}_" if has_subscript else part)
                symbol = _variable(part, is_index=has_index or has_subscript)
                read.append(Token(symbol, token.is_spaced and not place))
    labels = tuple(token.label for token in tokens if token.label)
    return read, Context(frozenset(variables), frozenset(words), labels)


def _notation(token: Token) -> list[str]:
    name = token.text.lower()
    if name in _NOTATION and (len(name) > 2 or name == "pi" or token.text.islower()):
        return [_NOTATION[name]]
    if name in GREEK and len(name) > 2 and not token.is_text:
        return [f"\\{token.text}"]
    if not token.is_text and (glued := _GLUED.fullmatch(token.text)):
        before, name, after = glued.groups()
        argument = ["(", after, ")"] if after and name != "pi" else list(after)
        return [*before, _NOTATION[name], *argument]
    return []


def _end_of_words(tokens: Tokens, start: int, context: Context) -> int:
    """Where the words that begin at `start` end. That is `start` if they are not words."""
    first = tokens[start]
    is_start = not tokens.at(start - 1).is_word or tokens[start - 1].text in SEPARATORS
    if first.text in SEPARATORS or not (is_start or first.is_text):
        return start
    end = start + 1
    while is_start and tokens.at(end).is_word and tokens[end].text not in SEPARATORS:
        if tokens[end].is_text != first.is_text:
            break
        end += 1
    run = tokens[start:end]
    letters = "".join(token.text for token in run)
    if len(letters) > 1 and letters.casefold() in context.words:
        return end
    if all((len(t.text) == 1 and t.text.isascii()) or is_notation(t) for t in run):
        return start
    if context.has_variables(letters):
        return start
    is_item = tokens.at(start - 1).text in _EDGES - {"{"} and tokens.at(end).text in _EDGES
    is_words = any(is_like_word(token.text) and not is_notation(token) for token in run)
    return end if first.is_text or (is_item and is_words) else start


def _parts(tokens: Tokens, index: int) -> list[str]:
    """The commands and variables that a run of letters stands for."""
    token, before, after = tokens[index], tokens.at(index - 1), tokens.at(index + 1)
    if token.text in SEPARATORS:
        return [] if before.text == "," else [","]
    if token.text in ("U", "u") and before.text in (")", "]", r"\}") and after.text in OPENERS:
        return [r"\cup"]
    if token.text == "x" and before.is_number and after.is_number:
        is_times = (token.is_spaced and after.is_spaced) or after.text == "10"
        return [r"\cdot" if is_times else "x"]
    if token.text == "I" and before.text == r"\cdot" and tokens.at(index - 2).is_number:
        return ["i"]  # As SymPy prints it.
    if token.text == "T" and tokens.at(index - 2).text.startswith(r"\end"):
        return [r"{T}"]
    return [_greek(part, after) for part in _notation(token)] or list(token.text)


def _greek(command: str, after: Token) -> str:
    name = command[1:]
    if command[:1] != "\\" or name.lower() not in GREEK or (name, after.text) == ("Gamma", "("):
        return command
    if name == "gamma":  # Or else the library takes it for the function.
        return r"\text{gamma}"
    return command if name.islower() else rf"\text{{cap{name}}}"


def _variable(letter: str, *, is_index: bool) -> str:
    if letter == "i" and not is_index:
        return IMAGINARY_UNIT
    return rf"\text{{cap{letter}}}" if len(letter) == 1 and letter.isupper() else letter
