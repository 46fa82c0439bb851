import re

from bench.benchmarks._multiple_choice import choice_benchmark
from bench.core.meta import BenchmarkMeta, DataFile, Tags
from bench.core.records import Json, Sample
from bench.core.registry import register
from bench.datasets.choices import ChoiceDataset

META = BenchmarkMeta(
    name="hellaswag",
    pretty_name="HellaSwag",
    description="10,042 everyday scenes, each with four ways to go on.",
    credit="Zellers et al. 2019; MIT licence",
    tags=[Tags.COMMONSENSE, Tags.MULTIPLE_CHOICE],
    dataset_id="Rowan/hellaswag@218ec52e09a7e7462a5400043bb9a69a41d06b76",
    modelscope_id="evalscope/hellaswag",
    files=[
        DataFile("hellaswag_val.jsonl", split="validation"),
        DataFile("hellaswag_train.jsonl", split="train"),
    ],
    eval_split="validation",
    train_split="train",
    stop_sequences=["\nQuestion:"],
)


class HellaSwag(ChoiceDataset):
    likelihood_template = "{question}"

    def record_to_sample(self, record: Json) -> Sample:
        target = "ABCD"[int(record["label"])]
        if self.by_likelihood:
            scene = f"{record['activity_label']}: {record['ctx_a']} {record['ctx_b'].capitalize()}"
            return Sample(_as_published(scene), target, list(map(_as_published, record["endings"])))
        scene = _without_markup(f"{record['activity_label']}: {record['ctx']}")
        return Sample(
            input=f"How does this most likely go on?\n{scene}",
            target=target,
            choices=[_without_markup(ending) for ending in record["endings"]],
        )


def _without_markup(text: str) -> str:
    """Scenes from wikiHow mark their parts with [header], [title], [step] and [substeps]."""
    text = re.sub(r"(?<=\w) \[title\]", ".", text)
    return " ".join(re.sub(r"\[(?:header|title|step|substeps)\]", " ", text).split())


def _as_published(text: str) -> str:
    """The form behind the published log-probability scores, down to its stray spaces."""
    sentences = ". ".join(text.strip().split(" [title]"))
    return re.sub(r"\[[^]\n]*\]", "", sentences).replace("  ", " ")


register(choice_benchmark(META, HellaSwag))
