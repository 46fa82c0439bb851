import json
import re
from typing import cast

from bench.benchmarks._own_data import OwnData
from bench.core.benchmark import Benchmark
from bench.core.errors import InputError
from bench.core.meta import BenchmarkMeta, Tags
from bench.core.records import ChatMessage, Json, Sample
from bench.core.registry import register
from bench.core.rows import Row
from bench.reading.numbers import extract_number
from bench.scorers.judge import is_asked
from bench.scorers.metrics import main_kind
from bench.scorers.text import match_text
from bench.solvers.one_call import generate

_ROLES = ("system", "user", "assistant")
_DECIMAL_COMMA = re.compile(r"\D*[\d. ]+,(?:\d{1,2}|\d{4,})\D*|\D*0,\d+\D*")

META = BenchmarkMeta(
    name="general_qa",
    pretty_name="Your own questions",
    description="Questions and reference answers from your own file.",
    tags=[Tags.QA, Tags.CUSTOM],
    completion_template="Question: {question}\nAnswer:",
    stop_sequences=["\nQuestion:"],
    metric_list=["exact_match", "f1", "rouge", "bleu"],
    extra_params={"columns": {}},
)


class GeneralQA(OwnData):
    usual_columns = {
        "question": ("question", "query"),
        "answer": ("answer", "response"),
        "system": ("system",),
        "messages": ("messages",),
    }

    def record_to_sample(self, record: Json) -> Sample:
        row = cast(Row, record)
        if column := self.column(row, "messages"):
            sample = Sample(_messages(row, column))
            if len(sample.input) > 1 and sample.input[-1].role == "assistant":
                sample.target = sample.input.pop().text.strip()
        else:
            sample = Sample(row.text(self.required(row, "question")).strip())
        if column := self.column(row, "system"):
            sample.metadata["system"] = row.text(column).strip()
        # A judge can rate a reply that has no reference.
        if self.column(row, "answer") or not (sample.target or is_asked(self.context)):
            sample.target = self._references(row, self.required(row, "answer"))
        return self.placed(sample, row)

    def _references(self, row: Row, column: str) -> str | list[str]:
        answers = row.texts(column)
        if not all(answers or [""]):
            raise InputError(f"{row.place}: an answer is empty. Fill it in, or remove it.")
        if main_kind(self.meta.metric_list) == "numeric":
            for answer in answers:
                if not extract_number(answer) or _DECIMAL_COMMA.fullmatch(answer):
                    raise InputError(
                        f"{row.place}: the metric numeric cannot read the answer {answer!r:.60}. "
                        "Write it like 1250.5, or choose another metric."
                    )
        return answers if len(answers) > 1 else answers[0]

    def process_sample_input(self, sample: Sample, subset: str) -> list[ChatMessage]:
        messages = super().process_sample_input(sample, subset)
        if system := sample.metadata.get("system"):
            return [ChatMessage("system", system), *(m for m in messages if m.role != "system")]
        return messages


def _messages(row: Row, column: str) -> list[ChatMessage]:
    try:
        items = json.loads(row[column]) if isinstance(row[column], str) else row[column]
        messages = [ChatMessage(item["role"].lower(), item["content"]) for item in items]
    except (AttributeError, KeyError, TypeError, ValueError, RecursionError):
        messages = []
    is_sound = all(m.role in _ROLES and isinstance(m.content, str | list) for m in messages)
    if not (is_sound and any(message.role == "user" for message in messages)):
        raise InputError(
            f'{row.place}: {column} must be a list like [{{"role": "user", "content": "..."}}], '
            f"with a user's message and only the roles {', '.join(_ROLES)}. Mend it."
        )
    return messages


register(Benchmark(META, dataset=GeneralQA, solver=generate(), scorer=match_text()))
