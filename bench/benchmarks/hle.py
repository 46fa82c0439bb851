import re
from dataclasses import replace

from bench.core.benchmark import Benchmark
from bench.core.dataset import Dataset
from bench.core.errors import InputError
from bench.core.meta import BenchmarkMeta, Tags
from bench.core.records import ChatMessage, Json, Sample
from bench.core.registry import register
from bench.scorers.text import match_text
from bench.solvers.one_call import generate

PROMPT = """\
{question}

Explain your reasoning, and end with a line "Answer: X". X is your final answer in as few words \
as will do or, if there are lettered choices, the letter alone."""

_STATED = re.compile(r"(?im)^(?:[*#]|[^\S\n])*+(?:final |exact )?answer[ *]*:[\s*]*(.+)")

META = BenchmarkMeta(
    name="hle",
    pretty_name="Humanity's Last Exam",
    description="2,500 expert-level questions, some with an image, graded by a judge.",
    credit="Phan et al. 2025, Center for AI Safety and Scale AI; MIT licence",
    tags=[Tags.KNOWLEDGE, Tags.MULTI_MODAL, Tags.QA, Tags.REASONING],
    dataset_id="cais/hle",
    subset_list=[
        *("Biology/Medicine", "Chemistry", "Computer Science/AI", "Engineering"),
        *("Humanities/Social Science", "Math", "Physics", "Other"),
    ],
    prompt_template=PROMPT,
    judged=True,
    extra_params={"include_multi_modal": True},
)


class HumanitysLastExam(Dataset):
    reformat_subset = True

    def record_to_sample(self, record: Json) -> Sample:
        image = record.get("image") or ""
        if image and not image.startswith(("data:image/", "https://", "http://")):
            raise ValueError("image must be a data URL or a web address")
        return Sample(
            input=record["question"],
            target=record["answer"],
            subset_key=record.get("category") or "Other",
            metadata={"image": image} if image else {},
        )

    def sample_filter(self, sample: Sample) -> bool:
        return self.meta.extra_params["include_multi_modal"] or "image" not in sample.metadata

    def process_sample_input(self, sample: Sample, subset: str) -> list[ChatMessage]:
        *opening, question = super().process_sample_input(sample, subset)
        # It moves into the prompt, so that a run stores it once.
        if not (image := sample.metadata.pop("image", None)):
            return [*opening, question]
        if not self.context.chat:
            raise InputError(
                "A base model cannot be shown the images of hle. "
                "Add --dataset-args hle.extra_params.include_multi_modal=false"
            )
        text = {"type": "text", "text": question.text}
        picture = {"type": "image_url", "image_url": {"url": image}}
        return [*opening, replace(question, content=[text, picture])]

    def load_fewshot_subset(self, subset: str) -> list[Sample]:
        return [s for s in super().load_fewshot_subset(subset) if "image" not in s.metadata]

    def reference_reply(self, sample: Sample) -> str:
        return f"Answer: {' '.join(str(sample.target).split())}"


def _stated_answer(text: str) -> str:
    stated = _STATED.findall(text)
    return str(stated[-1]).strip("* \r") if stated else text.strip()


register(
    Benchmark(META, dataset=HumanitysLastExam, solver=generate(), scorer=match_text(_stated_answer))
)
