"""The usual solver: one call to the model."""

from bench.core.benchmark import MakeSolver
from bench.core.model import AttemptModel
from bench.core.records import ModelOutput, Sample, TaskState
from bench.core.solver import Attempt, Solver


def generate() -> MakeSolver:
    """Send the prompt, and take the model's reply. `--agent` can answer in the model's place."""
    return OneCall


class OneCall(Solver):
    asks_once = True

    def ask(self, model: AttemptModel, sample: Sample) -> ModelOutput:
        return model.generate(sample.input, sample.tools)

    def solve(self, attempt: Attempt) -> TaskState:
        return attempt.model.state(attempt.sample, self.ask(attempt.model, attempt.sample))
