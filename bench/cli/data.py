from pathlib import Path

import click

from bench.cli._options import MergingOption, benchmarks_argument

dataset_dir_option = click.option(
    "--dataset-dir", metavar="DIR", help="Where datasets are kept.  [default: the cache]"
)


@click.group()
def command() -> None:
    """Download datasets, check them, and carry them to a machine with no network.

    \b
    Example:
      bench data pull gsm8k mmlu
      bench data pack --output datasets.tar.gz
      bench data unpack datasets.tar.gz
    """


@command.command()
@benchmarks_argument("benchmarks", required=True)
@dataset_dir_option
@click.option("--dataset-hub", metavar="HUB", help="huggingface or modelscope.")
@click.option(
    "--dataset-args",
    cls=MergingOption,
    metavar="JSON",
    help="As for `bench run`, such as subset_list.",
)
def pull(benchmarks: tuple[str, ...], **options: str | None) -> None:
    """Download all that each BENCHMARK needs.

    \b
    Example:
      bench data pull gsm8k mmlu
    """
    from bench.runner import data
    from bench.runner.aliases import without_aliases
    from bench.runner.config import TaskConfig

    given = {name: value for name, value in options.items() if value is not None}
    config = TaskConfig.parse({"datasets": list(benchmarks), **given})
    for line in data.pull(without_aliases(config)):
        _say(line)


@command.command()
@benchmarks_argument("benchmarks", metavar="[BENCHMARK]...")
@dataset_dir_option
def verify(benchmarks: tuple[str, ...], dataset_dir: str | None) -> None:
    """Check the files on disk against their hashes.

    \b
    Example:
      bench data verify gsm8k
    """
    from bench.datasets.cache import datasets_dir

    _verify(datasets_dir(dataset_dir), benchmarks, show_all=True)


@command.command()
@benchmarks_argument("benchmarks", metavar="[BENCHMARK]...")
@click.option("--output", type=click.Path(path_type=Path), required=True, help="A .tar.gz file.")
@dataset_dir_option
def pack(benchmarks: tuple[str, ...], output: Path, dataset_dir: str | None) -> None:
    """Put the datasets on disk into one archive.

    \b
    Example:
      bench data pack gsm8k --output datasets.tar.gz
    """
    from bench.datasets import archive
    from bench.datasets.cache import datasets_dir

    root = datasets_dir(dataset_dir)
    names = _verify(root, benchmarks, show_all=False)
    _say(f"Packed {archive.pack(root, names, output)} files of {', '.join(names)} into {output}.")


@command.command()
@click.argument("file", type=click.Path(path_type=Path))
@dataset_dir_option
def unpack(file: Path, dataset_dir: str | None) -> None:
    """Check and unpack an archive that `bench data pack` made.

    \b
    Example:
      bench data unpack datasets.tar.gz
    """
    from bench.datasets import archive
    from bench.datasets.cache import datasets_dir

    root = datasets_dir(dataset_dir)
    _say(f"Unpacked {len(archive.unpack(file, root))} files into {root}.")


def _verify(root: Path, asked: tuple[str, ...], *, show_all: bool) -> list[str]:
    from bench.core.errors import BenchError
    from bench.runner import data
    from bench.runner.aliases import target_of

    names = data.on_disk(
        root, [n if (root / n).is_dir() else target_of(n).benchmark for n in asked]
    )
    checks = [check for name in names for check in data.verify(root, name)]
    for check in checks:
        if show_all or not check.is_sound:
            _say(f"{check.path.relative_to(root)}: {check.state}")
    if failed := sum(not check.is_sound for check in checks):
        raise BenchError(
            f"{failed} of {len(checks)} files in {root} failed the check. "
            "Remove them, and run `bench data pull` again."
        )
    return names


def _say(line: str) -> None:
    from bench.report.text import inert

    click.echo(inert(line))
