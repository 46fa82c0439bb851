"""The settings of a run. The command line's options have the same names."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from bench.core.errors import InputError, unknown
from bench.core.options import parse_limit, parse_size, parse_structured
from bench.core.records import Json

_FromText = BeforeValidator(parse_structured)
_OneOrMore = BeforeValidator(
    lambda value: [value] if isinstance(value, str | int | Path) else value
)
_PathAsText = BeforeValidator(lambda value: str(value) if isinstance(value, Path) else value)

Mapped = Annotated[Json, _FromText]
Names = Annotated[list[Annotated[str, _PathAsText]], _OneOrMore]
Place = Annotated[str, _PathAsText]
Limit = Annotated[int | float, BeforeValidator(parse_limit)]
Positive = Annotated[int, Field(gt=0)]
Repeats = Annotated[int, Field(gt=0, le=10**6)]
Seconds = Annotated[float, Field(gt=0, le=10**6)]

Aggregation = Literal["mean", "mean_and_pass_at_k", "mean_and_vote_at_k", "mean_and_pass_hat_k"]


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
            for key in data.keys() - cls.model_fields.keys():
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
            raise _explain(error, where) from None

    def given(self) -> Json:
        """What the user set, as JSON data."""
        return self.model_dump(mode="json", exclude_unset=True)


def _explain(error: ValidationError, where: str) -> InputError:
    fault = error.errors()[0]
    path = ".".join(str(part) for part in (where, *fault["loc"]) if part != "")
    message = fault["msg"].removeprefix("Value error, ")
    if fault["type"] == "model_type":
        message = "It must hold keys and their values"
    if fault["type"] != "value_error" and isinstance(fault["input"], int | float | str):
        message += f", not {fault['input']!r}"
    return InputError(f"{path}: {message}" if path else message)


class GenerationConfig(Settings):
    """`--generation-config`. A sampling key that is left out keeps the model's own default."""

    max_tokens: Positive | None = None
    temperature: Annotated[float, Field(ge=0, le=2)] | None = None
    top_p: Annotated[float, Field(gt=0, le=1)] | None = None
    top_k: int | None = None
    do_sample: bool | None = None
    frequency_penalty: Annotated[float, Field(ge=-2, le=2)] | None = None
    presence_penalty: Annotated[float, Field(ge=-2, le=2)] | None = None
    logit_bias: Annotated[dict[int, Annotated[float, Field(ge=-100, le=100)]], _FromText] = {}
    stop: Names = []
    seed: int | None = None
    logprobs: bool | None = None
    top_logprobs: Annotated[int, Field(ge=0, le=20)] | None = None
    reasoning_effort: str | None = None
    chat_template_kwargs: Mapped = {}
    parallel_tool_calls: bool | None = None
    max_tool_output: Positive = 16 * 1024
    extra_body: Mapped = {}

    height: Positive | None = None
    width: Positive | None = None
    num_inference_steps: Positive | None = None
    guidance_scale: Annotated[float, Field(ge=0)] | None = None

    timeout: Seconds = 600
    retries: Annotated[int, Field(ge=0)] = 5
    retry_interval: Annotated[float, Field(ge=0, le=3600)] | None = None
    stream: bool = False
    extra_headers: Annotated[dict[str, str], _FromText] = {}
    extra_query: Mapped = {}

    @classmethod
    def _respell(cls, data: Json) -> Json:
        names = {
            "max_new_tokens": "max_tokens",
            "max_completion_tokens": "max_tokens",
            "stop_seqs": "stop",
        }
        return {names.get(key, key): value for key, value in data.items()}


# The keys of GenerationConfig that say how to reach a model, and do not change what it answers.
TRANSPORT_KEYS = ("timeout", "retries", "retry_interval", "stream", "extra_headers", "extra_query")


class Prices(Settings):
    """Of a million tokens, in any one currency."""

    input: Annotated[float, Field(ge=0)]
    output: Annotated[float, Field(ge=0)]


class AgentConfig(Settings):
    """`--agent-config`. A limit that is left out keeps the benchmark's default."""

    max_steps: Positive | None = None
    max_total_tokens: Positive | None = None
    timeout: Seconds | None = None
    tool_calling: Literal["native", "text"] = "native"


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
    tools_config: Annotated[dict[str, ToolConfig], _FromText] = {}


class SandboxManagerConfig(Settings):
    base_url: str | None = None
    """A Docker engine, as DOCKER_HOST would name it."""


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

    metric_list: Annotated[list[str | Json], _OneOrMore] | None = None
    aggregation: Aggregation | None = None
    filters: Mapped = {}
    review_timeout: Seconds | None = None
    sandbox_config: SandboxConfig = Field(default_factory=SandboxConfig)

    @classmethod
    def _respell(cls, data: Json) -> Json:
        return {"dataset_id" if key == "local_path" else key: value for key, value in data.items()}


class JudgeArgs(Settings):
    """`--judge-model-args`: which model judges, what it is asked, and how its reply is read."""

    model_id: Place | None = None
    api_url: str | None = None
    api_key: str | None = Field(default=None, repr=False)
    eval_type: str | None = None
    model_args: Mapped = {}
    generation_config: GenerationConfig = Field(default_factory=GenerationConfig)

    system_prompt: str | None = None
    prompt_template: str | None = None
    score_type: Literal["pattern", "numeric"] = "pattern"
    score_pattern: str | None = None
    score_mapping: Annotated[dict[str, Annotated[float, Field(ge=0, le=1)]], _FromText] = {}


class TaskConfig(Settings):
    """Everything that `bench run` can be told. Structured fields also take JSON or `a=1,b=2`."""

    model: Place | None = None
    model_id: str | None = None
    eval_type: str | None = None
    api_url: str | None = None
    api_key: str | None = Field(default=None, repr=False)
    model_args: Mapped = {}
    model_task: Literal["text_generation", "image_generation"] = "text_generation"
    chat_template: str | None = None
    generation_config: GenerationConfig = Field(default_factory=GenerationConfig)
    eval_batch_size: Positive | None = None
    prices: Prices | None = None

    datasets: Names = []
    dataset_args: Annotated[dict[str, DatasetArgs], _FromText] = {}
    dataset_dir: Place | None = None
    dataset_hub: Literal["huggingface", "modelscope"] | None = None
    registry: Names = []
    """Folders that hold OpenAI evals registries."""
    limit: Limit | None = None
    repeats: Repeats = 1
    k: Annotated[list[Positive], _OneOrMore] = []
    seed: int = 42

    agent: str | None = None
    agent_config: AgentConfig = Field(default_factory=AgentConfig)

    judge_strategy: Literal["auto", "llm", "rule", "llm_recall"] = "auto"
    judge_worker_num: Positive = 1
    judge_model_args: JudgeArgs = Field(default_factory=JudgeArgs)
    analysis_report: bool = False

    use_sandbox: bool = False
    """Changes nothing but to rule out `no_sandbox`: code is sandboxed anyway."""
    no_sandbox: bool = False
    sandbox_type: Literal["docker", "bubblewrap"] | None = None
    sandbox_workers: Positive | None = None
    sandbox_manager_config: SandboxManagerConfig = Field(default_factory=SandboxManagerConfig)

    executor: Literal["local", "ray"] = "local"
    ray_address: str | None = None

    eval_backend: Literal["Native", "OpenCompass", "VLMEvalKit", "RAGEval", "ThirdParty"] = "Native"
    eval_config: Json | Place | None = None
    """For a back end other than Native: its settings, or the file that holds them."""

    work_dir: Place = "outputs"
    no_timestamp: bool = False
    use_cache: Place | None = None
    rerun_review: bool = False
    offline: bool = False
    ignore_errors: bool = False
    dry_run: bool = False
    debug: bool = False

    def __init__(self, **settings: Any) -> None:
        try:
            super().__init__(**settings)
        except ValidationError as error:
            raise _explain(error, "") from None

    @classmethod
    def _respell(cls, data: Json) -> Json:
        generation = parse_structured(data.get("generation_config"))
        if isinstance(generation, Mapping) and "n" in generation:
            generation = dict(generation)
            samples = generation.pop("n")
            if samples != 1 and data.setdefault("repeats", samples) != samples:
                raise ValueError("generation_config.n means the same as repeats. Give only one.")
            data["generation_config"] = generation
        if data.get("ray_address"):
            data.setdefault("executor", "ray")
        return data

    @field_validator("eval_type")
    @classmethod
    def _one_name_for_each_type(cls, name: str | None) -> str | None:
        other_names = {"server": "openai_api", "service": "openai_api", "checkpoint": "llm_ckpt"}
        return other_names.get(name or "", name)

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        if self.no_sandbox and (self.use_sandbox or self.sandbox_type):
            raise ValueError("--no-sandbox contradicts --use-sandbox and --sandbox-type. Drop one.")
        if self.ray_address and self.executor != "ray":
            raise ValueError("--ray-address contradicts --executor local. Drop one.")
        if self.sandbox_manager_config.base_url:
            if self.executor == "ray":
                raise ValueError("Under Ray each node uses its own Docker engine. Drop base_url.")
            if self.no_sandbox or self.sandbox_type == "bubblewrap":
                raise ValueError(
                    "base_url names a Docker engine, so it needs --sandbox-type docker."
                )
        return self

    @property
    def uses_other_machines(self) -> bool:
        return self.executor == "ray" or bool(self.sandbox_manager_config.base_url)

    @property
    def is_offline(self) -> bool:
        return self.offline or offline_by_environment()

    def args_for(self, benchmark: str) -> DatasetArgs:
        return self.dataset_args.get(benchmark) or DatasetArgs()


def offline_by_environment() -> bool:
    return os.environ.get("BENCH_OFFLINE", "").lower() not in ("", "0", "false", "no")
