"""Splits a TaskConfig into the small specs that the rest of bench works with."""

from pathlib import Path

from bench.core.config import SandboxConfig, TaskConfig
from bench.core.environment import EnvironmentSpec
from bench.core.specs import DataSpec, JudgeSpec, ModelSpec, RunSpec, SandboxSpec


def model_spec(config: TaskConfig) -> ModelSpec:
    return ModelSpec(
        model=config.model or "",
        eval_type=config.eval_type or "",
        api_url=config.api_url,
        api_key=config.api_key,
        model_args=config.model_args,
        chat_template=config.chat_template,
        generation_config=config.generation_config,
        eval_batch_size=config.eval_batch_size,
        offline=config.is_offline,
        debug=config.debug,
        task_config=config,
    )


def sandbox_spec(config: TaskConfig) -> SandboxSpec:
    return SandboxSpec(
        sandbox_type=config.sandbox_type,
        no_sandbox=config.no_sandbox,
        workers=config.sandbox_workers,
        base_url=config.sandbox_manager_config.base_url,
        offline=config.is_offline,
    )


def environment_spec(config: SandboxConfig) -> EnvironmentSpec:
    return EnvironmentSpec(**config.model_dump(exclude={"tools_config"}))


def data_spec(config: TaskConfig) -> DataSpec:
    return DataSpec(folder=config.dataset_dir, hub=config.dataset_hub, offline=config.is_offline)


def run_spec(config: TaskConfig) -> RunSpec:
    return RunSpec(
        model_name=config.model_id or "",
        seed=config.seed,
        repeats=config.repeats,
        k=tuple(config.k),
        agent=config.agent,
        agent_config=config.agent_config,
        judge=JudgeSpec(
            strategy=config.judge_strategy,
            workers=config.judge_worker_num,
            args=config.judge_model_args,
        ),
        review_only=config.rerun_review,
        stored_in=Path(config.use_cache) if config.use_cache else None,
        offline=config.is_offline,
    )
