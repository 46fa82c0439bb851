"""One problem in the layout of Lighteval's `Doc`."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Self

from bench.core.records import Json


class SamplingMethod(StrEnum):
    GENERATIVE = "generative"
    """The model writes a reply."""
    LOGPROBS = "logprobs"
    """The likeliest choice is its answer."""
    PERPLEXITY = "perplexity"
    """The query is a text, scored by how likely it is."""

    @classmethod
    def _missing_(cls, value: object) -> Self | None:
        return cls.__members__.get(str(value).upper())


@dataclass
class Doc:
    """What a task's function makes of a row."""

    query: str
    choices: list[str]
    """Scored straight after the query, so they usually begin with a space."""
    gold_index: int | list[int]
    instruction: str | None = None
    images: list[Any] | None = None
    """PIL images, paths or data URLs."""
    specific: Json | None = None
    """JSON data, which is stored with the problem."""
    unconditioned_query: str | None = None
    """The context without the question, for `acc_pmi`."""
    original_query: str | None = None
    """The query before any change. Perplexity counts its words and bytes."""
    id: str = ""
    task_name: str = ""
    fewshot_samples: list["Doc"] = field(default_factory=list)
    sampling_methods: list[SamplingMethod] = field(default_factory=list)
    fewshot_sorting_class: str | None = None
    """Examples are taken from each class in turn."""
    generation_size: int | None = None
    stop_sequences: list[str] | None = None
    use_logits: bool = False
    """Whether to store the log-probabilities of the reply's tokens and of their rivals."""
    num_samples: int = 1
    generation_grammar: Any = None
    """Reserved: it has no effect."""

    @property
    def gold_indices(self) -> list[int]:
        if not self.choices:
            return []
        gold = self.gold_index
        return list(gold) if isinstance(gold, list | tuple) else [gold]

    def get_golds(self) -> list[str]:
        """The right answers."""
        return [self.choices[index] for index in self.gold_indices]


def check(doc: object) -> Doc:
    """Raises TypeError or ValueError, which name the field."""
    if not isinstance(doc, Doc):
        raise TypeError(f"the task must return a Doc or None, not {doc!r:.60}")
    for name in ("query", "instruction", "unconditioned_query", "original_query"):
        value = getattr(doc, name)
        if not isinstance(value, str) and (value is not None or name == "query"):
            raise TypeError(f"{name} must be text, not {value!r:.60}")
    for name in ("choices", "stop_sequences"):
        values = getattr(doc, name) or []
        if not isinstance(values, list | tuple) or not all(isinstance(v, str) for v in values):
            raise TypeError(f"{name} must be a list of texts, not {values!r:.60}")
    for name in ("images", "fewshot_samples", "sampling_methods"):
        if not isinstance(getattr(doc, name) or [], list | tuple):
            raise TypeError(f"{name} must be a list")
    for index in doc.gold_indices:
        if not hasattr(index, "__index__") or not 0 <= index < len(doc.choices):
            raise ValueError(
                f"gold_index must be a number from 0 to {len(doc.choices) - 1}, not {index!r:.60}"
            )
    for name in ("generation_size", "num_samples"):
        value = getattr(doc, name)
        is_unset = name == "generation_size" and value in (None, -1)  # -1 is Lighteval's None.
        if not is_unset and not (isinstance(value, int) and value > 0):
            raise ValueError(f"{name} must be a whole number above 0, not {value!r:.60}")
    for example in doc.fewshot_samples:
        check(example)
    return doc
