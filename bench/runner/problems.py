"""Chooses the problems of a run, and renders their prompts."""

import json
from dataclasses import dataclass, field, replace

from bench.core.adapter import DefaultDataAdapter
from bench.core.dataset import DatasetDict
from bench.core.errors import InputError
from bench.core.model import Model
from bench.core.records import ChatMessage, Sample, as_messages, last_asked
from bench.core.store import Problem


@dataclass
class Plan:
    """What a run is to hold of one benchmark."""

    adapter: DefaultDataAdapter
    problems: list[Problem]
    notes: list[str] = field(default_factory=list)
    is_stored: bool = False
    """True when the problems come from the run itself, and not from the dataset."""

    @property
    def name(self) -> str:
        return self.adapter.meta.name


def make_plan(adapter: DefaultDataAdapter, dataset: DatasetDict, model: Model) -> Plan:
    name, config = adapter.meta.name, adapter.task_config
    args = config.args_for(name)
    asked = args.repeats or (config.repeats if "repeats" in config.model_fields_set else None)
    problems = []
    left_out = short = as_given = 0
    for subset, samples in dataset.limited(args.limit or config.limit).items():
        for sample in samples:
            available = model.available(name, subset, sample.id)
            if available == 0:
                left_out += 1
                continue
            wanted = max(asked or available or 1, adapter.least_repeats(sample))
            repeats = min(wanted, available or wanted)
            short += repeats < (asked or 0)
            problems.append(Problem(subset, _rendered(adapter, sample, subset), repeats))
            as_given += _turns(sample) == _turns(problems[-1].sample)
    if not problems:
        cause = "has a saved reply" if left_out else "is left to run"
        raise InputError(f"No problem of {name} {cause}. Check --limit, subset_list and the data.")

    notes = list(adapter.services.data.notes())
    if left_out:
        notes.append(f"{left_out} problems have no saved reply, and are left out.")
    if short:
        notes.append(f"{short} of {len(problems)} problems have fewer than {asked} saved replies.")
    skipped = [key for key in ("prompt_template", "few_shot_num") if getattr(args, key)]
    if as_given and skipped:
        notes.append(
            f"{as_given} of {len(problems)} problems are lists of messages, which are sent as "
            f"they are, without {' or '.join(skipped)}."
        )
    return Plan(adapter, problems, notes)


def _turns(sample: Sample) -> list[ChatMessage] | None:
    if isinstance(sample.input, str):
        return None
    return [message for message in as_messages(sample.input) if message.role != "system"]


def _rendered(adapter: DefaultDataAdapter, sample: Sample, subset: str) -> Sample:
    messages = as_messages(adapter.process_sample_input(sample, subset))
    # Through JSON now, so that grading sees the same values as it will when they come from run.db.
    parts = {name: getattr(sample, name) for name in ("target", "choices", "metadata", "tools")}
    try:
        stored = json.loads(json.dumps(parts))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{adapter.meta.name}: problem {sample.id} cannot be stored ({error}). "
            "Give a Sample only text, numbers, lists and dicts."
        ) from None
    question = sample.question or last_asked(sample.input)
    return replace(sample, input=messages, question=question, **stored)
