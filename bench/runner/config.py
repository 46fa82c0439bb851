"""`TaskConfig`: the user's flat input. The command line's options have the same names."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from bench.core.config import (
    AgentConfig,
    DatasetArgs,
    EvalType,
    FromText,
    GenerationConfig,
    JudgeArgs,
    Limit,
    Mapped,
    Names,
    OneOrMore,
    Place,
    Positive,
    Prices,
    ProblemIds,
    Repeats,
    SandboxManagerConfig,
    Settings,
    explained,
    offline_by_environment,
    with_n_as_repeats,
)
from bench.core.options import merged, parse_ids, parse_tags
from bench.core.records import Json, Outcome
from bench.core.specs import DataSpec, JudgeSpec, ModelSpec, RunSpec, SandboxSpec


class TaskConfig(Settings):
    """Everything that `bench run` can be told. Structured fields also take JSON or `a=1,b=2`."""

    model: Place | None = None
    model_id: str | None = None
    eval_type: EvalType | None = None
    api_url: str | None = None
    api_key: str | None = Field(default=None, repr=False)
    model_args: Mapped = {}
    model_task: Literal["text_generation", "image_generation"] = "text_generation"
    chat_template: str | None = None
    generation_config: GenerationConfig = Field(default_factory=GenerationConfig)
    eval_batch_size: Positive | None = None
    prices: Prices | None = None

    datasets: Names = []
    dataset_args: Annotated[dict[str, DatasetArgs], FromText] = {}
    dataset_dir: Place | None = None
    dataset_hub: Literal["huggingface", "modelscope"] | None = None
    registry: Names = []
    """Folders that hold OpenAI evals registries."""
    limit: Limit | None = None
    problems: ProblemIds | None = None
    """Ids, or the one file that lists them."""
    problems_from: Place | None = None
    outcome: Annotated[list[Outcome], BeforeValidator(parse_ids)] = []
    """With `problems_from`: how an attempt at a problem ended in that run."""
    repeats: Repeats = 1
    k: Annotated[list[Positive], OneOrMore] = []
    seed: int = 42

    agent: str | None = None
    agent_command: str | None = None
    agent_files: Place | None = None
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
    redo_truncated: Place | None = None
    tags: Annotated[dict[str, str], BeforeValidator(parse_tags)] = {}
    report_to: Annotated[list[str], BeforeValidator(parse_ids)] = []
    skip_reference_check: bool = False
    offline: bool = False
    ignore_errors: bool = False
    dry_run: bool = False
    debug: bool = False

    def __init__(self, **settings: Any) -> None:
        try:
            super().__init__(**settings)
        except ValidationError as error:
            raise explained(error, "") from None

    @classmethod
    def _respell(cls, data: Json) -> Json:
        if "models" in data:
            raise ValueError("`models` makes a suite. Run it by `bench run --config` or run_suite.")
        data = with_n_as_repeats(data)
        if data.get("ray_address"):
            data.setdefault("executor", "ray")
        return data

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        if self.no_sandbox and (self.use_sandbox or self.sandbox_type):
            raise ValueError("--no-sandbox contradicts --use-sandbox and --sandbox-type. Drop one.")
        if self.problems and self.problems_from:
            raise ValueError("--problems and --problems-from each choose the problems. Drop one.")
        if self.outcome and not self.problems_from:
            raise ValueError("--outcome chooses from an earlier run. Add --problems-from RUN.")
        chooses = self.use_cache or self.problems or self.problems_from
        if self.redo_truncated and (chooses or self.rerun_review):
            raise ValueError(
                "--redo-truncated names the run and what to ask for. Drop --use-cache, "
                "--rerun-review, --problems and --problems-from."
            )
        if self.agent and self.agent_command:
            raise ValueError("--agent and --agent-command each name the agent. Drop one.")
        if self.agent_command is not None and not self.agent_command.strip():
            raise ValueError("--agent-command is empty. Give the command that starts your agent.")
        if self.ray_address and self.executor != "ray":
            raise ValueError("--ray-address contradicts --executor local. Drop one.")
        if self.sandbox_manager_config.base_url:
            if self.executor == "ray":
                raise ValueError("Under Ray each node uses its own Docker engine. Drop base_url.")
            if self.no_sandbox or self.sandbox_type == "bubblewrap":
                raise ValueError(
                    "base_url names another machine's sandboxes, so it needs --sandbox-type docker."
                )
        elif self.sandbox_manager_config.api_key:
            raise ValueError("sandbox_manager_config.api_key is for a server. Add its base_url.")
        return self

    @property
    def uses_other_machines(self) -> bool:
        return self.executor == "ray" or bool(self.sandbox_manager_config.base_url)

    @property
    def is_offline(self) -> bool:
        return self.offline or offline_by_environment()

    def args_for(self, benchmark: str) -> DatasetArgs:
        return self.dataset_args.get(benchmark) or DatasetArgs()

    def set_args(self, benchmark: str, **changes: object) -> None:
        args = DatasetArgs.parse(merged(self.args_for(benchmark).given(), changes))
        self.dataset_args = {**self.dataset_args, benchmark: args}

    # The rest of bench gets these small parts of it.

    def model_spec(self) -> ModelSpec:
        return ModelSpec(
            model=self.model or "",
            eval_type=self.eval_type or "",
            api_url=self.api_url,
            api_key=self.api_key,
            model_args=self.model_args,
            chat_template=self.chat_template,
            generation_config=self.generation_config,
            by_benchmark={
                name: GenerationConfig.parse(merged(self.generation_config.given(), own))
                for name, args in self.dataset_args.items()
                if (own := args.generation_config.given())
            },
            eval_batch_size=self.eval_batch_size,
            offline=self.is_offline,
            debug=self.debug,
            task_config=self,
        )

    def sandbox_spec(self) -> SandboxSpec:
        return SandboxSpec(
            sandbox_type=self.sandbox_type,
            no_sandbox=self.no_sandbox,
            workers=self.sandbox_workers,
            base_url=self.sandbox_manager_config.base_url,
            api_key=self.sandbox_manager_config.api_key,
            disk_budget=self.sandbox_manager_config.disk_budget,
            offline=self.is_offline,
        )

    def data_spec(self) -> DataSpec:
        return DataSpec(folder=self.dataset_dir, hub=self.dataset_hub, offline=self.is_offline)

    def run_spec(self) -> RunSpec:
        return RunSpec(
            seed=self.seed,
            k=tuple(self.k),
            agent=self.agent,
            agent_command=self.agent_command,
            agent_files=self.agent_files,
            agent_config=self.agent_config,
            prices=self.prices,
            judge=JudgeSpec(
                strategy=self.judge_strategy,
                workers=self.judge_worker_num,
                args=self.judge_model_args,
            ),
            review_only=self.rerun_review,
            offline=self.is_offline,
        )
