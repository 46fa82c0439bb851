from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from bench.cli._options import json_option

if TYPE_CHECKING:
    import docker

_names_argument = click.argument("names", nargs=-1, metavar="[NAME]...")


@click.group()
def command() -> None:
    """Build, list and carry the images that code runs in.

    \b
    Example:
      bench images build cpp java
      bench images save --output images.tar
    """


@contextmanager
def _engine(failure: str) -> Iterator["docker.APIClient"]:
    from bench.sandbox import engine

    with engine.connect() as api, engine.explained(failure):
        yield api


@command.command()
@_names_argument
@click.option("--all", "everything", is_flag=True, help="Build every image.")
@click.option("--no-registry", is_flag=True, help="Use Debian's packages, not a base image.")
@click.option("--offline", is_flag=True, help="Download and pull nothing, or BENCH_OFFLINE=1.")
def build(names: tuple[str, ...], everything: bool, no_registry: bool, offline: bool) -> None:
    """Build the named images, or the Python one, unless they are up to date.

    \b
    Example:
      bench images build cpp java
    """
    from bench.core.config import offline_by_environment
    from bench.sandbox.images import obtain, recipes

    named = [recipes.named(name) for name in names or [recipes.DEFAULT]]
    offline = offline or offline_by_environment()
    with _engine("The image could not be built") as api:
        for recipe in recipes.every() if everything else named:
            held = obtain.current(api, recipe)
            image = held or obtain.build(api, recipe, offline=offline, registry=not no_registry)
            click.echo(image.name)


@command.command("list")
@json_option
def list_images(as_json: bool) -> None:
    """Show each image, and whether it is built.

    \b
    Example:
      bench images list
    """
    import json

    from bench.report.console import results_console, table
    from bench.sandbox.images import obtain, recipes

    with _engine("The images could not be listed") as api:
        held = {recipe.name: obtain.current(api, recipe) for recipe in recipes.every()}
    if as_json:
        rows = [
            {"name": name, "image": image and image.name, "bytes": image and image.size}
            for name, image in held.items()
        ]
        click.echo(json.dumps({"images": rows}))
        return
    cells = (
        (name, image.name, f"{image.size / 1e6:,.0f} MB") if image else (name, "not built", "")
        for name, image in held.items()
    )
    results_console().print(table(["name", "image", "size"], cells, right=["size"]))


@command.command()
@_names_argument
@click.option(
    "--output",
    "-o",
    required=True,
    type=click.Path(path_type=Path, dir_okay=False),
    help="The tar file to write.",
)
def save(names: tuple[str, ...], output: Path) -> None:
    """Write the named images, or all that are built, to one file.

    \b
    Example:
      bench images save python --output images.tar
    """
    from bench.core.errors import InputError
    from bench.sandbox.images import archives, obtain, recipes

    named = [recipes.named(name) for name in names]
    with _engine("The images could not be saved") as api:
        chosen = named or [recipe for recipe in recipes.every() if obtain.current(api, recipe)]
        if not chosen:
            raise InputError("No image is built. Run: bench images build")
        click.echo("\n".join(archives.save(api, chosen, output)))


@command.command()
@click.argument("file", type=click.Path(path_type=Path, exists=True, dir_okay=False))
def load(file: Path) -> None:
    """Load the images that `bench images save` wrote to FILE.

    \b
    Example:
      bench images load images.tar
    """
    from bench.report.text import inert
    from bench.sandbox.images import archives

    with _engine("The images could not be loaded") as api:
        click.echo(inert("\n".join(archives.load(api, file))))
