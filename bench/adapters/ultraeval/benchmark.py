"""A task config as a benchmark."""

from dataclasses import asdict
from functools import partial
from pathlib import Path

from bench.adapters._foreign import sampling_with
from bench.adapters.ultraeval import grading
from bench.adapters.ultraeval.dataset import GenerationRows, LikelihoodRows
from bench.adapters.ultraeval.grading import wants_pass_k
from bench.adapters.ultraeval.scorers import GenerationScorer, LikelihoodScorer, least_loss
from bench.adapters.ultraeval.task import TaskFile
from bench.core.benchmark import Benchmark
from bench.core.context import Context
from bench.core.meta import BenchmarkMeta, Tags
from bench.core.model import AttemptModel
from bench.core.records import ModelOutput, Sample, TaskState
from bench.core.solver import Attempt, Solver
from bench.solvers.one_call import OneCall


def task_benchmark(path: Path) -> Benchmark:
    task = TaskFile(path)
    has_pass_k = any(map(wants_pass_k, task.config.metric.values()))
    meta = BenchmarkMeta(
        name=task.name,
        description=f"The UltraEval task {task.config.task_name}.",
        tags=[Tags.CUSTOM],
        dataset_id=str(task.locate(task.config.path)),
        few_shot_num=task.config.fewshot,
        few_shot_random=True,
        metric_list=list(task.config.metric),
        aggregation="mean_and_pass_at_k" if has_pass_k else "mean",
        needs_likelihoods=task.by_likelihood,
        review_timeout=3,
    )
    if task.by_likelihood:
        return Benchmark(
            meta,
            dataset=partial(LikelihoodRows, task=task),
            solver=partial(_OptionLosses, task=task),
            scorer=partial(LikelihoodScorer, task=task),
            repeats=task.params.sampling_num,
        )
    return Benchmark(
        meta,
        dataset=partial(GenerationRows, task=task),
        solver=_WithTaskParams,
        scorer=partial(GenerationScorer, task=task),
        repeats=task.params.sampling_num,
    )


class _WithTaskParams(OneCall):
    def ask(self, model: AttemptModel, sample: Sample) -> ModelOutput:
        model = sampling_with(model, model.config.given(), sample.metadata["params"])
        return model.generate(sample.input)


class _OptionLosses(Solver):
    def __init__(self, context: Context, task: TaskFile) -> None:
        super().__init__(context)
        self._losses = grading.losses(task)

    def solve(self, attempt: Attempt) -> TaskState:
        model, sample = attempt.model, attempt.sample
        prompt = "\n\n".join(message.text for message in sample.input)
        options = model.likelihoods(prompt, sample.choices or ())
        metadata = {"likelihoods": [asdict(option) for option in options]}
        output = ModelOutput(least_loss(sample, self._losses(options)), metadata=metadata)
        return model.state(sample, output)
