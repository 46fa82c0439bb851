"""What the text around a call says of it: whether it is made, or only shown or spoken of."""

from bench.reading.tool_calls.cursor import compiled
from bench.reading.tool_calls.formats import MARKUP

_NEAR = 300
_QUOTES = ("`", '"', "'")
_EXAMPLE_CUES = (
    r"\bexamples?\b(?![./\-]\w)|\bfor instance\b|\be\.g\.|\bsuch as\b|\bsyntax\b|\busage:",
    r"\b(?:if|once|when) you\b|\bwould have\b|\ban? (?:\w+ )?call looks like\b",
    r"\bI (?:have |had |already )?(?:ran|used|called|made)\b|\breturned\b",
    r"ejemplo|exemple|exemplo|esempio|beispiel|пример|例如|比如|示例|例えば|예를 들|예시",
)
_EXAMPLE = f"(?i){'|'.join(_EXAMPLE_CUES)}"
_SUGGESTION = (
    r"(?i)\b(?:looks?|something) like\b|\blike (?:this|so)\b|\bwould be\b"
    r"|\b(?:you|one) (?:can|could|would|might|may)\b|\bhow (?:to|an?|you|one)\b"
)
_RESERVATION = (
    r"(?i)\b(?:no|not|none|neither|cannot|unable|sorry|unfortunately|however|only|lacks?|missing)\b"
    r"|n['\u2019]t\b|\bplease (?:provide|specify|tell)\b"
)
_OWN_INTENT = (
    r"(?i)\b(?:let me|let's|I will|I['\u2019]ll|I(?: am|'m) going to|I need to"
    r"|ich (?:rufe|werde)|je vais|voy a|vou)\b"
    r"(?! (?:not|never|nicht|know|show|explain|illustrate|describe|give))|我(?:将|来)(?!不)"
)
_CONDITION = r"(?i)\b(?:if|once|when|after) (?:you|I (?:have|know|get))\b|如果"
_BULLET = r"\s*(?:[-*•]|\d{1,2}[.)])[ `*]*"
_SENTENCE_END = r"(?<!e\.g)[.!?] +(?=\S)|[。\n]"
_LINE_END = r"[ \t`*.,;\]]{0,20}(?:\r?\n|\Z|#|>>>|[<\[]/|<[|\uff5c]|<\w{1,20}_\w)(?!code>)"
_PROSE = r" {1,3}[^\W\d]\w{0,30}(?:[ ,.;:]|$)|[.,;:)`\"']| ?[^\x00-\x7f]"


def line_before(text: str, at: int) -> str:
    return text[max(at - _NEAR, 0) : at].rpartition("\n")[2]


def starts_line(text: str, at: int) -> bool:
    """Whether `at` starts its line, or follows a tag or a label such as "Calling:"."""
    before = line_before(text, at).rstrip(" \t`*")
    if not before or before.endswith((":", "\uff1a", "```json", "```python")):
        return True
    return bool(compiled(rf"{MARKUP}\Z").search(before[-64:]))


def is_in_code(text: str, at: int) -> bool:
    """Whether the line is indented, or `at` follows an operator or an opening bracket."""
    before = line_before(text, at)
    return before.startswith(("    ", "\t")) or before.rstrip().endswith(("=", "(", "+", "return"))


def starts_item(text: str, at: int) -> bool:
    return bool(compiled(_BULLET).fullmatch(line_before(text, at)))


def is_announced(text: str, at: int) -> bool:
    """Whether words such as "I will call" lead up to `at`, with no condition."""
    sentence = _sentence_before(text, at)
    return bool(
        compiled(_OWN_INTENT).search(sentence) and not compiled(_CONDITION).search(sentence)
    )


def ends_line(text: str, at: int) -> bool:
    return bool(compiled(_LINE_END).match(text, at))


def is_quoted(text: str, start: int, end: int) -> bool:
    """Whether this stretch is between quotes, within a sentence or a line of code."""
    before = line_before(text, start)
    quote = before[-1:]
    if quote not in _QUOTES or before.endswith("```"):
        return False
    is_closed = quote in text[end : end + 1] or f">{quote}" in text[end : end + 40]
    return is_closed and not (starts_line(text, start) and ends_line(text, end))


def is_mention(text: str, start: int, end: int, closing: str) -> bool:
    """Whether a marker that no call follows is a word in a sentence."""
    before = line_before(text, start)
    if before.endswith(_QUOTES) and not before.endswith("```"):
        return True
    if empty := compiled(rf" ?(?:\.\.\.|…)? ?(?:{closing})").match(text, end):
        end = empty.end()
    elif compiled(rf"[^<]{{1,{_NEAR}}}+(?:{closing})\s{{0,9}}\Z").match(text, end):
        return False
    return bool(before.strip() and compiled(_PROSE).match(text, end))


def is_example(text: str, at: int) -> bool:
    """Whether the sentence that leads up to `at` brings in an example."""
    is_cued = compiled(_EXAMPLE).search(_sentence_before(text, at))
    return bool(is_cued) and not is_announced(text, at)


def is_suggestion(text: str, at: int) -> bool:
    """Whether words such as "you can use" lead up to `at`. A call or an example may follow them."""
    is_cued = compiled(_SUGGESTION).search(_sentence_before(text, at))
    return bool(is_cued) and not is_announced(text, at)


def has_reservation(text: str, start: int, end: int) -> bool:
    """Whether the words around this stretch refuse something, or ask for more."""
    around = f"{text[max(start - _NEAR, 0) : start]} {text[end : end + _NEAR]}"
    return bool(compiled(_RESERVATION).search(around))


def _sentence_before(text: str, at: int) -> str:
    lead = text[max(at - _NEAR, 0) : at].rstrip(" \t\r\n`")
    return str(compiled(_SENTENCE_END).split(lead)[-1])
