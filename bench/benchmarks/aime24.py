from bench.benchmarks._maths import COMPLETION, PROMPT, STOPS, MathsProblems
from bench.core.benchmark import Benchmark
from bench.core.meta import BenchmarkMeta, DataFile, Tags
from bench.core.registry import register
from bench.scorers.maths import CPU_SECONDS
from bench.scorers.numeric import match_maths
from bench.solvers.one_call import generate

META = BenchmarkMeta(
    name="aime24",
    pretty_name="AIME 2024",
    description="The 30 problems of the 2024 American Invitational Mathematics Examination.",
    credit="Mathematical Association of America; collected by Maxwell Jia",
    tags=[Tags.MATH, Tags.REASONING],
    dataset_id="Maxwell-Jia/AIME_2024@8d88b2876a82a080e2f172cc9b25d0d9d2cb4792",
    modelscope_id="HuggingFaceH4/aime_2024",
    files=[DataFile("test.jsonl")],
    eval_split="train",  # What the hubs call their only split.
    prompt_template=PROMPT,
    completion_template=COMPLETION,
    stop_sequences=STOPS,
    review_timeout=CPU_SECONDS,
)


register(Benchmark(META, dataset=MathsProblems, solver=generate(), scorer=match_maths()))
