from functools import partial

from bench.benchmarks import humaneval
from bench.benchmarks._evalplus import CREDIT, EvalPlusProblems, EvalPlusScorer
from bench.core.benchmark import Benchmark
from bench.core.meta import BenchmarkMeta, DataFile, Tags, github
from bench.core.registry import register
from bench.solvers.one_call import generate

_FILE = "HumanEvalPlus.jsonl.gz"
_VERSION_0_1_10 = "200defce9e3429d28ca215b6dd061c0f7f31c18b"

META = BenchmarkMeta(
    name="humaneval_plus",
    pretty_name="HumanEval+",
    description="HumanEval's 164 functions, each checked on hundreds of added inputs.",
    credit=CREDIT,
    tags=[Tags.CODING],
    files=[
        DataFile(
            _FILE,
            github("evalplus/humanevalplus_release", _VERSION_0_1_10, _FILE),
            "272720b90ac375502c8ed23cd791c2a93dfb22a911641a494da74a426c09f101",
        )
    ],
    prompt_template=humaneval.META.prompt_template,
    completion_template="{question}",
    stop_sequences=humaneval.META.stop_sequences,
    metric_list=["acc", "base_acc"],
    review_timeout=1,
)


_SCORER = partial(EvalPlusScorer, oracles={"find_zero": "root"})


register(Benchmark(META, dataset=EvalPlusProblems, solver=generate(), scorer=_SCORER))
