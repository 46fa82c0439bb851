"""ModelBasedClassify: a judge picks one of a grader's choices for each attempt."""

from collections import Counter
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from statistics import fmean
from typing import Any, Literal

from pydantic import Field, field_validator

from bench.adapters._foreign import sampling_with
from bench.adapters.openai_evals.basic import Args, Template, prompt_of, question_of
from bench.adapters.openai_evals.grader import EvalType, Grader, MatchFn, as_prose
from bench.adapters.openai_evals.prompts import BUILT_IN
from bench.adapters.openai_evals.registry import Entry
from bench.core.adapter import Services
from bench.core.config import GenerationConfig, Positive, TaskConfig
from bench.core.dataset import as_text
from bench.core.errors import AttemptError, InputError, unknown
from bench.core.model import AttemptModel, Model, attempt_seed
from bench.core.records import (
    AggScore,
    Json,
    ModelOutput,
    Outcome,
    Sample,
    SampleScore,
    Score,
    TaskState,
    Usage,
    as_messages,
)
from bench.core.results import Report, SubsetResult
from bench.scorers.judge import Judge, Unreadable, is_named, judging_itself

INVALID = "__invalid__"

_GENERATION = {"temperature": 0, "max_tokens": 1024}


class _ClassifyArgs(Args):
    modelgraded_spec: str
    modelgraded_spec_args: Json | None = None
    eval_type: EvalType | None = None
    match_fn: MatchFn = "starts_or_endswith"
    multicomp_n: Positive | Literal["from_models"] = 1
    metaeval: bool = False
    sample_kwargs: GenerationConfig = Field(default_factory=GenerationConfig)
    eval_kwargs: GenerationConfig = Field(default_factory=GenerationConfig)

    @field_validator("multicomp_n", mode="before")
    @classmethod
    def _is_a_count(cls, value: Any) -> Any:
        if value != "from_models" and not (type(value) is int and value > 0):
            raise ValueError(f"Give a count such as 4, or from_models, not {value!r}.")
        return value


class ModelBasedClassify(Template):
    args_kind = _ClassifyArgs
    args: _ClassifyArgs

    @classmethod
    def meta_fields(cls, args: _ClassifyArgs) -> Json:
        params: Json = {"both_orders": True} if args.modelgraded_spec == "battle" else {}
        if args.multicomp_n == "from_models":
            params["other_models"] = []
        return {
            "metric_list": ["metascore", "score"] if args.metaeval else ["score"],
            "extra_params": params,
            "grading_params": list(params.keys() & {"both_orders"}),
        }

    def __init__(self, *, task_config: TaskConfig, services: Services) -> None:
        super().__init__(task_config=task_config, services=services)
        args, name = self.args, self.args.modelgraded_spec
        if task_config.judge_strategy == "rule":
            raise InputError(f"{self.meta.name} has no rule to grade by. Drop --judge-strategy.")
        known = {key: Entry(Path("bench"), key, spec) for key, spec in BUILT_IN.items()}
        known.update(self.registry.graders)
        if name not in known:
            raise self.entry.fault("args.modelgraded_spec", unknown("grader", name, known))
        others = self.meta.extra_params.get("other_models", [])
        self._others = [str(other) for other in (others if isinstance(others, list) else [others])]
        self._n = 1 + len(self._others) if args.multicomp_n == "from_models" else args.multicomp_n
        self._grader = Grader(known[name], self._n, args.eval_type, args.match_fn)
        self._pairs = self._grader.spec.input_outputs
        is_duel = len(self._pairs) == len(self._grader.choices) == 2
        self._both_orders = bool(is_duel and self.meta.extra_params.get("both_orders"))
        self._checks_facts = name == "fact" and self._grader.choices == list("ABCDE")
        # Every command grades all errors again, so this sees each that its report will count.
        self._invalid: set[str | None] = set()

    def record_to_sample(self, record: Json) -> Sample:
        prompts = {name: prompt_of(record[name]) for name in self._pairs}
        needed = self._grader.placeholders - {"n", *self._pairs.values()}
        needed -= (self.args.modelgraded_spec_args or {}).keys()
        if self.args.metaeval:
            needed |= {"choice", *self._pairs.values()}
        fields = {**record, **{name: record[name] for name in sorted(needed)}}
        if self.args.metaeval and as_text(fields["choice"]) not in self._grader.choices:
            raise ValueError(f"choice must be one of {', '.join(self._grader.choices)}")
        ideal = record.get("ideal")
        target = [as_prose(item) for item in ideal] if isinstance(ideal, list) else as_prose(ideal)
        first = next(iter(prompts.values()))
        return Sample(first, target or "", metadata=fields, question=question_of(first))

    # Inference

    def run_inference(self, model: AttemptModel, sample: Sample, output_dir: Path) -> TaskState:
        model = sampling_with(
            model, _GENERATION, self.args.sample_kwargs.given(), model.config.given()
        )
        made: list[ModelOutput] = []
        completions: dict[str, list[str]] = {}
        for asked, answered in self._pairs.items():
            if answered in sample.metadata:
                completions[answered] = [as_prose(sample.metadata[answered])]
                continue
            problem = replace(sample, input=prompt_of(sample.metadata[asked]))
            prompt = as_messages(self.process_sample_input(problem, model.key.subset))
            for backend in self._backends(model):
                seed = attempt_seed(model.seed + len(made), model.key) if made else model.seed
                made.append(replace(model, backend=backend, seed=seed).generate(prompt))
            completions[answered] = [output.completion for output in made[-self._n :]]
        shown = "\n\n".join(map(self._grader.joined, completions.values()))
        is_plain = len(made) == len(completions) == 1
        state = model.state(sample, made[0] if is_plain else _together(shown, made))
        if not is_plain:
            state.metadata["completions"] = completions
        return state

    def _backends(self, model: AttemptModel) -> list[Model]:
        configs = (self.task_config.model_copy(update={"model": name}) for name in self._others)
        others = list(map(self.services.model, configs))
        return [model.backend] * (self._n - len(others)) + others

    # Grading

    @property
    def uses_judge(self) -> bool:
        """False, because `--judge-strategy` has no say: `match_score` always asks the judge."""
        return False

    @cached_property
    def judge(self) -> Judge:
        config = self.task_config
        if not is_named(config) and config.eval_type not in ("reference", "replay"):
            config = judging_itself(config)
        return Judge(config, self.services.model, self.args.eval_kwargs.given())

    def prepare(self, samples: list[Sample]) -> None:
        self.judge.start()

    def grading_threads(self) -> int:
        return self.task_config.judge_worker_num

    def grading_settings(self) -> Json:
        grader = self._grader.spec.model_dump()
        return {**super().grading_settings(), "grader": grader, "judge": self.judge.settings()}

    def match_score(
        self,
        original_prediction: str,
        filtered_prediction: str,
        reference: str | list[str],
        task_state: TaskState,
    ) -> Score:
        only = {name: [original_prediction] for name in self._pairs.values()}
        texts = {
            name: [self.filter_prediction(text, task_state) for text in several]
            for name, several in task_state.metadata.get("completions", only).items()
        }
        if not (self.args.metaeval or any(map(any, texts.values()))):
            return Score(self._values([], task_state), outcome=Outcome.NO_ANSWER)
        exchanges: list[Json] = []
        completions = {name: self._grader.joined(several) for name, several in texts.items()}
        try:
            choices = self._classify(completions, task_state, exchanges)
        except AttemptError as error:
            metadata: Json = {"judge": exchanges}
            if isinstance(error, Unreadable):
                self._invalid.add(task_state.sample_id)
                metadata["choices"] = [INVALID]
            return Score(metadata=metadata, explanation=str(error), outcome=Outcome.ERROR)
        values = self._values(choices, task_state)
        return Score(
            values,
            metadata={"judge": exchanges, "choices": choices},
            explanation=f"The judge chose {' and, with the order swapped, '.join(choices)}.",
            outcome=Outcome.CORRECT if self._is_correct(values) else Outcome.WRONG,
        )

    def _classify(self, completions: Json, state: TaskState, exchanges: list[Json]) -> list[str]:
        """The choice in each order, as it bears on the order in the sample."""
        grader, graded = self._grader, "\n".join(completions.values())

        def ask(values: Json) -> str:
            return self.judge.verdict(
                grader.prompt(values),
                lambda reply: grader.read(reply, graded),
                reminder=grader.reminder,
                about=state.sample_id or "",
                exchanges=exchanges,
            )

        values = {**state.sample.metadata, **completions, **(self.args.modelgraded_spec_args or {})}
        if not self._both_orders:
            return [ask(values)]
        one, two = self._pairs.items()
        swapped = {a: values[b] for a, b in zip(one + two, two + one, strict=True)}
        return [ask(values), grader.choices[1 - grader.choices.index(ask(values | swapped))]]

    def _values(self, choices: list[str], state: TaskState) -> dict[str, float]:
        """No `choices` stands for an empty reply, which is worth the least."""
        values, scores = {}, self._grader.scores
        shares = {c: choices.count(c) / max(len(choices), 1) for c in self._grader.choices}
        if self.args.metaeval:
            values["metascore"] = shares[as_text(state.sample.metadata["choice"])]
        if scores:
            values["score"] = fmean([scores[c] for c in choices] or [min(scores.values())])
        elif self._checks_facts:
            values["consistent"] = float(bool(choices) and "D" not in choices)
        return values | {f"share/{choice}": share for choice, share in shares.items()}

    def _is_correct(self, values: dict[str, float]) -> bool:
        name, value = next(iter(values.items()))
        best = max(self._grader.scores.values()) if name == "score" else 1
        return name.startswith("share/") or value >= best

    # Reporting

    @property
    def _has_best_choice(self) -> bool:
        return bool(self._grader.scores or self.args.metaeval or self._checks_facts)

    def aggregate_scores(self, sample_scores: list[SampleScore]) -> list[AggScore]:
        metrics = super().aggregate_scores(sample_scores)
        if not self._has_best_choice:
            metrics = [m for m in metrics if not m.metric.startswith(("pass", "vote@"))]
        counts = Counter(c for s in sample_scores for c in s.score.metadata.get("choices", ()))
        problems = len({score.group_id for score in sample_scores})
        return metrics + [_count(c, counts[c], problems) for c in self._grader.choices]

    def _on_generate_report(self, scores: list[SubsetResult], model_name: str) -> Report:
        report = super()._on_generate_report(scores, model_name)
        invalid = _count(INVALID, len(self._invalid), report.overall.problems)
        report.overall.metrics[invalid.metric] = invalid
        notes = {
            f"{len(self._invalid)} verdicts were {INVALID}, even when asked for again. They count "
            "as errors, and are in no score.": self._invalid,
            "The model judged itself. Name another in --judge-model-args.": not is_named(
                self.task_config
            ),
            "The grader has no choice_scores, so `correct` means only that it made a choice.": (
                not self._has_best_choice
            ),
            "There was one model to choose from. List others in extra_params.other_models.": (
                self.args.multicomp_n == "from_models" and not self._others
            ),
        }
        report.notes += [note for note, applies in notes.items() if applies]
        return report


def _count(choice: str, count: int, problems: int) -> AggScore:
    return AggScore(f"counts/{choice}", count, num_samples=problems, agg_method="count")


def _together(text: str, outputs: list[ModelOutput]) -> ModelOutput:
    """Several replies as one, so that all their tokens and time are on record."""
    was_cut = any(output.stop_reason == "length" for output in outputs)
    return ModelOutput(
        text,
        stop_reason="length" if was_cut else "stop",
        usage=sum((output.usage for output in outputs if output.usage), Usage()),
        seconds=sum(output.seconds for output in outputs),
    )
