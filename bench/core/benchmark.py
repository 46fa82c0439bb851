"""A benchmark: a dataset, a solver, a scorer and an environment."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from bench.core.context import Context, SpecOfProblem
from bench.core.dataset import Dataset, MappedRows
from bench.core.environment import EnvironmentSpec
from bench.core.environment_scorer import EnvironmentScorer, FreshEnvironmentScorer
from bench.core.errors import InputError
from bench.core.meta import BenchmarkMeta
from bench.core.records import Json, Sample
from bench.core.scorer import Scorer
from bench.core.solver import Solver

MakeDataset = Callable[[Context], Dataset]
MakeSolver = Callable[[Context], Solver]
MakeScorer = Callable[[Context], Scorer]


class Benchmark:
    """Each run makes the parts anew, so give their classes, or built-ins such as `generate()`.

    Args:
        to_sample: Makes a problem of a row. For more than that, give a `dataset` instead.
        environment: Where code runs: a spec, or a function from a problem and the context to one.
        reference_solver: Replaces `solver` under `--model reference`.
        replay_solver: Replaces `solver` when the replies are saved ones.
        sampling_methods: The values that `sampling_method` may take. The parts act on it.
        repeats: Attempts at each problem, unless the user asks for another number.
    """

    def __init__(
        self,
        meta: BenchmarkMeta,
        *,
        solver: MakeSolver,
        scorer: MakeScorer,
        to_sample: Callable[[Json], Sample] | None = None,
        dataset: MakeDataset | None = None,
        environment: EnvironmentSpec | SpecOfProblem | None = None,
        reference_solver: MakeSolver | None = None,
        replay_solver: MakeSolver | None = None,
        sampling_methods: Sequence[str] = ("generative",),
        repeats: int = 1,
    ) -> None:
        if to_sample and not dataset:
            dataset = partial(MappedRows, to_sample=to_sample)
        elif to_sample or not dataset:
            raise InputError(
                f"The benchmark {meta.name} needs to_sample or dataset. Give just one."
            )
        if not (
            environment is None or callable(environment) or isinstance(environment, EnvironmentSpec)
        ):
            raise InputError(
                f"The environment of {meta.name} must be an EnvironmentSpec, or a function that "
                "gives one. Change it."
            )
        self.meta = meta
        self.dataset = dataset
        self.solver = solver
        self.scorer = scorer
        self.environment = environment or EnvironmentSpec()
        self.reference_solver = reference_solver
        self.replay_solver = replay_solver
        self.sampling_methods = tuple(sampling_methods)
        self.repeats = repeats
        self.modules: list[str] = []
        """The modules that hold its code, starting with the one that defines it."""


@dataclass(eq=False)
class Parts:
    """A benchmark's parts, made for one run."""

    benchmark: Benchmark
    context: Context
    dataset: Dataset
    solver: Solver
    scorer: Scorer

    @property
    def name(self) -> str:
        return self.benchmark.meta.name

    @property
    def uses_environments(self) -> bool:
        """Whether attempts get environments of their own."""
        return self.solver.uses_environment or self.tests_in_environments

    @property
    def tests_in_environments(self) -> bool:
        return isinstance(self.scorer, EnvironmentScorer | FreshEnvironmentScorer)
