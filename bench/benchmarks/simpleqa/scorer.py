"""SimpleQA's three grades, and the metrics that its paper makes of them."""

from collections import defaultdict
from dataclasses import replace

from bench.benchmarks.simpleqa.grades import PROMPT, REMINDER, Grade, enclosed, read_grade
from bench.core.context import Context
from bench.core.errors import AttemptError, InputError
from bench.core.prompts import fill
from bench.core.records import AggScore, Json, Outcome, SampleScore, Score, TaskState
from bench.core.scorer import Aggregator
from bench.scorers import metrics
from bench.scorers.rubric import Rubric
from bench.scorers.text import TextScorer
from bench.stats.aggregation import aggregate, condense
from bench.stats.intervals import estimate_ratio

SHARES = {grade: f"is_{grade.name.lower()}" for grade in Grade}
_OUTCOMES = {
    Grade.CORRECT: Outcome.CORRECT,
    Grade.INCORRECT: Outcome.WRONG,
    Grade.NOT_ATTEMPTED: Outcome.NO_ANSWER,
}
_RULE = ["exact_match"]


class ThreeGradeScorer(TextScorer):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        args = context.run.judge.args
        self._template = args.prompt_template or PROMPT
        if not self.uses_judge:
            return
        if args.score_type != "pattern" or args.score_pattern or args.score_mapping:
            raise InputError(
                f"The judge of {context.meta.name} gives one of three grades: A, B or C. Leave "
                "score_type, score_pattern and score_mapping out of --judge-model-args."
            )
        Rubric(args)  # Refuses a template with no place for the reply.

    def settings(self) -> Json:
        settings = super().settings()
        if self.uses_judge:
            settings["judge"]["prompt_template"] = self._template
        return settings

    def score(self, state: TaskState) -> Score:
        reply = self.visible(state.output.completion).strip()
        score = self._grade(reply, state)
        if (added := self.context.args.metric_list) and score.outcome is not Outcome.ERROR:
            others = [metric for metric in added if metric not in SHARES.values()]
            score.value |= metrics.measure(others, reply, state.target)
        vote = metrics.ballot(_RULE, reply, state.target)
        return replace(
            score, prediction=state.output.completion, extracted_prediction=reply, vote=vote
        )

    def _grade(self, reply: str, state: TaskState) -> Score:
        by_rule = metrics.measure(_RULE, reply, state.target)
        if not self.uses_judge:  # A rule cannot tell a wrong answer from a refusal.
            return Score(by_rule)
        if not reply:
            return _graded(Grade.NOT_ATTEMPTED, "The reply is empty.")
        if self.context.run.judge.strategy == "llm_recall" and all(by_rule.values()):
            return _graded(Grade.CORRECT, "The reply is the reference.")
        return self.ask_judge(reply, state)

    def ask_judge(self, text: str, state: TaskState) -> Score:
        question, gold, reply = state.sample.question, str(state.target), enclosed(text)
        exchanges: list[Json] = []
        try:
            grade = self.judge.verdict(
                fill(self._template, question=question, gold=gold, pred=reply),
                lambda said: read_grade(said, reply, question, gold),
                reminder=REMINDER,
                about=state.sample_id or "",
                exchanges=exchanges,
            )
            score = _graded(grade, f"The judge's grade is: {grade.words}.")
        except AttemptError as error:
            score = Score(outcome=Outcome.ERROR, explanation=str(error))
        return replace(score, metadata={"judge": exchanges})

    def aggregator(self) -> Aggregator | None:
        return self._aggregate if self.uses_judge else None

    def _aggregate(self, sample_scores: list[SampleScore]) -> list[AggScore]:
        usual = aggregate(sample_scores, self.context.run.k)
        return [*usual[: len(SHARES)], *_ratios(sample_scores), *usual[len(SHARES) :]]


def _graded(grade: Grade, why: str) -> Score:
    values = {name: float(each is grade) for each, name in SHARES.items()}
    return Score(values, outcome=_OUTCOMES[grade], explanation=why)


def _ratios(sample_scores: list[SampleScore]) -> list[AggScore]:
    by_problem: defaultdict[object, list[Score]] = defaultdict(list)
    for item in sample_scores:
        by_problem[item.group_id].append(item.score)
    problems = [condense(scores).means for scores in by_problem.values()]
    right = [shares[SHARES[Grade.CORRECT]] for shares in problems]
    tried = [1 - shares[SHARES[Grade.NOT_ATTEMPTED]] for shares in problems]
    # The harmonic mean of right/all and right/tried is right over the mean of all and tried.
    bases = {"correct_given_attempted": tried, "f_score": [(1 + share) / 2 for share in tried]}
    ratios = []
    for name, base in bases.items():
        if estimate := estimate_ratio(list(zip(right, base, strict=True))):
            value, low, high = estimate
            count = sum(map(bool, base))
            ratios.append(AggScore(name, value, num_samples=count, low=low, high=high))
    return ratios
