"""A task's rows, put through its transform."""

import json
from copy import deepcopy
from functools import cached_property

from bench.adapters._foreign import to_problems
from bench.adapters.ultraeval import programs
from bench.adapters.ultraeval.grading import RUNS_CODE
from bench.adapters.ultraeval.task import TaskFile
from bench.adapters.ultraeval.transform import Transform
from bench.core.context import Context
from bench.core.dataset import Dataset
from bench.core.records import ChatMessage, Json, Sample, as_messages
from bench.core.rows import as_text
from bench.core.subsets import DatasetDict


class _Rows(Dataset):
    def __init__(self, context: Context, task: TaskFile) -> None:
        super().__init__(context)
        self.task = task
        if task.locate(task.config.transform).is_file():
            _ = self._transform  # It may register what the config names.
        self._problems: dict[str, list[Sample]] = {}
        self._records: dict[tuple[str, str], Json] = {}

    @cached_property
    def _transform(self) -> Transform:
        path = self.task.file("transform", self.task.config.transform)
        return Transform(path, self.meta.few_shot_num, self.meta.name)

    def load(self) -> DatasetDict:
        if not self.user_args.dataset_id:
            self.task.file("path", self.task.config.path)
        return super().load()

    def load_subset(self, subset: str) -> list[Sample]:
        records = list(self.load_records(subset, self.meta.eval_split))
        problems = self._problems[subset] = to_problems(records, self.record_to_sample)
        self._records |= {(subset, s.id): row for s, row in zip(problems, records, strict=True)}
        return problems

    def load_fewshot_subset(self, subset: str) -> list[Sample]:
        return self._problems[subset]

    def record_to_sample(self, record: Json) -> Sample:
        row, made = self._transformed(record, seeded_by=record)
        gold = made["processed_output"]
        target = [*map(as_text, gold)] if isinstance(gold, list | tuple) else as_text(gold)
        # With the params, so that a resume notices when their file has changed.
        kept = {"row": row, "output": _shown(made), "params": self.task.params.generation()}
        return Sample(made["input"], target or "", metadata=kept)

    def _transformed(self, record: Json, seeded_by: Json) -> tuple[Json, Json]:
        row = deepcopy(dict(record))
        seed = json.dumps([self.context.run.seed, seeded_by], default=str)
        return row, self._transform(row, seed, getattr(record, "place", "a row"))

    def process_sample_input(self, sample: Sample, subset: str) -> list[ChatMessage]:
        parts = [self.task.config.description] if self.task.config.description else []
        for example in self.few_shot_examples(sample, subset):
            # With the problem's seed, so that a transform which draws a wording keeps to one.
            _, made = self._transformed(*(self._records[subset, s.id] for s in (example, sample)))
            parts.append(self.format_prompt_template(Sample(made["input"])) + _shown(made))
        prompt = "\n\n".join([*parts, self.format_prompt_template(sample)])
        return super().process_sample_input(Sample(as_messages(prompt)), subset)


def _shown(made: Json) -> str:
    """The answer that an example shows."""
    output = made["output"]
    return as_text(next(iter(output), "") if isinstance(output, list | tuple) else output)


class GenerationRows(_Rows):
    def record_to_sample(self, record: Json) -> Sample:
        sample = super().record_to_sample(record)
        if any(m.evaluation.type.lower() == RUNS_CODE for m in self.task.config.metric.values()):
            programs.job(sample.metadata["row"], "", 1)  # Refuses a row that has no tests.
        return sample

    def reference_reply(self, sample: Sample) -> str:
        return str(
            sample.metadata["output"] or sample.metadata["row"].get("canonical_solution", "")
        )


class LikelihoodRows(_Rows):
    def record_to_sample(self, record: Json) -> Sample:
        sample = super().record_to_sample(record)
        worths = sample.metadata["row"]["target_scores"]
        if not (worths and isinstance(worths, dict) and all(map(str.strip, worths))):
            raise ValueError("target_scores must give each option's text a score of 0 or 1")
        sample.choices = list(worths)
        sample.metadata["worths"] = [float(worth) for worth in worths.values()]
        sample.target = [option for option, worth in worths.items() if float(worth) >= 1] or ""
        return sample
