"""Checks a benchmark's set-up before the first model call is paid for."""

import logging
from collections.abc import Iterator
from itertools import islice

from bench.core.benchmark import Parts
from bench.core.errors import AttemptError, BenchError, InputError
from bench.core.model import state_of
from bench.core.records import Outcome, Sample, Score
from bench.scorers.programs import ProgramScorer

log = logging.getLogger(__name__)

# One problem may be broken in the dataset itself. Several in a row point at the set-up.
_PROBLEMS_TO_TRY = 3


def prepare(parts: Parts, samples: list[Sample], *, solves: bool) -> None:
    """Get the parts ready. With `solves`, replies are to be made, and not only graded."""
    if solves:
        parts.solver.prepare(samples)
    parts.scorer.prepare(samples)
    if solves and parts.uses_environments:
        _check_environments(parts, samples)


def _check_environments(parts: Parts, samples: list[Sample]) -> None:
    """One that works is enough. The other images are made when they are needed."""
    context = parts.context
    failures: dict[object, str] = {}
    for sample in samples:
        spec = context.spec_for(sample)
        image = (spec.image, spec.dockerfile, spec.prebuilt_image)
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


def check_scoring(parts: Parts, samples: list[Sample]) -> None:
    """A program's tests must pass a reference solution, and should fail one that does nothing."""
    scorer = parts.scorer
    if not isinstance(scorer, ProgramScorer):
        return
    _check_references(parts, scorer, samples)
    if _try(scorer, samples[0], scorer.empty_reply(samples[0])).outcome is Outcome.CORRECT:
        log.warning(
            "A program that does nothing passes the tests of %s. "
            "`bench validate %s` lists every such problem.",
            *(samples[0].id, parts.name),
        )


def _check_references(parts: Parts, scorer: ProgramScorer, samples: list[Sample]) -> None:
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


def _references(parts: Parts, samples: list[Sample]) -> Iterator[tuple[Sample, str]]:
    for sample in samples:
        if reply := reference_of(parts, sample):
            yield sample, reply


def reference_of(parts: Parts, sample: Sample) -> str | None:
    try:
        return parts.dataset.reference_reply(sample)
    except AttemptError:
        return None


def _try(scorer: ProgramScorer, sample: Sample, reply: str) -> Score:
    """Grade a reply of our own, which the user's filters and judge are not meant for."""
    state = state_of(sample, reply)
    try:
        return scorer.compare(scorer.extract(reply, state), state)
    except AttemptError as error:
        return Score(explanation=str(error), outcome=Outcome.ERROR)
