from typing import Any

import click

from bench.cli._options import MergingOption, benchmarks_argument, json_option


@click.command()
@benchmarks_argument("datasets", required=True)
@click.option(
    "--dataset-args",
    cls=MergingOption,
    metavar="JSON",
    help="Options for each benchmark, under its name.",
)
@click.option("--dataset-dir", metavar="DIR", help="Datasets on disk, as DIR/<benchmark>/.")
@click.option("--limit", metavar="N", help="Problems from each subset: a count, or a fraction.")
@click.option("--registry", multiple=True, metavar="DIR", help="An OpenAI evals registry.")
@click.option("--judge-strategy", metavar="NAME", help="auto, llm, rule or llm_recall.")
@click.option(
    "--judge-model-args",
    cls=MergingOption,
    metavar="K=V,...",
    help="model_id, api_url, api_key and so on.",
)
@click.option("--sandbox-type", metavar="TYPE", help="docker or bubblewrap.")
@click.option("--sandbox-workers", type=int, metavar="N", help="How many.  [default: one a core]")
@click.option("--no-sandbox", is_flag=True, help="Run the answers on this machine. Unsafe.")
@click.option("--offline", is_flag=True, help="Download and pull nothing, or BENCH_OFFLINE=1.")
@json_option
@click.pass_context
def command(ctx: click.Context, /, as_json: bool, **options: Any) -> None:
    """Check that reference answers pass and empty ones fail.

    Lists the problems where they do not, and then exits with 1.

    \b
    Example:
      bench validate humaneval
    """
    import json

    from bench.report.console import results_console, table
    from bench.report.text import counted, inert
    from bench.runner.aliases import without_aliases
    from bench.runner.config import TaskConfig
    from bench.runner.validation import validate

    given = {name: value for name, value in options.items() if value not in (None, ())}
    results = validate(without_aliases(TaskConfig.parse(given)).given())
    exit_code = 1 if any(result.faults for result in results) else 0
    if as_json:
        click.echo(json.dumps({"results": [result.to_json() for result in results]}))
        ctx.exit(exit_code)
    for result in results:
        failed = sum(fault.answer == "reference" for fault in result.faults)
        passed = len(result.faults) - failed
        lines = [
            f"{result.benchmark}: {result.references - failed} of {result.references} reference "
            f"answers pass, and {result.problems - passed} of {result.problems} empty ones fail.",
            *result.notes,
        ]
        if lacking := result.problems - result.references:
            lines.append(f"There is no reference answer to {counted(lacking, 'problem')}.")
        click.echo(inert("\n".join(lines)))
        if result.faults:
            rows = (vars(fault).values() for fault in result.faults)
            results_console().print(table(["subset", "problem", "answer", "outcome", "why"], rows))
    ctx.exit(exit_code)
