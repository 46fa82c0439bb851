import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bench.cli._options import outcome_option, select_attempts, work_dir_option
from bench.cli._output import output_option, write

if TYPE_CHECKING:
    from bench.store.reader import StoredRun
    from bench.store.selection import Selection

_FORMATS = (
    "jsonl",
    "csv",
    "parquet",
    "samples",
    "junit",
    "atif",
    "messages",
    "files",
    "predictions",
)
_BY_SUFFIX = {".csv": "csv", ".parquet": "parquet", ".xml": "junit", ".tar": "files"}


@click.command()
@click.argument("run", nargs=-1, required=True, metavar="RUN...")
@click.option(
    "--format",
    "layout",
    type=click.Choice(_FORMATS),
    metavar="NAME",
    help=f"One of: {', '.join(_FORMATS)}.  [default: by an --output that ends in .csv, "
    ".parquet, .xml or .tar, else jsonl]",
)
@output_option
@click.option("--benchmark", metavar="NAME", help="Only this benchmark's attempts.")
@click.option("--subset", metavar="NAME", help="Only this subset's attempts.")
@click.option("--repeat", type=click.IntRange(0), metavar="N", help="Only this repeat, from 0.")
@outcome_option
@click.option(
    "--report-to",
    multiple=True,
    metavar="NAME",
    help="Write nothing, and send the scores to mlflow, tensorboard or wandb.",
)
@work_dir_option
def command(
    run: tuple[str, ...],
    layout: str | None,
    output: Path,
    report_to: tuple[str, ...],
    work_dir: Path,
    **filters: Any,
) -> None:
    """Write out every attempt of each RUN.

    RUN is a run's folder or id, `latest`, a folder of runs, or a suite's file.

    `samples` is what the benchmark's own grader reads: that of BigCodeBench, LiveCodeBench,
    CRUXEval or DS-1000, or else human-eval and EvalPlus. `junit` is for CI servers. `atif` is a
    trajectory on each line, `messages` is chat rows for fine-tuning, and `files` is a tar archive
    of what agents changed and of the tests' logs. `predictions` is SWE-bench's file of patches,
    with one for each problem.

    \b
    Examples:
      bench export latest --output attempts.csv
      bench export suite.yaml --output attempts.parquet
      bench export latest --format samples > samples.jsonl
      bench export latest --format messages --outcome correct > train.jsonl
    """
    from bench.report.exports import export
    from bench.report.text import inert
    from bench.runner.loading import opened_runs

    is_narrowed = any(value not in (None, ()) for value in filters.values())
    if report_to and (layout or str(output) != "-" or is_narrowed):
        raise click.UsageError("--report-to sends whole runs' scores. Drop the other options.")
    if layout in ("files", "parquet") and str(output) == "-" and sys.stdout.isatty():
        raise click.UsageError(f"The format {layout} is not text. Add --output FILE.")
    with opened_runs(run, work_dir) as runs:
        if report_to:
            _send(runs, ",".join(report_to))
            return
        layout = layout or _BY_SUFFIX.get(output.suffix.lower(), "jsonl")
        selections = _selections(runs, filters)
        write(export(layout, selections), output)
        for selection in selections:
            which = f"{selection.run.folder}: " if len(runs) > 1 else ""
            for gap in _gaps(selection, layout):
                click.echo(inert(which + gap), err=True)


def _selections(runs: "list[StoredRun]", filters: dict[str, Any]) -> "list[Selection]":
    """A run that lacks the benchmark or the subset is passed over, unless all do."""
    from bench.core.errors import InputError

    selections, faults = [], []
    for run in runs:
        try:
            selections.append(select_attempts(run, **filters))
        except InputError as error:
            faults.append(error)
    if not selections:
        raise faults[0]
    return selections


def _gaps(selection: "Selection", layout: str) -> Iterator[str]:
    from bench.report import predictions, samples
    from bench.report.text import counted

    if left_out := selection.left_out():
        problems = counted(len(left_out), "problem is", "problems are")
        yield f"{problems} left out, with no score. `bench show` says why."
    if (status := selection.run.status()) != "complete":
        yield f"The run is {status}: some attempts have no score."
    if gaps := {"samples": samples.gaps, "predictions": predictions.gaps}.get(layout):
        yield from gaps(selection)


def _send(runs: "list[StoredRun]", names: str) -> None:
    from bench.core.errors import BenchError
    from bench.core.options import parse_ids
    from bench.report import trackers

    if faults := trackers.send([run.folder for run in runs], parse_ids(names)):
        raise BenchError("\n".join(faults))
