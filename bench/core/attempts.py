"""Carries out one attempt: solve, store the reply, score. The pipeline does this on its threads."""

import logging
from collections.abc import Callable, MutableMapping
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

from bench.core.benchmark import Parts
from bench.core.environment import Environment
from bench.core.environment_scorer import EnvironmentScorer
from bench.core.errors import AttemptError, BenchError, InputError
from bench.core.model import AttemptModel, Model, Request, attempt_seed, new_state
from bench.core.outcomes import settle
from bench.core.records import (
    AttemptKey,
    ChatMessage,
    Json,
    ModelOutput,
    Outcome,
    Sample,
    Score,
    TaskState,
    Usage,
)
from bench.core.sandbox import Disconnected
from bench.core.solver import Attempt
from bench.core.store import Reply, Review

log = logging.getLogger(__name__)

_RESTARTS = 2


@dataclass
class Work:
    """An attempt that needs a review and, if it has no `state`, a reply first."""

    parts: Parts
    key: AttemptKey
    sample: Sample
    state: TaskState | None = None
    earlier_score: Score | None = None
    """Stands if the scorer needs the attempt's environment, and cannot have it again."""
    fault: Exception | None = None
    """What the scorer raised."""
    is_left_out: bool = False
    """Whether its problem has turned out, since the run began, not to be gradable here."""
    on_done: Callable[[], None] = lambda: None


class Recorder(Protocol):
    def add(self, entry: Reply | Review, *, wait: bool = False) -> None:
        """With `wait`, return only once the entry is stored."""


class _LazyEnvironment:
    """An attempt that never uses its environment starts no container."""

    def __init__(self, work: Work) -> None:
        self._work = work
        self.opened: Environment | None = None

    def get(self) -> Environment:
        if self.opened is None:
            context = self._work.parts.context
            spec = context.spec_for(self._work.sample)
            self.opened = context.resources.environments().open(spec)
            for path, content in spec.files.items():
                self.opened.upload(path, content)
        return self.opened

    def close(self) -> None:
        if self.opened:
            self.opened.close()


@dataclass
class AttemptRunner:
    journal: Recorder
    model: Model | None
    """None when there is nothing to solve."""
    model_name: str
    scrub: Callable[[str], str]
    is_stopping: Callable[[], bool]

    def solve(self, work: Work) -> TaskState | None:
        """Store the attempt's reply, and return it if it is yet to be scored."""
        model = self._model_for(work)
        calls: list[tuple[Request, ModelOutput]] = []
        if not work.parts.solver.runs_agent:  # An agent's session stores each step itself.
            model.on_reply = lambda request, output: calls.append((request, output))
        try:
            for _ in range(_RESTARTS):
                try:
                    return self._solve_once(work, model)
                except Disconnected as loss:  # An agent's files are lost with its sandbox.
                    log.info("%s The attempt begins again.", loss)
            return self._solve_once(work, model)
        except BenchError:
            raise
        except Exception as error:
            so_far = _unfinished(work, model, calls)
            self.journal.add(Reply(work.key, model.seed, so_far, self._explain(work.key, error)))
            return None

    def score(self, work: Work) -> None:
        """Store the review of a stored reply."""
        scorer, state = work.parts.scorer, work.state
        assert state
        if isinstance(scorer, EnvironmentScorer):
            self._review(work, state, partial(scorer.score_again, state, work.earlier_score))
        else:
            self._review(work, state, partial(scorer.score, state))

    def _model_for(self, work: Work) -> AttemptModel:
        assert self.model
        context, generation = work.parts.context, work.parts.context.model.generation_config
        base_seed = context.run.seed if generation.seed is None else generation.seed
        seed = attempt_seed(base_seed, work.key)
        return AttemptModel(
            name=self.model_name,
            backend=self.model,
            key=work.key,
            config=generation,
            seed=seed,
            stop_sequences=context.meta.stop_sequences,
            reference=partial(work.parts.dataset.reference_reply, work.sample),
            checkpoint=lambda state: self.journal.add(Reply(work.key, seed, state), wait=True),
        )

    def _solve_once(self, work: Work, model: AttemptModel) -> TaskState | None:
        solver, scorer = work.parts.solver, work.parts.scorer
        with closing(_LazyEnvironment(work)) as environment:
            if isinstance(scorer, EnvironmentScorer):
                environment.get()  # If it cannot start, no call is paid for.
            state = _checked(solver.solve(Attempt(work.sample, model, environment.get)), work)
            sandbox = environment.opened.description if environment.opened else None
            if sandbox:
                state.metadata["sandbox"] = without_versions(sandbox)
            if isinstance(scorer, EnvironmentScorer):
                scorer.keep_files(environment.get(), state)
            # Replies that cost nothing can be made again, so they need not wait for their commit.
            is_paid_for = model.backend.costly or solver.runs_agent or bool(state.artifacts)
            self.journal.add(Reply(work.key, model.seed, state, None, sandbox), wait=is_paid_for)
            if not isinstance(scorer, EnvironmentScorer):
                return state
            self._review(work, state, partial(_score_live, scorer, environment, state))
            return None

    def _review(self, work: Work, state: TaskState, give_score: Callable[[], Score]) -> None:
        try:
            score = settle(give_score(), state.output, is_agent=work.parts.solver.runs_agent)
            score.tests = list(map(_checked_test, score.tests or ()))
            _encode_artifacts(score.artifacts, work)
        except BenchError:
            raise
        except Exception as error:
            work.fault = error
            score = Score(outcome=Outcome.ERROR, explanation=self._explain(work.key, error))
        self.journal.add(Review(work.key, score))

    def _explain(self, key: AttemptKey, error: Exception) -> str:
        expected = isinstance(error, AttemptError)
        message = self.scrub(str(error) if expected else f"{type(error).__name__}: {error}")
        if not self.is_stopping():
            log.info("%s/%s %s, repeat %d: %s", *key, message, exc_info=not expected)
        return message


def without_versions(description: Json) -> Json:
    """A sandbox's description with only the name of its packages, whose list is stored once."""
    found = description.get("environment")
    return {**description, "environment": found["name"]} if isinstance(found, dict) else description


def _checked_test(test: object) -> Json:
    if not (isinstance(test, dict) and test.keys() >= {"name", "status"}):
        raise AttemptError(f"Each of Score.tests must have a name and a status, not {test!r:.60}.")
    return {key: str(test[key]) for key in ("name", "status", "message") if key in test}


def _unfinished(
    work: Work, model: AttemptModel, calls: list[tuple[Request, ModelOutput]]
) -> TaskState | None:
    """What the model said before its solver failed, which was paid for all the same."""
    if not calls or not all(isinstance(output, ModelOutput) for _, output in calls):
        return None
    messages = [m for request, output in calls for m in (*request.messages, output.message)]
    counted = [output.usage for _, output in calls if output.usage]
    output = replace(calls[-1][1], usage=sum(counted, Usage()) if counted else None)
    state = new_state(model.name, work.key, work.sample, messages, output)
    state.completed = False
    return state if _is_storable(state) else None


def _is_storable(state: TaskState) -> bool:
    output = state.output
    return (
        isinstance(output, ModelOutput)
        and isinstance(output.completion, str)
        and all(isinstance(message, ChatMessage) for message in (*state.messages, output.message))
    )


def _score_live(
    scorer: EnvironmentScorer, environment: _LazyEnvironment, state: TaskState
) -> Score:
    try:
        return scorer.score_in(environment.get(), state)
    except Disconnected as loss:
        log.info("%s The attempt is graded in a new environment.", loss)
        environment.close()
        return scorer.score(state)


def _checked(state: object, work: Work) -> TaskState:
    """What the store cannot take must not reach it, where it would fail other replies too."""
    if not isinstance(state, TaskState):
        raise InputError(
            f"The solver of {work.parts.name} must return a TaskState, not {state!r:.60}. "
            "Make one with attempt.model.state(attempt.sample, output)."
        )
    if not _is_storable(state):
        raise AttemptError(
            "The reply must be a ModelOutput of text, and its messages ChatMessages."
        )
    _encode_artifacts(state.artifacts, work)
    return state


def _encode_artifacts(artifacts: MutableMapping[str, bytes], work: Work) -> None:
    for name, content in list(artifacts.items()):
        if isinstance(content, str):
            artifacts[name] = content.encode(errors="surrogatepass")
        elif not isinstance(content, bytes):
            raise InputError(f"The artifact {name!r} of {work.parts.name} must be bytes or text.")
