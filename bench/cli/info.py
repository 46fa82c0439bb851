import click

from bench.cli._options import benchmarks_argument, json_option


@click.command()
@benchmarks_argument("benchmark", nargs=1, metavar="BENCHMARK")
@json_option
def command(benchmark: str, as_json: bool) -> None:
    """Describe BENCHMARK: its source, subsets, metrics and options.

    \b
    Example:
      bench info gsm8k
    """
    import json

    from bench.core.errors import InputError
    from bench.report import catalogue
    from bench.report.text import inert
    from bench.runner.benchmarks import resolve

    metas = [found.meta for found in resolve(benchmark)]
    if not metas:
        raise InputError(f"{benchmark} holds no benchmark. `bench list` names some.")
    if as_json:
        click.echo(json.dumps({"benchmarks": list(map(catalogue.as_json, metas))}, default=str))
        return
    page = click.HelpFormatter(max_width=120)
    for meta in metas:
        with page.section(f"{meta.name} ({meta.pretty_name})" if meta.pretty_name else meta.name):
            page.write_text(meta.description)
            page.write_paragraph()
            page.write_dl(list(catalogue.facts(meta).items()))
    click.echo(inert(page.getvalue()))
    click.echo(inert(f"To see its prompt: bench run {benchmark} --dry-run"))
