"""Chooses LiveCodeBench's problems by release, date and difficulty, without decoding any test."""

import json
from collections.abc import Iterator
from datetime import UTC, date, datetime, time
from pathlib import Path

from bench.benchmarks._code_rows import text_of
from bench.benchmarks.livecodebench import cases, errata, releases
from bench.benchmarks.livecodebench.cases import PRIVATE, PUBLIC
from bench.core.context import Context
from bench.core.errors import InputError, refuse_unknown
from bench.core.large_problems import Artifacts, LargeDataset, LargeSample
from bench.core.meta import DEFAULT_SUBSET
from bench.core.records import Json, Sample
from bench.core.rows import Row, problem_id, to_samples
from bench.core.subsets import DatasetDict
from bench.datasets.long_rows import Span, Spool, stream_long_rows
from bench.reading.blocks import fenced
from bench.sandbox.guest.outputs import has_reals
from bench.scorers.starters import function_of

DIFFICULTIES = ["easy", "medium", "hard"]

_FOR_STDIN = "The program must read its input from standard input, and print its answer."
_FOR_CALLS = "The solution must fill in this code, and keep its names and signature:"


class LiveCodeBench(LargeDataset):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        options, asked = self.meta.extra_params, self.user_args.subset_list or []
        # EvalScope's subsets are the releases.
        self._releases = [name for name in asked if releases.is_release(name)]
        self._subsets = [name for name in asked if not releases.is_release(name)]
        if options["release"] is not None:
            if self._releases and self._releases != [options["release"]]:
                raise InputError("livecodebench: subset_list and release differ. Give just one.")
            self._releases = [str(options["release"])]
        self._start = _end_of_window("start_date", options["start_date"], time.min)
        self._end = _end_of_window("end_date", options["end_date"], time.max)
        if self._start and self._end and self._start > self._end:
            raise InputError("livecodebench: start_date is after end_date. Swap them.")
        self._tests: dict[str, tuple[str, dict[str, Span]]] = {}
        """By id: the row's place, and where its tests are."""
        self._without_tests: list[str] = []

    def load(self) -> DatasetDict:
        refuse_unknown("subset of livecodebench:", self._subsets, [*DIFFICULTIES, releases.LATEST])
        paths = releases.paths_of(self._releases, self.context)
        self._spool = Spool()
        self.context.resources.on_close(self._spool.close)
        self._tests.clear()
        found = to_samples(self._rows(paths), self.record_to_sample)
        if not found:
            raise InputError(f"{paths[0]} holds no rows. Check the file.")
        chosen = [sample for sample in found if sample.id in self._tests]
        if not chosen:
            raise InputError(f"No problem of livecodebench is left: {self._extent(found)}")
        dataset = DatasetDict({name: [] for name in DIFFICULTIES})
        for sample in chosen:
            dataset.setdefault(sample.subset_key or DEFAULT_SUBSET, []).append(sample)
        dataset = DatasetDict({name: samples for name, samples in dataset.items() if samples})
        dataset.other_ids = {sample.id for sample in found} - self._tests.keys()
        if self.context.capabilities.reads_path:
            dataset.other_ids.update(self._ids_beside(paths))
        self._lacks_releases = len(paths) < len(releases.FILES)
        return dataset

    def load_dataset(self) -> DatasetDict:
        dataset = super().load_dataset()
        if self._lacks_releases:
            dataset.other_ids = releases.WithUnreadIds(dataset.other_ids)
        return dataset

    def _rows(self, paths: list[Path]) -> Iterator[Row]:
        for path in paths:
            yield from stream_long_rows(path, PRIVATE)

    def _ids_beside(self, paths: list[Path]) -> Iterator[str]:
        """Those of other releases, as far as their files are here, for replies saved to them."""
        if releases.own_path(self.context) != paths[0]:
            others = [p for p in releases.files_in(paths[0].parent).values() if p not in paths]
            yield from (problem_id(row, 0) for row in self._rows(others))

    def record_to_sample(self, record: Json) -> Sample:
        question = record["question_content"]
        if not (isinstance(question, str) and question.strip()):
            raise ValueError("question_content must be text")
        name = text_of({"question_id": record["question_id"]}, "question_id").strip()
        if not name:
            raise ValueError("question_id is empty")
        moment = _contest_date(record.get("contest_date"))
        sample = Sample(
            question,
            id=name,
            subset_key=text_of(record, "difficulty").strip().lower() or None,
            metadata={
                "title": text_of(record, "question_title"),
                "platform": text_of(record, "platform"),
                "contest_date": moment and moment.isoformat(),
                "starter_code": text_of(record, "starter_code"),
                "function": _named_function(record.get("metadata")),
                "is_for_chat": self._is_for_chat,
            },
        )
        place = getattr(record, "place", "a row")
        if name in self._tests:
            raise InputError(
                f"{place}: the id {name!r} is a duplicate of that at {self._tests[name][0]}. "
                "Give each problem its own."
            )
        if self._is_chosen(sample, moment, place):
            fields = {PUBLIC: record[PUBLIC], PRIVATE: record.get(PRIVATE)}
            self._tests[name] = place, {k: cases.on_disk(v, self._spool) for k, v in fields.items()}
        return sample

    def _is_chosen(self, sample: Sample, moment: datetime | None, place: str) -> bool:
        if self._start or self._end:
            if moment is None:
                raise InputError(
                    f"{place}: there is no contest_date, which start_date and end_date need. "
                    "Drop them, or use a file that has it."
                )
            if not (self._start or moment) <= moment <= (self._end or moment):
                return False
        return not self._subsets or sample.subset_key in self._subsets

    def _extent(self, samples: list[Sample]) -> str:
        days = sorted(filter(None, (sample.metadata["contest_date"] for sample in samples)))
        dates = f", from {days[0][:10]} to {days[-1][:10]}" if days else ""
        kinds = ", ".join(dict.fromkeys(s.subset_key or DEFAULT_SUBSET for s in samples))
        return f"the data has {kinds}{dates}. Check start_date, end_date and subset_list."

    def complete(self, sample: Sample) -> LargeSample | None:
        place, fields = self._tests[sample.id]
        try:
            artifacts = cases.as_artifacts(fields, place)
            facts, is_call = _survey(artifacts)
            function, starter = sample.metadata["function"], sample.metadata["starter_code"]
            if is_call and not (function := function or function_of(starter)):
                raise ValueError("functional tests need a func_name in metadata, or starter_code")
        except ValueError as error:
            raise InputError(f"{place}: {error}. Download the file again, or mend it.") from None
        if not facts["public_tests"] + facts["private_tests"]:
            self._without_tests.append(sample.id)
            return None
        metadata = {**sample.metadata, **facts, "function": function}
        return LargeSample(**{**vars(sample), "metadata": metadata}, artifacts=artifacts)

    def prompt_values(self, sample: Sample) -> dict[str, str]:
        starter, instruction = sample.metadata["starter_code"], _FOR_STDIN
        if starter.strip():
            instruction = f"{_FOR_CALLS}\n\n{fenced(starter)}"
        elif function := sample.metadata["function"]:
            instruction = f"The solution must define the function `{function}`."
        return {**super().prompt_values(sample), "instruction": instruction}

    def format_prompt_template(self, sample: Sample) -> str:
        prompt = super().format_prompt_template(sample)
        if sample.metadata["function"] and "{instruction}" not in self.prompt_template:
            # Without it, no model could know what the tests call.
            return f"{prompt.rstrip()}\n\n{self.prompt_values(sample)['instruction']}\n"
        return prompt

    def few_shot_examples(self, sample: Sample, subset: str) -> list[Sample]:
        raise InputError("livecodebench has no solutions to show. Set few_shot_num to 0.")

    def notes(self, samples: list[Sample]) -> list[str]:
        notes = []
        if lacking := sum(not sample.metadata["private_tests"] for sample in samples):
            notes.append(
                f"Warning: {lacking} of {len(samples)} problems have no private tests, so these "
                "are not LiveCodeBench's scores. Public tests alone pass many wrong programs."
            )
        own = releases.own_path(self.context)
        if self._releases and own and own.is_file():
            notes.append(f"{own} is read whole: a release can only be chosen from a folder.")
        if self._without_tests:
            notes.append(f"Left out for having no tests: {', '.join(self._without_tests)}.")
        if faulty := [sample.id for sample in samples if sample.id in errata.FAULTS]:
            notes.append(
                "LiveCodeBench's errata say that a right program can fail these, which count "
                f"here as they do in published scores: {', '.join(faulty)}."
            )
        return notes


def _survey(artifacts: Artifacts) -> tuple[Json, bool]:
    """Reads every case once, so that damage shows before a reply is paid for."""
    counts, kinds = {PUBLIC: 0, PRIVATE: 0}, set()
    total = largest = 0
    reals = False
    for field in counts:
        for case in cases.cases_in(artifacts, field):
            size = len(case.input) + len(case.output)
            counts[field] += 1
            total, largest = total + size, max(largest, size)
            reals = reals or has_reals(case.output)
            kinds.add(case.testtype)
    facts = {
        "public_tests": counts[PUBLIC],
        "private_tests": counts[PRIVATE],
        "test_characters": total,
        "largest_test": largest,
        "has_reals": reals,
    }
    return facts, "functional" in kinds


def _named_function(metadata: object) -> str:
    if isinstance(metadata, str):
        metadata = json.loads(metadata.strip() or "{}")
    return text_of(metadata, "func_name").strip() if isinstance(metadata, dict) else ""


def _contest_date(value: object) -> datetime | None:
    if isinstance(value, int | float) and 1e11 < value < 1e13:  # As pandas writes one.
        return datetime.fromtimestamp(value / 1000, UTC).replace(tzinfo=None)
    if value in (None, ""):
        return None
    try:
        return datetime.fromisoformat(str(value).strip()).replace(tzinfo=None)
    except ValueError:
        raise ValueError(f"contest_date must be like 2024-08-31, not {value!r:.40}") from None


def _end_of_window(name: str, value: object, time_of_day: time) -> datetime | None:
    """A day without a time is included whole."""
    if value in (None, ""):
        return None
    try:
        if len(text := str(value).strip()) <= len("2024-08-31"):
            return datetime.combine(date.fromisoformat(text), time_of_day)
        return datetime.fromisoformat(text).replace(tzinfo=None)
    except ValueError:
        raise InputError(
            f"livecodebench: {name} must be a date such as 2024-08-31, and not {value!r}."
        ) from None
