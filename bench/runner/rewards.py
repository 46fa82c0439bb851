"""Reward functions with the signatures that TRL and verl call."""

import inspect
import json
import logging
import math
import re
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from bench.core.errors import InputError, refuse_unknown
from bench.core.records import Json, Outcome
from bench.core.sandbox import Verdict
from bench.runner.grader import Grader, describe_faults
from bench.runner.grading.items import ARGUMENTS, FORMS
from bench.sandbox import forks
from bench.scorers.cases import long_integers

log = logging.getLogger(__name__)

_OF_GRADER = tuple(inspect.signature(Grader).parameters)
_OF_ITEM = tuple(name for name in ARGUMENTS if name != "program")
_LISTS = ("tests", "cases", "files", "choices")
_DECISIVE = {
    "tests or cases": {"tests", "cases"},
    "reference": {"reference"},
    "benchmark": {"benchmark"},
}
_KINDS_BY_SOURCE = {
    "number": "gsm8k",
    "math": "math(?!ematics)|aime|amc|numina|olympiad",
    "ifeval": "ifeval",
}


class _LazyGrader(Grader):
    """A reward for answers in text must work where there is no sandbox."""

    _is_lazy = True


class _Reward:
    """`options` are arguments of `Grader`, and those of its `grade` that hold for every reply."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        refuse_unknown("option of a reward", options, ("errors", *_OF_GRADER, *_OF_ITEM))
        self._errors = options.get("errors", "warn")
        refuse_unknown("value of errors", [str(self._errors)], ("warn", "raise"))
        self._fixed = {name: options[name] for name in _OF_ITEM if name in options}
        self._grader = _LazyGrader(**{k: options[k] for k in _OF_GRADER if k in options})

    def grade(self, replies: Sequence[Any], rows: Sequence[Json], instead: str) -> list[Verdict]:
        """`instead` says what a reply gets if it cannot be graded."""
        items = [self._item(reply, row) for reply, row in zip(replies, rows, strict=True)]
        if self._errors == "raise":
            return self._grader.grade_many(items)
        verdicts = self._grader.grade_many(items, errors="return")
        if any(verdict.outcome is Outcome.ERROR for verdict in verdicts):
            log.warning("bench: %s Each gets %s.", describe_faults(verdicts), instead)
        return verdicts

    def _item(self, reply: Any, row: Json) -> Json:
        """A dataset may use our other names for columns of its own, such as `language`."""
        cells = {k: _from_cell(v) if k in _LISTS else _plain(v) for k, v in row.items()}
        given = {name: value for name, value in cells.items() if not _is_missing(value)}
        if isinstance(given.get("split"), str):  # As `train`.
            del given["split"]
        given = self._fixed | given
        form = next((form for form, names in _DECISIVE.items() if given.keys() & names), None)
        others = {name for other, names in FORMS.items() if other != form for name in names}
        return {**{k: v for k, v in given.items() if k not in others}, "program": reply}


def _plain(value: Any) -> Any:
    """pandas gives lists as arrays, and verl's settings come in classes of their own."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    is_list = isinstance(value, Sequence) and not isinstance(value, str | bytes | tuple)
    return list(map(_plain, value)) if is_list else value


def _from_cell(value: Any) -> Any:
    """A table holds uneven lists and objects as JSON."""
    if isinstance(value, str) and value.lstrip().startswith(("[", "{")):
        with suppress(ValueError, RecursionError), long_integers():
            return json.loads(value, strict=False)
    return _plain(value)


def _is_missing(value: Any) -> bool:
    """A table gives each row the columns, and the keys within them, of all rows."""
    if isinstance(value, dict):
        return all(one in (None, []) for one in value.values())
    return value in (None, "", []) or (isinstance(value, float) and math.isnan(value))


class _TrlReward(_Reward):
    def __init__(self, columns: Mapping[str, str], options: Mapping[str, Any]) -> None:
        refuse_unknown("argument in columns", columns, _OF_ITEM)
        super().__init__(options)
        self.__name__ = "bench"  # TRL names its figures after it.
        self._columns = dict(columns)

    def __call__(
        self, prompts: Sequence[Any] = (), completions: Sequence[Any] = (), **columns: Any
    ) -> list[float | None]:
        for name, column in self._columns.items():
            if column not in columns:
                raise InputError(f"The dataset has no column {column!r} for {name}. Mend columns.")
        names = {name: self._columns.get(name, name) for name in _OF_ITEM}
        held = {name: columns[column] for name, column in names.items() if column in columns}
        rows = [{name: held[name][n] for name in held} for n in range(len(completions))]
        if not any(names & (held.keys() | self._fixed) for names in _DECISIVE.values()):
            raise InputError(
                "The dataset has no column named tests, cases, reference or benchmark. Name "
                'its own, as in trl_reward(columns={"reference": "answer"}, kind="math").'
            )
        replies = list(map(_conversation, prompts or [""] * len(rows), completions))
        verdicts = self.grade(replies, rows, "None in place of a reward")
        rewards = [None if one.outcome is Outcome.ERROR else one.score for one in verdicts]
        if rewards and callable(log_metric := columns.get("log_metric")):
            log_metric("rewards/bench/errors", rewards.count(None) / len(rewards))
        return rewards


def _conversation(prompt: Any, completion: Any) -> list[Any]:
    """With its question, which may say in what unit a number is wanted."""
    asked = [{"role": "user", "content": prompt}] if isinstance(prompt, str) else list(prompt)
    said = completion if isinstance(completion, list | tuple) else [completion]
    said = [{"role": "assistant", "content": one} if isinstance(one, str) else one for one in said]
    return [*(one for one in asked if one.get("role") == "user"), *said]


def trl_reward(
    *, columns: Mapping[str, str] | None = None, **options: Any
) -> Callable[..., list[float | None]]:
    """A reward function for TRL's trainers, as in `GRPOTrainer(reward_funcs=trl_reward())`.

    It takes the arguments of `Grader.grade` from the dataset's columns of the same names, or of
    those in `columns`. `options` are such arguments for every row, those of `Grader`, and `errors`.
    A reply that cannot be graded gets None and a warning, or raises under `errors="raise"`.
    """
    return _TrlReward(columns or {}, options)


_rewards: dict[str, _Reward] = {}
_lock = threading.Lock()


def verl_reward(
    data_source: str = "",
    solution_str: str = "",
    ground_truth: Any = None,
    extra_info: Mapping[str, Any] | None = None,
    **options: Any,
) -> Any:
    """verl's `compute_score`, for one reply or, under its batch manager, for lists of them.

    `ground_truth` is a reference, or a dict or JSON of cases or of `Grader.grade`'s arguments.
    `options` are as for `trl_reward`. verl needs a number, so a reply that cannot be graded gets
    a `score` of 0 with an `error` of 1 and a warning, or raises under `errors="raise"`.
    """
    is_batch = "solution_strs" in options
    replies = list(options.pop("solution_strs", [solution_str]))
    sources = options.pop("data_sources", [data_source] * len(replies))
    truths = options.pop("ground_truths", [ground_truth])
    extras = options.pop("extra_infos", [extra_info] * len(replies))
    # verl adds what a reward model would need.
    options = {k: _plain(v) for k, v in options.items() if not k.startswith("reward_")}
    with _lock:
        if (key := repr(sorted(options.items()))) not in _rewards:
            _rewards[key] = _Reward(options)
    rows = [_verl_row(*one, options.get("kind")) for one in zip(sources, truths, strict=True)]
    questions = [one.get("question") if isinstance(one, Mapping) else None for one in extras]
    conversations = [
        _conversation(question, reply) if isinstance(question, str) else reply
        for question, reply in zip(questions, replies, strict=True)
    ]
    verdicts = _rewards[key].grade(conversations, rows, "a score of 0, with error=1")
    scores = [
        {"score": one.score, "acc": float(one.passed), "error": float(one.outcome is Outcome.ERROR)}
        for one in verdicts
    ]
    return scores if is_batch else scores[0]


def _verl_row(source: object, truth: Any, kind: str | None) -> Json:
    # Other JSON may be an answer, such as an interval or a matrix.
    has_object = isinstance(truth, str) and re.match(r'[\s\[]*\{\s*"', truth)
    held = _from_cell(truth) if has_object else _plain(truth)
    if isinstance(held, Mapping):
        if held.get("assert_case"):
            return {"tests": held["assert_case"]}
        if held.get("inputs") is not None:
            return {"cases": held}
        if held.get("instruction_id_list") is not None:
            return {"reference": held, "kind": "ifeval"}
        return dict(held)
    if isinstance(held, list) and held and isinstance(held[0], Mapping):
        return {"cases": held}
    name = str(source).lower()
    usual = next((kind for kind, names in _KINDS_BY_SOURCE.items() if re.search(names, name)), None)
    return {"reference": held, "kind": kind or usual}


def _renew_lock() -> None:
    global _lock
    _lock = threading.Lock()


forks.in_each_child(_renew_lock)
