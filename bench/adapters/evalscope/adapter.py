"""`DefaultDataAdapter`. Its hooks are plain and synchronous, and run on many threads."""

from functools import cached_property, partial
from pathlib import Path
from typing import Any, ClassVar

from bench.adapters.evalscope.services import Services
from bench.core.dataset import Dataset
from bench.core.errors import InputError
from bench.core.meta import BenchmarkMeta
from bench.core.model import AttemptModel
from bench.core.records import (
    AggScore,
    Json,
    ModelOutput,
    Sample,
    SampleScore,
    Score,
    SubsetResult,
    TaskState,
)
from bench.core.results import Report
from bench.core.sandbox import Probe, Sandbox
from bench.core.scorer import Scorer
from bench.scorers import filters, metrics
from bench.scorers.judge import Judge, is_asked
from bench.scorers.rubric import Rubric, judge_settings
from bench.scorers.text import answer_for_metrics, by_metrics, by_strategy, marked_answer, said_in
from bench.stats.aggregation import aggregate

_STEPS_OF_EVALSCOPE = (
    "load_from_remote",
    "load_from_disk",
    "load_subsets",
    "_post_process_samples",
)


class DefaultDataAdapter(Dataset):
    """A benchmark: implement `record_to_sample`, and override other hooks as needed."""

    meta: BenchmarkMeta
    """On an instance, with the user's `--dataset-args` applied."""
    sampling_methods: ClassVar[tuple[str, ...]] = ("generative",)
    own_metrics: ClassVar[tuple[str, ...]] = ()
    """Those that it can compute itself, besides the ones in `meta.metric_list`."""

    def __init_subclass__(cls) -> None:
        if steps := [name for name in _STEPS_OF_EVALSCOPE if name in vars(cls)]:
            raise InputError(
                f"{cls.__name__} defines {steps[0]}, a step of EvalScope's loader that bench would "
                "never call. Move it into load, load_records or process_sample_input."
            )

    def __init__(self, *, task_config: Any, services: Services) -> None:
        context = services.context
        # A subclass may have changed any of these on their way here.
        context.declared_meta, context.args = self.meta, task_config.args_for(self.meta.name)
        context.run, context.data, context.chat = (
            task_config.run_spec(),
            services.data,
            services.chat,
        )
        super().__init__(context)
        self.task_config = task_config
        self.services = services
        self._filter = filters.chain(self.meta.filters)

    # Loading and prompting are a Dataset's. They are named here so that all hooks are in one place.

    reformat_subset = Dataset.reformat_subset
    load_dataset = Dataset.load_dataset
    load = Dataset.load
    load_subset = Dataset.load_subset
    load_fewshot_subset = Dataset.load_fewshot_subset
    load_records = Dataset.load_records
    record_to_sample = Dataset.record_to_sample
    sample_filter = Dataset.sample_filter
    least_repeats = Dataset.least_repeats
    process_sample_input = Dataset.process_sample_input
    few_shot_examples = Dataset.few_shot_examples
    sample_to_fewshot = Dataset.sample_to_fewshot
    prompt_values = Dataset.prompt_values
    prompt_template = Dataset.prompt_template
    format_prompt_template = Dataset.format_prompt_template
    format_fewshot_template = Dataset.format_fewshot_template
    reference_reply = Dataset.reference_reply

    # Inference

    def run_inference(self, model: AttemptModel, sample: Sample, output_dir: Path) -> TaskState:
        with model.without_agent():
            self._on_inference_start(model, sample)
        output = self._on_inference(model, sample)
        with model.without_agent():
            state = self._on_inference_end(model, sample, output, output_dir)
        return state or model.state(sample, output)

    def _on_inference_start(self, model: AttemptModel, sample: Sample) -> None:
        pass

    def _on_inference(self, model: AttemptModel, sample: Sample) -> ModelOutput:
        return model.generate(sample.input, sample.tools)

    def _on_inference_end(
        self, model: AttemptModel, sample: Sample, model_output: ModelOutput, output_dir: Path
    ) -> TaskState | None:
        return model.state(sample, model_output)

    # Grading

    def sandbox_needs(self) -> Probe | None:
        """What the sandbox must have. None for a benchmark that runs no code."""
        return None

    @property
    def sandbox(self) -> Sandbox:
        pool = self.services.context.common_sandbox()
        assert pool
        return pool

    @property
    def uses_judge(self) -> bool:
        return is_asked(self.services.context)

    @cached_property
    def judge(self) -> Judge:
        return Judge(self.services.context)

    def prepare(self, samples: list[Sample]) -> None:
        """Get ready to grade these problems. Raise BenchError here, before any model call."""
        if getattr(self.match_score, "reads_metric_list", False) and not self.uses_judge:
            metrics.check(self.meta.metric_list)
        if needs := self.sandbox_needs():
            self.sandbox.run(needs)
        if self.uses_judge:
            self.judge.start()

    def grading_threads(self) -> int:
        judges = self.services.context.run.judge.workers if self.uses_judge else 1
        return max(judges, self.sandbox.concurrency if self.sandbox_needs() else 1)

    def grading_settings(self) -> Json:
        """Whatever can change a verdict. Reviews that were made under other values are stale."""
        context = self.services.context
        judged = judge_settings(self.judge, context.run.judge) if self.uses_judge else {}
        return {**Scorer(context).settings(), **judged}

    def calculate_metrics(self, task_state: TaskState) -> SampleScore:
        prediction = task_state.output.completion
        answer = self.filter_prediction(prediction, task_state)
        given = (prediction, answer, task_state.target, task_state)
        by_rule = partial(self.match_score, *given)
        by_judge = partial(self.llm_match_score, *given) if self.uses_judge else None
        score = by_strategy(self.services.context, task_state, answer, by_rule, by_judge)
        metadata = task_state.sample.metadata
        return SampleScore(score, task_state.sample_id, task_state.group_id, metadata)

    def filter_prediction(self, prediction: str, task_state: TaskState) -> str:
        def extract(text: str) -> str:
            return self.extract_answer(self._filter(text), task_state)

        context = self.services.context
        return marked_answer(prediction, context, extract) or extract(said_in(prediction, context))

    def extract_answer(self, prediction: str, task_state: TaskState) -> str:
        """The answer within a reply, or "" if there is none."""
        return answer_for_metrics(self.meta.metric_list, prediction, task_state)

    def match_score(
        self,
        original_prediction: str,
        filtered_prediction: str,
        reference: str | list[str],
        task_state: TaskState,
    ) -> Score:
        return by_metrics(self.meta.metric_list, filtered_prediction, reference)

    # A subclass's own `match_score` may compute metrics whose names nothing else knows.
    match_score.reads_metric_list = True  # type: ignore[attr-defined]

    def llm_match_score(
        self,
        original_prediction: str,
        filtered_prediction: str,
        reference: str | list[str],
        task_state: TaskState,
    ) -> Score:
        """The judge reads the whole reply, less the thinking and what `filters` cut."""
        reply = self._filter(said_in(original_prediction, self.services.context))
        rubric = Rubric(self.services.context.run.judge.args)
        return rubric.score(self.judge, reply, reference, task_state)

    # Reporting

    def aggregate_scores(self, sample_scores: list[SampleScore]) -> list[AggScore]:
        """Called for each subset and then for all together, without the attempts that errored."""
        return aggregate(sample_scores, self.services.context.run.k)

    def generate_report(
        self, scores: list[SubsetResult], model_name: str, output_dir: Path
    ) -> Report:
        report = self._on_generate_report(scores, model_name)
        self._on_generate_report_end(report, output_dir)
        return report

    def _on_generate_report(self, scores: list[SubsetResult], model_name: str) -> Report:
        return Scorer(self.services.context).report(scores, model_name)

    def _on_generate_report_end(self, report: Report, output_dir: Path) -> None:
        pass
