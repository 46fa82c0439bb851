import json
import re
from contextlib import suppress
from string import ascii_uppercase
from typing import cast
from unicodedata import normalize

from bench.benchmarks._multiple_choice import choice_benchmark
from bench.benchmarks._own_data import OwnData
from bench.core.context import Context
from bench.core.errors import InputError, unknown
from bench.core.meta import BenchmarkMeta, Tags
from bench.core.prompts import letters_of
from bench.core.records import Json, Sample
from bench.core.registry import register
from bench.core.rows import Row, as_text
from bench.datasets.choices import ChoiceDataset

_FORMATS = ("letter", "text", "index0", "index1")
_LETTERS = re.compile(r"\(?[A-Z][).]?(?:[\s,;、]+\(?[A-Z][).]?)*")

META = BenchmarkMeta(
    name="general_mcq",
    pretty_name="Your own multiple choice",
    description="Multiple-choice questions from your own file.",
    tags=[Tags.MULTIPLE_CHOICE, Tags.CUSTOM],
    eval_split="val",
    train_split="dev",
    stop_sequences=["\nQuestion:"],
    extra_params={"columns": {}, "answer_format": "letter", "multiple_correct": False},
)


class GeneralMCQ(OwnData, ChoiceDataset):
    likelihood_template = "Question: {question}\nAnswer:"
    usual_columns = {
        "question": ("question", "query"),
        "answer": ("answer",),
        "choices": ("choices", "options"),
    }

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.multiple_correct = self.meta.extra_params["multiple_correct"]
        if not isinstance(self.multiple_correct, bool):
            raise InputError("multiple_correct must be true or false.")
        self._format = self.meta.extra_params["answer_format"]
        if self._format not in _FORMATS:
            raise unknown("answer_format", str(self._format), _FORMATS)

    def record_to_sample(self, record: Json) -> Sample:
        row = cast(Row, record)
        question = row.text(self.required(row, "question")).strip()
        choices = self._choices(row)
        answers = row.texts(self.required(row, "answer"))
        found = [self._letters(answer, choices) for answer in answers]
        if not all(found or [""]):
            raise InputError(
                f"{row.place}: the answer {', '.join(answers)!r:.60} is none of the choices A to "
                f"{ascii_uppercase[len(choices) - 1]}. Mend it, or set extra_params.answer_format "
                f"to one of {', '.join(_FORMATS)}."
            )
        if len(gold := letters_of(found)) > 1 and not self.multiple_correct:
            raise InputError(
                f"{row.place}: there are several right answers. Keep one, or set "
                "extra_params.multiple_correct to true."
            )
        return self.placed(Sample(question, gold, choices), row)

    def _choices(self, row: Row) -> list[str]:
        named = self.columns.get("choices")
        if isinstance(named, list):
            choices = [row.text(str(name)).strip() for name in named]
        elif column := self.column(row, "choices"):
            choices = _listed(row, column)
        else:
            prefix = next((p for p in ("", "option", "choice") if row.key(f"{p}A")), "")
            letters = ascii_uppercase if row.key(f"{prefix}K") else "ABCDEFGHIJ"
            choices = [row.text(prefix + letter).strip() for letter in letters]
        while choices and not choices[-1]:
            choices.pop()
        if not 2 <= len(choices) <= len(ascii_uppercase):
            raise InputError(
                f"{row.place}: {len(choices)} choices were found, and from 2 to 26 are needed. Put "
                "them in columns A, B, C and so on, or name theirs in extra_params.columns.choices."
            )
        if "" in choices:
            gap = ascii_uppercase[choices.index("")]
            raise InputError(
                f"{row.place}: choice {gap} is empty, but a later one is not. Fill it."
            )
        return choices

    def _letters(self, answer: str, choices: list[str]) -> str:
        """The letters that `answer` stands for, or "" if that is not certain."""
        valid = ascii_uppercase[: len(choices)]
        if self._format.startswith("index"):
            by_index = {str(i): c for i, c in enumerate(valid, start=int(self._format[-1]))}
            found = [by_index.get(part.removesuffix(".0"), "") for part in re.split(", *", answer)]
            return "".join(found) if all(found) else ""
        spelled = [c for c, text in zip(valid, choices, strict=True) if text == answer]
        spelled = spelled or [
            c for c, text in zip(valid, choices, strict=True) if text.lower() == answer.lower()
        ]
        by_text = spelled[0] if len(spelled) == 1 else ""
        if self._format == "text":
            return by_text
        plain = normalize("NFKC", answer).upper()
        if _LETTERS.fullmatch(plain) or (plain.isalpha() and not by_text):
            letters = "".join(filter(str.isalpha, plain))
            is_sound = set(letters) <= set(valid) and len(set(letters)) == len(letters)
            return letters if is_sound else ""
        return "" if answer.isdecimal() else by_text  # A number might be a position.


def _listed(row: Row, column: str) -> list[str]:
    value = row[column]
    if isinstance(value, str):  # As a cell of a table holds a list.
        with suppress(ValueError, RecursionError):
            value = json.loads(value, parse_float=str)
    if isinstance(value, dict) and letters_of(list(value)) == ascii_uppercase[: len(value)]:
        return [as_text(value[key]).strip() for key in sorted(value, key=str.upper)]
    if not isinstance(value, list) or any(isinstance(item, list | dict) for item in value):
        raise InputError(f'{row.place}: {column} must be a list like ["red", "blue"]. Mend it.')
    return row.texts(column) if value is row[column] else [as_text(v).strip() for v in value]


register(choice_benchmark(META, GeneralMCQ))
