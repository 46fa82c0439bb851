"""A `modelgraded` spec: the prompt that a judge is given, and the choices that it has."""

import json
import re
import string
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from bench.adapters._foreign import parse_in
from bench.adapters.openai_evals.prompts import INSTRUCTIONS
from bench.adapters.openai_evals.registry import Entry
from bench.adapters.openai_evals.samples import prompt_of
from bench.core.config import Settings
from bench.core.errors import unknown
from bench.core.records import ChatMessage, Json, as_messages
from bench.core.rows import as_text
from bench.reading.verdicts import find_choice

EvalType = Literal["classify", "classify_cot", "cot_classify", "cot_classify_jp"]
MatchFn = Literal["starts_or_endswith", "exact", "endswith", "include"]

_FIELD = re.compile(r"\{\{|\}\}|\{(\w+)\}")
_SPEAKERS = {"system": "", "example_user": "User: ", "example_assistant": "Assistant: "}
_LETTERS = {"from_n_abc": string.ascii_lowercase, "from_n_ABC": string.ascii_uppercase}


class Spec(Settings):
    prompt: Any
    choice_strings: list[str]
    input_outputs: Annotated[dict[str, str], Field(min_length=1)]
    choice_scores: dict[str, float] | None = None
    eval_type: EvalType | None = None
    output_template: str = "{i}. {output}\n"
    format_type: Literal["in_message", "out_message"] = "in_message"

    @field_validator("prompt")
    @classmethod
    def _is_a_prompt(cls, prompt: Any) -> Any:
        prompt_of(prompt)
        return prompt


class ModelGrader:
    def __init__(self, entry: Entry, n: int, eval_type: EvalType | None, match_fn: MatchFn) -> None:
        """`n` is how many completions each input has. `eval_type` is the eval's own."""
        self.spec = spec = parse_in(entry.path, Spec, _spelled_out(entry, n), entry.key)
        self.choices = spec.choice_strings
        self.scores = spec.choice_scores or {}
        self._n, self._match_fn = n, match_fn
        if not self.choices or not all(choice.strip() for choice in self.choices):
            raise entry.fault("choice_strings", "list the choices, and leave none blank.")
        if extra := self.scores.keys() - set(self.choices):
            raise entry.fault("choice_scores", unknown("choice", min(extra), self.choices))
        if self.scores and (unscored := set(self.choices) - self.scores.keys()):
            raise entry.fault("choice_scores", f"{min(unscored)!r} has no score. Give it one.")
        self._type = spec.eval_type or eval_type or "cot_classify"
        # A spec that names its own type says in its prompt where the choice goes.
        self._instructed = eval_type or (None if spec.eval_type else self._type)

    @property
    def placeholders(self) -> set[str]:
        texts = (message.text for message in as_messages(prompt_of(self.spec.prompt)))
        return {name for text in texts for name in _FIELD.findall(text) if name}

    @property
    def reminder(self) -> str:
        return self._instruction(self._type)

    def joined(self, completions: Sequence[str]) -> str:
        if len(completions) == 1:
            return completions[0]
        entries = (
            {"i": i + 1, "n": len(completions), "output": output}
            | {f"i_{key[-3:]}": letters[i % 26] for key, letters in _LETTERS.items()}
            for i, output in enumerate(completions)
        )
        return "".join(_filled(self.spec.output_template, entry) for entry in entries).strip()

    def prompt(self, values: Json) -> list[ChatMessage]:
        messages = [
            replace(message, content=_filled(message.text, {"n": self._n, **values}))
            for message in as_messages(prompt_of(self.spec.prompt))
        ]
        if self._instructed:
            messages[-1].content = f"{messages[-1].text}\n\n{self._instruction(self._instructed)}"
        conversation = []
        if self.spec.format_type == "out_message":
            for asked, answered in self.spec.input_outputs.items():
                conversation += as_messages(prompt_of(values[asked]))
                conversation.append(ChatMessage("assistant", as_prose(values[answered])))
        return [*conversation, *messages]

    def read(self, reply: str, graded: str) -> str | None:
        if self._match_fn == "include":
            reply = "\n".join(map(self._completed, reply.split("\n")))
        return find_choice(
            reply,
            self.choices,
            graded,
            last=self._type.startswith("cot_"),
            opening=self._match_fn == "starts_or_endswith",
            closing=self._match_fn.endswith("endswith"),
        )

    def _completed(self, line: str) -> str:
        """The one choice that `line` is a part of, or else `line`."""
        part = line.strip(string.punctuation + string.whitespace)
        fitting = [choice for choice in self.choices if part and part in choice]
        return fitting[0] if len(fitting) == 1 else line

    def _instruction(self, eval_type: str) -> str:
        return INSTRUCTIONS[eval_type].format(choices=", ".join(self.choices))


def _spelled_out(entry: Entry, n: int) -> object:
    """The spec with its choices and scores as a list and a mapping."""
    if not isinstance(entry.value, dict):
        return entry.value
    spec = dict(entry.value)
    choices, scores = spec.get("choice_strings"), spec.get("choice_scores")
    if choices == "from_n":
        spec["choice_strings"] = [str(i + 1) for i in range(n)]
    elif isinstance(choices, str) or type(choices) is int:
        letters = _LETTERS.get(str(choices))
        spec["choice_strings"] = list(letters[:n] if letters else str(choices))
    for key in ("choice_strings", "choice_scores"):
        if isinstance(spec.get(key), list | dict) and bool in map(type, spec[key]):
            raise entry.fault(key, 'YAML reads a bare Yes or No as true or false. Write "Yes".')
    if scores == "from_strings":
        try:
            spec["choice_scores"] = {c: float(c) for c in spec.get("choice_strings", ())}
        except (TypeError, ValueError):
            raise entry.fault("choice_scores", "from_strings needs numbers as choices.") from None
    return spec


def _filled(template: str, values: Mapping[str, object]) -> str:
    """As `str.format` would, except that a stray brace stays."""

    def text(found: re.Match[str]) -> str:
        if not found[1]:
            return found[0][0]
        return as_prose(values[found[1]]) if found[1] in values else found[0]

    return _FIELD.sub(text, template)


def as_prose(value: object) -> str:
    """A field of a sample, as a judge is shown it."""
    if not isinstance(value, list | dict):
        return as_text(value)
    try:
        messages = as_messages(prompt_of(value))
    except ValueError:
        return json.dumps(value, ensure_ascii=False)
    if len(messages) == 1:
        return messages[0].text
    speakers = (message.name or message.role for message in messages)
    return "\n".join(
        _SPEAKERS.get(speaker, f"{speaker.capitalize()}: ") + message.text
        for speaker, message in zip(speakers, messages, strict=True)
    )
