import re

from bench.benchmarks._multiple_choice import choice_benchmark
from bench.core.meta import BenchmarkMeta, Tags
from bench.core.records import Json, Sample
from bench.core.registry import register
from bench.datasets.choices import ChoiceDataset

PROMPT = """\
Question: {question}
{choices}

Reason it through, and end your reply with a line "ANSWER: X", where X is one of {letters}."""

META = BenchmarkMeta(
    name="mmlu_pro",
    pretty_name="MMLU-Pro",
    description="12,032 harder exam questions with up to ten choices, in 14 fields.",
    credit="Wang et al. 2024, TIGER-Lab; MIT licence",
    tags=[Tags.KNOWLEDGE, Tags.MULTIPLE_CHOICE, Tags.REASONING],
    dataset_id="TIGER-Lab/MMLU-Pro@527feea0afed1de15a8c115abf7be4c912123315",
    subset_list=[
        *("biology", "business", "chemistry", "computer science", "economics", "engineering"),
        *("health", "history", "law", "math", "other", "philosophy", "physics", "psychology"),
    ],
    train_split="validation",
    few_shot_num=5,
    prompt_template=PROMPT,
    completion_template="Question: {question}\n{choices}\nSolution:",
    stop_sequences=["\nQuestion:"],
)


class MMLUPro(ChoiceDataset):
    reformat_subset = True

    def record_to_sample(self, record: Json) -> Sample:
        choices = list(record["options"])
        while choices[-1] == "N/A":  # Some copies pad the list to ten.
            choices.pop()
        reasoning = (record.get("cot_content") or "").removeprefix("A: ")
        return Sample(
            input=record["question"],
            target=record["answer"],
            choices=choices,
            subset_key=record["category"].lower(),
            metadata={"reasoning": reasoning} if reasoning else {},
        )

    def sample_to_fewshot(self, sample: Sample) -> str:
        steps = re.sub(r"\s*The answer is \(.\)\.?\s*$", "", sample.metadata.get("reasoning", ""))
        choices = self.prompt_values(sample)["choices"]
        return f"Question: {sample.input}\n{choices}\nSolution: {steps}\nANSWER: {sample.target}"


register(choice_benchmark(META, MMLUPro))
