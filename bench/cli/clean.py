import click


@click.command()
def command() -> None:
    """Remove what killed runs left behind.

    That is their containers, networks and volumes, half-written cache files, and the downloads
    that environments were built from. Runs, datasets, images, environments and whatever a live
    process is using stay.

    \b
    Example:
      bench clean
    """
    from bench.report.text import inert
    from bench.runner.upkeep import clean

    click.echo(inert("\n".join(clean()) or "There is nothing to remove."))
