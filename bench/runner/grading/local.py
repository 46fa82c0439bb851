"""Grades items with this process's own scorers and sandboxes."""

import logging
from dataclasses import replace
from functools import partial

from bench.core.config import DatasetArgs, SandboxConfig
from bench.core.context import Context
from bench.core.errors import AttemptError, BenchError
from bench.core.meta import BenchmarkMeta
from bench.core.once import Once
from bench.core.outcomes import settle
from bench.core.records import Json, ModelOutput, Outcome, Sample, Score, TaskState
from bench.core.sandbox import Disconnected, Sandbox, Verdict
from bench.core.scorer import Scorer
from bench.datasets.source import Datasets
from bench.runner.config import TaskConfig
from bench.runner.grading.items import FaultyItem, form_of
from bench.runner.grading.messages import question_and_output
from bench.runner.grading.problems import Problems
from bench.runner.grading.programs import Programs
from bench.runner.grading.references import problem_of_reference
from bench.runner.resources import RunResources
from bench.sandbox.pool import is_lack
from bench.scorers.python import environment_of
from bench.scorers.text import TextScorer
from bench.scorers.toolchains import PYTHON

log = logging.getLogger(__name__)

_TIMEOUTS_KEPT = 16
_SHOWN_CHARACTERS = 1000


class LocalGrading:
    """`sandbox_config` is for items with tests or cases. A benchmark has its own, in `config`."""

    def __init__(
        self, config: TaskConfig, sandbox_config: SandboxConfig, resources: RunResources
    ) -> None:
        self.problems = Problems(config, resources)
        self.sandbox_config = sandbox_config
        self._config = config
        self._resources = resources
        self._contexts: Once[Context] = Once(_TIMEOUTS_KEPT)

    def pool(self, language: str = PYTHON) -> Sandbox:
        return self._context(None).shared(Programs).pool(language)

    def start(self, timeout: float) -> int:
        """Raises BenchError if Python has no sandbox. Returns how many items keep those busy."""
        pool = self.pool()
        pool.describe()
        return pool.concurrency

    def grade(self, item: Json, timeout: float) -> Verdict:
        """For an item that has been read. Raises FaultyItem, or BenchError if all would fail."""
        try:
            return self._grade(item, timeout)
        except Disconnected as error:
            raise BenchError(f"{error} Check the network.") from None
        except AttemptError as error:
            raise FaultyItem(str(error)) from None
        except BenchError as error:
            if is_lack(error):
                raise FaultyItem(str(error)) from None
            raise
        except Exception as error:  # As in a run, it is this attempt's `error`.
            log.debug("An item could not be graded.", exc_info=True)
            raise FaultyItem(f"{type(error).__name__}: {error}") from error

    def _grade(self, item: Json, timeout: float) -> Verdict:
        question, output = question_and_output(item)
        match form_of(item):
            case "reference":
                scorer, sample = problem_of_reference(self._context(None), item)
                sample.question = question
            case "benchmark":
                scorer, sample = self.problems.find(item)
            case _:
                verdict = self._context(timeout).shared(Programs).grade(item, output.completion)
                is_cut_off = item.get("truncated") and not verdict.passed
                return replace(verdict, outcome=Outcome.TRUNCATED) if is_cut_off else verdict
        return _verdict(_score(scorer, sample, output), scorer, sample, item.get("partial", False))

    def _context(self, timeout: float | None) -> Context:
        return self._contexts.get(timeout, partial(self._new_context, timeout))

    def _new_context(self, timeout: float | None) -> Context:
        args = DatasetArgs(review_timeout=timeout, sandbox_config=self.sandbox_config)
        return Context(
            declared_meta=BenchmarkMeta(name="Grader"),
            args=args,
            environment=environment_of,
            data=Datasets(self._config.data_spec(), args),
            resources=self._resources,
            model=self._config.model_spec(),
        )


def _score(scorer: Scorer, sample: Sample, output: ModelOutput) -> Score:
    prompt = sample.input if isinstance(sample.input, list) else []
    messages = [*prompt, output.message]
    state = TaskState("", sample, messages, output, sample_id=sample.id, group_id=sample.id)
    score = settle(scorer.score(state), output)
    if score.outcome is Outcome.ERROR:
        raise FaultyItem(score.explanation)
    return score


def _verdict(score: Score, scorer: Scorer, sample: Sample, is_partial: bool) -> Verdict:
    assert score.outcome
    details, explanation = dict(score.metadata), score.explanation
    if not scorer.runs_programs and score.outcome is not Outcome.CORRECT and sample.target:
        expected, actual = str(sample.target), score.extracted_prediction
        details |= {"expected": expected[:_SHOWN_CHARACTERS], "actual": actual[:_SHOWN_CHARACTERS]}
        difference = f"expected {expected[:100]}, got {actual[:100]}" if actual else "no answer"
        explanation = explanation or difference
    share = scorer.partial_metric if isinstance(scorer, TextScorer) else ""
    main_value = next(iter(score.value.values()), 0.0)
    return Verdict(
        score.outcome,
        explanation,
        output=details.pop("output", ""),
        details=details,
        tests=score.tests,
        score=score.value.get(share, main_value) if is_partial else 0.0,
    )
