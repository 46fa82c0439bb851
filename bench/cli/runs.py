from pathlib import Path

import click

from bench.cli._options import json_option, work_dir_option


@click.command()
@work_dir_option
@json_option
def command(work_dir: Path, as_json: bool) -> None:
    """List past runs, newest first.

    \b
    Example:
      bench runs --work-dir outputs
    """
    import json

    from bench.core.errors import BenchError
    from bench.report.console import results_console, table
    from bench.report.text import inert, tag_list
    from bench.store.folders import run_folders
    from bench.store.reader import StoredRun

    results = []
    for folder in reversed(run_folders(work_dir)):
        try:
            with StoredRun(folder) as run:
                results.append(run.result())
        except BenchError as error:
            click.echo(inert(f"Skipped: {error}"), err=True)
    if as_json:
        click.echo(json.dumps({"runs": [result.to_json() for result in results]}))
    elif not results:
        click.echo(inert(f"There are no runs in {work_dir}. Start one: bench run humaneval"))
    else:
        rows = [
            [
                result.run_id,
                f"{result.model} ({tag_list(result.tags)})" if result.tags else result.model,
                report.benchmark
                + (" (a selection)" if report.benchmark in result.selection else ""),
                ("" if report.score is None else f"{report.headline} {report.score:.3f}")
                + (f" ({len(report.left_out):,} left out)" if report.left_out else ""),
                result.status,
            ]
            for result in results
            for report in result.reports.values()
        ]
        results_console().print(table(("run", "model", "benchmark", "score", "status"), rows))
