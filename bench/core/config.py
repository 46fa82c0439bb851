"""The groups of settings that a run takes, and the base class that validates them."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from bench.core.errors import InputError, unknown
from bench.core.options import parse_ids, parse_limit, parse_size, parse_structured
from bench.core.records import Json, Usage
from bench.core.requirements import read_packages, read_python, with_lists_quoted

_EVAL_TYPE_ALIASES = {"server": "openai_api", "service": "openai_api", "checkpoint": "llm_ckpt"}

FromText = BeforeValidator(lambda value: parse_structured(with_lists_quoted(value)))
OneOrMore = BeforeValidator(lambda value: [value] if isinstance(value, str | int | Path) else value)
_PathAsText = BeforeValidator(lambda value: str(value) if isinstance(value, Path) else value)

Mapped = Annotated[Json, FromText]
Names = Annotated[list[Annotated[str, _PathAsText]], OneOrMore]
Place = Annotated[str, _PathAsText]
Limit = Annotated[int | float, BeforeValidator(parse_limit)]
Positive = Annotated[int, Field(gt=0)]
Repeats = Annotated[int, Field(gt=0, le=10**6)]
Seconds = Annotated[float, Field(gt=0, le=10**6)]
ProblemIds = Annotated[list[str], BeforeValidator(parse_ids), Field(min_length=1)]

EvalType = Annotated[str, AfterValidator(lambda name: _EVAL_TYPE_ALIASES.get(name, name))]
Aggregation = Literal["mean", "mean_and_pass_at_k", "mean_and_vote_at_k", "mean_and_pass_hat_k"]


def _read_thinking_tags(value: Any) -> list[str]:
    are_texts = isinstance(value, list | tuple) and all(isinstance(tag, str) for tag in value)
    if not are_texts or (value and not (len(value) == 2 and value[1].strip())):
        raise ValueError(
            'Give the opening and the closing tag, as in ["<plan>", "</plan>"]. '
            'The opening may be "".'
        )
    return [tag.strip() for tag in value]


class Settings(BaseModel):
    """Refuses unknown keys, and remembers which ones the user gave."""

    model_config = ConfigDict(
        extra="forbid",
        protected_namespaces=(),
        validate_assignment=True,
        defer_build=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        hide_input_in_errors=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        data = {} if data is None else parse_structured(data)  # As `name:` is read from YAML.
        if isinstance(data, Mapping):
            data = cls._respell(dict(data))
            for key in data:
                if key not in cls.model_fields:
                    raise ValueError(unknown("key", str(key), cls.model_fields))
        return data

    @classmethod
    def _respell(cls, data: Json) -> Json:
        """Turn other tools' spellings into ours."""
        return data

    @classmethod
    def parse(cls, data: object, where: str = "") -> Self:
        """Validate `data`, with a message fit for users if it is wrong."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise explained(error, where) from None

    def given(self) -> Json:
        """What the user set, as JSON data."""
        return self.model_dump(mode="json", exclude_unset=True)


def explained(error: ValidationError, where: str) -> InputError:
    return InputError(next(each_explained(error, where)))


def each_explained(error: ValidationError, where: str = "") -> Iterator[str]:
    for fault in error.errors():
        path = ".".join(str(part) for part in (where, *fault["loc"]) if part != "")
        message = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "model_type":
            message = "It must hold keys and their values"
        if fault["type"] != "value_error" and isinstance(fault["input"], int | float | str):
            message += f", not {fault['input']!r}"
        yield f"{path}: {message}" if path else message


class GenerationConfig(Settings):
    """`--generation-config`. A sampling key that is left out keeps the model's own default."""

    max_tokens: Positive | None = None
    temperature: Annotated[float, Field(ge=0, le=2)] | None = None
    top_p: Annotated[float, Field(gt=0, le=1)] | None = None
    top_k: int | None = None
    do_sample: bool | None = None
    frequency_penalty: Annotated[float, Field(ge=-2, le=2)] | None = None
    presence_penalty: Annotated[float, Field(ge=-2, le=2)] | None = None
    logit_bias: Annotated[dict[int, Annotated[float, Field(ge=-100, le=100)]], FromText] = {}
    stop: Names = []
    seed: int | None = None
    logprobs: bool | None = None
    top_logprobs: Annotated[int, Field(ge=0, le=20)] | None = None
    reasoning_effort: str | None = None
    reasoning_tokens: Positive | None = None
    """A budget for the thinking, which counts toward `max_tokens`."""
    chat_template_kwargs: Mapped = {}
    parallel_tool_calls: bool | None = None
    max_tool_output: Positive = 16 * 1024
    extra_body: Mapped = {}
    thinking_tags: Annotated[list[str], BeforeValidator(_read_thinking_tags)] = []
    """What opens and closes the model's thinking, if no known family writes it so. Never sent."""

    height: Positive | None = None
    width: Positive | None = None
    num_inference_steps: Positive | None = None
    guidance_scale: Annotated[float, Field(ge=0)] | None = None

    timeout: Seconds = 600
    retries: Annotated[int, Field(ge=0)] = 5
    retry_interval: Annotated[float, Field(ge=0, le=3600)] | None = None
    stream: bool = False
    extra_headers: Annotated[dict[str, str], FromText] = {}
    extra_query: Mapped = {}

    @classmethod
    def _respell(cls, data: Json) -> Json:
        names = {
            "max_new_tokens": "max_tokens",
            "max_completion_tokens": "max_tokens",
            "stop_seqs": "stop",
        }
        return {names.get(key, key): value for key, value in data.items()}


def with_n_as_repeats(settings: Json) -> Json:
    """Other tools ask for several attempts by `generation_config.n`."""
    generation = parse_structured(settings.get("generation_config"))
    if not (isinstance(generation, Mapping) and "n" in generation):
        return settings
    settings = {**settings, "generation_config": dict(generation)}
    samples = settings["generation_config"].pop("n")
    if samples != 1 and settings.setdefault("repeats", samples) != samples:
        raise ValueError("generation_config.n means the same as repeats. Give only one.")
    return settings


# The keys of GenerationConfig that say how to reach a model and how to read it. They do not change
# what it answers.
TRANSPORT_KEYS = (
    *("timeout", "retries", "retry_interval", "stream", "extra_headers", "extra_query"),
    "thinking_tags",
)
IMAGE_KEYS = ("height", "width", "num_inference_steps", "guidance_scale")


class Prices(Settings):
    """Of a million tokens, in any one currency."""

    input: Annotated[float, Field(ge=0)]
    output: Annotated[float, Field(ge=0)]
    cached_input: Annotated[float, Field(ge=0)] | None = None
    """Of input that the provider read from its cache. Left out, it is `input`."""

    def cost(self, usage: Usage) -> float:
        cached_price = self.input if self.cached_input is None else self.cached_input
        paid = (
            (usage.input_tokens - usage.cached_tokens) * self.input
            + usage.cached_tokens * cached_price
            + usage.output_tokens * self.output
        )
        return paid / 1e6


class AgentConfig(Settings):
    """`--agent-config`. A limit that is left out keeps the benchmark's default."""

    max_steps: Positive | None = None
    max_total_tokens: Positive | None = None
    max_cost: Annotated[float, Field(gt=0)] | None = None
    """In the currency of `--prices`."""
    timeout: Seconds | None = None
    tool_calling: Literal["native", "text"] = "native"
    compaction: bool | Positive = False
    """Summarise the conversation when the model refuses it, and also at this many tokens."""
    packages: Annotated[list[str], BeforeValidator(read_packages)] = []
    """pip requirements of an agent that runs in the container."""


class ToolConfig(Settings):
    timeout: Seconds = 60


class SandboxConfig(Settings):
    image: str | None = None
    network_enabled: bool = False
    needs_localhost: bool = True
    """Whether that name must resolve, for which Docker nearly doubles a container's start."""
    memory: Annotated[int, BeforeValidator(parse_size), Field(ge=64 << 20)] = 2 << 30
    """Bytes for one attempt; also written as `512m` or `4g`."""
    processes: Annotated[int, Field(ge=8)] = 128
    runtime: str | None = None
    packages: Annotated[list[str], BeforeValidator(read_packages)] = []
    """pip requirements. A requirements file is read at once, and only what it holds is kept."""
    python: Annotated[str | None, BeforeValidator(read_python)] = None
    tools_config: Annotated[dict[str, ToolConfig], FromText] = {}


DISK_BUDGET = 50 << 30


class SandboxManagerConfig(Settings):
    base_url: str | None = None
    """A Docker engine as DOCKER_HOST would name it, a `bench serve` or an ms-enclave server."""
    api_key: str | None = Field(default=None, repr=False)
    """The token or key of such a server."""
    disk_budget: Annotated[int, BeforeValidator(parse_size), Field(ge=1 << 20)] = DISK_BUDGET
    """Bytes for the problems' own images that bench pulls; also written as `100g`."""


class DatasetArgs(Settings):
    """One benchmark's entry in `--dataset-args`. What is left out keeps the benchmark's default."""

    dataset_id: Place | None = None
    subset_list: Names | None = None
    prompt_template: str | None = None
    system_prompt: str | None = None
    few_shot_num: Annotated[int, Field(ge=0)] | None = None
    few_shot_random: bool | None = None
    shuffle: bool | None = None
    shuffle_choices: bool | None = None
    sampling_method: Literal["generative", "logprobs", "perplexity"] | None = None
    force_redownload: bool = False
    extra_params: Mapped = {}
    limit: Limit | None = None
    repeats: Repeats | None = None
    problems: ProblemIds | None = None
    generation_config: GenerationConfig = Field(default_factory=GenerationConfig)
    """Laid over the run's own."""
    weight: Annotated[float, Field(ge=0, le=10**9)] = 1
    """In the average of a run's benchmarks."""

    metric_list: Annotated[list[str | Json], OneOrMore] | None = None
    aggregation: Aggregation | None = None
    filters: Mapped = {}
    review_timeout: Seconds | None = None
    sandbox_config: SandboxConfig = Field(default_factory=SandboxConfig)

    @classmethod
    def _respell(cls, data: Json) -> Json:
        data = with_n_as_repeats(data)
        return {"dataset_id" if key == "local_path" else key: value for key, value in data.items()}


class JudgeArgs(Settings):
    """`--judge-model-args`: which model judges, what it is asked, and how its reply is read."""

    model_id: Place | None = None
    api_url: str | None = None
    api_key: str | None = Field(default=None, repr=False)
    eval_type: EvalType | None = None
    model_args: Mapped = {}
    generation_config: GenerationConfig = Field(default_factory=GenerationConfig)

    system_prompt: str | None = None
    prompt_template: str | None = None
    score_type: Literal["pattern", "numeric"] = "pattern"
    score_pattern: str | None = None
    score_mapping: Annotated[dict[str, Annotated[float, Field(ge=0, le=1)]], FromText] = {}


def offline_by_environment() -> bool:
    return os.environ.get("BENCH_OFFLINE", "").lower() not in ("", "0", "false", "no")
