"""A benchmark that is a function from a row to a Doc."""

import inspect
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from math import fsum
from pathlib import Path
from typing import Any, ClassVar

from bench.core import by_likelihood
from bench.core.adapter import DefaultDataAdapter
from bench.core.dataset import DatasetDict, to_samples
from bench.core.doc import Doc, SamplingMethod, check
from bench.core.doc_prompts import Layout, balanced
from bench.core.errors import InputError
from bench.core.model import AttemptModel
from bench.core.records import (
    AggScore,
    ChatMessage,
    Json,
    ModelOutput,
    Outcome,
    Sample,
    SampleScore,
    Score,
    TaskState,
)
from bench.core.results import Report, SubsetResult
from bench.stats import likelihoods, perplexity

GENERATIVE, LOGPROBS, PERPLEXITY = SamplingMethod
_TOP_LOGPROBS = 5
_METRICS = {LOGPROBS: likelihoods.METRICS, PERPLEXITY: perplexity.METRICS}


def adapter_for(task: Callable[..., Doc | None]) -> type["DocAdapter"]:
    """`task` takes a row, and may take the task's name after it, as Lighteval's do."""
    second = list(inspect.signature(task).parameters.values())[1:2]
    takes_name = any(p.name == "task_name" or p.default is p.empty for p in second)

    def to_doc(self: DocAdapter, row: Json) -> Doc | None:
        return task(row, self.meta.name) if takes_name else task(row)

    return type("DocTask", (DocAdapter,), {"to_doc": to_doc, "__module__": task.__module__})


class DocAdapter(DefaultDataAdapter):
    sampling_methods: ClassVar[tuple[str, ...]] = tuple(SamplingMethod)
    own_metrics = (*likelihoods.METRICS, *perplexity.METRICS)

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        if self.meta.shuffle_choices:
            raise InputError(
                f"The task {self.meta.name} writes its choices itself. Drop shuffle_choices."
            )
        self._docs: dict[tuple[str, str], Doc] = {}
        self._classes: dict[str, list[list[Doc]]] = {}
        self._without_gold = 0
        self._named = self.meta.metric_list
        if self._named == ["acc"] and not self.user_args.metric_list:
            self._named = []  # The default, for which each method has its own.
        for_text = [m for m in self._named if m == "acc" or m not in self.own_metrics]
        self.meta = replace(self.meta, metric_list=for_text or ["acc"])
        self.user_args = self.user_args.model_copy(update={"metric_list": None})

    def to_doc(self, row: Json) -> Doc | None:
        raise NotImplementedError

    # Loading

    def load_dataset(self) -> DatasetDict:
        dataset = super().load_dataset()
        used = {method for rows in dataset.values() for s in rows for method in _methods(s)}
        self.meta = replace(self.meta, needs_likelihoods=bool(used - {GENERATIVE}))
        if used and GENERATIVE not in used:
            by_likelihood.refuse_text_grading(self)
        usable = [name for method in used for name in _METRICS.get(method, ())]
        usable_for_text = self.meta.metric_list if GENERATIVE in used else []
        for name in self.task_config.args_for(self.meta.name).metric_list or ():
            if used and name not in (*usable, *usable_for_text):
                raise InputError(
                    f"The metric {name} does not fit {' or '.join(sorted(used))}, by which "
                    f"{self.meta.name} is scored. Change metric_list or sampling_method."
                )
        return dataset

    def load_subset(self, subset: str) -> list[Sample]:
        made = self._read(subset, self.meta.eval_split)
        self._docs |= {(subset, sample.id): doc for sample, doc in made}
        return [sample for sample, _ in made]

    def _read(self, subset: str, split: str) -> list[tuple[Sample, Doc]]:
        docs: list[Doc | None] = []

        def convert(row: Json) -> Sample:
            doc = self.to_doc(row)
            docs.append(doc)
            return Sample("") if doc is None else self._as_sample(check(doc))

        samples = to_samples(self.load_records(subset, split), convert)
        return [
            (sample, replace(doc, id=sample.id, task_name=self.meta.name))
            for sample, doc in zip(samples, docs, strict=True)
            if doc
        ]

    def _as_sample(self, doc: Doc) -> Sample:
        """With all that inference and grading need, so that a stored run can do without the Doc."""
        methods, choices = self._methods_of(doc), list(doc.choices or ())
        kept: Json = {"sampling_methods": [method.value for method in methods]}
        if LOGPROBS in methods:
            if not (doc.gold_indices and all(choices)):
                raise ValueError("logprobs needs a gold_index, and choices that are not empty")
            if likelihoods.PMI in self._named and doc.unconditioned_query is None:
                raise ValueError(f"{likelihoods.PMI} needs an unconditioned_query")
            kept["gold_indices"] = list(map(int, doc.gold_indices))
            kept["unconditioned_query"] = doc.unconditioned_query
        if PERPLEXITY in methods:
            if not doc.query or doc.images:
                raise ValueError("perplexity needs a query that is not empty, and no images")
            kept["text"] = doc.query if len(methods) > 1 else None
        if GENERATIVE in methods:
            kept["max_tokens"] = None if doc.generation_size == -1 else doc.generation_size
            kept["stop"] = list(doc.stop_sequences or ()) or None
            kept["use_logits"] = bool(doc.use_logits) or None
        kept.update(num_samples=doc.num_samples if GENERATIVE in methods else 1)
        kept["specific"] = doc.specific
        return Sample(
            input=doc.query,
            target=[gold.strip() for gold in doc.get_golds()] or "",
            choices=choices if LOGPROBS in methods else None,
            metadata={name: value for name, value in kept.items() if value is not None},
            id=doc.id,
            question=doc.original_query or "",
        )

    def _methods_of(self, doc: Doc) -> list[SamplingMethod]:
        if doc.sampling_methods and not self.user_args.sampling_method:
            return list(dict.fromkeys(map(SamplingMethod, doc.sampling_methods)))
        has_wrong_choices = len(set(doc.gold_indices)) < len(doc.choices or ())
        usual = LOGPROBS if has_wrong_choices else GENERATIVE
        return [SamplingMethod(self.meta.sampling_method or usual)]

    def least_repeats(self, sample: Sample) -> int:
        return int(sample.metadata["num_samples"])

    # Prompting

    def process_sample_input(self, sample: Sample, subset: str) -> list[ChatMessage]:
        doc, methods = self._docs[subset, sample.id], _methods(sample)
        if methods == [PERPLEXITY]:
            for name in ("prompt_template", "system_prompt", "few_shot_num"):
                if getattr(self.user_args, name):
                    raise InputError(f"Perplexity scores a text as it is. Drop {name}.")
            return [ChatMessage("user", doc.query)]
        data = Path(self.meta.dataset_id).expanduser()
        layout = Layout(
            self.meta.system_prompt,
            lambda query: self.format_prompt_template(Sample(query)),
            data if data.is_dir() else data.parent,
        )
        examples = self._examples_for(doc, subset)
        try:
            if self.services.chat and LOGPROBS not in methods:
                return layout.as_chat(doc, examples)
            return layout.as_text(doc, examples, is_scored=LOGPROBS in methods)
        except ValueError as error:
            raise InputError(f"{self.meta.name}: problem {doc.id}: {error}. Mend it.") from None

    def _examples_for(self, doc: Doc, subset: str) -> list[Doc]:
        count = self.meta.few_shot_num
        if doc.fewshot_samples:
            return list(doc.fewshot_samples[: self.user_args.few_shot_num])
        if not count:
            return []
        if subset not in self._classes:
            classes = defaultdict(list)
            for _, each in self._read(subset, self.meta.train_split or self.meta.eval_split):
                classes[str(each.fewshot_sorting_class)].append(each)
            self._classes[subset] = list(classes.values())
        draw = self._random("examples", subset, doc.id) if self.meta.few_shot_random else None
        examples = balanced(self._classes[subset], doc, count, draw)
        if len(examples) < count:
            raise InputError(
                f"few_shot_num is {count}, but {self.meta.name} has only {len(examples)} "
                f"examples for problem {doc.id}. Lower few_shot_num."
            )
        return examples

    def reference_reply(self, sample: Sample) -> str:
        if sample.choices:
            return str(sample.choices[sample.metadata["gold_indices"][0]])
        return super().reference_reply(sample)

    # Inference

    def _on_inference(self, model: AttemptModel, sample: Sample) -> ModelOutput:
        methods, kept = _methods(sample), sample.metadata
        outputs = [_generate(model, sample)] if GENERATIVE in methods else []
        if LOGPROBS in methods:
            unconditioned = kept.get("unconditioned_query")
            outputs += [by_likelihood.ask(model, sample.input, sample.choices or (), unconditioned)]
        if PERPLEXITY in methods:
            [whole] = model.likelihoods([], [kept.get("text") or sample.input[0].text])
            logprob, tokens = fsum(whole.logprobs), len(whole.tokens)
            summary = f"log-probability {logprob:.3f} over {tokens} tokens"
            outputs += [ModelOutput(summary, metadata={"text_logprob": logprob})]
        metadata = {name: value for output in outputs for name, value in output.metadata.items()}
        return replace(outputs[0], metadata=metadata)

    # Grading

    def prepare(self, samples: list[Sample]) -> None:
        if written := [sample for sample in samples if GENERATIVE in _methods(sample)]:
            self._without_gold = sum(not sample.target for sample in written)
            super().prepare(samples)

    def grading_settings(self) -> Json:
        return {**super().grading_settings(), "metric_list": self._named}

    def calculate_metrics(self, task_state: TaskState) -> SampleScore:
        """The first method settles the outcome."""
        methods, scores = _methods(task_state.sample), []
        for method in methods:
            if method is not GENERATIVE:
                scores.append(self._by_likelihood(method, task_state))
                continue
            score = super().calculate_metrics(task_state).score
            if LOGPROBS in methods:
                names = {"acc": "acc_generative"}
                score.value = {names.get(name, name): v for name, v in score.value.items()}
            scores.append(score)
        whole = replace(
            next((score for score in scores if score.outcome is Outcome.ERROR), scores[0]),
            value={name: value for score in scores for name, value in score.value.items()},
            metadata={name: value for score in scores for name, value in score.metadata.items()},
        )
        ids = task_state.sample_id, task_state.group_id
        return SampleScore(whole, *ids, task_state.sample.metadata)

    def _by_likelihood(self, method: SamplingMethod, state: TaskState) -> Score:
        sample, names = state.sample, self._names(method)
        if method is PERPLEXITY:
            text = perplexity.measured(state.output.metadata["text_logprob"], sample.question)
            return perplexity.score(text)
        if "unconditioned_query" not in sample.metadata and likelihoods.PMI not in self._named:
            names = [name for name in names if name != likelihoods.PMI]
        choices, golds = sample.choices or [], sample.metadata["gold_indices"]
        labels = [choice.strip() or repr(choice) for choice in choices]
        return by_likelihood.grade(state.output, choices, golds, names, labels)

    def _names(self, method: SamplingMethod) -> list[str]:
        return [str(name) for name in self._named if name in _METRICS[method]] or [
            *_METRICS[method]
        ]

    # Reporting

    def aggregate_scores(self, sample_scores: list[SampleScore]) -> list[AggScore]:
        measures = {item.group_id: item.score.metadata.get("perplexity") for item in sample_scores}
        texts = [perplexity.Text(**measure) for measure in measures.values() if measure]
        graded = [item for item in sample_scores if item.score.value.keys() != {perplexity.BITS}]
        usual = [m for m in super().aggregate_scores(graded) if m.metric != perplexity.BITS]
        return usual + (perplexity.perplexities(texts, self._names(PERPLEXITY)) if texts else [])

    def _on_generate_report(self, scores: list[SubsetResult], model_name: str) -> Report:
        report = super()._on_generate_report(scores, model_name)
        if report.headline in perplexity.METRICS:
            report.notes.append("Lower is better. A text counts as correct once it is scored.")
        if self._without_gold and not self.uses_judge:
            report.notes.append(
                f"{self._without_gold} problems have no gold answer to match. "
                "To have them graded, add --judge-strategy llm."
            )
        return report


def _methods(sample: Sample) -> list[SamplingMethod]:
    return list(map(SamplingMethod, sample.metadata["sampling_methods"]))


def _generate(model: AttemptModel, sample: Sample) -> ModelOutput:
    """The user's own settings win over the Doc's, and the stop strings of both apply."""
    kept, config = sample.metadata, model.config
    changes: Json = {
        "max_tokens": config.max_tokens or kept.get("max_tokens"),
        "stop": list(dict.fromkeys(filter(None, [*config.stop, *kept.get("stop", ())]))),
    }
    if kept.get("use_logits") and config.top_logprobs is None:
        changes.update(logprobs=True, top_logprobs=_TOP_LOGPROBS)
    return replace(model, config=config.model_copy(update=changes)).generate(sample.input)
