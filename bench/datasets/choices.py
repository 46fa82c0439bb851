"""Problems whose answer is one of their choices, to be written or found likeliest."""

import re
from dataclasses import replace
from functools import cached_property
from string import ascii_uppercase

from bench.core.dataset import Dataset
from bench.core.errors import InputError
from bench.core.meta import BenchmarkMeta
from bench.core.prompts import fill, gold_positions, letters_of
from bench.core.records import ChatMessage, Sample, as_messages
from bench.core.subsets import DatasetDict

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


class ChoiceDataset(Dataset):
    """Give each Sample its `choices`, and as `target` the right letter or letters."""

    multiple_correct = False
    """Whether an answer is a set of letters, which is right only if it is the whole set."""
    likelihood_template = "Question: {question}\n{choices}\nAnswer:"
    """The context for `logprobs`. With `{choices}` their letters are scored, else their texts."""

    @cached_property
    def by_likelihood(self) -> bool:
        return self.meta.sampling_method == "logprobs"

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
            return for_chat if self._is_for_chat else _FOR_BASE_MODELS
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
            return self.likelihood_continuations(sample)[gold_positions(sample)[0]]
        return f"ANSWER: {','.join(letters_of(sample.target))}"

    # By log-probability

    @property
    def _context_template(self) -> str:
        return self.user_args.prompt_template or self.likelihood_template

    def likelihood_continuations(self, sample: Sample) -> list[str]:
        choices = sample.choices or []
        is_lettered = "{choices}" in self._context_template
        return [
            f" {text}" for text in (ascii_uppercase[: len(choices)] if is_lettered else choices)
        ]

    def _likelihood_prompt(self, sample: Sample) -> str:
        return fill(self._context_template, fewshot="", **self.prompt_values(sample)).rstrip(" ")

    def process_sample_input(self, sample: Sample, subset: str) -> list[ChatMessage]:
        if self.by_likelihood and isinstance(sample.input, str):
            examples = self.few_shot_examples(sample, subset) if self.meta.few_shot_num else []
            shown = [
                self._likelihood_prompt(example) + self.reference_reply(example)
                for example in examples
            ]
            sample = replace(
                sample, input=as_messages("\n\n".join([*shown, self._likelihood_prompt(sample)]))
            )
        return super().process_sample_input(sample, subset)

    @property
    def likelihood_baseline(self) -> str:
        """The prompt without its question, such as `Answer:`, for `acc_pmi`."""
        return re.split(r"\{\w+\}", self._context_template)[-1].strip()
