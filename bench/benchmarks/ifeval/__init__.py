from collections import defaultdict
from math import sqrt
from statistics import fmean

from bench.benchmarks.ifeval.instructions import check_arguments, follows, loose_readings
from bench.core.benchmark import Benchmark
from bench.core.meta import BenchmarkMeta, DataFile, Tags
from bench.core.records import AggScore, Json, Sample, SampleScore, Score, TaskState
from bench.core.registry import register
from bench.core.scorer import Aggregator
from bench.scorers.text import TextScorer
from bench.solvers.one_call import generate
from bench.stats.aggregation import aggregate

META = BenchmarkMeta(
    name="ifeval",
    pretty_name="IFEval",
    description="541 prompts with instructions that a program can check, of 25 types.",
    credit="Zhou et al. 2023, Google; Apache-2.0",
    tags=[Tags.INSTRUCTION_FOLLOWING],
    dataset_id="google/IFEval@966cd89545d6b6acfd7638bc708b98261ca58e84",
    modelscope_id="opencompass/ifeval",
    files=[DataFile("input_data.jsonl")],
    eval_split="train",  # What the hubs call their only split.
    metric_list=[
        *("prompt_level_strict", "inst_level_strict"),
        *("prompt_level_loose", "inst_level_loose"),
    ],
)


def to_sample(record: Json) -> Sample:
    instructions = [
        # Tables give each instruction every argument, and leave the others' empty.
        {"id": name, "arguments": {k: v for k, v in arguments.items() if v is not None}}
        for name, arguments in zip(record["instruction_id_list"], record["kwargs"], strict=True)
    ]
    if not instructions:
        raise ValueError("it has no instructions")
    for instruction in instructions:
        check_arguments(instruction["id"], instruction["arguments"])
    return Sample(record["prompt"], metadata={"instructions": instructions})


class InstructionScorer(TextScorer):
    partial_metric = "inst_level_strict"

    def extract(self, text: str, state: TaskState) -> str:
        return text.strip()

    def compare(self, answer: str, state: TaskState) -> Score:
        asked = [(i["id"], i["arguments"]) for i in state.sample.metadata["instructions"]]
        readings = loose_readings(answer)
        strict = [follows(answer, *instruction) for instruction in asked]
        loose = [
            is_followed or any(follows(reading, *instruction) for reading in readings)
            for is_followed, instruction in zip(strict, asked, strict=True)
        ]
        missed = [name for (name, _), is_kept in zip(asked, strict, strict=True) if not is_kept]
        return Score(
            value={
                "prompt_level_strict": all(strict),
                "inst_level_strict": fmean(strict),
                "prompt_level_loose": all(loose),
                "inst_level_loose": fmean(loose),
            },
            metadata={"strict": strict, "loose": loose},
            explanation=f"not followed: {', '.join(missed)}" if missed else "",
        )

    def aggregator(self) -> Aggregator:
        return self._aggregate

    def _aggregate(self, sample_scores: list[SampleScore]) -> list[AggScore]:
        """By instruction, a prompt counts as often as it has instructions."""
        aggregated = aggregate(sample_scores, self.context.run.k)
        for metric in (m for m in aggregated if m.metric.startswith("inst_level_")):
            shares, sizes = defaultdict(list), {}
            for item in (s for s in sample_scores if metric.metric in s.score.value):
                shares[item.group_id].append(item.score.value[metric.metric])
                sizes[item.group_id] = len(item.score.metadata["strict"])
            _weigh(metric, [fmean(repeats) for repeats in shares.values()], list(sizes.values()))
        return aggregated


def _weigh(metric: AggScore, shares: list[float], sizes: list[int]) -> None:
    """Move the mean over prompts to the weighted one, and widen its interval by Kish's factor."""
    value = fmean(shares, sizes)
    factor = sqrt(len(sizes) * sum(size**2 for size in sizes)) / sum(sizes)
    if metric.low is not None and metric.high is not None:
        metric.low = max(0.0, value - factor * (metric.value - metric.low))
        metric.high = min(1.0, value + factor * (metric.high - metric.value))
    metric.value = value


register(Benchmark(META, to_sample=to_sample, solver=generate(), scorer=InstructionScorer))
