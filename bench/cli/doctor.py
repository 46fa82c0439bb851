import click

from bench.cli._options import json_option


@click.command()
@json_option
@click.pass_context
def command(ctx: click.Context, /, as_json: bool) -> None:
    """Check what works on this machine.

    It grades a small program in each kind of sandbox, and exits with 1 if none works. Like a run,
    it makes the sandbox image if that is missing. It also checks Docker's plugins and credential
    helpers, and that the cache and this folder have space and file locks.

    \b
    Example:
      bench doctor
    """
    import json

    from bench.report.console import results_console, table
    from bench.runner.upkeep import SANDBOX_TYPES, examine

    findings = list(examine())
    if as_json:
        click.echo(json.dumps({"checks": [finding._asdict() for finding in findings]}))
    else:
        rows = [(name, "yes" if ok else "NO", detail) for name, ok, detail in findings]
        results_console().print(table(("check", "works", "details"), rows))
    if not any(finding.ok for finding in findings if finding.name in SANDBOX_TYPES):
        ctx.exit(1)
