"""Chooses the problems of a run, and renders their prompts."""

import json
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from bench.core.benchmark import Parts
from bench.core.errors import InputError
from bench.core.large_problems import LargeDataset
from bench.core.model import Model
from bench.core.records import ChatMessage, Json, Sample, as_messages, last_asked
from bench.core.store import Problem, ProblemKey
from bench.core.subsets import DatasetDict
from bench.runner.config import TaskConfig

if TYPE_CHECKING:
    from bench.store.reader import StoredRun


@dataclass
class Plan:
    """What a run is to hold of one benchmark."""

    parts: Parts
    problems: list[Problem]
    notes: list[str] = field(default_factory=list)
    is_stored: bool = False
    """True when the problems come from the run itself, and not from the dataset."""
    left_out: dict[ProblemKey, str] = field(default_factory=dict)
    """Why, for each problem that cannot be graded here."""
    is_read_anew: bool = False
    """True when the same files have given other metadata than the run holds."""
    selection: Json | None = None
    """How the problems were chosen, if they are not all that the benchmark has."""

    @property
    def name(self) -> str:
        return self.parts.name

    @property
    def samples(self) -> list[Sample]:
        return [problem.sample for problem in self.problems]

    @property
    def kept(self) -> list[Problem]:
        return [problem for problem in self.problems if problem.key not in self.left_out]


def make_plan(parts: Parts, config: TaskConfig, dataset: DatasetDict, model: Model) -> Plan:
    name, args = parts.name, parts.context.args
    asked = args.repeats or (config.repeats if "repeats" in config.model_fields_set else None)
    large = parts.dataset if isinstance(parts.dataset, LargeDataset) else None
    problems = []
    unanswered = short = as_given = 0
    for subset, samples in dataset.limited(args.limit or config.limit).items():
        for chosen in samples:
            available = model.available(name, subset, chosen.id)
            if available == 0:
                unanswered += 1
                continue
            if (sample := large.complete(chosen) if large else chosen) is None:
                continue
            wanted = max(asked or available or 1, parts.dataset.least_repeats(sample))
            repeats = min(wanted, available or wanted)
            short += repeats < (asked or 0)
            problems.append(Problem(subset, _rendered(parts, sample, subset), repeats))
            as_given += _turns(sample) == _turns(problems[-1].sample)
    if not problems:
        cause = "has a saved reply" if unanswered else "is left to run"
        raise InputError(f"No problem of {name} {cause}. Check --limit, subset_list and the data.")

    notes = list(parts.context.data.notes())
    if large:
        notes += large.notes([problem.sample for problem in problems])
    if unanswered:
        have, are = ("problem has", "is") if unanswered == 1 else ("problems have", "are")
        notes.append(f"{unanswered} {have} no saved reply, and {are} left out.")
    if short:
        notes.append(f"{short} of {len(problems)} problems have fewer than {asked} saved replies.")
    skipped = [key for key in ("prompt_template", "few_shot_num") if getattr(args, key)]
    if as_given and skipped:
        notes.append(
            f"{as_given} of {len(problems)} problems are lists of messages, which are sent as "
            f"they are, without {' or '.join(skipped)}."
        )
    return Plan(parts, problems, notes)


def plans_like(run: "StoredRun", made: list[Parts], model: Model) -> list[Plan]:
    """With the problems, prompts and repeats that another run had."""
    held = {parts.name: run.problems(parts.name) for parts in made}
    datasets = {name: DatasetDict() for name in held}
    for name, problems in held.items():
        datasets[name].has_unknown_others = True
        for subset, sample, _ in problems:
            datasets[name].setdefault(subset, []).append(sample)
    model.match(datasets)
    plans = []
    for parts in made:
        name, problems = parts.name, []
        for subset, sample, repeats in held[name]:
            if (available := model.available(name, subset, sample.id)) != 0:
                problems.append(Problem(subset, sample, min(repeats, available or repeats)))
        if not problems:
            raise InputError(f"No problem of {name} has a saved reply. Check --model.")
        benchmark, selection = run.benchmarks()[name], (run.info()["selection"] or {}).get(name)
        parts.context.data.hashes().update(benchmark["dataset_hashes"])
        plans.append(Plan(parts, problems, selection=selection))
    return plans


def _turns(sample: Sample) -> list[ChatMessage] | None:
    if isinstance(sample.input, str):
        return None
    return [message for message in as_messages(sample.input) if message.role != "system"]


def _rendered(parts: Parts, sample: Sample, subset: str) -> Sample:
    sample.tools = parts.solver.tools_for(sample)
    messages = as_messages(parts.dataset.process_sample_input(sample, subset))
    # Through JSON now, so that grading sees the same values as it will when they come from run.db.
    fields = {name: getattr(sample, name) for name in ("target", "choices", "metadata", "tools")}
    try:
        stored = json.loads(json.dumps(fields))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{parts.name}: problem {sample.id} cannot be stored ({error}). "
            "Give a Sample only text, numbers, lists and dicts."
        ) from None
    question = sample.question or last_asked(sample.input)
    return replace(sample, input=messages, question=question, **stored)
