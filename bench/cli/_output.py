"""The `--output` of commands that write to a file or to standard output."""

import sys
from collections.abc import Iterable
from pathlib import Path

import click

output_option = click.option(
    "--output",
    type=click.Path(path_type=Path, dir_okay=False, allow_dash=True, readable=False),
    default="-",
    help="A file, not standard output.",
)


def write(parts: Iterable[str | bytes], output: Path) -> None:
    from bench.store.derived import replacing

    data = (p if isinstance(p, bytes) else p.encode(errors="backslashreplace") for p in parts)
    if str(output) == "-":
        sys.stdout.buffer.writelines(data)
        return
    refuse_to_destroy_a_run(output)
    if output.exists() and not output.is_file():  # A pipe or a device cannot be replaced.
        with output.open("wb") as device:
            device.writelines(data)
    else:
        with replacing(output.resolve()) as file:
            file.buffer.writelines(data)


def refuse_to_destroy_a_run(output: Path) -> None:
    from bench.core.errors import InputError
    from bench.store.folders import DATABASE

    if output.resolve().name in (DATABASE, f"{DATABASE}-wal"):
        raise InputError(f"Writing to {output} would destroy a run. Name another --output.")
