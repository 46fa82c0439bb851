from string import ascii_uppercase

from bench.benchmarks._multiple_choice import choice_benchmark
from bench.core.meta import BenchmarkMeta, DataFile, Tags
from bench.core.records import Json, Sample
from bench.core.registry import register
from bench.datasets.choices import ChoiceDataset

_SUBSETS = ["ARC-Easy", "ARC-Challenge"]

META = BenchmarkMeta(
    name="arc",
    pretty_name="ARC",
    description="3,548 school science questions, in an easy set and a challenge set.",
    credit="Clark et al. 2018, Allen Institute for AI; CC BY-SA 4.0",
    tags=[Tags.REASONING, Tags.MULTIPLE_CHOICE],
    dataset_id="allenai/ai2_arc@210d026faf9955653af8916fad021475a3f00453",
    files=[
        DataFile(f"{subset}-{name}.jsonl", subset=subset, split=split)
        for subset in _SUBSETS
        for split, name in (("test", "Test"), ("validation", "Dev"))
    ],
    subset_list=_SUBSETS,
    train_split="validation",
    stop_sequences=["\nQuestion:"],
)


class ARC(ChoiceDataset):
    likelihood_template = "Question: {question}\nAnswer:"

    def record_to_sample(self, record: Json) -> Sample:
        question = record["question"]
        if isinstance(question, dict):  # The authors' layout, rather than the hub's.
            labels, choices = ([c[key] for c in question["choices"]] for key in ("label", "text"))
            question = question["stem"]
        else:
            labels, choices = record["choices"]["label"], record["choices"]["text"]
        # Some problems label their choices 1 to 4.
        position = list(map(str, labels)).index(str(record["answerKey"]))
        return Sample(question, ascii_uppercase[position], choices)


register(choice_benchmark(META, ARC))
