"""Options and help layout that several commands share."""

from collections.abc import Callable
from functools import reduce
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click
from click.shell_completion import CompletionItem

if TYPE_CHECKING:
    from bench.core.meta import BenchmarkMeta
    from bench.store.reader import StoredRun
    from bench.store.selection import Selection

F = TypeVar("F", bound=Callable[..., Any])

outcome_option = click.option(
    "--outcome",
    "outcomes",
    type=click.Choice(("correct", "wrong", "no_answer", "truncated", "timeout", "error")),
    multiple=True,
    help="Only attempts that ended so. Can be repeated.",
)
work_dir_option = click.option(
    "--work-dir",
    type=click.Path(path_type=Path),
    default="outputs",
    show_default=True,
    help="Where run folders are.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
metric_option = click.option(
    "--metric", metavar="NAME", help="Such as pass@5 or f1.  [default: the headline]"
)


def _read_weights(ctx: object, param: object, typed: tuple[str, ...]) -> dict[str, float]:
    from bench.core.options import as_number

    weights: dict[str, float] = {}
    for pair in (pair for text in typed for pair in text.split(",")):
        name, _, value = pair.rpartition("=")
        weight = as_number(value.strip())
        if not name or weight is None or not 0 <= weight <= 10**9:
            raise click.BadParameter(f"Write it as humaneval=2, with 0 or more, not {pair!r}.")
        weights[name.strip()] = float(weight)
    return weights


weight_option = click.option(
    "--weight",
    "weights",
    multiple=True,
    metavar="NAME=W",
    callback=_read_weights,
    help="Of a benchmark in the average.  [default: its own, or 1]",
)


def benchmarks_argument(name: str, **settings: Any) -> Callable[[F], F]:
    settings = {"nargs": -1, "metavar": "BENCHMARK...", **settings}
    return click.argument(name, shell_complete=_complete_benchmark, **settings)


def _complete_benchmark(ctx: object, param: object, typed: str) -> list[CompletionItem]:
    from bench.core.registry import benchmarks

    names = [CompletionItem(name) for name in benchmarks.names() if name.startswith(typed)]
    return names or [CompletionItem(typed, type="file")]


def echo_catalogue(metas: "list[BenchmarkMeta]") -> None:
    """The `--json` of `bench list` and `bench info`."""
    import json

    from bench.report.catalogue import as_json
    from bench.runner.aliases import aliases_of

    entries = [{**as_json(meta), "aliases": list(aliases_of(meta.name))} for meta in metas]
    click.echo(json.dumps({"benchmarks": entries}, default=str))


def select_attempts(
    run: "StoredRun", benchmark: str | None, subset: str | None, **filters: Any
) -> "Selection":
    """What `--benchmark`, which may be an alias, and the other filters choose."""
    from bench.core.aliases import meaning
    from bench.store.selection import Selection

    if benchmark is not None:
        benchmark, its_subset = meaning(benchmark, run.benchmarks())
        if its_subset and subset not in (None, its_subset):
            raise click.UsageError(f"That --benchmark is the subset {its_subset}. Drop --subset.")
        subset = its_subset or subset
    return Selection(run, benchmark, subset, **filters)


class MergingOption(click.Option):
    """If its metavar is JSON or K=V, it can be repeated. The keys of a later one win."""

    def __init__(self, *args: Any, **settings: Any) -> None:
        metavar = settings.get("metavar") or ""
        if (metavar == "JSON" or "=" in metavar) and not settings.get("multiple"):
            settings.update(multiple=True, callback=_merge)
        super().__init__(*args, **settings)


def _merge(ctx: object, param: object, typed: tuple[str, ...]) -> object:
    if len(typed) < 2:
        return typed[0] if typed else None

    from bench.core.options import merged, parse_structured
    from bench.core.requirements import with_lists_quoted

    try:
        return reduce(merged, (parse_structured(with_lists_quoted(text)) for text in typed))
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


class _GroupedOption(MergingOption):
    def __init__(self, *args: Any, heading: str, **settings: Any) -> None:
        super().__init__(*args, **settings)
        self.heading = heading


def heading(title: str) -> Callable[..., Callable[[F], F]]:
    """Like `click.option`, for options that --help lists under `title`."""
    return lambda *names, **settings: click.option(
        *names, cls=_GroupedOption, heading=title, **settings
    )


class GroupedCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = (param for param in self.get_params(ctx) if isinstance(param, click.Option))
        for title, group in groupby(options, lambda option: getattr(option, "heading", "Other")):
            with formatter.section(title):
                formatter.write_dl(list(filter(None, (o.get_help_record(ctx) for o in group))))
