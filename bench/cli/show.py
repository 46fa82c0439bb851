import sys
from itertools import islice
from pathlib import Path
from typing import Any

import click

from bench.cli._options import json_option, outcome_option, select_attempts, work_dir_option


@click.command()
@click.argument("run")
@click.argument("problem", required=False)
@outcome_option
@click.option("--benchmark", metavar="NAME", help="Only this benchmark's attempts.")
@click.option("--subset", metavar="NAME", help="Only this subset's attempts.")
@click.option("--repeat", type=click.IntRange(0), metavar="N", help="Only this repeat, from 0.")
@click.option("--limit", type=click.IntRange(1), metavar="N", help="At most this many attempts.")
@work_dir_option
@json_option
def command(run: str, limit: int | None, work_dir: Path, as_json: bool, **filters: Any) -> None:
    """Show a run's scores, or its attempts and why they ended as they did.

    RUN is a folder, an id or `latest`. With a PROBLEM or any filter, attempts are shown in full.

    \b
    Examples:
      bench show latest
      bench show latest HumanEval/53
      bench show latest --outcome timeout --limit 5
    """
    import json

    from bench.report.text import inert
    from bench.store.export import attempt_row
    from bench.store.folders import find_run
    from bench.store.reader import StoredRun

    with StoredRun(find_run(run, work_dir)) as stored:
        wants_attempts = any(value not in (None, ()) for value in (limit, *filters.values()))
        selection = select_attempts(stored, **filters)
        attempts = islice(selection, limit)
        left_out = selection.left_out() if selection.problem else []
        for problem in left_out:
            click.echo(inert(f"{problem.problem_id} is left out. {problem.cause}"), err=as_json)
        if as_json and wants_attempts:
            sys.stdout.write('{"attempts": [')
            for number, attempt in enumerate(attempts):
                separator = ", " if number else ""
                sys.stdout.write(separator + json.dumps(attempt_row(attempt)))
            sys.stdout.write("]}\n")
        elif as_json:
            click.echo(json.dumps(stored.result().to_json()))
        else:
            from bench.report.show import print_attempts, print_run

            if not wants_attempts:
                print_run(stored)
            elif not print_attempts(stored, attempts) and not left_out:
                click.echo(f"No attempt matches. The run is {stored.status()}.", err=True)
