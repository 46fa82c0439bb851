import click


@click.command()
@click.option("--images", is_flag=True, help="Also the images that were pulled for repositories.")
@click.option(
    "--unused-for",
    "unused_days",
    type=click.FloatRange(min=0),
    metavar="DAYS",
    help="Also the environments and images that bench built, if no run has used them for so long.",
)
@click.option(
    "--dry-run", is_flag=True, help="Show what the cache holds and what would go. Remove nothing."
)
def command(images: bool, unused_days: float | None, dry_run: bool) -> None:
    """Remove what killed runs left behind.

    That is their containers, networks, volumes and images, half-written cache files, unfinished or
    damaged environments, and the downloads that environments were built from. Runs, datasets, your
    own images and whatever a live run is using always stay.

    \b
    Examples:
      bench clean
      bench clean --dry-run
      bench clean --unused-for 30
    """
    from bench.report.text import inert
    from bench.runner.leftovers import clean

    if dry_run:
        _show_holdings()
    is_clean = True
    for line in clean(images=images, unused_days=unused_days, dry_run=dry_run):
        click.echo(inert(line))
        is_clean = False
    if is_clean:
        click.echo("There is nothing to remove.")


def _show_holdings() -> None:
    from datetime import date

    from bench.paths import cache_dir
    from bench.report.console import results_console, table
    from bench.report.text import inert
    from bench.runner.leftovers import holdings

    held = list(holdings())
    rows = [
        (kind, name, _size(size), str(date.fromtimestamp(used)) if used else "")
        for kind, name, size, used in held
    ]
    if rows:
        results_console().print(table(("kind", "name", "size", "last used"), rows, right=["size"]))
    total = sum(one.bytes for one in held if one.kind == "cache")
    click.echo(inert(f"The cache, {cache_dir()}, holds {_size(total)}."))


def _size(count: int) -> str:
    return f"{count / 1e6:,.1f} MB" if count >= 100_000 else f"{count / 1e3:.1f} kB"
