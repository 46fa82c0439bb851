"""What the benchmarks whose answers are LaTeX have in common."""

from bench.core.adapter import DefaultDataAdapter
from bench.core.dataset import as_text
from bench.core.records import Json, Sample, Score, TaskState
from bench.reading.numbers import extract_expression
from bench.scorers.maths import CPU_SECONDS, compare

PROMPT = """\
Problem: {question}

Work it out in steps, and put your final answer in \\boxed{}."""
COMPLETION = "Problem: {question}\nSolution:"
STOPS = ["\nProblem:"]


class MathsAdapter(DefaultDataAdapter):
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

    def extract_answer(self, prediction: str, task_state: TaskState) -> str:
        return extract_expression(prediction)

    def match_score(
        self,
        original_prediction: str,
        filtered_prediction: str,
        reference: str | list[str],
        task_state: TaskState,
    ) -> Score:
        seconds = self.meta.review_timeout or CPU_SECONDS
        is_equal, canonical, why = compare(filtered_prediction, str(reference), seconds)
        return Score({"acc": float(is_equal)}, vote=canonical, explanation=why)
