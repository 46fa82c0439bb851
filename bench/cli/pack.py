from pathlib import Path

import click

from bench.cli._options import work_dir_option
from bench.cli._output import refuse_to_destroy_a_run


@click.command()
@click.argument("run")
@click.option(
    "--output",
    required=True,
    type=click.Path(path_type=Path, dir_okay=False, readable=False),
    help="The zip file to write.",
)
@click.option("--no-images", is_flag=True, help="Leave out images and environments.")
@work_dir_option
def command(run: str, output: Path, no_images: bool, work_dir: Path) -> None:
    """Put RUN, its data and its images in one file, for `bench reproduce`.

    RUN is a folder, an id or `latest`. No key of a run or of your environment goes in.
    The benchmarks' problems and answers do, which their licences may not let you share.

    \b
    Example:
      bench pack latest --output run.zip
    """
    from bench.report.text import inert
    from bench.runner.packs.packing import SHARING, pack
    from bench.store.folders import find_run

    refuse_to_destroy_a_run(output)
    if output.exists() and not output.is_file():
        raise click.UsageError(f"{output} is not a file. Name another --output.")
    contents = pack(find_run(run, work_dir), output, with_images=not no_images)
    for warning in contents.warnings:
        click.echo(inert(f"Warning: {warning}"), err=True)
    heading = f"Wrote {output}, of {output.stat().st_size / 1e6:,.1f} MB. It holds:"
    click.echo(inert("\n".join([heading, *(f"  {line}" for line in contents.notice), SHARING])))
