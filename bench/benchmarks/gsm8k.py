import re

from bench.core.benchmark import Benchmark
from bench.core.dataset import Dataset
from bench.core.meta import BenchmarkMeta, DataFile, Tags, github
from bench.core.records import Json, Sample
from bench.core.registry import register
from bench.reading.numbers import as_number
from bench.scorers.numeric import match_number
from bench.solvers.one_call import generate

PROMPT = """\
Question: {question}

Work it out in steps, and end your reply with a line "ANSWER: X", where X is the number alone."""

_COMMIT = "3101c7d5072418e28b9008a6636bde82a006892c"
_HASHES = {
    "test": "3730d312f6e3440559ace48831e51066acaca737f6eabec99bccb9e4b3c39d14",
    "train": "17f347dc51477c50d4efb83959dbb7c56297aba886e5544ee2aaed3024813465",
}

META = BenchmarkMeta(
    name="gsm8k",
    pretty_name="GSM8K",
    description="1,319 school word problems that take a few steps of arithmetic.",
    credit="Cobbe et al. 2021, OpenAI; MIT licence",
    tags=[Tags.MATH, Tags.REASONING],
    dataset_id="openai/gsm8k@740312add88f781978c0658806c59bc2815b9866",
    modelscope_id="AI-ModelScope/gsm8k",
    files=[
        DataFile(
            f"{split}.jsonl",
            github("openai/grade-school-math", _COMMIT, f"grade_school_math/data/{split}.jsonl"),
            sha256,
            split=split,
        )
        for split, sha256 in _HASHES.items()
    ],
    subset_list=["main"],
    train_split="train",
    few_shot_num=4,
    prompt_template=PROMPT,
    completion_template="Question: {question}\nSolution:",
    stop_sequences=["\nQuestion:"],
)


class GSM8K(Dataset):
    def record_to_sample(self, record: Json) -> Sample:
        steps, _, answer = str(record["answer"]).rpartition("####")
        if as_number(answer) is None:
            raise ValueError(f"the answer {answer.strip()!r:.40} is not a number")
        return Sample(
            input=record["question"],
            target=answer.strip().replace(",", ""),
            metadata={"reasoning": re.sub(r"<<.*?>>", "", steps).strip()},
        )

    def sample_to_fewshot(self, sample: Sample) -> str:
        return f"Question: {sample.input}\nSolution: {self.reference_reply(sample)}"

    def reference_reply(self, sample: Sample) -> str:
        return f"{sample.metadata['reasoning']}\nANSWER: {sample.target}"


register(Benchmark(META, dataset=GSM8K, solver=generate(), scorer=match_number()))
