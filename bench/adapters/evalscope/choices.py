"""`MultiChoiceAdapter`: the hooks of a benchmark whose answer is one of its choices."""

from dataclasses import replace
from string import ascii_uppercase
from typing import Any

from bench.adapters.evalscope.adapter import DefaultDataAdapter
from bench.core.model import AttemptModel
from bench.core.prompts import gold_positions, letters_of
from bench.core.records import ModelOutput, Sample, SampleScore, Score, TaskState
from bench.datasets.choices import ChoiceDataset
from bench.scorers.likelihoods import check_choice_settings, choice_metrics, grade_choices
from bench.scorers.text import chosen_letters
from bench.solvers.likelihoods import likeliest
from bench.stats.likelihoods import METRICS, PMI


class MultiChoiceAdapter(ChoiceDataset, DefaultDataAdapter):
    """Give each Sample its `choices`, and as `target` the right letter or letters."""

    sampling_methods = ("generative", "logprobs")
    own_metrics = METRICS

    # Loading and prompting are a ChoiceDataset's.

    multiple_correct = ChoiceDataset.multiple_correct
    likelihood_template = ChoiceDataset.likelihood_template
    load_dataset = ChoiceDataset.load_dataset
    prompt_template = ChoiceDataset.prompt_template
    prompt_values = ChoiceDataset.prompt_values
    process_sample_input = ChoiceDataset.process_sample_input
    sample_to_fewshot = ChoiceDataset.sample_to_fewshot
    reference_reply = ChoiceDataset.reference_reply

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        context = self.services.context
        check_choice_settings(context)
        if self.by_likelihood:
            names = choice_metrics(context)
            self.meta = replace(self.meta, needs_likelihoods=True, metric_list=[*names])

    def _on_inference(self, model: AttemptModel, sample: Sample) -> ModelOutput:
        if not self.by_likelihood:
            return super()._on_inference(model, sample)
        unconditioned = self.likelihood_baseline if PMI in self.meta.metric_list else None
        return likeliest(model, sample.input, self.likelihood_continuations(sample), unconditioned)

    def calculate_metrics(self, task_state: TaskState) -> SampleScore:
        if not self.by_likelihood:
            return super().calculate_metrics(task_state)
        sample, names = task_state.sample, list(map(str, self.meta.metric_list))
        texts, golds = self.likelihood_continuations(sample), gold_positions(sample)
        score = grade_choices(task_state.output, texts, golds, names, ascii_uppercase)
        return SampleScore(score, task_state.sample_id, task_state.group_id, sample.metadata)

    def extract_answer(self, prediction: str, task_state: TaskState) -> str:
        return chosen_letters(prediction, task_state.sample, multiple=self.multiple_correct)

    def match_score(
        self,
        original_prediction: str,
        filtered_prediction: str,
        reference: str | list[str],
        task_state: TaskState,
    ) -> Score:
        chosen, gold = letters_of(filtered_prediction), letters_of(reference)
        return super().match_score(original_prediction, chosen, gold, task_state)
