"""human-eval's own evaluator, which HumanEval timings are held against."""

import json
import sys
from pathlib import Path

from perf._timing import timed

_EVALUATE = """
from human_eval.evaluation import evaluate_functional_correctness
evaluate_functional_correctness("samples.jsonl", [1], n_workers=2)
"""


def evaluate(folder: Path) -> tuple[float, list[str]]:
    """Its seconds for `samples.jsonl`, and its result for each row, such as `passed`."""
    seconds = timed(sys.executable, "-c", _EVALUATE, cwd=folder).seconds
    with (folder / "samples.jsonl_results.jsonl").open() as results:
        return seconds, [json.loads(line)["result"] for line in results]
