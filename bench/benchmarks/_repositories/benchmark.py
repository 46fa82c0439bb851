"""Makes a benchmark of a dataset of repository tasks."""

from typing import Any

from bench.benchmarks._repositories.checkout import environment_of
from bench.benchmarks._repositories.scorer import SECONDS, PatchScorer
from bench.benchmarks._repositories.solver import PROMPT, SYSTEM_PROMPT, RepoAgent
from bench.benchmarks._repositories.task import RepoTask
from bench.core.benchmark import Benchmark
from bench.core.dataset import Dataset
from bench.core.meta import BenchmarkMeta, Tags
from bench.core.records import Sample
from bench.solvers.one_call import generate


class RepoDataset(Dataset):
    def prompt_values(self, sample: Sample) -> dict[str, str]:
        return {**super().prompt_values(sample), "workdir": RepoTask.of(sample).workdir}


def repository_benchmark(dataset: type[RepoDataset], **about: Any) -> Benchmark:
    """`about` holds the name and the other fields of BenchmarkMeta that describe it."""
    about["tags"] = [Tags.AGENT, Tags.CODING, *about.get("tags", ())]
    meta = BenchmarkMeta(
        system_prompt=SYSTEM_PROMPT, prompt_template=PROMPT, review_timeout=SECONDS, **about
    )
    return Benchmark(
        meta,
        dataset=dataset,
        solver=RepoAgent,
        reference_solver=generate(),
        replay_solver=generate(),
        scorer=PatchScorer,
        environment=environment_of,
    )
