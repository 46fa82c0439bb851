"""The second part of a benchmark: from an attempt to a reply."""

from collections.abc import Callable

from bench.core.context import Context
from bench.core.environment import Environment
from bench.core.errors import InputError
from bench.core.model import AttemptModel
from bench.core.records import Json, Sample, TaskState


class Attempt:
    """One try at a problem, as a solver gets it."""

    def __init__(
        self, sample: Sample, model: AttemptModel, open_environment: Callable[[], Environment]
    ) -> None:
        self.sample = sample
        """Its `input` is the rendered prompt."""
        self.model = model
        self._open_environment = open_environment

    @property
    def environment(self) -> Environment:
        """The attempt's own sandbox. It starts on first use, and ends with the attempt."""
        return self._open_environment()


class Solver:
    """Implement `solve`. One is made for each run, and is called from many threads."""

    uses_environment = False
    """Whether it uses `attempt.environment`, which is then checked before the run."""
    asks_once = False
    """Whether it asks the model for one written reply, which `--agent` can give instead."""
    runs_agent = False
    """Whether it takes `--agent` and `--agent-config` itself."""
    needs_images = False
    """Whether it needs a model that draws."""

    def __init__(self, context: Context) -> None:
        self.context = context

    def tools_for(self, sample: Sample) -> list[Json] | None:
        """The tools that the model will be offered, which are stored with the problem."""
        return sample.tools

    def needs_likelihoods(self, samples: list[Sample]) -> bool:
        return self.context.meta.needs_likelihoods

    def prepare(self, samples: list[Sample]) -> None:
        """Called before the first attempt. Raise BenchError here, before any call is paid for."""

    def solve(self, attempt: Attempt) -> TaskState:
        """The reply, with its `artifacts`. An exception makes the attempt an `error`."""
        raise InputError(f"{type(self).__name__} must implement solve.")
