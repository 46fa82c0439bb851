"""What the benchmarks whose answers are LaTeX have in common."""

from bench.core.dataset import Dataset
from bench.core.records import Json, Sample
from bench.core.rows import as_text

PROMPT = """\
Problem: {question}

Work it out in steps, and put your final answer in \\boxed{}."""
COMPLETION = "Problem: {question}\nSolution:"
STOPS = ["\nProblem:"]


class MathsProblems(Dataset):
    def record_to_sample(self, record: Json) -> Sample:
        return Sample(
            input=record.get("question") or record["problem"],
            target=as_text(record["answer"]).strip(),
            metadata={"solution": record.get("solution") or ""},
        )

    def sample_to_fewshot(self, sample: Sample) -> str:
        return f"Problem: {sample.input}\nSolution: {self.reference_reply(sample)}"

    def reference_reply(self, sample: Sample) -> str:
        solution = sample.metadata["solution"]
        return f"{solution}\n\nThe final answer is $\\boxed{{{sample.target}}}$.".lstrip()
