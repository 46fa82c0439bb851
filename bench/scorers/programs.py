"""The base of scorers whose answers are programs, which run in the warm pool."""

from collections.abc import Sequence

from bench.core.context import Context
from bench.core.once import Once
from bench.core.records import Outcome, Sample, Score, TaskState
from bench.core.sandbox import Job, Probe, Verdict
from bench.reading.blocks import fenced
from bench.reading.code import extract_python
from bench.reading.demonstrations import without_demonstration
from bench.reading.digest import source_digest
from bench.scorers.text import TextScorer

# A problem's attempts are graded one after another, so only recent verdicts are asked for again.
_VERDICTS_KEPT = 2000
# While copies of a slow program wait for its verdict, others must still reach the sandboxes.
_MOST_WAITING_COPIES = 200
NO_CODE = Verdict(Outcome.NO_ANSWER, "no code")


class ProgramScorer(TextScorer):
    """Implement `extract` to choose the code, and `job` to say how it is tested."""

    version = "3"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._verdicts: Once[tuple[Sample, Verdict]] = Once(_VERDICTS_KEPT)

    @property
    def runs_programs(self) -> bool:
        return True

    @property
    def cpu_seconds(self) -> float:
        return self.context.meta.review_timeout or Job.cpu_seconds

    def visible(self, reply: str) -> str:
        return super().visible(reply.removeprefix("\ufeff"))  # As a file's text may start.

    def job(self, code: str, sample: Sample) -> Job:
        raise NotImplementedError(f"{type(self).__name__} must implement job")

    def empty_reply(self, sample: Sample) -> str:
        """A program that runs and does nothing, which the tests must fail."""
        name = sample.metadata.get("entry_point")
        return fenced(f"def {name}(*args, **keywords):\n    pass" if name else "pass")

    def prepare(self, samples: list[Sample]) -> None:
        self.probe(samples)
        super().prepare(samples)

    def probe(self, samples: list[Sample]) -> None:
        """Raise BenchError unless the sandboxes of these problems work, and have what they need."""
        self.context.sandbox(samples[0]).run(Probe())

    def concurrency(self, repeats: int) -> int:
        pools = [pool.concurrency for pool in self.context.sandboxes]
        return max([super().concurrency(repeats), *pools]) + min(repeats - 1, _MOST_WAITING_COPIES)

    def run(self, code: str, sample: Sample) -> Verdict:
        return self.context.sandbox(sample).run(self.job(code, sample))

    def compare(self, answer: str, state: TaskState) -> Score:
        return score_of(self.verdict(answer, state.sample), answer)

    def verdict(self, code: str, sample: Sample) -> Verdict:
        """Calls `run` unless there is no code, and only once for identical programs."""
        if not code.strip():
            return NO_CODE
        # The sample is held with its verdict, so that its id cannot be reused.
        return self._verdicts.get((id(sample), code), lambda: (sample, self.run(code, sample)))[1]


def function_in(text: str, state: TaskState, stub: str = "", also: Sequence[str] = ()) -> str:
    """The code for a problem's `entry_point`. Its tests may `also` use other names."""
    name, reply = state.sample.metadata["entry_point"], state.output.completion
    code = extract_python(text, name)
    return without_demonstration(code, name, text=text, reply=reply, read=also, stub=stub)


def score_of(verdict: Verdict, code: str) -> Score:
    printed = {"output": verdict.output} if verdict.output else {}
    return Score(
        value={"acc": float(verdict.passed)},
        metadata={**verdict.details, **printed},
        explanation=verdict.explanation,
        outcome=verdict.outcome,
        vote=f"results:{verdict.behaviour}" if verdict.behaviour else source_digest(code),
        tests=verdict.tests,
    )
