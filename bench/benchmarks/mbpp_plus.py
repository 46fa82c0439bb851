from functools import partial
from typing import Any

from bench.benchmarks._evalplus import CREDIT, EvalPlusProblems, EvalPlusScorer, as_text
from bench.benchmarks._mbpp_inputs import restored
from bench.core.benchmark import Benchmark
from bench.core.meta import BenchmarkMeta, DataFile, Tags, github
from bench.core.records import Json
from bench.core.registry import register
from bench.solvers.one_call import generate

PROMPT = """\
Write the Python function that this docstring asks for, under the name that its example uses. \
Reply with the function, and any imports that it needs, in one ```python block.

```python
{question}
```"""

_FILE = "MbppPlus.jsonl.gz"
_VERSION_0_2_0 = "dadf43da556a00f7bacd71cb154f2932757d9144"
_IN_ANY_ORDER = (
    *("common_in_nested_lists", "Diff", "extract_singly", "find_char_long", "find_dissimilar"),
    *("intersection_array", "larg_nnum", "similar_elements"),
)
_ORACLES = {
    **dict.fromkeys(_IN_ANY_ORDER, "same_set"),
    **dict.fromkeys(("check_str", "text_match_three", "text_starta_endb"), "found"),
    "are_equivalent": "anything",
    "digit_distance_nums": "digit_distance",
    "sum_div": "zero_too",
    "surface_Area": "pyramid_area",
}

META = BenchmarkMeta(
    name="mbpp_plus",
    pretty_name="MBPP+",
    description="378 of MBPP's short Python tasks, each checked on about 100 added inputs.",
    credit=CREDIT,
    tags=[Tags.CODING],
    files=[
        DataFile(
            _FILE,
            github("evalplus/mbppplus_release", _VERSION_0_2_0, _FILE),
            "af43697e8791c4c149bdfd6b489d8b5412507551ac20e28a439f650b8225db63",
        )
    ],
    prompt_template=PROMPT,
    completion_template="{question}",
    stop_sequences=['\n"""', "\nassert", "\nif __name__", "\nprint"],
    metric_list=["acc", "base_acc"],
    review_timeout=1,
)


class MbppPlus(EvalPlusProblems):
    def inputs_text(self, inputs: list[Any], record: Json) -> str:
        return as_text([restored(record["task_id"], arguments) for arguments in inputs])


register(
    Benchmark(
        META, dataset=MbppPlus, solver=generate(), scorer=partial(EvalPlusScorer, oracles=_ORACLES)
    )
)
