from contextlib import ExitStack
from pathlib import Path

import click

from bench.cli._options import json_option, metric_option, weight_option, work_dir_option


@click.command()
@click.argument("baseline")
@click.argument("runs", nargs=-1, required=True, metavar="RUN...")
@metric_option
@weight_option
@click.option(
    "--fail-on-regression",
    is_flag=True,
    help="Exit with 1 if a run is worse than the baseline by more than noise, on a benchmark or "
    "on their average, or lacks some of its problems.",
)
@click.option("--tolerance", type=float, metavar="DROP", help="Pass a drop of up to this, as 0.02.")
@click.option("--allow-missing", is_flag=True, help="Pass a run that lacks benchmarks or problems.")
@work_dir_option
@json_option
def command(
    baseline: str,
    runs: tuple[str, ...],
    metric: str | None,
    weights: dict[str, float],
    fail_on_regression: bool,
    tolerance: float | None,
    allow_missing: bool,
    work_dir: Path,
    as_json: bool,
) -> None:
    """Say whether runs differ by more than noise, and on which problems.

    Each RUN is compared with BASELINE. Both are a folder, an id or `latest`.

    \b
    Examples:
      bench compare outputs/20261221_101500 latest
      bench compare baseline/ latest --fail-on-regression --tolerance 0.02
    """
    import json

    from bench.core.errors import BenchError
    from bench.report import gate
    from bench.report.comparison import compare
    from bench.report.sides import sides_of
    from bench.store.folders import find_run
    from bench.store.reader import StoredRun

    if (tolerance is not None or allow_missing) and not fail_on_regression:
        raise click.UsageError("--tolerance and --allow-missing need --fail-on-regression.")
    tolerance = tolerance or 0.0
    if not 0 <= tolerance < 1:
        raise click.UsageError("Give --tolerance from 0 to under 1: 0.02 is two points in 100.")
    with ExitStack() as stack:
        folders = [find_run(run, work_dir) for run in (baseline, *runs)]
        opened = [stack.enter_context(StoredRun(folder)) for folder in folders]
        found = compare(sides_of(opened), metric, weights)
    failures = gate.failures(found, tolerance=tolerance, allow_missing=allow_missing)
    if as_json:
        verdict = {"passed": not failures, "reasons": failures} if fail_on_regression else None
        click.echo(json.dumps({**found.to_json(tolerance=tolerance), "gate": verdict}))
    else:
        from bench.report.comparison_text import print_comparisons

        print_comparisons(found)
    if fail_on_regression and failures:
        raise BenchError("\n  ".join(["The gate fails.", *failures]))
    if fail_on_regression and not as_json:
        click.echo("The gate passes.")
