"""Reads which lettered choices a reply commits to. It never guesses: "" means that none is."""

import re
from collections.abc import Sequence
from itertools import takewhile
from string import ascii_uppercase
from unicodedata import normalize

from bench.reading.next_problem import first_answer
from bench.reading.statements import by_weight

# A lookahead for the first character lets a search skip the rest, at a fraction of the cost.
_MARKUP = re.compile(
    r"(?=[\\*`${}_])(?:\\(?:text(?:bf|rm|it)?|math(?:bf|rm)|[()\[\]])|[*`${}]|(?<!\w)_+|_+(?!\w))"
)
_OPTION = r"(?:(?:option|choice|letter)s?\s*|选项\s*)"
_STATEMENT = re.compile(
    r"(?=[\\<abcfir答正故应所因我])(?:\\boxed|<answer>"
    r"|\banswers?(?:\s+(?:choice|letter|to\s+(?:th\w+|your)\s+question))?"
    r"""(?:["']?\s*[:=]|\s+-\s|[ \t]*\n|,?\s+(?:is|are|(?:would|should|must|will)\s+be)\b)"""
    r"|\b(?:correct|right|best|final)\s+(?:option|choice|one)s?\s*(?::|is\b|are\b)"
    r"|\bI(?:'ll|'d| will| would)? (?:choose|pick|select|go with)\b"
    r"|(?:答案|正确的?选项)\s*(?:应该?|就)?\s*[是为选:]|(?:故|应|所以|因此|我)选择?)",
    re.IGNORECASE,
)
_DISOWNED = re.compile(r"\b(?:wrong|incorrect|other|each|possible) $", re.IGNORECASE)
_RIGHT = re.compile(r"\b(?:correct|right|final) $", re.IGNORECASE)
_FILLER = re.compile(
    rf"""(?:[\s:,"'>\-]|{_OPTION}|(?:therefore|thus|then|clearly|probably|most likely|both)\b)*""",
    re.IGNORECASE,
)
_LETTER = re.compile(r"""[(\[【"']*([A-Za-z])(?![A-Za-z0-9+#]|['’.\-][A-Za-z])([)\]】"']*)""")
_RUN = re.compile(r"[(\[]?([A-Z]{2,10})[)\]]?[ \t]*(?:[.。\"'<]|$)", re.MULTILINE)
_JOIN = re.compile(
    rf"(?:[ \t]*(?:[,/&、和或]|;(?= *\w *(?:[;.)]|$))|\band\b|\bor\b))+[ \t]*{_OPTION}?|[ \t]+",
    re.IGNORECASE | re.MULTILINE,
)
_WORD_FOLLOWS = re.compile(r"[ \t]+(?!(?:because|since|as|is|and|or|which|for)\b)[A-Za-z0-9]")
_CLAUSE_FOLLOWS = re.compile(r"[ \t]+(?:is|are|was|would|does|has|can|cannot)\b")
_ENDS = re.compile(r"""[ \t]*(?:[.,;:!。<"']|$)""", re.MULTILINE)
_CONCLUSION = re.compile(
    rf"\b(?i:it is|it's|it must be|that is|which is|corresponds to|matches)\s+(?i:{_OPTION})?"
    r"\(?([A-Z])(?:\)|(?=[.!]?[ \t]*$))"
    r"|(?<![\w)])\(?([A-Z])\)?\s+is\s+(?:the\s+)?(?:correct|right|best|answer)\b",
    re.MULTILINE,
)
_LABELLED_LINE = re.compile(
    rf"^[ \t]*(?i:{_OPTION})?\(?([A-Z]|[a-z](?=\)))"
    rf"(?:[).:、](?![A-Za-z]\.|{_CLAUSE_FOLLOWS.pattern})|$)",
    re.MULTILINE,
)
_BOXES_IN_A_ROW = re.compile(
    r"\\boxed +\(?[A-Z]\)?(?:(?:[ ,]|and|or){1,12}\\boxed +\(?[A-Z]\b\)?)+"
)


def extract_choice(reply: str, choices: Sequence[str], *, multiple: bool = False) -> str:
    """The letter of the last answer that `reply` states; with `multiple`, its letters in order."""

    def read(part: str) -> set[str] | None:
        text = _plain(part)
        return _stated(text, choices) or _alone(text, choices) or _implied(text) or None

    letters = first_answer(reply, read) or set()
    is_valid = letters <= set(ascii_uppercase[: len(choices)]) and (multiple or len(letters) == 1)
    return "".join(sorted(letters)) if is_valid else ""


def _plain(text: str) -> str:
    text = _MARKUP.sub("", normalize("NFKC", text.replace("\\boxed", " \\boxed "))).strip()
    return _BOXES_IN_A_ROW.sub(lambda row: "\\boxed" + row[0].replace("\\boxed", ""), text)


def _stated(text: str, choices: Sequence[str]) -> set[str]:
    for statement in by_weight(_STATEMENT, text):
        if _DISOWNED.search(text, max(statement.start() - 12, 0), statement.start()):
            continue
        rest = text[statement.end() : statement.end() + 1000]
        filler = _FILLER.match(rest)
        start = filler.end() if filler else 0
        if (
            re.match(r"(?i)answers|.*are$", statement[0])
            and len(listed := _listed(rest[start:])) > 1
        ):
            if statement[0].endswith("are") or _RIGHT.search(text[: statement.start()][-20:]):
                return listed
            continue  # It heads a list of the choices.
        letters, _ = _letters(rest, start, choices)
        if letters := letters or _by_text(rest[start:].partition("\n")[0], choices):
            return letters
    return set()


def _listed(text: str) -> set[str]:
    """The letters that label the lines at the start of `text`."""
    labels = (_LABELLED_LINE.match(line.lstrip(" -")) for line in text.split("\n") if line.strip())
    return {label[1].upper() for label in takewhile(bool, labels) if label}


def _letters(text: str, position: int, choices: Sequence[str]) -> tuple[set[str], int]:
    """The letters listed at `position`, as in `B`, `(A), (C)` or `AC`, and where they end."""
    run = _RUN.match(text, position)
    if (
        run
        and set(run[1]) <= set(ascii_uppercase[: len(choices)])
        and not _by_text(run[1], choices)
    ):
        return set(run[1]), run.end()
    letters: set[str] = set()
    end = position
    while found := _LETTER.match(text, position):
        letter, is_bracketed = found[1], bool(found[2])
        if letters and _CLAUSE_FOLLOWS.match(text, found.end()):
            break
        could_be_word = bool(letters) or letter in "AI" or letter.islower()
        if could_be_word and not is_bracketed and _is_word(text, found, choices):
            break
        letters.add(letter.upper())
        end = found.end()
        join = _JOIN.match(text, spelled := _after_own_words(text, found, choices))
        if join and spelled > end and join[0].isspace():
            break
        if not join or (is_bracketed and join[0].isspace() and text[join.end() :][:1] != "("):
            break
        if re.search("(?i)or|或", join[0]) and _LETTER.match(text, join.end()):
            return {"?"}, end  # Undecided.
        position = join.end()
    return letters, end


def _after_own_words(text: str, found: re.Match[str], choices: Sequence[str]) -> int:
    """Where `B) Rome` or `B (Rome)` ends, if Rome is what choice B says."""
    place = ascii_uppercase.index(found[1].upper())
    words = _plain(choices[place]).casefold() if place < len(choices) else ""
    rest = text[found.end() :]
    said = rest.lstrip(" .:(")
    if not (words and said[: len(words)].casefold() == words):
        return found.end()
    is_closed = "(" in rest.removesuffix(said) and said[len(words) :].startswith(")")
    return len(text) - len(said) + len(words) + is_closed


def _is_word(text: str, found: re.Match[str], choices: Sequence[str]) -> bool:
    """Whether this is the article in "A whale" or the pronoun in "I think"."""
    if found[1].islower():
        return not _ENDS.match(text, found.end())
    rest = text[found.end() :].partition("\n")[0]
    if _after_own_words(text, found, choices) > found.end() or re.match(r"[ \t]+[B-Z]\b", rest):
        return False
    return bool(_WORD_FOLLOWS.match(rest))


def _by_text(said: str, choices: Sequence[str]) -> set[str]:
    """The choice that is spelled out, word for word."""
    wanted = said.strip(" \t.。\"'").casefold()
    letters = {
        letter
        for letter, choice in zip(ascii_uppercase, choices, strict=False)
        if wanted and _plain(choice).strip(" .。\"'").casefold() == wanted
    }
    return letters if len(letters) == 1 else set()


def _alone(text: str, choices: Sequence[str]) -> set[str]:
    """Letters that are the whole of the last line or of the first, or a choice's own words."""

    def all_of(line: str) -> set[str]:
        letters, end = _letters(line.strip(), 0, choices)
        return set() if line.strip()[end:].strip(" .。!") else letters

    first, last = all_of(text.partition("\n")[0]), all_of(text.rpartition("\n")[2])
    if first and last and first != last:
        return {"?"}
    return last or first or _by_text(text, choices)


def _implied(text: str) -> set[str]:
    """As in "so it is (B)", or "B) Paris" where no other choice is listed."""
    last_paragraph = text.rpartition("\n\n")[2]
    concluded = {first or second for first, second in _CONCLUSION.findall(last_paragraph)}
    labelled = set(map(str.upper, _LABELLED_LINE.findall(text)))
    is_at_an_end = _LABELLED_LINE.match(text) or _LABELLED_LINE.match(text.rpartition("\n")[2])
    letters = concluded or (labelled if is_at_an_end else set())
    return letters if len(letters) == 1 else set()
