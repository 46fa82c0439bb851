"""The base of scorers whose programs run among pinned packages. A run gets those that it needs."""

from dataclasses import replace
from functools import cached_property, partial

from bench.core.context import Context
from bench.core.environment import EnvironmentSpec
from bench.core.errors import AttemptError, BenchError
from bench.core.once import Once
from bench.core.records import Sample
from bench.core.sandbox import Sandbox, Verdict
from bench.sandbox.images.errors import NotBuilt
from bench.scorers.pins import Pins, imported
from bench.scorers.programs import ProgramScorer

_Names = frozenset[str]

# With 512 processes, a sandbox keeps 32 sets of imported libraries.
_LIMITS = EnvironmentSpec(memory="4g", processes=512)
_CHOICES_KEPT = 16

# As in upstream's harnesses, which have imported these before a program starts.
_USUAL = ("numpy", "pandas", "matplotlib.pyplot", "matplotlib.backends.backend_agg")
_ON_THE_USUAL = ("sklearn", "seaborn", "scipy")


def preload_for(source: str) -> tuple[str, ...]:
    named = imported(source)
    more = tuple(name for name in _ON_THE_USUAL if name in named)
    is_numeric = more or not named.isdisjoint(name.partition(".")[0] for name in _USUAL)
    return ("unittest.mock", *_USUAL, *more) if is_numeric else ("unittest.mock",)


class PinnedScorer(ProgramScorer):
    """Set `pins`, implement `source`, and make `environment` the benchmark's.

    A program that wants another of the pinned packages gets a sandbox that has it, so that its
    verdict does not depend on which problems are run beside its own.
    """

    pins: Pins

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._choices: Once[_Names] = Once(_CHOICES_KEPT)

    def source(self, sample: Sample) -> str:
        """The problem's own code: what its prompt shows, its reference solution and its tests."""
        raise NotImplementedError(f"{type(self).__name__} must implement source")

    @classmethod
    def environment(cls, sample: Sample, context: Context) -> EnvironmentSpec:
        scorer = context.shared(cls)
        # A dry run settles on no problems, and must build nothing.
        return scorer._usual_spec if context.samples else scorer._spec(cls.pins.names)

    def run(self, code: str, sample: Sample) -> Verdict:
        job, held, wanted = self.job(code, sample), self._having(), self.pins.needed_by(code)
        while True:
            try:
                held = self._having(held | wanted)
            except BenchError as error:  # The other programs do without it.
                lacking = ", ".join(sorted(wanted - held))
                raise AttemptError(f"The program needs {lacking}. {error}") from None
            verdict = self._pool(held).run(job)
            wanted = self.pins.giving(verdict.details.get("missing_modules", ()))
            if wanted <= held:
                return verdict

    @cached_property
    def _ladder(self) -> list[_Names]:
        needs = (self.pins.needed_by(self.source(sample)) for sample in self.context.samples)
        return self.pins.ladder(_Names().union(*needs))

    @cached_property
    def _usual_spec(self) -> EnvironmentSpec:
        return self._spec(self._having())

    def _having(self, wanted: _Names = frozenset()) -> _Names:
        if self.context.sandbox_config.image:
            return self.pins.names
        steps = tuple(step for step in self._ladder if wanted <= step)
        return self._choices.get(steps, partial(self._first_usable, steps))

    def _first_usable(self, steps: tuple[_Names, ...]) -> _Names:
        """Offline, a larger environment that is already built will do."""
        failures = []
        for step in steps:
            try:
                self._pool(step).describe()
                return step
            except BenchError as error:
                # A cluster raises its own error from that of the node.
                if not (isinstance(error, NotBuilt) or isinstance(error.__cause__, NotBuilt)):
                    raise
                failures.append(error)
        raise failures[0]

    def _pool(self, names: _Names) -> Sandbox:
        return self.context.resources.sandbox(self.context.configured(self._spec(names)))

    def _spec(self, names: _Names) -> EnvironmentSpec:
        if self.context.sandbox_config.image:  # It takes the place of the pins.
            return _LIMITS
        return replace(_LIMITS, python=self.pins.python, packages=self.pins.lines(names))
