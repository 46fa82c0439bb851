from bench.benchmarks._maths import COMPLETION, PROMPT, STOPS, MathsProblems
from bench.core.benchmark import Benchmark
from bench.core.meta import BenchmarkMeta, DataFile, Tags
from bench.core.records import Json, Sample
from bench.core.registry import register
from bench.scorers.maths import CPU_SECONDS
from bench.scorers.numeric import match_maths
from bench.solvers.one_call import generate

_SHA256 = "35dc41080a3680858b27fa7e0533d2d547825316fc5dafe5d316f4ccc5a06132"

META = BenchmarkMeta(
    name="math_500",
    pretty_name="MATH-500",
    description="500 competition problems at five levels, with answers in LaTeX.",
    credit="Hendrycks et al. 2021, as sampled by Lightman et al. 2023; MIT licence",
    tags=[Tags.MATH, Tags.REASONING],
    dataset_id="HuggingFaceH4/MATH-500@6e4ed1a2a79af7d8630a6b768ec859cb5af4d3be",
    modelscope_id="AI-ModelScope/MATH-500",
    files=[DataFile("test.jsonl", sha256=_SHA256)],
    subset_list=[f"Level {level}" for level in range(1, 6)],
    prompt_template=PROMPT,
    completion_template=COMPLETION,
    stop_sequences=STOPS,
    review_timeout=CPU_SECONDS,
)


class Math500(MathsProblems):
    reformat_subset = True

    def record_to_sample(self, record: Json) -> Sample:
        sample = super().record_to_sample(record)
        if level := record.get("level"):
            sample.subset_key = f"Level {str(level).removeprefix('Level ')}"
        return sample


register(Benchmark(META, dataset=Math500, solver=generate(), scorer=match_maths()))
