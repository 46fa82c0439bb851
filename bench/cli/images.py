import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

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
@click.option(
    "--packages", multiple=True, metavar="TEXT", help="pip requirements, or a file of them."
)
@click.option("--python", metavar="VERSION", help="The environment's Python, such as 3.10.")
@click.option("--image", metavar="NAME", help="The image to install them on, if not bench's own.")
@click.option(
    "--sandbox-type",
    type=click.Choice(["docker", "bubblewrap"]),
    help="The sandbox to install them for, if not the one that a run would use.",
)
@click.option("--no-sandbox", is_flag=True, help="Install them for runs with --no-sandbox.")
def build(
    names: tuple[str, ...], everything: bool, no_registry: bool, offline: bool, **environment: Any
) -> None:
    """Build the named images, or the Python one, unless they are up to date.

    With --packages or --python, build the environment that the same sandbox_config asks for.

    \b
    Examples:
      bench images build cpp java
      bench images build --packages pandas==2.2.3 --packages scipy --python 3.10
    """
    from bench.core.config import offline_by_environment
    from bench.sandbox.images import obtain, recipes

    offline = offline or offline_by_environment()
    if any(environment.values()):
        if names or everything:
            raise click.UsageError("Build images and an environment in two commands.")
        click.echo(_build_environment(no_registry, offline, **environment))
        return
    named = [recipes.named(name) for name in names or [recipes.DEFAULT]]
    with _engine("The image could not be built") as api:
        for recipe in recipes.every() if everything else named:
            held = obtain.current(api, recipe)
            image = held or obtain.build(api, recipe, offline=offline, registry=not no_registry)
            click.echo(image.name)


def _build_environment(
    no_registry: bool, offline: bool, sandbox_type: str | None, no_sandbox: bool, **wanted: Any
) -> str:
    from bench.core.config import SandboxConfig
    from bench.core.environment import EnvironmentSpec
    from bench.runner.config import TaskConfig
    from bench.runner.upkeep import build_environment

    wanted["packages"] = [Path(t) if os.path.isfile(t) else t for t in wanted["packages"]]
    spec = EnvironmentSpec(**SandboxConfig.parse(wanted).given())
    if not spec.installs:
        raise click.UsageError("Say what the environment holds, with --packages or --python.")
    config = TaskConfig(sandbox_type=sandbox_type, no_sandbox=no_sandbox, offline=offline)
    return build_environment(config.sandbox_spec(), spec, registry=not no_registry)


@command.command("list")
@json_option
def list_images(as_json: bool) -> None:
    """Show each image and whether it is built, and the environments that hold packages.

    \b
    Example:
      bench images list
    """
    import json

    from bench.report.console import results_console, table
    from bench.runner.upkeep import images_and_environments

    images, environments = images_and_environments()
    if as_json:
        click.echo(json.dumps({"images": images, "environments": environments}))
        return
    console = results_console()
    if images:
        cells = ((row["name"], row["image"] or "not built", _size(row)) for row in images)
        console.print(table(["name", "image", "size"], cells, right=["size"]))
    if environments:
        rows = (
            (row["name"], row["sandbox"], row["python"], " ".join(row["asked"]), _size(row))
            for row in environments
        )
        console.print(
            table(["environment", "sandbox", "Python", "for", "size"], rows, right=["size"])
        )


def _size(row: dict[str, Any]) -> str:
    return f"{row['bytes'] / 1e6:,.0f} MB" if row["bytes"] else ""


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
    """Write the named images and Docker environments, or all that are built, to one file.

    \b
    Example:
      bench images save python --output images.tar
    """
    from bench.core.errors import InputError
    from bench.sandbox.images import archives, obtain, recipes

    environments = [name for name in names if name.startswith(f"{obtain.ENVIRONMENTS}:")]
    chosen = [recipes.named(name) for name in names if name not in environments]
    with _engine("The images could not be saved") as api:
        if not names:
            chosen = [recipe for recipe in recipes.every() if obtain.current(api, recipe)]
            environments = [image.name for image in obtain.environments(api)]
        if not (chosen or environments):
            raise InputError("No image is built. Run: bench images build")
        click.echo("\n".join(archives.save(api, chosen, output, environments)))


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
