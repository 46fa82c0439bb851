"""Tries one problem's reference solution, in the warm pool or in the problem's own environment."""

import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

from bench.core.attempts import AttemptRunner, Work
from bench.core.benchmark import Parts
from bench.core.config import AgentConfig
from bench.core.environment import EnvironmentSpec
from bench.core.environment_scorer import BrokenTests, EnvironmentScorer, FreshEnvironmentScorer
from bench.core.errors import AttemptError, BenchError
from bench.core.model import state_of
from bench.core.outcomes import settle
from bench.core.records import AttemptKey, Json, Outcome, Sample, Score
from bench.core.sandbox import Disconnected
from bench.core.specs import ModelSpec
from bench.core.store import Problem, Reply, Review
from bench.core.version import __version__
from bench.models._choose import capabilities_of, make_model
from bench.runner import readiness
from bench.sandbox.images import recipes
from bench.sandbox.pool import Lacking
from bench.scorers.programs import ProgramScorer
from bench.store import reference_cache

_REFERENCE = ModelSpec(model="reference", eval_type="reference")
_LONGEST_CAUSE = 400
_OUTPUT_QUOTED = 200


def is_to_be_tried(parts: Parts, sample: Sample) -> bool:
    """Whether the problem has a reference, and rests on more than bench's own sandbox."""
    if parts.tests_in_environments:
        can_fail_here = parts.benchmark.reference_solver is not None
    elif isinstance(parts.scorer, ProgramScorer):
        spec = parts.context.spec_for(sample)
        can_fail_here = spec.installs or bool(spec.image and not recipes.behind(spec.image))
    else:  # Nothing says that its gold answers are solutions.
        can_fail_here = False
    return can_fail_here and bool(readiness.reference_of(parts, sample))


@dataclass
class Trial:
    score: Score
    is_our_fault: bool = False
    """Then it says nothing of the reference."""
    entries: list[Reply | Review] = field(default_factory=list)
    """What a run would have stored, for a reference that worked in an environment."""

    @property
    def has_failed(self) -> bool:
        return self.score.outcome is not Outcome.CORRECT and not self.is_our_fault


class _Entries(list[Reply | Review]):
    def add(self, entry: Reply | Review, *, wait: bool = False) -> None:
        if isinstance(entry, Review) or entry.error or (entry.state and entry.state.completed):
            self.append(entry)


class Trials:
    """Any thread may use it."""

    def __init__(self, parts: Parts, settings: Json, scrub: Callable[[str], str]) -> None:
        """`settings` are those of the grading."""
        self._settings = {key: value for key, value in settings.items() if key != "changed_tests"}
        self._scrub = scrub
        context = parts.context
        self.are_the_runs_own = (
            context.capabilities.gives_references and not context.run.agent_config.given()
        )
        """Whether a trial is just what the run's first attempt would be."""
        self.parts = parts if self.are_the_runs_own else _as_reference(parts)

    def run(self, problem: Problem, *, afresh: bool = False) -> Trial:
        # These scorers remember their verdicts for each Sample object.
        sample = replace(problem.sample) if afresh else problem.sample
        if isinstance(scorer := self.parts.scorer, ProgramScorer):
            return self._run_program(scorer, sample)
        if isinstance(scorer, FreshEnvironmentScorer):
            return self._run_stored(scorer, sample)
        entries, name = _Entries(), self.parts.name
        work = Work(self.parts, AttemptKey(name, *problem.key, 0), problem.sample)
        model = make_model(_REFERENCE)
        AttemptRunner(entries, model, _REFERENCE.model, self._scrub, lambda: False).solve(work)
        if isinstance(last := entries[-1], Reply):
            return _error(last.error, is_ours=True)
        is_ours = last.score.outcome is Outcome.ERROR and not isinstance(work.fault, BrokenTests)
        return Trial(last.score, is_ours, entries)

    def _run_program(self, scorer: ProgramScorer, sample: Sample) -> Trial:
        try:
            reply = self.parts.dataset.reference_reply(sample)
            return Trial(readiness.grade_own(scorer, sample, reply))
        except Lacking as error:
            return _error(error, is_ours=False)
        except BenchError:
            raise
        except Exception as error:
            is_ours = isinstance(error, Disconnected) or not isinstance(error, AttemptError)
            return _error(error, is_ours=is_ours)

    def _run_stored(self, scorer: FreshEnvironmentScorer, sample: Sample) -> Trial:
        state = state_of(sample, self.parts.dataset.reference_reply(sample))
        try:
            return Trial(settle(scorer.score(state), state.output))
        except BenchError:
            raise
        except Exception as error:
            return _error(error, is_ours=not isinstance(error, BrokenTests))

    def cause(self, trial: Trial) -> str:
        """One line that says why a problem is left out."""
        score = trial.score
        verb = {Outcome.TIMEOUT: "runs out of time", Outcome.ERROR: "gets no verdict"}
        why = self._scrub(_with_first_failure(score))[:_LONGEST_CAUSE]
        output = self._scrub(str(score.metadata.get("output", ""))).strip()[-_OUTPUT_QUOTED:]
        is_said = output.rpartition("\n")[2].strip() in why
        ending = f" The output ends: {output}" if trial.entries and not is_said else ""
        what = verb.get(score.outcome or Outcome.WRONG, "fails")
        return " ".join(f"The reference solution {what}: {why}{ending}".split())

    def is_lasting(self, problem: Problem, trial: Trial) -> bool:
        """Whether another day would give the same. Load and the network come and go."""
        if trial.score.outcome in (Outcome.TIMEOUT, Outcome.ERROR):
            return False
        if "took down its sandbox" in trial.score.explanation:  # The machine may have done that.
            return False
        spec = self.parts.context.spec_for(problem.sample)
        return not (trial.has_failed and spec.network_enabled and not spec.refuses_network)

    def cache_key(self, problem: Problem, sandbox: Json) -> str | None:
        """Of all that decides a trial. None if some of that cannot be told."""
        parts, sample, scorer = self.parts, problem.sample, self.parts.scorer
        if sandbox["type"] == "none" or not all(map(_has_file, parts.benchmark.modules)):
            return None
        reference = parts.dataset.reference_reply(sample)
        facts = {
            "scorer": [__version__, parts.name, type(scorer).__qualname__, str(scorer.version)],
            "settings": self._settings,
            "problem": [sample.id, sample.question, sample.target, sample.metadata, reference],
            "spec": _wherever_it_is(parts.context.spec_for(sample)),
            "sandbox": {**sandbox, "workers": None},
        }
        if isinstance(scorer, EnvironmentScorer):
            facts["more"] = scorer.unstored_inputs(sample)
        elif isinstance(scorer, ProgramScorer):  # Its tests need not be in the problem.
            with suppress(NotImplementedError):
                job = scorer.job(scorer.extract(reference, state_of(sample, reference)), sample)
                facts["more"] = {**vars(job), "proof": None, "known": None}
        return reference_cache.key_of(facts)


def _wherever_it_is(spec: EnvironmentSpec) -> Json:
    """The image's id stands for its Dockerfile, and the agent's own packages change no verdict."""
    compose = spec.compose and {**vars(spec.compose), "folder": None}
    return {**vars(spec), "dockerfile": None, "compose": compose, "agent_packages": None}


def _with_first_failure(score: Score) -> str:
    """A problem that is left out has no review in which to look that up."""
    why = score.explanation or str(score.outcome)
    for test in score.tests:
        if test["status"] == "failed" and (message := test.get("message", "")) not in why:
            return f"{why} ({test['name']}: {message})"
    return why


def _has_file(module: str) -> bool:
    """The code of a notebook's benchmark has none, so an edit to it cannot be noticed."""
    return bool(getattr(sys.modules.get(module), "__file__", None))


def _error(why: object, *, is_ours: bool) -> Trial:
    return Trial(Score(outcome=Outcome.ERROR, explanation=str(why)), is_ours)


def _as_reference(parts: Parts) -> Parts:
    """With the reference solver, and none of the limits that the user set for their model."""
    make = parts.benchmark.reference_solver
    if not (make and isinstance(parts.scorer, EnvironmentScorer)):
        return parts
    context = replace(
        parts.context,
        run=replace(
            parts.context.run,
            agent=None,
            agent_command=None,
            agent_files=None,
            agent_config=AgentConfig(),
        ),
        model=_REFERENCE,
        capabilities=capabilities_of(_REFERENCE),
        chat=True,
    )
    return replace(parts, context=context, solver=context.shared(make))
