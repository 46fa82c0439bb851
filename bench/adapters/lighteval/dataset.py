"""From Docs to problems and their prompts."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from bench.adapters.lighteval.doc import Doc, SamplingMethod, check
from bench.adapters.lighteval.methods import (
    GENERATIVE,
    LOGPROBS,
    METRICS,
    PERPLEXITY,
    methods_of,
    named_metrics,
    text_metrics,
)
from bench.adapters.lighteval.prompts import Layout, balanced
from bench.core.context import Context
from bench.core.dataset import Dataset
from bench.core.errors import InputError
from bench.core.records import (
    ChatMessage,
    Json,
    Sample,
)
from bench.core.rows import to_samples
from bench.core.subsets import DatasetDict
from bench.scorers.likelihoods import refuse_text_settings
from bench.stats import likelihoods


class DocDataset(Dataset):
    """Implement `to_doc`."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        if self.meta.shuffle_choices:
            raise InputError(
                f"The task {self.meta.name} writes its choices itself. Drop shuffle_choices."
            )
        self._docs: dict[tuple[str, str], Doc] = {}
        self._classes: dict[str, list[list[Doc]]] = {}

    def to_doc(self, row: Json) -> Doc | None:
        raise NotImplementedError

    # Loading

    def load_dataset(self) -> DatasetDict:
        dataset = super().load_dataset()
        used = {method for rows in dataset.values() for s in rows for method in methods_of(s)}
        if used and GENERATIVE not in used:
            refuse_text_settings(self.context)
        usable = [name for method in used for name in METRICS.get(method, ())]
        usable_for_text = text_metrics(self.context) if GENERATIVE in used else []
        for name in self.user_args.metric_list or ():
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
            if likelihoods.PMI in named_metrics(self.context) and doc.unconditioned_query is None:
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
        doc, methods = self._docs[subset, sample.id], methods_of(sample)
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
            if self.context.chat and LOGPROBS not in methods:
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
