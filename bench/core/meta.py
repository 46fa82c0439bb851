"""What a benchmark declares about itself."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from bench.core.records import Json

DEFAULT_SUBSET = "default"


class Tags(StrEnum):
    AGENT = "agent"
    CODING = "coding"
    COMMONSENSE = "commonsense"
    CUSTOM = "custom"
    FUNCTION_CALLING = "function_calling"
    INSTRUCTION_FOLLOWING = "instruction_following"
    KNOWLEDGE = "knowledge"
    MATH = "math"
    MULTI_LINGUAL = "multi_lingual"
    MULTI_MODAL = "multi_modal"
    MULTIPLE_CHOICE = "multiple_choice"
    QA = "qa"
    REASONING = "reasoning"


@dataclass(frozen=True)
class DataFile:
    """One file of a benchmark, as its authors publish it."""

    name: str
    """Its path within the benchmark's folder, `--dataset-dir`/<benchmark>/."""
    url: str = ""
    """Where to download it, at a fixed commit. Empty if it can only be put there by hand."""
    sha256: str = ""
    subset: str | None = None
    split: str | None = None
    """With `subset`, whose rows it holds; None stands for any. The first file that fits is read."""
    columns: tuple[str, ...] = ()
    """For a table that has no header."""


def github(repository: str, commit: str, path: str) -> str:
    return f"https://raw.githubusercontent.com/{repository}/{commit}/{path}"


@dataclass(kw_only=True)
class BenchmarkMeta:
    """A benchmark's description and defaults. `--dataset-args` overrides fields by name."""

    name: str
    pretty_name: str = ""
    description: str = ""
    tags: list[str] = field(default_factory=list)
    credit: str = ""
    """Who made the data, and under what licence."""

    dataset_id: str = ""
    """A file, a folder, `package:NAME/PATH`, or a hub's `owner/name` or `owner/name@revision`."""
    modelscope_id: str = ""
    """The dataset's id on ModelScope, if it differs."""
    files: list[DataFile] = field(default_factory=list)
    subset_list: list[str] = field(default_factory=lambda: [DEFAULT_SUBSET])
    known_subsets: list[str] = field(default_factory=list)
    """All the subsets that there are, if `subset_list` leaves some out."""
    eval_split: str = "test"
    train_split: str | None = None

    prompt_template: str = "{question}"
    completion_template: str | None = None
    """The prompt for a base model, which continues text. None: `prompt_template`."""
    stop_sequences: list[str] = field(default_factory=list)
    """Where a base model's continuation ends. Never sent to a chat model."""
    system_prompt: str | None = None
    few_shot_num: int = 0
    few_shot_random: bool = False
    few_shot_prompt_template: str | None = None
    """With `{fewshot}`. None: the examples, a blank line, and the usual prompt."""
    shuffle: bool = False
    shuffle_choices: bool = False

    filters: Json = field(default_factory=dict)
    metric_list: list[str | Json] = field(default_factory=lambda: ["acc"])
    aggregation: str = "mean"
    judged: bool = False
    """Whether a judge grades it under `--judge-strategy auto`."""
    sampling_method: str | None = None
    """`generative`, `logprobs` or `perplexity`. None: the benchmark's usual one."""
    needs_likelihoods: bool = False
    """Whether it asks the model for log-probabilities, which is then checked before the run."""
    review_timeout: float | None = None
    sandbox_config: Json = field(default_factory=dict)

    extra_params: dict[str, Any] = field(default_factory=dict)
    """The benchmark's own options, with their defaults."""
    grading_params: list[str] = field(default_factory=list)
    """Those of `extra_params` that only grading reads, and that a resume may therefore change."""

    def __post_init__(self) -> None:
        self.known_subsets = self.known_subsets or list(self.subset_list)
