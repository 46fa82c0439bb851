import click


@click.command()
@click.option("--images", is_flag=True, help="Also the images that were pulled for repositories.")
def command(images: bool) -> None:
    """Remove what killed runs left behind.

    That is their containers, networks and volumes, half-written cache files, and the downloads
    that environments were built from. Runs, datasets, other images, environments and whatever a
    live process is using stay.

    \b
    Example:
      bench clean
    """
    from bench.report.text import inert
    from bench.runner.upkeep import clean

    click.echo(inert("\n".join(clean(images=images)) or "There is nothing to remove."))
