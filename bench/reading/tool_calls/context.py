"""What the text around a call says of it: whether it is made, or only shown or spoken of."""

from bench.reading.tool_calls.cursor import compiled

_NEAR = 300
_QUOTES = ("`", '"', "'")
_EXAMPLE_CUES = (
    r"\bexamples?\b(?![./\-]\w)|\bfor instance\b|\be\.g\.|\bsuch as\b|\bsyntax\b|\busage:|\breturned\b",
    r"\b(?:looks?|something) like\b|\blike (?:this|so)\b|\bwould (?:be|have)\b",
    r"\b(?:you|one) (?:can|could|would|might|may)\b|\bif you\b|\bhow (?:to|an?|you|one)\b",
    r"\bI (?:have |had |already )?(?:ran|used|called|made)\b",
    r"ejemplo|exemple|exemplo|esempio|beispiel|пример|例如|比如|示例|例えば|예를 들|예시",
)
_EXAMPLE = f"(?i){'|'.join(_EXAMPLE_CUES)}"
_OWN_INTENT = r"(?i)\b(?:let me|let's|I will|I'll|I am going to|I need to)\b(?! not| never)"
_BULLET = r"\s*(?:[-*•]|\d{1,2}[.)])[ `*]*"
_SENTENCE_END = r"(?<!e\.g)[.!?] +(?=\S)|[。\n]"
_LINE_END = r"[ \t`*.,;\]]{0,20}(?:\r?\n|\Z|<[|/\uff5c]|#)"
_PROSE = r" {1,3}[^\W\d]\w{0,30}(?:[ ,.;:]|$)|[.,;:)`\"']| ?[^\x00-\x7f]"


def line_before(text: str, at: int) -> str:
    return text[max(at - _NEAR, 0) : at].rpartition("\n")[2]


def starts_line(text: str, at: int) -> bool:
    """Whether at most a label, such as "Calling:", comes before `at` on its line."""
    before = line_before(text, at).rstrip(" \t`*")
    return not before or before.endswith((":", "\uff1a", "```json", "```python"))


def is_announced(text: str, at: int) -> bool:
    """Whether `at` starts an item of a list, or follows words such as "I will call"."""
    if compiled(_BULLET).fullmatch(line_before(text, at)):
        return True
    return bool(compiled(_OWN_INTENT).search(_sentence_before(text, at)))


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
    return bool(before.strip() and compiled(_PROSE).match(text, end))


def is_example(text: str, at: int) -> bool:
    """Whether the sentence that leads up to `at` brings in an example."""
    sentence = _sentence_before(text, at)
    return bool(compiled(_EXAMPLE).search(sentence) and not compiled(_OWN_INTENT).search(sentence))


def _sentence_before(text: str, at: int) -> str:
    lead = text[max(at - _NEAR, 0) : at].rstrip(" \t\r\n`")
    return str(compiled(_SENTENCE_END).split(lead)[-1])
