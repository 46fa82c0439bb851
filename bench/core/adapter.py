"""The base class of benchmarks. Its methods are plain and synchronous, and run on many threads."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from random import Random
from typing import Any, ClassVar

from bench.core.config import SandboxConfig, TaskConfig
from bench.core.dataset import DatasetDict, DataSource, to_samples
from bench.core.dataset_args import with_user_args
from bench.core.errors import DatasetUnavailable, InputError
from bench.core.machines import Machines, ThisMachine
from bench.core.meta import DEFAULT_SUBSET, BenchmarkMeta
from bench.core.model import AttemptModel, Model
from bench.core.prompts import choose_examples, fill, shuffled
from bench.core.records import (
    AggScore,
    ChatMessage,
    Json,
    ModelOutput,
    Outcome,
    Sample,
    SampleScore,
    Score,
    TaskState,
    as_messages,
)
from bench.core.results import Report, SubsetResult
from bench.core.sandbox import Probe, Sandbox
from bench.reading.thinking import without_thinking
from bench.scorers import filters, metrics
from bench.scorers.judge import Judge
from bench.scorers.rubric import Rubric, judge_settings, recall
from bench.stats.aggregation import aggregate, headline

_STEPS_OF_EVALSCOPE = {
    "load_from_remote",
    "load_from_disk",
    "load_subsets",
    "_post_process_samples",
}


@dataclass(frozen=True)
class Services:
    """What an adapter may use of the world. The run opens each on first use, and closes it."""

    data: DataSource
    sandbox: Callable[[SandboxConfig], Sandbox]
    model: Callable[[TaskConfig], Model]
    """Opens a model besides the one under test, such as a judge."""
    chat: bool = True
    """False when the model under test is a base model."""
    on_close: Callable[[Callable[[], None]], object] = lambda close: None
    """Registers something to be called when the run ends."""
    machines: Callable[[Callable[[], Any]], Machines[Any]] = ThisMachine
    """Makes a host of agents' sandboxes on each machine of the run. The caller closes them."""


class DefaultDataAdapter:
    """A benchmark: implement `record_to_sample`, and override other steps as needed."""

    meta: BenchmarkMeta
    """On an instance, with the user's `--dataset-args` applied."""
    reformat_subset = False
    """Whether all subsets are in one table, and each Sample names its own in `subset_key`."""
    sampling_methods: ClassVar[tuple[str, ...]] = ("generative",)
    own_metrics: ClassVar[tuple[str, ...]] = ()
    """Those that it can compute itself, besides the ones in `meta.metric_list`."""

    def __init_subclass__(cls) -> None:
        for name in vars(cls).keys() & _STEPS_OF_EVALSCOPE:
            raise InputError(
                f"{cls.__name__} defines {name}, a step of EvalScope's loader that bench would "
                "never call. Move it into load, load_records or process_sample_input."
            )

    def __init__(self, *, task_config: TaskConfig, services: Services) -> None:
        self.task_config = task_config
        self.services = services
        self.user_args = task_config.args_for(self.meta.name)
        self.meta = with_user_args(
            self.meta, self.user_args, self.sampling_methods, self.own_metrics
        )
        self._filter = filters.chain(self.meta.filters)
        self._examples: dict[str, list[Sample]] = {}
        self._last_shown: tuple[list[Sample], str] = ([], "")

    # Loading

    def load_dataset(self) -> DatasetDict:
        """Every problem that passes `sample_filter`, before `--limit` and without its prompt."""
        dataset = DatasetDict(
            {name: list(filter(self.sample_filter, rows)) for name, rows in self.load().items()}
        )
        dataset.check_ids(self.meta.name)
        for subset, samples in dataset.items():
            if self.meta.shuffle:
                self._random("order", subset).shuffle(samples)
            if self.meta.shuffle_choices:
                samples[:] = (shuffled(s, self._random("choices", subset, s.id)) for s in samples)
        return dataset

    def load(self) -> DatasetDict:
        if not self.reformat_subset:
            subsets = self.services.data.subsets(self.meta)
            return DatasetDict({name: self.load_subset(name) for name in subsets})
        found = DatasetDict.from_dataset(self.load_subset(DEFAULT_SUBSET))
        return found.only(self.user_args.subset_list, self.meta)

    def load_subset(self, subset: str) -> list[Sample]:
        return to_samples(self.load_records(subset, self.meta.eval_split), self.record_to_sample)

    def load_fewshot_subset(self, subset: str) -> list[Sample]:
        """The problems that examples are taken from: `train_split`, or else the subset's own."""
        table = DEFAULT_SUBSET if self.reformat_subset else subset
        records = self.load_records(table, self.meta.train_split or self.meta.eval_split)
        samples = to_samples(records, self.record_to_sample)
        if self.reformat_subset:
            samples = [sample for sample in samples if sample.subset_key in (subset, None)]
        return list(filter(self.sample_filter, samples))

    def load_records(self, subset: str, split: str) -> Iterable[Json]:
        return self.services.data.rows(self.meta, subset, split)

    def record_to_sample(self, record: Json) -> Sample:
        raise InputError(f"{type(self).__name__} must implement record_to_sample.")

    def sample_filter(self, sample: Sample) -> bool:
        return True

    def least_repeats(self, sample: Sample) -> int:
        return 1

    def _random(self, *purpose: str) -> Random:
        """Each draw has its own stream, so that none depends on `--limit` or on another."""
        return Random(ascii((self.task_config.seed, self.meta.name, *purpose)))

    # Prompting

    def process_sample_input(self, sample: Sample, subset: str) -> list[ChatMessage]:
        """The messages to send. An input that is already messages skips templates and examples."""
        prompt = sample.input
        if isinstance(prompt, str) and self.meta.few_shot_num:
            examples = self.few_shot_examples(sample, subset)
            if examples != self._last_shown[0]:  # Most problems have those of the one before.
                self._last_shown = examples, "\n\n".join(map(self.sample_to_fewshot, examples))
            prompt = self.format_fewshot_template(self._last_shown[1], sample)
        elif isinstance(prompt, str):
            prompt = self.format_prompt_template(sample)
        messages = as_messages(prompt)
        if self.meta.system_prompt and not any(m.role == "system" for m in messages):
            messages.insert(0, ChatMessage("system", self.meta.system_prompt))
        return messages

    def few_shot_examples(self, sample: Sample, subset: str) -> list[Sample]:
        if subset not in self._examples:
            try:
                self._examples[subset] = self.load_fewshot_subset(subset)
            except DatasetUnavailable as error:
                error.add_note("That file holds the few-shot examples: few_shot_num=0 needs none.")
                raise
        draw = self._random("examples", subset, sample.id) if self.meta.few_shot_random else None
        return choose_examples(self._examples[subset], sample, self.meta, draw)

    def sample_to_fewshot(self, sample: Sample) -> str:
        if not (reply := self.reference_reply(sample)):
            raise InputError(f"{self.meta.name} has no answers to show. Set few_shot_num to 0.")
        return f"{self.format_prompt_template(sample).rstrip()}\n{reply}"

    def prompt_values(self, sample: Sample) -> dict[str, str]:
        """What each `{name}` in a template stands for."""
        return {"question": sample.input, "query": sample.input}

    @property
    def prompt_template(self) -> str:
        for_base_model = None if self.services.chat else self.meta.completion_template
        return for_base_model or self.meta.prompt_template

    def format_prompt_template(self, sample: Sample) -> str:
        return fill(self.prompt_template, fewshot="", **self.prompt_values(sample))

    def format_fewshot_template(self, fewshot: str, sample: Sample) -> str:
        template = self.meta.few_shot_prompt_template or self.prompt_template
        if "{fewshot}" in template:
            return fill(template, fewshot=fewshot, **self.prompt_values(sample))
        return f"{fewshot}\n\n{self.format_prompt_template(sample)}"

    def reference_reply(self, sample: Sample) -> str:
        """A reply that is right, which the `reference` model gives."""
        return sample.target if isinstance(sample.target, str) else sample.target[0]

    # Inference

    def run_inference(self, model: AttemptModel, sample: Sample, output_dir: Path) -> TaskState:
        self._on_inference_start(model, sample)
        output = self._on_inference(model, sample)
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
        return self.services.sandbox(self._sandbox_config)

    @cached_property
    def _sandbox_config(self) -> SandboxConfig:
        return SandboxConfig.parse(self.meta.sandbox_config)

    @property
    def uses_judge(self) -> bool:
        strategy = self.task_config.judge_strategy
        return self.meta.judged if strategy == "auto" else strategy != "rule"

    @cached_property
    def judge(self) -> Judge:
        return Judge(self.task_config, self.services.model)

    def prepare(self, samples: list[Sample]) -> None:
        """Get ready to grade these problems. Raise BenchError here, before any model call."""
        if type(self).match_score is DefaultDataAdapter.match_score and not self.uses_judge:
            metrics.check(self.meta.metric_list)
        if needs := self.sandbox_needs():
            self.sandbox.run(needs)
        if self.uses_judge:
            self.judge.start()

    def grading_threads(self) -> int:
        judges = self.task_config.judge_worker_num if self.uses_judge else 1
        return max(judges, self.sandbox.concurrency if self.sandbox_needs() else 1)

    def grading_settings(self) -> Json:
        """Whatever can change a verdict. Reviews that were made under other values are stale."""
        meta = self.meta
        return {
            "metric_list": meta.metric_list,
            "filters": list(meta.filters.items()),
            "review_timeout": meta.review_timeout,
            "sandbox_config": meta.sandbox_config,
            "extra_params": {name: meta.extra_params[name] for name in meta.grading_params},
            **(judge_settings(self.judge, self.task_config) if self.uses_judge else {}),
        }

    def calculate_metrics(self, task_state: TaskState) -> SampleScore:
        prediction = task_state.output.completion
        extracted = self.filter_prediction(prediction, task_state)
        given = (prediction, extracted, task_state.target, task_state)
        if self.uses_judge and self.task_config.judge_strategy != "llm_recall":
            score = self.llm_match_score(*given)
        else:
            score = self.match_score(*given)
            asked = self.user_args.metric_list
            if asked and score.outcome is not Outcome.ERROR:
                score.value = metrics.measure(asked, extracted, task_state.target, score.value)
            if self.uses_judge:
                score = recall(score, partial(self.llm_match_score, *given))
        score.prediction = score.prediction or prediction
        score.extracted_prediction = score.extracted_prediction or extracted
        metadata = task_state.sample.metadata
        return SampleScore(score, task_state.sample_id, task_state.group_id, metadata)

    def filter_prediction(self, prediction: str, task_state: TaskState) -> str:
        return self.extract_answer(self._filter(without_thinking(prediction)), task_state)

    def extract_answer(self, prediction: str, task_state: TaskState) -> str:
        """The answer within a reply, or "" if there is none."""
        is_whole = task_state.output.stop_reason != "length"
        return metrics.answer_in(self.meta.metric_list, prediction, is_whole=is_whole)

    def match_score(
        self,
        original_prediction: str,
        filtered_prediction: str,
        reference: str | list[str],
        task_state: TaskState,
    ) -> Score:
        given = (self.meta.metric_list, filtered_prediction, reference)
        return Score(metrics.measure(*given), vote=metrics.ballot(*given))

    def llm_match_score(
        self,
        original_prediction: str,
        filtered_prediction: str,
        reference: str | list[str],
        task_state: TaskState,
    ) -> Score:
        """The judge reads the whole reply, less the thinking and what `filters` cut."""
        reply = self._filter(without_thinking(original_prediction))
        rubric = Rubric(self.task_config.judge_model_args)
        return rubric.score(self.judge, reply, reference, task_state)

    # Reporting

    def aggregate_scores(self, sample_scores: list[SampleScore]) -> list[AggScore]:
        """Called for each subset and then for all together, without the attempts that errored."""
        return aggregate(sample_scores, self.task_config.k)

    def generate_report(
        self, scores: list[SubsetResult], model_name: str, output_dir: Path
    ) -> Report:
        report = self._on_generate_report(scores, model_name)
        self._on_generate_report_end(report, output_dir)
        return report

    def _on_generate_report(self, scores: list[SubsetResult], model_name: str) -> Report:
        metric = headline(self.meta.aggregation, list(scores[-1].metrics))
        return Report(self.meta.name, model_name, metric, scores)

    def _on_generate_report_end(self, report: Report, output_dir: Path) -> None:
        pass


def settle(score: Score, output: ModelOutput) -> Score:
    """Fill in the outcome and the vote that an adapter left open."""
    score.value = {name: float(value) for name, value in score.value.items()}
    score.extracted_prediction = str(score.extracted_prediction or "")
    answered = bool(score.extracted_prediction.strip())
    if score.outcome is None:
        if next(iter(score.value.values()), 0.0) >= 1:
            score.outcome = Outcome.CORRECT
        else:
            score.outcome = Outcome.WRONG if answered else Outcome.NO_ANSWER
    if score.outcome is Outcome.NO_ANSWER:
        score.vote = None
    elif score.vote is None:
        score.vote = score.extracted_prediction
    if output.stop_reason == "length" and score.outcome not in (Outcome.CORRECT, Outcome.ERROR):
        score.outcome = Outcome.TRUNCATED
    return score
