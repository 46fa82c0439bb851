"""Has a judge pick one of a grader's choices for each attempt."""

from collections import Counter
from functools import cached_property
from statistics import fmean

from bench.adapters.openai_evals.classify_setup import Setup
from bench.core.context import Context
from bench.core.errors import AttemptError, InputError
from bench.core.records import (
    AggScore,
    Json,
    Outcome,
    Sample,
    SampleScore,
    Score,
    SubsetResult,
    TaskState,
)
from bench.core.results import Report
from bench.core.rows import as_text
from bench.core.scorer import Aggregator
from bench.scorers.judge import Judge, Unreadable, is_named, judging_itself
from bench.scorers.text import TextScorer, reading_version
from bench.stats.aggregation import aggregate

INVALID = "__invalid__"


class ClassifyScorer(TextScorer):
    version = reading_version(is_judged=True)

    def __init__(self, context: Context, setup: Setup) -> None:
        super().__init__(context)
        if context.run.judge.strategy == "rule":
            raise InputError(f"{context.meta.name} has no rule to grade by. Drop --judge-strategy.")
        self._setup = setup
        # Every command grades all errors again, so this sees each that its report will count.
        self._invalid: set[str | None] = set()

    @property
    def uses_judge(self) -> bool:
        """False, because `--judge-strategy` has no say: `compare` always asks the judge."""
        return False

    @cached_property
    def judge(self) -> Judge:
        context = self.context
        is_own_judge = not is_named(context) and context.capabilities.reads_prompts
        args = judging_itself(context) if is_own_judge else None
        return Judge(context, self._setup.args.eval_kwargs.given(), args)

    def prepare(self, samples: list[Sample]) -> None:
        self.judge.start()

    def concurrency(self, repeats: int) -> int:
        return self.context.run.judge.workers

    def settings(self) -> Json:
        return {
            **super().settings(),
            **self._setup.config.grading_settings(),
            "grader": self._setup.grader.spec.model_dump(),
            "judge": self.judge.settings(),
        }

    def compare(self, answer: str, state: TaskState) -> Score:
        only = {name: [state.output.completion] for name in self._setup.pairs.values()}
        texts = {
            name: [self.extract(self.visible(text), state) for text in several]
            for name, several in state.metadata.get("completions", only).items()
        }
        if not (self._setup.args.metaeval or any(map(any, texts.values()))):
            return Score(self._values([], state), outcome=Outcome.NO_ANSWER)
        exchanges: list[Json] = []
        completions = {name: self._setup.grader.joined(several) for name, several in texts.items()}
        try:
            choices = self._classify(completions, state, exchanges)
        except AttemptError as error:
            metadata: Json = {"judge": exchanges}
            if isinstance(error, Unreadable):
                self._invalid.add(state.sample_id)
                metadata["choices"] = [INVALID]
            return Score(metadata=metadata, explanation=str(error), outcome=Outcome.ERROR)
        values = self._values(choices, state)
        return Score(
            values,
            metadata={"judge": exchanges, "choices": choices},
            explanation=f"The judge chose {' and, with the order swapped, '.join(choices)}.",
            outcome=Outcome.CORRECT if self._is_correct(values) else Outcome.WRONG,
        )

    def _classify(self, completions: Json, state: TaskState, exchanges: list[Json]) -> list[str]:
        """The choice in each order, as it bears on the order in the sample."""
        grader, graded = self._setup.grader, "\n".join(completions.values())

        def ask(values: Json) -> str:
            return self.judge.verdict(
                grader.prompt(values),
                lambda reply: grader.read(reply, graded),
                reminder=grader.reminder,
                about=state.sample_id or "",
                exchanges=exchanges,
            )

        values = {
            **state.sample.metadata,
            **completions,
            **(self._setup.args.modelgraded_spec_args or {}),
        }
        if not self._setup.both_orders:
            return [ask(values)]
        one, two = self._setup.pairs.items()
        swapped = {a: values[b] for a, b in zip(one + two, two + one, strict=True)}
        return [ask(values), grader.choices[1 - grader.choices.index(ask(values | swapped))]]

    def _values(self, choices: list[str], state: TaskState) -> dict[str, float]:
        """No `choices` stands for an empty reply, which is worth the least."""
        values, scores = {}, self._setup.grader.scores
        shares = {c: choices.count(c) / max(len(choices), 1) for c in self._setup.grader.choices}
        if self._setup.args.metaeval:
            values["metascore"] = shares[as_text(state.sample.metadata["choice"])]
        if scores:
            values["score"] = fmean([scores[c] for c in choices] or [min(scores.values())])
        elif self._setup.checks_facts:
            values["consistent"] = float(bool(choices) and "D" not in choices)
        return values | {f"share/{choice}": share for choice, share in shares.items()}

    def _is_correct(self, values: dict[str, float]) -> bool:
        name, value = next(iter(values.items()))
        best = max(self._setup.grader.scores.values()) if name == "score" else 1
        return name.startswith("share/") or value >= best

    @property
    def _has_best_choice(self) -> bool:
        return bool(
            self._setup.grader.scores or self._setup.args.metaeval or self._setup.checks_facts
        )

    def aggregator(self) -> Aggregator:
        return self._aggregate

    def _aggregate(self, sample_scores: list[SampleScore]) -> list[AggScore]:
        metrics = aggregate(sample_scores, self.context.run.k)
        if not self._has_best_choice:
            metrics = [m for m in metrics if not m.metric.startswith(("pass", "vote@"))]
        counts = Counter(c for s in sample_scores for c in s.score.metadata.get("choices", ()))
        problems = len({score.group_id for score in sample_scores})
        return metrics + [_count(c, counts[c], problems) for c in self._setup.grader.choices]

    def report(self, rows: list[SubsetResult], model_name: str) -> Report:
        report = super().report(rows, model_name)
        invalid = _count(INVALID, len(self._invalid), report.overall.problems)
        report.overall.metrics[invalid.metric] = invalid
        if self._invalid:
            report.notes.append(
                f"{len(self._invalid)} verdicts were {INVALID}, even when asked for again. They "
                "count as errors, and are in no score."
            )
        if not is_named(self.context):
            report.notes.append("The model judged itself. Name another in --judge-model-args.")
        if not self._has_best_choice:
            report.notes.append(
                "The grader has no choice_scores, so `correct` means only that it made a choice."
            )
        if self._setup.args.multicomp_n == "from_models" and not self._setup.others:
            report.notes.append(
                "There was one model to choose from. List others in extra_params.other_models."
            )
        return report


def _count(choice: str, count: int, problems: int) -> AggScore:
    return AggScore(f"counts/{choice}", count, num_samples=problems, agg_method="count")
