"""Separates a reply from the reasoning before it."""

import re

_TAG = r"(?:think|thinking|reasoning)"
_OPENING = re.compile(rf"\s*<{_TAG}>", re.IGNORECASE)
_CLOSING = re.compile(rf"</{_TAG}>", re.IGNORECASE)
_ASIDE = re.compile(rf"\n[ \t]*<{_TAG}>", re.IGNORECASE)
_COMMENT = re.compile(r"[ \t](?:#|//) ")
_QUOTES = ("'", '"', "`")


def without_thinking(reply: str) -> str:
    """What follows the thinking; "" if it never ends.

    The opening tag is often missing, because chat templates put it into the prompt. Thinking
    that opens on a later line is an aside, and only it is cut.
    """
    while True:
        closing = next((tag for tag in _CLOSING.finditer(reply) if not _is_mention(tag)), None)
        if closing is None:
            return "" if _OPENING.match(reply) else reply
        aside = None if _OPENING.match(reply) else _ASIDE.search(reply, 0, closing.start())
        if aside:
            return reply[: aside.start()] + reply[closing.end() :]
        reply = reply[closing.end() :]
        if not _OPENING.match(reply):
            return reply


def ends_in_thinking(reply: str) -> bool:
    """Whether the reply opened its thinking and never closed it."""
    return not without_thinking(reply) and (bool(_OPENING.search(_CLOSING.split(reply)[-1])))


def _is_mention(tag: re.Match[str]) -> bool:
    """Whether the tag is in quotes, or in the middle of a line of code."""
    reply, start, end = tag.string, tag.start(), tag.end()
    if reply.startswith("```", end) or reply.endswith("```", 0, start):
        return False
    if reply.endswith(_QUOTES, 0, start) and reply.startswith(_QUOTES, end):
        return True
    before = reply[max(start - 200, 0) : start].rpartition("\n")[2]
    if not (before.strip() and reply[end : end + 200].partition("\n")[0].strip()):
        return False
    is_fenced = reply.count("```", 0, start) % 2 and "```" not in reply[end:].partition("\n")[0]
    return bool(is_fenced or _COMMENT.search(before))
