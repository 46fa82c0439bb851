"""Separates what a reply says from its thinking, and from the special tokens left in it.

Throughout, `tags` are the opening and the closing of a format that the user adds.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from bench.reading import channels
from bench.reading.mentions import Mentions
from bench.reading.special_tokens import Kind, kind_of
from bench.reading.thinking_formats import (
    BOX,
    BRANDED_THINK,
    LONE_LABEL,
    PHRASES,
    WRAPPERS,
    Format,
)
from bench.reading.thinking_scan import Scan, markers_with

_PHRASE_OPENINGS = {opening: row for row in PHRASES.values() for opening in row.openings}
_OPENING_PHRASE = re.compile(rf"\s*+({'|'.join(map(re.escape, _PHRASE_OPENINGS))})")
_MID_SENTENCE = re.compile(r"(?:,|[a-z,](?<![Aa]nswer is) [a-z]+)\s*\Z")
_WRAPPER = re.compile(rf"\s*+<({'|'.join(WRAPPERS)})>(\n?)")
_BOXED = re.compile("{0}((?:(?!{0}).)*?){1}".format(*map(re.escape, BOX)), re.DOTALL)
_BRANDED_OPENING_AT_END = re.compile(rf"(?!</){BRANDED_THINK}\Z")


class _Reading(NamedTuple):
    said: str
    has_thought: bool
    ends_in_thinking: bool


def without_thinking(
    reply: str, tags: Sequence[str] = (), *, marked: bool = False, keep_answer_tags: bool = False
) -> str:
    """What the reply says, tool calls included; "" if its thinking never ends.

    The opening tag is often missing, because chat templates put it into the prompt. With `marked`,
    a short answer that the model set apart stays so, in \\boxed{} or <answer>.
    """
    said, has_thought, _ = _read(_without_boxes(reply, marked), tags)
    wrapper = _WRAPPER.match(said) if has_thought else None
    if not wrapper:
        return said
    is_short = not wrapper[2]  # Hunyuan's holds the whole response, from the next line on.
    if wrapper[1] == "answer" and (keep_answer_tags or (marked and is_short)):
        return said
    inside, closing, after = said[wrapper.end() :].rpartition(f"</{wrapper[1]}>")
    if not closing:
        return after
    return inside + after if after.strip() else inside


def ends_in_thinking(reply: str, tags: Sequence[str] = ()) -> bool:
    """Whether the reply opened its thinking and never closed it."""
    return _read(reply, tags).ends_in_thinking


def may_mark_answer(reply: str) -> bool:
    """Whether `marked` can make a difference."""
    return BOX[0] in reply or "<answer>" in reply


def opening_at_end(prompt: str, tags: Sequence[str] = ()) -> str:
    """The opening of the thinking, if a chat template has ended the prompt with one."""
    end = prompt.rstrip()
    if branded := _BRANDED_OPENING_AT_END.search(end):
        return branded[0]
    openings = (*markers_with(tuple(tags)).opened_by, *_PHRASE_OPENINGS)
    return max(filter(end.endswith, openings), key=len, default="")


def is_needed_to_read(token: str, tags: Sequence[str] = ()) -> bool:
    """Whether a special token marks thinking, an answer or a call, and must be decoded."""
    markers = markers_with(tuple(tags))
    needed = (*markers.opened_by, *markers.closings, *channels.TOKENS, *BOX)
    return kind_of(token) is Kind.CALL or any(markers.spelling(token) in each for each in needed)


def _read(reply: str, tags: Sequence[str]) -> _Reading:
    reading = _read_once(reply, tags, only_sure=False)
    if not reading.ends_in_thinking:
        return reading
    # A stray fence or quote in the thinking can make its closing look like a part of some code.
    again = _read_once(reply, tags, only_sure=True)
    return reading if again.ends_in_thinking else again


def _read_once(reply: str, tags: Sequence[str], *, only_sure: bool) -> _Reading:
    reply, is_open = channels.without_analysis(reply, Mentions(reply, only_sure=only_sure))
    reply = reply.removeprefix(LONE_LABEL) or reply
    if phrase := _OPENING_PHRASE.match(reply):
        reply, is_open = _after_phrases(reply, _PHRASE_OPENINGS[phrase[1]])
    markers = markers_with(tuple(tags))
    if not (found := markers.find(reply)):
        return _Reading(reply, False, is_open)
    scan = Scan(reply, markers, found, Mentions(reply, only_sure=only_sure))
    return _Reading(scan.said(), scan.has_thought, is_open or scan.inside is not None)


def _after_phrases(reply: str, row: Format) -> tuple[str, bool]:
    if ends := [at + len(c) for c in row.closings if (at := reply.find(c)) >= 0]:
        return reply[min(ends) :], False
    # Other models start with the same words, and go on to their answer with no closing.
    return ("", True) if _MID_SENTENCE.search(reply[-40:]) else (reply, False)


def _without_boxes(reply: str, marked: bool) -> str:
    if BOX[0] not in reply:
        return reply
    mentions = Mentions(reply)

    def content(box: re.Match[str]) -> str:
        if mentions.is_quoted(*box.span()) and mentions.follows_code(box.start()):
            return box[0]
        is_short = not any(sign in box[1].strip() for sign in ("\n", "`", "\\boxed"))
        return f"\\boxed{{{box[1].strip()}}}" if marked and is_short else box[1]

    return _BOXED.sub(content, reply)
