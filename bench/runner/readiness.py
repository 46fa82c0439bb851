"""Checks a benchmark's set-up before the first model call is paid for."""

import logging
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from bench.core.benchmark import Parts
from bench.core.environment_scorer import FreshEnvironmentScorer
from bench.core.errors import AttemptError, BenchError, InputError
from bench.core.model import state_of
from bench.core.records import Outcome, Sample, Score
from bench.core.scorer import Scorer
from bench.core.store import Problem, ProblemKey
from bench.sandbox.pool import Lacking, is_lack
from bench.scorers.programs import ProgramScorer

log = logging.getLogger(__name__)

# One problem may be broken in the dataset itself. Several in a row point at the set-up.
_PROBLEMS_TO_TRY = 3


def prepare(
    parts: Parts, problems: list[Problem], *, solves: bool, can_spare: Callable[[Problem], bool]
) -> dict[ProblemKey, str]:
    """Get the parts ready. With `solves`, replies are to be made, and not only graded.

    Returns the problems that need something which the sandbox lacks, with the reason. One of
    them that the caller cannot spare stops the run.
    """
    parts.context.samples = parts.context.samples or [problem.sample for problem in problems]
    if solves:
        parts.solver.prepare([problem.sample for problem in problems])
    lacking = dict(_prepare_scorer(parts.scorer, problems, can_spare))
    samples = [problem.sample for problem in problems if problem.key not in lacking]
    if lacking and samples:
        parts.scorer.prepare(samples)
    opens_them = solves or isinstance(parts.scorer, FreshEnvironmentScorer)
    if samples and parts.uses_environments and opens_them:
        _check_environments(parts, samples)
    return lacking


def _prepare_scorer(
    scorer: Scorer, problems: list[Problem], can_spare: Callable[[Problem], bool]
) -> Iterator[tuple[ProblemKey, str]]:
    """The scorer does not say whose needs are not met, so it is asked for each half in turn."""
    try:
        scorer.prepare([problem.sample for problem in problems])
    except BenchError as error:
        if not (is_lack(error) and isinstance(scorer, ProgramScorer)):
            raise
        if half := len(problems) // 2:
            yield from _prepare_scorer(scorer, problems[:half], can_spare)
            yield from _prepare_scorer(scorer, problems[half:], can_spare)
        elif can_spare(problems[0]):
            yield problems[0].key, str(error)
        else:
            name = scorer.context.meta.name
            raise Lacking(f"{name}: problem {problems[0].sample.id} cannot run. {error}") from None


def _check_environments(parts: Parts, samples: list[Sample]) -> None:
    """One that works is enough. The other images are made when they are needed."""
    context = parts.context
    failures: dict[object, str] = {}
    for sample in samples:
        spec = context.spec_for(sample)
        image = (spec.image, spec.dockerfile, spec.prebuilt_image, repr(spec.compose))
        if image in failures:
            continue
        try:
            context.resources.environments().check(spec)
            return
        except InputError as error:
            raise InputError(f"{parts.name}: {error}") from None
        except BenchError as error:
            failures[image] = f"{parts.name}: problem {sample.id} cannot run. {error}"
    raise BenchError(next(iter(failures.values())))


def check_empty_answer(parts: Parts, scorer: ProgramScorer, sample: Sample) -> None:
    """A program's tests should fail one that does nothing."""
    if _try(scorer, sample, scorer.empty_reply(sample)).outcome is Outcome.CORRECT:
        log.warning(
            "A program that does nothing passes the tests of %s. "
            "`bench validate %s` lists every such problem.",
            *(sample.id, parts.name),
        )


def check_a_reference(parts: Parts, scorer: ProgramScorer, samples: Iterable[Sample]) -> None:
    """The quick check: a program's tests must pass one of the first reference solutions."""
    failures = []
    for sample, reply in islice(_references(parts, samples), _PROBLEMS_TO_TRY):
        score = _try(scorer, sample, reply)
        if score.outcome is Outcome.CORRECT:
            return
        failures.append((sample, score))
    if not failures:
        return
    sample, score = failures[0]
    message = (
        f"{parts.name} fails its own reference solutions, starting with {sample.id}: "
        f"{score.explanation}. Check the dataset, review_timeout and sandbox_config; "
        f"`bench validate {parts.name}` lists every such problem."
    )
    # A tight limit is the user's to choose.
    if not any(score.outcome is Outcome.TIMEOUT for _, score in failures):
        raise BenchError(message)
    log.warning("%s", message)


def _references(parts: Parts, samples: Iterable[Sample]) -> Iterator[tuple[Sample, str]]:
    for sample in samples:
        if reply := reference_of(parts, sample):
            yield sample, reply


def reference_of(parts: Parts, sample: Sample) -> str | None:
    try:
        return parts.dataset.reference_reply(sample)
    except AttemptError:
        return None


def grade_own(scorer: ProgramScorer, sample: Sample, reply: str) -> Score:
    """Grade a reply of our own, which the user's filters and judge are not meant for."""
    state = state_of(sample, reply)
    return scorer.compare(scorer.extract(reply, state), state)


def _try(scorer: ProgramScorer, sample: Sample, reply: str) -> Score:
    try:
        return grade_own(scorer, sample, reply)
    except AttemptError as error:
        return Score(explanation=str(error), outcome=Outcome.ERROR)
