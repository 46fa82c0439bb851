import click

from bench.cli._options import echo_catalogue, json_option


@click.command()
@click.option(
    "--tag",
    metavar="TAG",
    help="Only those with this tag: agent, coding, commonsense, custom, function_calling, "
    "instruction_following, knowledge, math, multi_lingual, multi_modal, multiple_choice, qa "
    "or reasoning.",
)
@click.option("--markdown", is_flag=True, help="Print the manual's catalogue page.")
@json_option
def command(tag: str | None, markdown: bool, as_json: bool) -> None:
    """Name the benchmarks that can be run, installed plugins included.

    \b
    Example:
      bench list --tag math
    """
    from bench.core.errors import unknown
    from bench.report import catalogue
    from bench.report.text import inert

    if markdown and as_json:
        raise click.UsageError("--markdown contradicts --json. Drop one.")
    metas, failures = catalogue.installed()
    for failure in failures:
        click.echo(inert(f"Warning: {failure}"), err=True)
    if tag:
        tags = {str(name) for meta in metas for name in meta.tags}
        if tag not in tags:
            raise unknown("tag", tag, tags)
        metas = [meta for meta in metas if tag in meta.tags]
    if as_json:
        echo_catalogue(metas)
    elif markdown:
        click.echo(catalogue.markdown(metas))
    else:
        table = click.HelpFormatter(max_width=120)
        table.write_dl([(meta.name, meta.description) for meta in metas])
        click.echo(inert(table.getvalue()), nl=False)
