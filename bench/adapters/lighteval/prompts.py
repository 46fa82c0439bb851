"""Chooses a Doc's examples, and lays its prompt out as a chat or as one text."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from random import Random

from bench.adapters.lighteval.doc import Doc
from bench.adapters.lighteval.images import image_part
from bench.core.prompts import drawn
from bench.core.records import ChatMessage, Json


def balanced(
    classes: Sequence[Sequence[Doc]], doc: Doc, count: int, draw: Random | None
) -> list[Doc]:
    """Up to `count` examples, one from each class in turn. Never `doc` itself, nor a copy."""

    def others(members: Sequence[Doc]) -> Iterator[Doc]:
        for each in drawn(members, draw) if draw else members:
            if (each.query, each.choices, each.images) != (doc.query, doc.choices, doc.images):
                yield each

    turns = [others(members) for members in (drawn(classes, draw) if draw else classes)]
    examples: list[Doc] = []
    while len(examples) < count:
        taken = list(islice(filter(None, (next(t, None) for t in turns)), count - len(examples)))
        if not taken:
            break
        examples += taken
    return examples


@dataclass
class Layout:
    system_prompt: str | None
    template: Callable[[str], str]
    folder: Path
    """Where relative paths of images start."""

    def as_chat(self, doc: Doc, examples: Sequence[Doc]) -> list[ChatMessage]:
        system = "\n\n".join(filter(None, (self.system_prompt, (doc.instruction or "").strip())))
        messages = [ChatMessage("system", system)] if system else []
        for each in (*examples, doc):
            question = self._question(each, doc)
            asked = question.lstrip() if doc.instruction else question
            messages.append(_user([*self._images(each), asked]))
            if each is not doc:
                messages.append(ChatMessage("assistant", _answer(each).strip()))
        return messages

    def as_text(self, doc: Doc, examples: Sequence[Doc], *, is_scored: bool) -> list[ChatMessage]:
        """An example's answer follows its query just as a choice that `is_scored` will."""
        head = doc.instruction or ""
        if head and not (head[-1].isspace() or doc.query.startswith(head)):
            head += "\n\n"
        pieces: list[str | Json] = [f"{self.system_prompt}\n\n" if self.system_prompt else "", head]
        for each in examples:
            question, answer = self._question(each, doc), _answer(each)
            is_apart = is_scored or question[-1:].isspace() or answer[:1].isspace()
            pieces += [*self._images(each), f"{question}{'' if is_apart else ' '}{answer}\n\n"]
        return [_user([*pieces, *self._images(doc), self._question(doc, doc)])]

    def _question(self, each: Doc, doc: Doc) -> str:
        """Tasks often begin the query with the instruction, which is shown only once."""
        return self.template(each.query.removeprefix(each.instruction or doc.instruction or ""))

    def _images(self, doc: Doc) -> list[Json]:
        return [image_part(image, self.folder) for image in doc.images or ()]


def _answer(example: Doc) -> str:
    if not (golds := example.get_golds()):
        raise ValueError("an example has no gold answer to show")
    return golds[0]


def _user(pieces: Sequence[str | Json]) -> ChatMessage:
    parts: list[Json] = []
    for piece in filter(None, pieces):
        if not isinstance(piece, str):
            parts.append(piece)
        elif parts and "text" in parts[-1]:
            parts[-1]["text"] += piece
        else:
            parts.append({"type": "text", "text": piece})
    message = ChatMessage("user", parts)
    return ChatMessage("user", message.text) if all("text" in p for p in parts) else message
