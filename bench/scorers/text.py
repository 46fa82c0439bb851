"""Scorers that read an answer from the reply's text, and grade it by a rule or by a judge."""

from collections.abc import Callable
from functools import cached_property, partial

from bench.core.benchmark import MakeScorer
from bench.core.context import Context
from bench.core.prompts import letters_of
from bench.core.records import Json, Outcome, Sample, Score, TaskState
from bench.core.scorer import Scorer
from bench.reading.choices import extract_choice
from bench.reading.thinking import may_mark_answer, without_thinking
from bench.scorers import filters, metrics
from bench.scorers.judge import Judge, is_asked
from bench.scorers.rubric import Rubric, judge_settings, recall


def match_text(extract: Callable[[str], str] | None = None) -> MakeScorer:
    """Compare the answer with the target by `metric_list`, or have a judge do it.

    `extract` finds the answer in a reply, or returns "". By default the main metric decides.
    """
    return partial(MetricScorer, extract=extract)


class TextScorer(Scorer):
    """Implement `compare`, and `extract` if the answer is less than the whole reply."""

    reads_text = True
    partial_metric = ""
    """The metric that gives credit for part of an answer, if that is not the main one."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._filter = filters.chain(context.meta.filters)

    def extract(self, text: str, state: TaskState) -> str:
        """The answer within a reply, or "" if there is none."""
        return answer_for_metrics(self.context.meta.metric_list, text, state)

    def compare(self, answer: str, state: TaskState) -> Score:
        raise NotImplementedError(f"{type(self).__name__} must implement compare")

    def score(self, state: TaskState) -> Score:
        text = self.visible(state.output.completion)
        answer = self._marked_answer(state) or self.extract(text, state)
        by_judge = partial(self.ask_judge, text, state) if self.uses_judge else None
        return by_strategy(
            self.context, state, answer, partial(self.compare, answer, state), by_judge
        )

    def visible(self, reply: str) -> str:
        """A reply less its thinking, and less what `filters` cut."""
        return self._filter(said_in(reply, self.context))

    def _marked_answer(self, state: TaskState) -> str:
        if self.runs_programs:
            return ""
        return marked_answer(
            state.output.completion,
            self.context,
            lambda text: self.extract(self._filter(text), state),
        )

    def ask_judge(self, text: str, state: TaskState) -> Score:
        return Rubric(self.context.run.judge.args).score(self.judge, text, state.target, state)

    @property
    def uses_judge(self) -> bool:
        return is_asked(self.context)

    @cached_property
    def version(self) -> str:  # type: ignore[override]
        return reading_version(is_judged=self.uses_judge)

    @cached_property
    def judge(self) -> Judge:
        return Judge(self.context)

    def prepare(self, samples: list[Sample]) -> None:
        if self.uses_judge:
            self.judge.start()

    def settings(self) -> Json:
        judged = judge_settings(self.judge, self.context.run.judge) if self.uses_judge else {}
        return {**super().settings(), **judged}

    def concurrency(self, repeats: int) -> int:
        return self.context.run.judge.workers if self.uses_judge else 1


class MetricScorer(TextScorer):
    def __init__(self, context: Context, extract: Callable[[str], str] | None = None) -> None:
        super().__init__(context)
        self._extract = extract

    def prepare(self, samples: list[Sample]) -> None:
        if not self.uses_judge:
            metrics.check(self.context.meta.metric_list)
        super().prepare(samples)

    def extract(self, text: str, state: TaskState) -> str:
        return self._extract(text) if self._extract else super().extract(text, state)

    def compare(self, answer: str, state: TaskState) -> Score:
        return by_metrics(self.context.meta.metric_list, answer, state.target)


class ChoiceScorer(MetricScorer):
    """The answer is a letter or, with `multiple`, a set of them."""

    def __init__(self, context: Context, *, multiple: bool) -> None:
        super().__init__(context)
        self._multiple = multiple

    def extract(self, text: str, state: TaskState) -> str:
        return chosen_letters(text, state.sample, multiple=self._multiple)

    def compare(self, answer: str, state: TaskState) -> Score:
        metric_list = self.context.meta.metric_list
        return by_metrics(metric_list, letters_of(answer), letters_of(state.target))


def reading_version(*, is_judged: bool) -> str:
    """A judge's verdicts were paid for, so a change in how replies are read leaves them be."""
    return "1" if is_judged else "2"


def said_in(reply: str, context: Context, *, marked: bool = False) -> str:
    """A reply of the model under test, less its thinking and its leftover special tokens."""
    return without_thinking(
        reply,
        context.model.generation_config.thinking_tags,
        marked=marked,
        keep_answer_tags="<answer>" in reply and context.shared(_asks_for_answer_tags),
    )


def marked_answer(reply: str, context: Context, extract: Callable[[str], str]) -> str:
    """The answer that the model set apart. "" if there is none, or `extract` takes text whole."""
    if not may_mark_answer(reply):
        return ""
    answer = extract(said_in(reply, context, marked=True))
    return "" if "boxed" in answer or "<answer>" in answer else answer


def _asks_for_answer_tags(context: Context) -> bool:
    """Then the benchmark's own reader or filter may look for them."""
    meta = context.meta
    prompts = [sample.input for sample in context.samples[:1]]
    return "answer>" in str([meta.prompt_template, meta.system_prompt, meta.filters, prompts])


def answer_for_metrics(metric_list: metrics.MetricList, text: str, state: TaskState) -> str:
    return metrics.answer_in(metric_list, text, is_whole=state.output.stop_reason != "length")


def chosen_letters(text: str, sample: Sample, *, multiple: bool) -> str:
    return extract_choice(text, list(map(str, sample.choices or ())), multiple=multiple)


def by_metrics(metric_list: metrics.MetricList, answer: str, target: str | list[str]) -> Score:
    given = (metric_list, answer, target)
    return Score(metrics.measure(*given), vote=metrics.ballot(*given))


def by_strategy(
    context: Context,
    state: TaskState,
    answer: str,
    by_rule: Callable[[], Score],
    by_judge: Callable[[], Score] | None,
) -> Score:
    """The score that `--judge-strategy` calls for, with the metrics that the user added."""
    if by_judge and context.run.judge.strategy != "llm_recall":
        score = by_judge()
    else:
        score = by_rule()
        added = context.args.metric_list
        if added and score.outcome is not Outcome.ERROR:
            score.value = metrics.measure(added, answer, state.target, score.value)
        if by_judge:
            score = recall(score, by_judge)
    score.prediction = score.prediction or state.output.completion
    score.extracted_prediction = score.extracted_prediction or answer
    return score
