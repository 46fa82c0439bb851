"""Task folders as a benchmark: the task's image, an agent with a shell, and then its tests."""

from pathlib import Path
from typing import Any

from bench.adapters.harbor import specs
from bench.adapters.harbor.dataset import TaskProblems
from bench.adapters.harbor.scorer import Verifier
from bench.adapters.harbor.solvers import RunSolution, TaskAgent
from bench.adapters.harbor.tasks import Tasks
from bench.core.benchmark import Benchmark
from bench.core.context import Context
from bench.core.environment import EnvironmentSpec
from bench.core.meta import BenchmarkMeta, Tags
from bench.core.records import Sample

_SYSTEM_PROMPT = """\
You are working in a Linux container, through your tools. Carry out the user's task there. \
Nobody can answer questions. When the task is done, reply without calling a tool: \
what you have left in the container is then tested."""


def task_folders(folder: Path | str, **about: Any) -> Benchmark:
    """`about` holds the name and the other fields of BenchmarkMeta that describe it."""
    meta = BenchmarkMeta(
        dataset_id=str(folder),
        tags=[Tags.AGENT],
        system_prompt=_SYSTEM_PROMPT,
        sandbox_config={"processes": 512},
        extra_params={
            "allow_compose": [],
            "allow_env": [],
            "skip_unsupported": False,
            "tasks": [],
            "tests_run_in": "auto",
        },
        grading_params=["tests_run_in"],
        **about,
    )
    return Benchmark(
        meta,
        dataset=TaskProblems,
        solver=TaskAgent,
        reference_solver=RunSolution,
        scorer=Verifier,
        environment=_environment,
    )


def _environment(sample: Sample, context: Context) -> EnvironmentSpec:
    tasks = context.shared(Tasks)
    return specs.of_agent(tasks[sample.id], tasks.allowed)
