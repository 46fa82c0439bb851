"""Finds a benchmark's problem by its id, and gets that benchmark's scorer ready."""

import threading
from collections import defaultdict
from copy import copy
from functools import partial

from bench.core import registry
from bench.core.benchmark import Benchmark
from bench.core.config import DatasetArgs
from bench.core.errors import BenchError, InputError, unknown
from bench.core.model import Model
from bench.core.once import Once
from bench.core.records import Json, Outcome, Sample
from bench.core.scorer import Scorer
from bench.core.store import Problem
from bench.runner import readiness
from bench.runner.aliases import target_of
from bench.runner.config import TaskConfig
from bench.runner.grading.items import FaultyItem
from bench.runner.parts import make_parts
from bench.runner.problems import make_plan
from bench.runner.reference_trials import is_to_be_tried
from bench.runner.resources import RunResources
from bench.sandbox import forks
from bench.scorers.programs import ProgramScorer

_BENCHMARKS_KEPT = 256


class LoadedBenchmark:
    """One benchmark, with all the problems that a run of it would have."""

    def __init__(self, benchmark: Benchmark, config: TaskConfig, resources: RunResources) -> None:
        self.parts = parts = make_parts(benchmark, config, resources, None)
        if parts.uses_environments or parts.solver.runs_agent or parts.solver.needs_images:
            raise InputError(f"{parts.name} grades more than a reply's text. Use `bench run`.")
        if parts.scorer.uses_judge:
            raise InputError(f"{parts.name} is graded by a judge. Use `bench run`.")
        plan = make_plan(parts, config, parts.dataset.load_dataset(), Model())
        if parts.solver.needs_likelihoods(plan.samples):
            raise InputError(f"{parts.name} is scored by log-probability. Use `bench run`.")
        self._lacking = readiness.prepare(
            parts, plan.problems, solves=False, can_spare=lambda problem: True
        )
        self._trials: Once[str] = Once(len(plan.problems))
        self._by_id: dict[str, list[Problem]] = defaultdict(list)
        for problem in plan.problems:
            self._by_id[problem.sample.id].append(problem)

    def sample(self, problem_id: str, subset: str | None) -> Sample:
        name = self.parts.name
        if not (found := self._by_id.get(problem_id)):
            example = next(iter(self._by_id))
            raise FaultyItem(f"{name} has no problem {problem_id[:80]!r}; one id is {example!r}")
        subsets = ", ".join(problem.subset for problem in found)
        found = [problem for problem in found if subset in (None, problem.subset)]
        if len(found) != 1:
            raise FaultyItem(f"the subset of {name}'s {problem_id} must be one of {subsets:.300}")
        problem = found[0]
        trial = partial(self._try_reference, problem.sample)
        if cause := self._lacking.get(problem.key) or self._trials.get(problem.key, trial):
            raise FaultyItem(f"problem {problem_id} of {name} cannot be graded here. {cause}")
        return problem.sample

    def _try_reference(self, sample: Sample) -> str:
        """Why a run would leave the problem out, if it would."""
        scorer = self.parts.scorer
        if not (isinstance(scorer, ProgramScorer) and is_to_be_tried(self.parts, sample)):
            return ""
        reply = readiness.reference_of(self.parts, sample) or ""
        # Failing once may be chance. The scorer would remember its verdict for the same object.
        for problem in (sample, copy(sample)):
            score = readiness.grade_own(scorer, problem, reply)
            if score.outcome is Outcome.CORRECT:
                return ""
        return f"Its reference solution fails: {score.explanation}"


class Problems:
    """Loads each benchmark when it is first asked for. An item's name for one is never a path."""

    def __init__(self, config: TaskConfig, resources: RunResources) -> None:
        self._config = config
        self._resources = resources
        self._loaded: Once[LoadedBenchmark] = Once(_BENCHMARKS_KEPT)
        self._loading = threading.Lock()

    def go_offline(self) -> None:
        self._config = self._config.model_copy(update={"offline": True})

    def load(self, benchmark: Benchmark) -> LoadedBenchmark:
        return self._loaded.get(benchmark.meta.name, partial(self._load, benchmark))

    def _load(self, benchmark: Benchmark) -> LoadedBenchmark:
        name, config = benchmark.meta.name, self._config
        # Examples are only for the prompt, and their split may not be there.
        no_examples = {"few_shot_num": 0} if benchmark.meta.few_shot_num else {}
        args = DatasetArgs.parse(no_examples | config.args_for(name).given())
        config = config.model_copy(update={"dataset_args": {name: args}})
        with self._loading, forks.postponed():
            return LoadedBenchmark(benchmark, config, self._resources)

    def find(self, item: Json) -> tuple[Scorer, Sample]:
        if not item.keys() >= {"benchmark", "problem_id"}:
            raise FaultyItem("a benchmark's problem needs both benchmark and problem_id")
        try:
            name, subset = target_of(item["benchmark"])
            if not (benchmark := registry.benchmarks.find(name)):
                raise unknown("benchmark", name[:80], registry.benchmarks.names())
            loaded = self.load(benchmark)
        except BenchError as error:
            raise FaultyItem(str(error)) from None
        return loaded.parts.scorer, loaded.sample(item["problem_id"], item.get("subset", subset))
