"""Orders the places where a reply says "the answer is" by how much they count."""

import re

_MOST = 50
_SENTENCE_SO_FAR = re.compile(r"(?:[^.!?\n]|\.(?=\d))*$")
_DOUBTED = re.compile(
    r"(?:\b(?:do not|don't|cannot|can't) (?:think|believe|say)|\bdoubt|\bunlikely)"
    r"(?: that)?(?: (?:the|correct|right|final))* $",
    re.IGNORECASE,
)
_SUPPOSED = re.compile(r"\b(?:if|otherwise|suppos\w+|had)\b", re.IGNORECASE)


def by_weight(pattern: re.Pattern[str], reply: str) -> list[re.Match[str]]:
    """The last comes first, but any plain one before what "would be" in another case."""

    def before(found: re.Match[str]) -> str:
        return reply[max(found.start() - 200, 0) : found.start()]

    def is_supposed(found: re.Match[str]) -> bool:
        sentence = "would" in found[0] and _SENTENCE_SO_FAR.search(before(found))
        return bool(sentence and _SUPPOSED.search(sentence[0]))

    latest = list(pattern.finditer(reply))[::-1][:_MOST]
    return sorted((f for f in latest if not _DOUBTED.search(before(f)[-50:])), key=is_supposed)
