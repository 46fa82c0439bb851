from contextlib import ExitStack
from pathlib import Path

import click

from bench.cli._options import json_option, metric_option, weight_option, work_dir_option
from bench.cli._output import output_option, write

_BY_SUFFIX = {".txt": "text", ".md": "markdown", ".csv": "csv", ".json": "json", ".html": "html"}


@click.command()
@click.argument("runs", nargs=-1, required=True, metavar="RUN...")
@click.option("--baseline", metavar="RUN", help="A run or a model's name.  [default: the first]")
@metric_option
@weight_option
@click.option(
    "--format",
    "layout",
    type=click.Choice(list(_BY_SUFFIX.values())),
    help="[default: by the ending of --output, else text]",
)
@output_option
@work_dir_option
@json_option
def command(
    runs: tuple[str, ...],
    baseline: str | None,
    metric: str | None,
    weights: dict[str, float],
    layout: str | None,
    output: Path,
    work_dir: Path,
    as_json: bool,
) -> None:
    """Show runs by benchmarks, with intervals, an average, tokens and cost.

    RUN is a run's folder or id, `latest`, a folder of runs, or a suite's file. Scores that differ
    from the baseline's by more than noise are marked. The page also has curves over numeric tags.

    \b
    Examples:
      bench table suite.yaml
      bench table outputs/base outputs/tuned --output table.html
    """
    from bench.report.sides import sides_of
    from bench.report.table import make_table
    from bench.report.table_text import FORMATS, print_table
    from bench.runner.loading import opened_runs
    from bench.store.folders import find_run
    from bench.store.reader import StoredRun

    is_printed = str(output) == "-"
    layout = layout or (None if is_printed else _BY_SUFFIX.get(output.suffix.lower()))
    if as_json and layout not in (None, "json"):
        raise click.UsageError(f"--json contradicts the format {layout}. Drop one.")
    if not (layout or as_json or is_printed):
        raise click.UsageError(f"End --output in {', '.join(_BY_SUFFIX)}, or add --format.")
    with opened_runs(runs, work_dir) as opened, ExitStack() as stack:
        if baseline:
            named = (run for run in opened if run.info()["model"] == baseline)
            first = next(named, None) or stack.enter_context(
                StoredRun(find_run(baseline, work_dir))
            )
            opened = [first, *(run for run in opened if not run.folder.samefile(first.folder))]
        made = make_table(sides_of(opened), metric, weights)
    if is_printed and not as_json and layout in (None, "text"):
        print_table(made)
    else:
        write([FORMATS[layout or "json"](made)], output)
