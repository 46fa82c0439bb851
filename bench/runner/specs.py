"""Splits a TaskConfig into the small specs that the rest of bench works with."""

from bench.core.specs import DataSpec, JudgeSpec, RunSpec, SandboxSpec
from bench.runner.config import TaskConfig


def sandbox_spec(config: TaskConfig) -> SandboxSpec:
    return SandboxSpec(
        sandbox_type=config.sandbox_type,
        no_sandbox=config.no_sandbox,
        workers=config.sandbox_workers,
        base_url=config.sandbox_manager_config.base_url,
        offline=config.is_offline,
    )


def data_spec(config: TaskConfig) -> DataSpec:
    return DataSpec(folder=config.dataset_dir, hub=config.dataset_hub, offline=config.is_offline)


def run_spec(config: TaskConfig) -> RunSpec:
    return RunSpec(
        seed=config.seed,
        k=tuple(config.k),
        agent=config.agent,
        agent_config=config.agent_config,
        judge=JudgeSpec(
            strategy=config.judge_strategy,
            workers=config.judge_worker_num,
            args=config.judge_model_args,
        ),
        review_only=config.rerun_review,
        offline=config.is_offline,
    )
