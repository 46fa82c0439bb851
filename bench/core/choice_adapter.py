"""The base class of benchmarks whose answer is one of their choices, written or likeliest."""

import re
from dataclasses import replace
from string import ascii_uppercase
from typing import Any

from bench.core import by_likelihood
from bench.core.adapter import DefaultDataAdapter
from bench.core.dataset import DatasetDict
from bench.core.errors import InputError
from bench.core.meta import BenchmarkMeta
from bench.core.model import AttemptModel
from bench.core.prompts import fill, letters_of
from bench.core.records import (
    ChatMessage,
    ModelOutput,
    Sample,
    SampleScore,
    Score,
    TaskState,
    as_messages,
)
from bench.reading.choices import extract_choice
from bench.stats import likelihoods

ONE_ANSWER = """\
Question: {question}

{choices}

Which one choice is right? End your reply with a line "ANSWER: X", where X is one of {letters}."""

SEVERAL_ANSWERS = """\
Question: {question}

{choices}

One or more of these choices are right. End your reply with a line "ANSWER: X", where X lists \
every right letter among {letters}, with commas between them."""

_FOR_BASE_MODELS = "Question: {question}\n{choices}\nANSWER:"


class MultiChoiceAdapter(DefaultDataAdapter):
    """Give each Sample its `choices`, and as `target` the right letter or letters."""

    multiple_correct = False
    """Whether an answer is a set of letters, which is right only if it is the whole set."""
    sampling_methods = ("generative", "logprobs")
    own_metrics = likelihoods.METRICS
    likelihood_template = "Question: {question}\n{choices}\nAnswer:"
    """The context for `logprobs`. With `{choices}` their letters are scored, else their texts."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.by_likelihood = self.meta.sampling_method == "logprobs"
        asked = self.user_args.metric_list
        for name in asked or ():
            if name != "acc" and (name in likelihoods.METRICS) != self.by_likelihood:
                method = "generative" if self.by_likelihood else "logprobs"
                raise InputError(f"The metric {name} needs sampling_method={method}. Set that.")
        if self.by_likelihood:
            by_likelihood.refuse_text_grading(self)
            names = [name for name in self.meta.metric_list if name in likelihoods.METRICS]
            if not asked and names in ([], ["acc"]):
                names = [name for name in likelihoods.METRICS if name != likelihoods.PMI]
            self.meta = replace(self.meta, needs_likelihoods=True, metric_list=[*names])

    def load_dataset(self) -> DatasetDict:
        dataset = super().load_dataset()
        for samples in dataset.values():
            for sample in samples:
                self._check(sample)
        return dataset

    def _check(self, sample: Sample) -> None:
        gold, count = letters_of(sample.target), len(sample.choices or ())
        problem = f"{self.meta.name}: problem {sample.id}"
        if not 2 <= count <= len(ascii_uppercase):
            raise InputError(f"{problem} has {count} choices. Give it from 2 to 26.")
        if not gold or not set(gold) <= set(ascii_uppercase[:count]):
            raise InputError(
                f"{problem} has the answer {sample.target!r}. "
                f"Make it a letter from A to {ascii_uppercase[count - 1]}."
            )
        if len(gold) > 1 and not self.multiple_correct:
            raise InputError(f"{problem} has several right answers. Set multiple_correct to true.")

    @property
    def prompt_template(self) -> str:
        template = super().prompt_template
        if template == BenchmarkMeta.prompt_template and not self.user_args.prompt_template:
            for_chat = SEVERAL_ANSWERS if self.multiple_correct else ONE_ANSWER
            return for_chat if self.services.chat else _FOR_BASE_MODELS
        if "{choices}" in template:
            return template
        return re.sub(r"\{(?:question|query)\}", r"\g<0>\n{choices}", template, count=1)

    def prompt_values(self, sample: Sample) -> dict[str, str]:
        lettered = dict(zip(ascii_uppercase, sample.choices or (), strict=False))
        return {
            **super().prompt_values(sample),
            "choices": "\n".join(f"{letter}) {choice}" for letter, choice in lettered.items()),
            "letters": ",".join(lettered),
        }

    def sample_to_fewshot(self, sample: Sample) -> str:
        choices = self.prompt_values(sample)["choices"]
        return f"Question: {sample.input}\n{choices}\n{self.reference_reply(sample)}"

    def reference_reply(self, sample: Sample) -> str:
        if self.by_likelihood:
            return self._continuations(sample)[_golds(sample)[0]]
        return f"ANSWER: {','.join(letters_of(sample.target))}"

    def extract_answer(self, prediction: str, task_state: TaskState) -> str:
        choices = [str(choice) for choice in task_state.sample.choices or ()]
        return extract_choice(prediction, choices, multiple=self.multiple_correct)

    def match_score(
        self,
        original_prediction: str,
        filtered_prediction: str,
        reference: str | list[str],
        task_state: TaskState,
    ) -> Score:
        chosen, gold = letters_of(filtered_prediction), letters_of(reference)
        return super().match_score(original_prediction, chosen, gold, task_state)

    # By log-probability

    @property
    def _context_template(self) -> str:
        return self.user_args.prompt_template or self.likelihood_template

    def _continuations(self, sample: Sample) -> list[str]:
        choices = sample.choices or []
        is_lettered = "{choices}" in self._context_template
        return [
            f" {text}" for text in (ascii_uppercase[: len(choices)] if is_lettered else choices)
        ]

    def _context(self, sample: Sample) -> str:
        return fill(self._context_template, fewshot="", **self.prompt_values(sample)).rstrip(" ")

    def process_sample_input(self, sample: Sample, subset: str) -> list[ChatMessage]:
        if self.by_likelihood and isinstance(sample.input, str):
            examples = self.few_shot_examples(sample, subset) if self.meta.few_shot_num else []
            shown = [self._context(example) + self.reference_reply(example) for example in examples]
            sample = replace(
                sample, input=as_messages("\n\n".join([*shown, self._context(sample)]))
            )
        return super().process_sample_input(sample, subset)

    def _on_inference(self, model: AttemptModel, sample: Sample) -> ModelOutput:
        if not self.by_likelihood:
            return super()._on_inference(model, sample)
        unconditioned = None
        if likelihoods.PMI in self.meta.metric_list:  # What follows the question: `Answer:`.
            unconditioned = re.split(r"\{\w+\}", self._context_template)[-1].strip()
        return by_likelihood.ask(model, sample.input, self._continuations(sample), unconditioned)

    def calculate_metrics(self, task_state: TaskState) -> SampleScore:
        if not self.by_likelihood:
            return super().calculate_metrics(task_state)
        sample, names = task_state.sample, list(map(str, self.meta.metric_list))
        score = by_likelihood.grade(
            task_state.output, self._continuations(sample), _golds(sample), names, ascii_uppercase
        )
        return SampleScore(score, task_state.sample_id, task_state.group_id, sample.metadata)


def _golds(sample: Sample) -> list[int]:
    return [ascii_uppercase.index(letter) for letter in letters_of(sample.target)]
