"""The Model protocol, and the model as one attempt sees it."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Protocol

from bench.core.config import GenerationConfig
from bench.core.errors import InputError
from bench.core.records import (
    AttemptKey,
    ChatMessage,
    Json,
    ModelOutput,
    Sample,
    TaskState,
    as_messages,
)
from bench.core.specs import ModelSpec
from bench.core.subsets import DatasetDict

_SEED_RANGE = 2**31  # The widest that every server takes.


@dataclass(frozen=True)
class Request:
    key: AttemptKey
    messages: list[ChatMessage]
    config: GenerationConfig
    seed: int
    tools: list[Json] | None = None
    stop_sequences: Sequence[str] = ()
    """The benchmark's own, for base models only."""
    reference: Callable[[], str] = str
    """Returns the dataset's own answer. Only the `reference` model calls it."""

    @property
    def base_model_stops(self) -> list[str]:
        return list(dict.fromkeys([*self.config.stop, *self.stop_sequences]))


@dataclass(frozen=True)
class Likelihood:
    """The tokens of one continuation, and the log-probability of each."""

    tokens: list[str]
    logprobs: list[float]


@dataclass(frozen=True, kw_only=True)
class Capabilities:
    """What a type of model can do. Other code asks this, and never the type's name."""

    reads_prompts: bool = True
    """False if its replies are there already, whatever it is asked."""
    gives_references: bool = False
    """Its replies are the dataset's own answers."""
    reads_path: bool = False
    """Its name holds the path of saved replies, which may move between two commands."""
    restores_prompts: bool = False
    """Its saved replies bring their own prompts, which replace the benchmark's."""
    calls_no_server: bool = False
    is_endpoint: bool = False
    loads_weights: bool = False
    takes_chat_template: bool = True
    draws_images: bool = False
    runs_as_replicas: bool = False
    """Ray can start a copy of it on each node."""
    splits_by_device_map: bool = False
    """One copy can take all of a node's GPUs, as `model_args.device_map` says."""


class Model:
    """A source of replies. Making one must be cheap: load weights and connect in `start`."""

    chat = True
    """False for a base model, which is given plain text to continue."""
    concurrency = 1
    """How many threads may be in `generate` at once."""
    costly = True
    """Whether replies cost time or money, so that each must be on disk before the next call."""
    has_saved_replies = False
    """Whether it reads its replies from a file, as `match` and `available` describe."""
    versions: Mapping[str, str] = MappingProxyType({})
    """Of the libraries that it runs on, once started."""
    note: str | None = None
    """Something that anyone reading this model's scores must be told."""

    def identity(self) -> Json:
        """Whatever decides the replies and is not in the settings, such as a file's hash."""
        return {}

    def match(self, datasets: Mapping[str, DatasetDict]) -> None:
        """Pair saved replies with each benchmark's problems, before any limit is applied."""

    def available(self, benchmark: str, subset: str, problem_id: str) -> int | None:
        """How many replies there can be to a problem. None: as many as are asked for."""
        return None

    def start(self) -> None:
        """Get ready. Called once, and only if there is something to generate."""

    def generate(self, request: Request) -> ModelOutput:
        """Raise AttemptError if this call failed, and BenchError if every call would."""
        raise NotImplementedError

    def check_likelihoods(self, config: GenerationConfig) -> None:
        """Raise BenchError if `likelihoods` cannot work. Called after `start`, before the run."""
        raise InputError(
            "This benchmark scores by log-probability, which this model cannot give. "
            "Use a local model, or an endpoint that has /completions with `echo`. A benchmark "
            "that can also run on written replies takes sampling_method=generative."
        )

    def likelihoods(self, request: Request, continuations: Sequence[str]) -> list[Likelihood]:
        """How likely each continuation is straight after the text of `request.messages`.

        A token that spans the joint counts as the continuation's. With no messages, each is a
        whole text of any length, all of whose tokens count. Raises as `generate` does.
        """
        raise NotImplementedError

    def close(self) -> None:
        """Release resources, and make calls that are waiting give up."""


class ModelType(Protocol):
    """What an `--eval-type` is registered as: mostly a subclass of Model."""

    @property
    def capabilities(self) -> Capabilities: ...

    def __call__(self, spec: ModelSpec, /) -> Model: ...


def cut_at_stop(output: ModelOutput, stops: list[str]) -> ModelOutput:
    found = [position for stop in stops if (position := output.completion.find(stop)) >= 0]
    if found:
        output.completion = output.message.content = output.completion[: min(found)]
        output.stop_reason = "stop"
    return output


def attempt_seed(run_seed: int, key: AttemptKey) -> int:
    """A seed that is the same on every machine, and differs between a problem's repeats."""
    digest = hashlib.sha256(ascii((run_seed, *key[:3])).encode()).digest()
    return (int.from_bytes(digest[:8]) + key.repeat) % _SEED_RANGE


@dataclass
class AttemptModel:
    """The `model` that a solver receives: a back end bound to one attempt and its seed."""

    name: str
    backend: Model
    key: AttemptKey
    config: GenerationConfig
    seed: int
    stop_sequences: Sequence[str] = ()
    reference: Callable[[], str] = str
    checkpoint: Callable[[TaskState], None] = field(default=lambda state: None)
    """Stores an unfinished attempt, so that a long one can be seen while it runs."""
    on_reply: Callable[[Request, ModelOutput], None] = field(default=lambda request, output: None)
    behind_agent: Model | None = None
    """The real back end, while `backend` is an agent that answers in its place."""

    @contextmanager
    def without_agent(self) -> Iterator[None]:
        """Calls made inside this go straight to the model, even under `--agent`."""
        backend, self.backend = self.backend, self.behind_agent or self.backend
        try:
            yield
        finally:
            self.backend = backend

    def generate(
        self, input: str | list[ChatMessage] | list[Json], tools: list[Json] | None = None
    ) -> ModelOutput:
        request = Request(
            self.key,
            as_messages(input),
            self.config,
            self.seed,
            tools,
            self.stop_sequences,
            self.reference,
        )
        output = self.backend.generate(request)
        self.on_reply(request, output)
        return output

    def likelihoods(
        self, context: str | list[ChatMessage], continuations: Sequence[str]
    ) -> list[Likelihood]:
        messages = as_messages(context)
        request = Request(self.key, messages, self.config, self.seed, reference=self.reference)
        return self.backend.likelihoods(request, continuations)

    def state(self, sample: Sample, output: ModelOutput) -> TaskState:
        """The state of an attempt that ends with `output` straight after the prompt."""
        return new_state(self.name, self.key, sample, [*sample.input, output.message], output)


def new_state(
    model: str, key: AttemptKey, sample: Sample, messages: list[ChatMessage], output: ModelOutput
) -> TaskState:
    return TaskState(model, sample, messages, output, True, key.attempt_id, key.problem_id)


def state_of(sample: Sample, reply: str) -> TaskState:
    """The state of a reply that no model gave."""
    output = ModelOutput(reply)
    return TaskState("", sample, [output.message], output, sample_id=sample.id, group_id=sample.id)
