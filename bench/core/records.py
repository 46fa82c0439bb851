"""What flows through the pipeline: problems, replies and reviews."""

from collections.abc import MutableMapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Literal, NamedTuple, Self

Json = dict[str, Any]
Role = Literal["system", "user", "assistant", "tool"]

OVERALL = "overall"


class Outcome(StrEnum):
    """How an attempt ended. Only `error` is not the model's doing, and is left out of scores."""

    CORRECT = "correct"
    WRONG = "wrong"
    NO_ANSWER = "no_answer"
    TRUNCATED = "truncated"
    TIMEOUT = "timeout"
    ERROR = "error"


class AttemptKey(NamedTuple):
    benchmark: str
    subset: str
    problem_id: str
    repeat: int

    @property
    def attempt_id(self) -> str:
        return f"{self.problem_id}#{self.repeat}"


class LeftOut(NamedTuple):
    """A problem that cannot be graded here, and so gets no attempt and no score."""

    subset: str
    problem_id: str
    cause: str


@dataclass
class ToolCall:
    id: str
    name: str
    arguments: str
    """As the model wrote them, which may not be valid JSON."""


@dataclass
class Usage:
    input_tokens: int = 0
    output_tokens: int = 0
    reasoning_tokens: int = 0
    """How many of the output tokens were reasoning, where the provider says."""
    cached_tokens: int = 0
    """How many of the input tokens came from the provider's cache."""

    def __add__(self, other: "Usage") -> "Usage":
        return Usage(**{name: count + getattr(other, name) for name, count in vars(self).items()})

    def to_json(self) -> Json:
        totals = {"input_tokens": self.input_tokens, "output_tokens": self.output_tokens}
        return {**totals, **{name: count for name, count in vars(self).items() if count}}


@dataclass
class Step:
    """What it took to make one message of a transcript: a model's call, or a tool's."""

    usage: Usage | None = None
    seconds: float = 0.0
    stop_reason: str | None = None
    provider_fields: Json = field(default_factory=dict)
    """Whatever else the provider attached, as it came."""


@dataclass
class ChatMessage:
    role: Role
    content: str | list[Json] = ""
    """Text, or parts in the OpenAI layout when there are images."""
    reasoning: str | None = None
    tool_calls: list[ToolCall] = field(default_factory=list)
    tool_call_id: str | None = None
    name: str | None = None

    # In a slot, so that `vars`, `asdict` and `replace` see only the fields above.
    __slots__ = ("__dict__", "__weakref__", "_step")

    @property
    def step(self) -> Step | None:
        """Set on the messages of an agent's transcript."""
        return getattr(self, "_step", None)

    @step.setter
    def step(self, step: Step | None) -> None:
        self._step = step

    @property
    def text(self) -> str:
        if isinstance(self.content, str):
            return self.content
        return "\n".join(part["text"] for part in self.content if "text" in part)

    @property
    def has_images(self) -> bool:
        return not isinstance(self.content, str) and any("text" not in p for p in self.content)

    def to_json(self) -> Json:
        optional = {
            "reasoning": self.reasoning,
            "tool_calls": [vars(call) for call in self.tool_calls],
            "tool_call_id": self.tool_call_id,
            "name": self.name,
        }
        present = {key: value for key, value in optional.items() if value}
        return {"role": self.role, "content": self.content, **present}

    @classmethod
    def from_json(cls, data: Json) -> Self:
        calls = [ToolCall(**call) for call in data.get("tool_calls", ())]
        return cls(**{**data, "tool_calls": calls})


def as_messages(prompt: str | list[ChatMessage] | list[Json]) -> list[ChatMessage]:
    if isinstance(prompt, str):
        return [ChatMessage("user", prompt)]
    return [
        item if isinstance(item, ChatMessage) else ChatMessage.from_json(item) for item in prompt
    ]


def last_asked(prompt: str | list[ChatMessage] | list[Json]) -> str:
    """The text of the last user message."""
    if isinstance(prompt, str):
        return prompt
    return next((m.text for m in reversed(as_messages(prompt)) if m.role == "user"), "")


@dataclass
class Sample:
    """One problem. Everything in it is stored with the run, so it must be JSON data."""

    input: Any
    """The question, or a list of messages. Once the prompt is rendered, its messages."""
    target: str | list[str] = ""
    choices: list[str] | None = None
    subset_key: str | None = None
    metadata: Json = field(default_factory=dict)
    tools: list[Json] | None = None
    id: str = ""
    """Left empty, it becomes the row's own id, or else its number."""
    question: str = ""
    """The input as it was before the prompt was rendered."""

    def __post_init__(self) -> None:
        self.metadata = self.metadata or {}


@dataclass
class ModelOutput:
    completion: str = ""
    message: ChatMessage = field(default_factory=lambda: ChatMessage("assistant"))
    stop_reason: str = "stop"
    """`stop`, `length` (cut off by the token limit), `tool_calls`, or a back end's own word."""
    usage: Usage | None = None
    seconds: float = 0.0
    metadata: Json = field(default_factory=dict)
    """Whatever else came back, such as `logprobs`."""

    def __post_init__(self) -> None:
        self.completion = self.completion or self.message.text
        self.message.content = self.message.content or self.completion


class _HasArtifacts:
    # In a slot, so that `vars`, `asdict` and `replace` see only a record's fields.
    __slots__ = ("_artifacts",)

    @property
    def artifacts(self) -> MutableMapping[str, bytes]:
        """What was made besides text, such as a patch or a log, by name. They are stored too."""
        if not hasattr(self, "_artifacts"):
            self.artifacts = {}
        return self._artifacts

    @artifacts.setter
    def artifacts(self, artifacts: MutableMapping[str, bytes]) -> None:
        self._artifacts = artifacts


@dataclass
class TaskState(_HasArtifacts):
    """One attempt, once the model has answered."""

    model: str
    sample: Sample
    messages: list[ChatMessage]
    """The prompt and all that followed it."""
    output: ModelOutput
    completed: bool = True
    """False for the checkpoint of an attempt that is still going on."""
    sample_id: str | None = None
    group_id: str | None = None
    metadata: Json = field(default_factory=dict)

    @property
    def target(self) -> str | list[str]:
        return self.sample.target


@dataclass
class Score(_HasArtifacts):
    """The review of one reply."""

    value: dict[str, float] = field(default_factory=dict)
    """Each metric's value. The first is the main one."""
    extracted_prediction: str = ""
    prediction: str = ""
    metadata: Json = field(default_factory=dict)
    explanation: str = ""
    outcome: Outcome | None = None
    """Left as None, it is `correct` when the main value is 1."""
    vote: str | None = None
    """Attempts with the same text here vote together. Left as None, it is the extracted answer."""
    tests: list[Json] = field(default_factory=list)
    """Each test's own result, as in `Verdict.tests`."""

    def __post_init__(self) -> None:
        self.metadata = self.metadata or {}


@dataclass
class SampleScore:
    score: Score
    sample_id: str | None = None
    """Identifies the attempt."""
    group_id: str | None = None
    """Identifies the problem: the same for all its repeats."""
    sample_metadata: Json | None = None


@dataclass
class AggScore:
    metric: str
    value: float
    subset: str = ""
    num_samples: int = 0
    """How many problems the value is over."""
    agg_method: str = "mean"
    metadata: Json = field(default_factory=dict)
    low: float | None = None
    high: float | None = None
    """With `low`, the 95% interval."""


@dataclass
class SubsetResult:
    benchmark: str
    subset: str
    problems: int
    attempts: int
    """Attempts that have an outcome, errors included."""
    metrics: dict[str, AggScore]
    outcomes: dict[str, int]
    pending: int = 0
    """Attempts that are planned and have no outcome yet."""
    left_out: int = 0
    """Problems that cannot be graded here. They are not among `problems`."""
    metrics_with_left_out: dict[str, AggScore] = field(default_factory=dict)
    """The metrics with those problems counted as failed. Empty if there are none."""

    def to_json(self) -> Json:
        def as_json(metrics: dict[str, AggScore]) -> Json:
            return {
                name: {"value": m.value, "low": m.low, "high": m.high, "problems": m.num_samples}
                for name, m in metrics.items()
            }

        return {
            **vars(self),
            "metrics": as_json(self.metrics),
            "metrics_with_left_out": as_json(self.metrics_with_left_out),
        }


@dataclass
class StoredAttempt:
    """All that a run holds about one attempt."""

    key: AttemptKey
    sample: Sample
    state: TaskState | None
    """None until there is a reply, or a checkpoint of one."""
    score: Score | None
    """None until it is graded. Its outcome is `error` if it could not be answered or graded."""
    seed: int | None = None
    left_out: str | None = None
    """Why its problem has been left out since. It then has no score."""
