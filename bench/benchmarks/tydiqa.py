import re
from collections.abc import Iterator

from bench.core.benchmark import Benchmark
from bench.core.dataset import Dataset
from bench.core.meta import DEFAULT_SUBSET, BenchmarkMeta, DataFile, Tags
from bench.core.records import Json, Sample, Score, TaskState
from bench.core.registry import register
from bench.core.rows import Row
from bench.scorers.matchers import normalised
from bench.scorers.overlap import rouge_n
from bench.scorers.text import TextScorer
from bench.solvers.one_call import generate

PROMPT = """\
{question}

Reply with only the shortest words of the passage that answer the question, copied exactly."""

_FILE = "tydiqa-goldp-v1.1-dev.json"
_LANGUAGES = "arabic bengali english finnish indonesian korean russian swahili telugu"

META = BenchmarkMeta(
    name="tydiqa",
    pretty_name="TyDi QA (gold passage)",
    description="5,077 questions in nine languages, answered by words of a given passage.",
    credit="Clark et al. 2020, Google; Apache-2.0",
    tags=[Tags.QA, Tags.MULTI_LINGUAL],
    files=[DataFile(_FILE, f"https://storage.googleapis.com/tydiqa/v1.1/{_FILE}")],
    subset_list=_LANGUAGES.split(),
    eval_split="dev",
    prompt_template=PROMPT,
    completion_template="{question}\nAnswer:",
    stop_sequences=["\nPassage:", "\nQuestion:"],
    metric_list=["exact_match", "f1"],
)


class TyDiQA(Dataset):
    def load_records(self, subset: str, split: str) -> Iterator[Json]:
        """The file nests questions in paragraphs, and those in articles of every language."""
        for article in self.context.data.rows(self.meta, subset, split):
            for paragraph in article.get("paragraphs") or [{"qas": [article]}]:
                for question in paragraph.get("qas", ()):
                    row = Row({**paragraph, **question}).at(article.place)
                    language = row.text("id").partition("-")[0]
                    if subset in (language, DEFAULT_SUBSET) or language not in _LANGUAGES.split():
                        yield row

    def record_to_sample(self, record: Json) -> Sample:
        answers = record["answers"]
        texts = answers["text"] if isinstance(answers, dict) else [a["text"] for a in answers]
        prompt = f"Passage: {record['context']}\nQuestion: {record['question']}"
        return Sample(prompt, list(dict.fromkeys(texts)))


class SpanScorer(TextScorer):
    def extract(self, text: str, state: TaskState) -> str:
        answer = re.split(r"(?im)^[^\w\n]*+answer\W*?[:：][* ]*", text)[-1].strip()
        return answer if self.context.chat else answer.partition("\n")[0]

    def compare(self, answer: str, state: TaskState) -> Score:
        # SQuAD's rule, which the published scores use for every language.
        ours, *golds = (normalised(text).split() for text in (answer, *state.target))
        is_exact = bool(answer) and ours in golds
        f1 = max(float(is_exact), *(rouge_n(ours, gold, 1).f for gold in golds))
        return Score({"exact_match": float(is_exact), "f1": f1}, vote=" ".join(ours))


register(Benchmark(META, dataset=TyDiQA, solver=generate(), scorer=SpanScorer))
