"""Reads which lettered choices a reply commits to. It never guesses: "" means that none is."""

import re
from collections.abc import Sequence
from itertools import takewhile
from string import ascii_uppercase

from bench.reading.characters import pieces, tidied
from bench.reading.languages import english, pattern
from bench.reading.letters import with_latin_letters
from bench.reading.next_problem import before_unlabelled_question, first_answer
from bench.reading.revisions import without_struck
from bench.reading.statements import Statement, statements

_REACH = 1000
_LONGEST_PARAGRAPH = 10_000
_COMMAND = re.compile(r"\\(?:text(?:bf|rm|it)?|math(?:bf|rm)|[()\[\]])")
_TAG = re.compile("</?(?:b|strong|em|u)>")
_TICK = re.compile("[✅✔✓☑👉]\ufe0f?")
_ANGLED = re.compile("<([A-J])>")
_UNDERSCORES = re.compile(r"_(?:(?<!\w_)_*|(?<!__)_*+(?!\w))")
_QUOTES = re.compile("[«“„「『〔] ?| ?[»”」』〕]")
_BOX = r"\\boxed {1,9}\(?[A-Z]\b\)?"
# `@key` stands for the words of that key in languages.toml.
_BOXES_IN_A_ROW = rf"{_BOX}(?:(?:[ ,]|@and|@or){{1,12}}+{_BOX})+"
_OPTION = r"(?:(?!one)@option\s*+)"
# The last is the article of Portuguese: "é a B", "é a letra B".
_FILLER = (
    rf"""(?:[\s:,、"'>\-—–→⇒➡\ufe0f]|{_OPTION}|@filler"""
    r"|@answer(?= \(?[A-Z]\b)|a (?=\(?[A-Z]\b|@option))*+"
)
_LETTER = re.compile(
    r"""[(\[【"']*+([A-Za-z])(?![A-Za-zÀ-ÖØ-öø-ɏḀ-ỿ0-9+#]|['.\-][A-Za-zÀ-ÿ])([)\]】"']*)"""
)
_LETTER_AND_NO_MORE = re.compile(r" ?\(?([A-Z])\)?\.?")
_RUN = re.compile(r"[(\[]?([A-Z]{2,10})[)\]]?[ \t]*(?:[.。\"'<]|$)", re.MULTILINE)
_JOIN = (
    r"(?m)(?:[ \t]*+(?:[,/&、]|;(?= *\w *(?:[;.)]|$))|(?![A-Z]\b)(?:@and|(?P<or>@or))))+[ \t]*+"
    rf"(?:(?:@perhaps|@filler) ?)?(?:(?:la|le|die) |a (?=[A-Z]\b))?{_OPTION}?|[ \t]+"
)
_OR_IN_BRACKETS = rf" ?\(@or ?(?:@perhaps ?)?{_OPTION}?\(?[A-Z]\)"
_WORD_FOLLOWS = (
    r"[ \t]++(?!@because|(?:is|ist|es|est|é|è|and|or)\b|(?:@and|@or) \W?[A-Z]\b)[A-Za-zÀ-ÿ0-9]"
)
_CLAUSE = r"[ \t]+(?:is|are|was|would|does|has|can|cannot)\b"
_OWN_CLAUSE = (
    rf"{_CLAUSE}| ?(?:@not_after|[はも은는]|选项|項|项)| (?!@ending)(?:@is|@not) | (?:ist|sind) "
)
_ENDS = r"""(?m)[ \t]*+(?:[.,;:!。<"']|\r?$|@ending)"""
_AFTER_LETTERS = r"[ .。!]*+(?:@ending[ .。!]*+)?"
_HEADING = r"""\A"?(?:@option|@right|@result)"? ?: ?"""
_CONCLUSION = (
    r"(?m)\b(?i:it is|it's|it must be|that is|which is|corresponds to|matches)"
    rf"(?<!t think it is)(?<!t think it's)\s+{_OPTION}?\(?([A-Z])(?:\)|(?=[.!]?[ \t]*+$))"
    rf"|@guesses,? ?(?:@filler )?{_OPTION}?\(?([A-Z])\)?(?=[.。!]?[ \t]*+$)"
    r"|(?<![A-Za-z\d)])([A-Z])(?![A-Za-z])\)?(?:选项|選項|项)?\s{0,3}"
    r"@is_right(?! ?(?:@not_after|\?))"
    r"|(?<!so)(?<!as)(?<!nor)(?<!neither) is \(([A-Z])\)\.?\Z"
)
_LABELLED_LINE = (
    rf"(?m)^[ \t]*+{_OPTION}?\(?([A-Z]|[a-z](?=\)))(?:[).:、](?![A-Za-z]\.|{_CLAUSE})|$)"
)
_SENTENCE_BREAK = re.compile(r"[.!?] +(?=\S)|。(?=.)")


def extract_choice(reply: str, choices: Sequence[str], *, multiple: bool = False) -> str:
    """The letter of the last answer that `reply` states; with `multiple`, its letters in order."""

    def read(part: str) -> set[str] | None:
        text = _plain(part)
        return _stated(text, choices) or _alone(text, choices) or _implied(text, choices) or None

    opening = before_unlabelled_question(reply, choices)
    letters = (read(opening) if opening else None) or first_answer(reply, read) or set()
    is_valid = letters <= set(ascii_uppercase[: len(choices)]) and (multiple or len(letters) == 1)
    return "".join(sorted(letters)) if is_valid else ""


def _plain(text: str) -> str:
    """Without the markup of Markdown, HTML and LaTeX, and with the choices' letters in Latin."""
    return "".join(map(_plain_piece, pieces(without_struck(tidied(text))))).strip()


def _plain_piece(text: str) -> str:
    text = text.replace("\\boxed", " \\boxed ")
    for markup in (_COMMAND, _TAG, _UNDERSCORES):
        text = markup.sub("", text)
    for mark in "*`${}":
        text = text.replace(mark, "")
    if "<" in text:
        text = _ANGLED.sub(r"(\1)", text)
    if not text.isascii():
        text = with_latin_letters(_QUOTES.sub('"', _TICK.sub("", text)))
    if text.count("\\boxed") < 2:
        return text
    return pattern(_BOXES_IN_A_ROW).sub(lambda row: "\\boxed" + row[0].replace("\\boxed", ""), text)


def _stated(text: str, choices: Sequence[str]) -> set[str]:
    for statement in statements(text, of_choice=True):
        if statement.is_denial:
            continue
        rest = text[statement.end : statement.end + _REACH]
        if usual := _LETTER_AND_NO_MORE.fullmatch(rest):
            return {usual[1]}
        filler = pattern(_FILLER).match(rest)
        start = filler.end() if filler else 0
        if listed := _listed(statement, rest, start):
            if statement.is_emphatic or statement.marker.rstrip(" :").endswith("are"):
                return set(listed)
            continue  # It heads a list of the choices.
        # A capital in the middle of a sentence is no article, except in an English quotation.
        is_letter = statement.has_verb and statement.language is not english()
        letters, _ = _letters(
            rest, start, choices, is_letter=is_letter and ":" not in statement.marker
        )
        if letters := letters or _by_text(choices, rest.lstrip(" :\n"), rest[start:]):
            return letters
    return set()


def _listed(statement: Statement, rest: str, start: int) -> list[str]:
    """The letters that label the lines after a statement, if these are a list."""
    if "\n" not in rest:
        return []
    lines = (line.lstrip(" -") for line in rest[start:].split("\n") if line.strip())
    labels = takewhile(bool, map(pattern(_LABELLED_LINE).match, lines))
    letters = [label[1].upper() for label in labels if label]
    is_plural = re.match(r"\w*(?:s|en|ы)\b|.*\bare\b", statement.marker)
    is_below = "\n" in statement.marker + rest[:start]
    is_list = len(letters) > 1 and (is_plural or (is_below and letters[:2] == ["A", "B"]))
    return letters if is_list else []


def _letters(
    text: str, position: int, choices: Sequence[str], *, is_letter: bool = False
) -> tuple[set[str], int]:
    """The letters listed at `position`, as in `B`, `(A), (C)` or `AC`, and where they end."""
    run = _RUN.match(text, position)
    if (
        run
        and set(run[1]) <= set(ascii_uppercase[: len(choices)])
        and not _by_text(choices, run[1])
    ):
        return set(run[1]), run.end()
    letters: set[str] = set()
    end = position
    while found := _LETTER.match(text, position):
        letter, is_bracketed = found[1], bool(found[2])
        if letters and pattern(_OWN_CLAUSE).match(text, found.end()):
            break
        could_be_word = bool(letters) or letter.islower() or (letter in "AI" and not is_letter)
        if could_be_word and not is_bracketed and _is_word(text, found, choices):
            break
        letters.add(letter.upper())
        end = found.end()
        spelled = _after_own_words(text, found, choices)
        if "(" in text[spelled : spelled + 2] and pattern(_OR_IN_BRACKETS).match(text, spelled):
            return {"?"}, end
        join = pattern(_JOIN).match(text, spelled)
        if join and spelled > end and join[0].isspace():
            break
        if not join or (is_bracketed and join[0].isspace() and text[join.end() :][:1] != "("):
            break
        if join["or"] and _LETTER.match(text, join.end()):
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
        return not pattern(_ENDS).match(text, found.end())
    rest = text[found.end() :].partition("\n")[0]
    if _after_own_words(text, found, choices) > found.end() or re.match(r"[ \t]+[B-Z]\b", rest):
        return False
    return bool(pattern(_WORD_FOLLOWS).match(rest))


def _by_text(choices: Sequence[str], *texts: str) -> set[str]:
    """The choice that the first line of one of `texts` spells out, word for word."""
    lines = {text[:_REACH].partition("\n")[0].strip(" \t\r.。\"'").casefold() for text in texts}
    verbless = {pattern(r" ?@ending\Z").sub("", line) for line in lines if not line.isascii()}
    spellings = (lines | verbless) - {""}
    letters = {
        letter
        for letter, choice in zip(ascii_uppercase, choices, strict=False)
        if _plain(choice).strip(" .。\"'").casefold() in spellings
    }
    return letters if len(letters) == 1 else set()


def _alone(text: str, choices: Sequence[str]) -> set[str]:
    """Letters that are the whole of the last line or of the first, or a choice's own words."""

    def all_of(line: str) -> set[str]:
        line = line.strip()
        if len(line) > _REACH:
            return set()
        line = pattern(_HEADING).sub("", line)
        letters, end = _letters(line, 0, choices)
        return letters if letters and pattern(_AFTER_LETTERS).fullmatch(line, end) else set()

    first, last = all_of(text.partition("\n")[0]), all_of(text.rpartition("\n")[2])
    if first and last and first != last:
        return {"?"}
    return last or first or (set() if "\n" in text else _by_text(choices, text))


def _implied(text: str, choices: Sequence[str]) -> set[str]:
    """As in "so it is (B)", or "B) Paris" where no other choice is listed."""
    last_paragraph = text[-_LONGEST_PARAGRAPH:].rpartition("\n\n")[2]
    letters = set(map("".join, pattern(_CONCLUSION).findall(last_paragraph)))
    labelled_line = pattern(_LABELLED_LINE)
    label = labelled_line.match(text[:_REACH])
    label = label or labelled_line.match(text.rpartition("\n")[2][:_REACH])
    if not letters and label and not _labels_working(label, choices):
        letters = {
            found.upper() for piece in pieces(text) for found in labelled_line.findall(piece)
        }
    return letters if len(letters) == 1 else set()


def _labels_working(label: re.Match[str], choices: Sequence[str]) -> bool:
    """Whether this is the "(a)" of "(a) First find the mass. Then ...", a part of the problem."""
    line = label.string[label.end() :].partition("\n")[0].strip()
    found = _LETTER.match(label.string, label.start(1))
    if found and _after_own_words(label.string, found, choices) > found.end():
        return False
    opening, *others = _SENTENCE_BREAK.split(line)
    if not others and len(line) < 80:
        return False
    if pattern("@first|@step").match(line):
        return True
    is_cut_off = not label.string.rstrip().endswith((".", "!", "。", ")", '"'))
    return len(opening.split()) > 3 and (is_cut_off or label[1] in "ai")
