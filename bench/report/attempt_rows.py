"""The attempts of several runs as rows: nested for JSON, and flat for CSV, Parquet and pandas."""

import tempfile
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

from bench.core.options import as_number
from bench.core.records import Json, StoredAttempt, Usage
from bench.report.spreadsheets import csv_line
from bench.report.totals import totals_rows
from bench.store.export import attempt_row
from bench.store.reader import StoredRun
from bench.store.selection import Selection
from bench.store.tables import to_json_text

_LEADING = {"benchmark": str, "subset": str, "problem_id": str, "repeat": int, "outcome": str}
_TEXTS = ("extracted", "target", "explanation", "stop_reason", "reply")
_ROWS_PER_BATCH = 2000


def finished(selection: Selection) -> Iterator[StoredAttempt]:
    """Those with an outcome, or with a whole reply that awaits one."""
    return (item for item in selection if item.score or (item.state and item.state.completed))


def about_run(run: StoredRun) -> Json:
    info = run.info()
    return {"run_id": info["id"], "model": info["model"], "tags": info["tags"] or {}}


def nested_rows(selections: Sequence[Selection]) -> Iterator[Json]:
    for selection in selections:
        about = about_run(selection.run)
        for row in chain(map(attempt_row, finished(selection)), totals_rows(selection)):
            yield {**row, **about}


def tag_columns(runs: Sequence[StoredRun]) -> dict[str, type]:
    """A tag is a number if it is one in every run that has it, and no two values become one."""
    values: dict[str, set[str]] = {}
    for run in runs:
        for name, value in about_run(run)["tags"].items():
            values.setdefault(f"tags.{name}", set()).add(value)
    kinds: dict[str, type] = {}
    for column, texts in values.items():
        numbers = set(map(as_number, texts))
        if None in numbers or len(numbers) < len(texts):
            kinds[column] = str
        else:
            kinds[column] = int if all(isinstance(number, int) for number in numbers) else float
    return kinds


def _columns(selections: Sequence[Selection]) -> dict[str, type]:
    scores: dict[str, None] = {}
    for selection in selections:
        for name in selection.benchmarks:
            for _, item in selection.run.scores(name, whole=False):
                scores |= dict.fromkeys(item.score.value)
        for row in totals_rows(selection):
            scores |= dict.fromkeys(row["scores"])
    return {
        **_LEADING,
        **{f"scores.{name}": float for name in scores},
        **dict.fromkeys(_TEXTS, str),
        **dict.fromkeys(vars(Usage()), int),
        "run_id": str,
        "model": str,
        **tag_columns([selection.run for selection in selections]),
    }


def flat(row: Json) -> Json:
    nested = {f"{part}.{k}": v for part in ("scores", "tags") for k, v in row.get(part, {}).items()}
    return {**row, **nested, **(row.get("usage") or {})}


def as_csv(selections: Sequence[Selection]) -> Iterator[str]:
    columns = _columns(selections)
    yield csv_line(columns)
    for row in map(flat, nested_rows(selections)):
        yield csv_line(map(row.get, columns))


def as_arrow(columns: dict[str, type], rows: Iterator[Json]) -> Any:
    """A reader of batches, so that the rows need not fit in memory."""
    import pyarrow as pa

    kinds = {str: pa.large_string(), int: pa.int64(), float: pa.float64()}
    schema = pa.schema([(_unicode(name), kinds[kind]) for name, kind in columns.items()])

    def batches() -> Iterator[Any]:
        while some := [flat(row) for row in islice(rows, _ROWS_PER_BATCH)]:
            arrays = [
                [_typed(row.get(name), kind) for row in some] for name, kind in columns.items()
            ]
            yield pa.record_batch(arrays, schema=schema)

    return pa.RecordBatchReader.from_batches(schema, batches())


def attempts_as_arrow(selections: Sequence[Selection]) -> Any:
    return as_arrow(_columns(selections), nested_rows(selections))


def _typed(value: Any, kind: type) -> object:
    if value is None:
        return None
    if kind is str:
        return _unicode(str(value) if isinstance(value, str) else to_json_text(value))
    return kind(value)


def _unicode(text: str) -> str:
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def as_parquet(selections: Sequence[Selection]) -> Iterator[bytes]:
    import pyarrow.parquet as pq

    batches = attempts_as_arrow(selections)
    with tempfile.TemporaryFile() as file:
        with pq.ParquetWriter(file, batches.schema, compression="zstd") as writer:
            for batch in batches:
                writer.write_batch(batch)
        file.seek(0)
        while chunk := file.read(1 << 20):
            yield chunk
