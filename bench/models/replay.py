"""`--model replay:FILE`: replies that were saved earlier, by bench or by anything else."""

import json
import pickle
import tempfile
import threading
from array import array
from collections import defaultdict
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

from bench.core.config import Settings
from bench.core.errors import BenchError, InputError
from bench.core.model import Capabilities, Model, Request
from bench.core.records import Json, ModelOutput
from bench.core.registry import benchmarks, models
from bench.core.rows import Row, as_text
from bench.core.specs import ModelSpec
from bench.core.subsets import DatasetDict
from bench.datasets.files import sha256, stream_rows

_ID_FIELDS = ("task_id", "id")
_REPLY_FIELDS = ("response", "solution", "completion")
# Where BFCL keeps a model's calls, and tau2-bench a conversation. These may hold any JSON.
_STRUCTURED_FIELDS = ("result", "messages")

_BYTES_IN_MEMORY = 4 << 20

_Problem = tuple[str, str, str]


class _Label(NamedTuple):
    """Which problem a row says that it answers."""

    problem_id: str
    benchmark: str
    subset: str


class _Shelf:
    """Holds texts, on disk once they are many, each under a number that grows."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115
        self._lock = threading.Lock()

    def put(self, text: str) -> int:
        number = self._file.tell()
        try:
            pickle.dump(text, self._file)
        except OSError as error:
            raise BenchError(
                f"The replies cannot be held in {tempfile.gettempdir()}: {error.strerror}. "
                "Free some space, or set TMPDIR."
            ) from error
        return number

    def get(self, number: int) -> str:
        with self._lock:
            self._file.seek(number)
            text: str = pickle.load(self._file)
        return text

    def close(self) -> None:
        self._file.close()


@models.register("replay")
class Replay(Model):
    capabilities = Capabilities(
        reads_prompts=False, reads_path=True, calls_no_server=True, takes_chat_template=False
    )
    costly = False
    has_saved_replies = True

    def __init__(self, spec: ModelSpec) -> None:
        Settings.parse(spec.model_args, "model_args")
        self._path = Path(spec.model.removeprefix("replay:"))
        self._shelf = _Shelf()
        self._rows = iter(stream_rows(self._path, _ID_FIELDS + _REPLY_FIELDS))
        self._replies: dict[_Problem, array[int]] = {}

    def identity(self) -> Json:
        return {"the replay file's SHA-256": sha256(self._path)}

    def match(self, datasets: Mapping[str, DatasetDict]) -> None:
        homes: dict[str, list[_Problem]] = defaultdict(list)
        for benchmark, subsets in datasets.items():
            for subset, samples in subsets.items():
                for sample in samples:
                    homes[sample.id].append((benchmark, subset, sample.id))
        others = cache(lambda: set(benchmarks.names()) - datasets.keys())  # It scans for plugins.
        for row, (place, replies) in self._shelve().items():
            matches = homes.get(row.problem_id, [])
            if row.benchmark and row.benchmark in others():
                raise InputError(
                    f"{place}: the row is a reply to {row.benchmark}, which is not being run. "
                    "Name that benchmark too, or remove the row."
                )
            if len(matches) > 1:
                matches = [
                    match
                    for match in matches
                    if row.benchmark in ("", match[0]) and row.subset in ("", match[1])
                ]
            if not matches:
                raise InputError(
                    f"{place}: {' and '.join(datasets)} has no problem with the id "
                    f"{row.problem_id!r}. Its ids look like {next(iter(homes), '')!r}. "
                    "Check that the file is for this benchmark and these subsets."
                )
            if len(matches) > 1:
                first, second = ("/".join(match[:2]) for match in matches[:2])
                raise InputError(
                    f"{place}: the id {row.problem_id!r} is in both {first} and {second}. "
                    'Say which in a "benchmark" or "subset" field on each row.'
                )
            earlier = self._replies.get(matches[0], ())
            self._replies[matches[0]] = array("q", sorted([*earlier, *replies]))

    def _shelve(self) -> dict[_Label, tuple[str, "array[int]"]]:
        """Where each label first is in the file, and where its replies are on the shelf."""
        found: dict[_Label, tuple[str, array[int]]] = {}
        for row in self._rows:
            label, reply = _read(row)
            found.setdefault(label, (row.place, array("q")))[1].append(self._shelf.put(reply))
        if not found:
            raise InputError(f"{self._path} holds no replies. Check the path.")
        return found

    def available(self, benchmark: str, subset: str, problem_id: str) -> int:
        return len(self._replies.get((benchmark, subset, problem_id), ()))

    def generate(self, request: Request) -> ModelOutput:
        benchmark, subset, problem_id, repeat = request.key
        return ModelOutput(self._shelf.get(self._replies[benchmark, subset, problem_id][repeat]))

    def close(self) -> None:
        self._shelf.close()


def _read(row: Row) -> tuple[_Label, str]:
    def first_of(names: tuple[str, ...]) -> str:
        name = next((name for name in names if row.get(name) is not None), None)
        if name is None:
            filled = ", ".join(name for name, value in row.items() if value is not None)
            raise InputError(
                f"{row.place}: the row needs one of the fields {', '.join(names)}, "
                f"and has values in: {filled or 'none'}. Mend or remove it."
            )
        return name

    problem_id = as_text(row[first_of(_ID_FIELDS)]).strip()
    field = first_of(_REPLY_FIELDS + _STRUCTURED_FIELDS)
    is_structured = field in _STRUCTURED_FIELDS and isinstance(row[field], list | dict)
    reply = json.dumps(row[field]) if is_structured else row.text(field)
    benchmark, subset = (as_text(row.get(name)) for name in ("benchmark", "subset"))
    return _Label(problem_id, benchmark, subset), reply
