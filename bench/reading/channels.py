"""Reads a reply that is a series of messages, each with a header that says whom it is for.

gpt-oss (the harmony format) writes `<|channel|>analysis<|message|>…<|end|>`, and Muse writes
`to=self<|message|>…<|eom|>`. A server that drops special tokens leaves `analysis…assistantfinal…`.
"""

import re
from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

from bench.reading.mentions import Mentions

TOKENS = (
    *("<|start|>", "<|channel|>", "<|constrain|>", "<|message|>"),
    *("<|end|>", "<|eom|>", "<|call|>", "<|return|>", "<|eot|>"),
)

_WORDS = r"[\w .=:/?-]{0,100}+\n?"
_HEADER = re.compile(
    r"(?:<\|start\|>|<\|channel\|>|to=(?=[\w.-]{1,80}+ ?<)|\A(?=analysis|commentary|final))"
    rf"{_WORDS}(?:<\|(?:channel|constrain)\|>{_WORDS}){{0,3}}<\|message\|>"
    r"|(?:<\|start\|>assistant)?<\|channel\|>[a-z]{0,10}\Z"
)
_MESSAGE_END = re.compile(r"<\|(end|eom|call|return|eot)\|>")
_CHANNEL = re.compile(r"(?:<\|channel\|> ?|^|^assistant)(analysis|commentary|final)")
_RECIPIENT = re.compile(r"to=([\w.-]+)")
_AUTHOR = re.compile(r"<\|start\|>(?!assistant)([\w.-]+)")
# The tools that gpt-oss was trained to use as it thinks.
_OWN_TOOL = re.compile(r"(?:python|browser|container)\b")

_BARE_HEADER = re.compile(
    r"assistant(?:final|(?:analysis|commentary)(?: to=[\w.-]{1,80})?| to=[\w.-]{1,80})"
)
_BARE_FIRST_HEADER = re.compile(
    r"\s*+((?:analysis|commentary)(?: to=[\w.-]{1,80})?|final(?=[A-Z0-9*])|to=functions[\w.-]*)"
)
# No sentence has a word run on like this, though a name in code may.
_RUNS_ON = re.compile(r"(?![\w]{0,80}+(?: ?[=\[]|\(|\.[a-z_]))(?:[^\W_]|[$\\*])")


class _Purpose(Enum):
    THINKING = auto()
    PREAMBLE = auto()
    ANSWER = auto()
    CALL = auto()
    MADE_UP = auto()
    """A turn of the user or of a tool."""


class _Message(NamedTuple):
    header: str
    body: str
    ending: str = ""
    """The name of the token that ends it."""


def without_analysis(reply: str, mentions: Mentions) -> tuple[str, bool]:
    """The answer and the tool calls, headers and all; and whether the thinking never ends."""
    messages = _messages(reply, mentions) if "<|" in reply else None
    if not (messages := messages or _bare_messages(reply, mentions)):
        return reply, False
    said: list[tuple[_Purpose, str]] = []
    is_thinking = False
    for message in messages:
        purpose = _purpose(message.header)
        if purpose is _Purpose.MADE_UP:
            break
        is_thinking = purpose is _Purpose.THINKING and not message.ending
        if purpose is _Purpose.CALL:
            ending = "<|call|>" if message.ending == "call" else ""
            header = message.header.removeprefix("<|start|>assistant").lstrip()
            said.append((purpose, header + message.body + ending))
        elif purpose is not _Purpose.THINKING:
            said.append((purpose, message.body))
        if message.ending in ("return", "eot"):
            break
    answer = next((part for part in said if part[0] is _Purpose.ANSWER), None)
    if answer:
        said = [part for part in said if part is answer or part[0] is _Purpose.CALL]
    return "\n".join(text for _, text in said), is_thinking and not answer


def _purpose(header: str) -> _Purpose:
    if author := _AUTHOR.match(header):
        return _Purpose.THINKING if _OWN_TOOL.match(author[1]) else _Purpose.MADE_UP
    recipient, channel = _RECIPIENT.search(header), _CHANNEL.search(header)
    name = recipient[1] if recipient else channel[1] if channel else "final"
    if name in ("analysis", "self") or _OWN_TOOL.match(name):
        return _Purpose.THINKING
    if name == "commentary":
        return _Purpose.PREAMBLE
    return _Purpose.ANSWER if name in ("final", "user") else _Purpose.CALL


def _messages(reply: str, mentions: Mentions) -> list[_Message]:
    if "<|message|>" not in reply and "<|channel|>" not in reply:
        return []
    headers = _used(_HEADER, reply, mentions)
    if not headers:
        return []

    def message(header: str, start: int, end: int) -> _Message:
        for ending in _MESSAGE_END.finditer(reply, start, end):
            if ending.end() == end or not mentions.has(*ending.span()):
                return _Message(header, reply[start : ending.start()], ending[1])
        return _Message(header, reply[start:end])

    lead = message("", 0, headers[0].start())
    messages = [message(found[0], found.end(), end) for found, end in _with_ends(headers)]
    if lead.body.strip() in ("", "assistant"):
        return messages
    # The prompt held the first header.
    was_thinking = lead.ending in ("end", "eom") and not _AUTHOR.match(headers[0][0])
    return [lead._replace(header="analysis" if was_thinking else "commentary"), *messages]


def _bare_messages(reply: str, mentions: Mentions) -> list[_Message]:
    first = _BARE_FIRST_HEADER.match(reply)
    headers = _used(_BARE_HEADER, reply, mentions) if "assistant" in reply else []
    messages = [_Message(h[0], reply[h.end() : end]) for h, end in _with_ends(headers)]
    lead_end = headers[0].start() if headers else len(reply)
    if first and (headers or "to=" in first[1] or _RUNS_ON.match(reply, first.end())):
        return [_Message(first[1], reply[first.end() : lead_end]), *messages]
    return [] if all(h[0].startswith("assistant to=") for h in headers) else messages


def _used(pattern: re.Pattern[str], reply: str, mentions: Mentions) -> list[re.Match[str]]:
    return [found for found in pattern.finditer(reply) if not mentions.has(*found.span())]


def _with_ends(headers: list[re.Match[str]]) -> Iterator[tuple[re.Match[str], int]]:
    """Each header, and where the next one starts."""
    for header, following in zip(headers, [*headers[1:], None], strict=False):
        yield header, following.start() if following else len(header.string)
