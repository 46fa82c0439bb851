"""What the adapters for other tools' files have in common."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from bench.core.config import GenerationConfig, Settings
from bench.core.errors import InputError
from bench.core.model import AttemptModel
from bench.core.records import Json, Sample
from bench.core.rows import problem_id, to_samples

S = TypeVar("S", bound=Settings)


def parse_in(path: Path, kind: type[S], data: object, key: str = "") -> S:
    """Validate the value of `key` in the file at `path`, and name both if it is wrong."""
    if not isinstance(data, dict):
        raise InputError(f"{path}: {key or 'the file'} must hold `key: value` pairs. Mend it.")
    try:
        return kind.parse(data, key)
    except InputError as error:
        message = str(error).replace("Field required", "this key is missing. Add it")
        if not message.endswith("?"):
            message = f"{message.rstrip('.')}."
        raise InputError(f"{path}: {message}") from None


def to_problems(records: Sequence[Json], convert: Callable[[Json], Sample]) -> list[Sample]:
    """Those tools have no ids, so a field that looks like one may repeat. Row numbers serve."""
    ids = [problem_id(record, number) for number, record in enumerate(records)]
    chosen = iter(ids if len(set(ids)) == len(ids) else map(str, range(len(ids))))
    return to_samples(records, lambda record: replace(convert(record), id=next(chosen)))


def sampling_with(model: AttemptModel, *layers: Json) -> AttemptModel:
    """`model` with the generation settings of `layers`, of which the later win."""
    settings = {key: value for layer in layers for key, value in layer.items()}
    return replace(model, config=GenerationConfig.parse(settings))
