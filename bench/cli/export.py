import sys
from collections.abc import Iterable
from pathlib import Path

import click

from bench.cli._options import outcome_option, select_attempts, work_dir_option

_BY_SUFFIX = {".csv": "csv", ".xml": "junit", ".tar": "files"}


@click.command()
@click.argument("run")
@click.option(
    "--format",
    "layout",
    type=click.Choice(
        ["jsonl", "csv", "samples", "junit", "atif", "messages", "files", "predictions"]
    ),
    help="[default: by an --output that ends in .csv, .xml or .tar, else jsonl]",
)
@click.option(
    "--output",
    type=click.Path(path_type=Path, dir_okay=False, allow_dash=True, readable=False),
    default="-",
    help="A file, not standard output.",
)
@click.option("--benchmark", metavar="NAME", help="Only this benchmark's attempts.")
@click.option("--subset", metavar="NAME", help="Only this subset's attempts.")
@click.option("--repeat", type=click.IntRange(0), metavar="N", help="Only this repeat, from 0.")
@outcome_option
@work_dir_option
def command(
    run: str,
    layout: str | None,
    output: Path,
    benchmark: str | None,
    subset: str | None,
    repeat: int | None,
    outcomes: tuple[str, ...],
    work_dir: Path,
) -> None:
    """Write out every attempt of RUN: a folder, an id or `latest`.

    `samples` is what the benchmark's own grader reads: that of BigCodeBench, LiveCodeBench,
    CRUXEval or DS-1000, or else human-eval and EvalPlus. `junit` is for CI servers. `atif` is a
    trajectory on each line, `messages` is chat rows for fine-tuning, and `files` is a tar archive
    of what agents changed and of the tests' logs. `predictions` is SWE-bench's file of patches,
    with one for each problem.

    \b
    Examples:
      bench export latest --output attempts.csv
      bench export latest --format samples > samples.jsonl
      bench export latest --format messages --outcome correct > train.jsonl
    """
    from bench.report import predictions, samples
    from bench.report.exports import FORMATS
    from bench.report.text import counted, inert
    from bench.store.folders import find_run
    from bench.store.reader import StoredRun

    if layout == "files" and str(output) == "-" and sys.stdout.isatty():
        raise click.UsageError("That format is an archive. Add --output files.tar.")
    with StoredRun(find_run(run, work_dir)) as stored:
        export = FORMATS[layout or _BY_SUFFIX.get(output.suffix.lower(), "jsonl")]
        selection = select_attempts(stored, benchmark, subset, repeat=repeat, outcomes=outcomes)
        _write(export(selection), output)
        if left_out := selection.left_out():
            problems = counted(len(left_out), "problem is", "problems are")
            click.echo(f"{problems} left out, with no score. `bench show` says why.", err=True)
        if (status := stored.status()) != "complete":
            click.echo(inert(f"The run is {status}: some attempts have no score."), err=True)
        gaps = {"samples": samples.gaps, "predictions": predictions.gaps}.get(layout or "")
        for gap in gaps(selection) if gaps else ():
            click.echo(gap, err=True)


def _write(parts: Iterable[str | bytes], output: Path) -> None:
    from bench.core.errors import InputError
    from bench.store.derived import replacing
    from bench.store.folders import DATABASE

    data = (p if isinstance(p, bytes) else p.encode(errors="backslashreplace") for p in parts)
    if str(output) == "-":
        sys.stdout.buffer.writelines(data)
    elif output.resolve().name in (DATABASE, f"{DATABASE}-wal"):
        raise InputError(f"Writing to {output} would destroy a run. Name another --output.")
    elif output.exists() and not output.is_file():  # A pipe or a device cannot be replaced.
        with output.open("wb") as device:
            device.writelines(data)
    else:
        with replacing(output.resolve()) as file:
            file.buffer.writelines(data)
