"""What `bench compare` prints."""

from collections.abc import Iterator
from itertools import takewhile

from rich.console import RenderableType
from rich.text import Text

from bench.report.comparison import Change, Comparison, Comparisons, Difference
from bench.report.console import results_console, table
from bench.report.text import as_text, counted, inert

_PROBLEMS_LISTED = 50
_LONGEST_SETTING = 24


def print_comparisons(found: Comparisons) -> None:
    console = results_console()
    for run in found.runs:
        console.print(inert(f"{run['label']}: {run['run_dir']}"), soft_wrap=True)
    for note in found.notes:
        console.print(inert(note))
    for one in found.comparisons:
        for part in _comparison(found, one):
            console.print(part)
    for average in found.averages:
        title = f"The average of {counted(len(average.weights), 'benchmark')}"
        for part in _difference(found, average, title, is_corrected=len(found.averages) > 1):
            console.print(part)
    console.print()
    if found.settings:
        rows = [[name, *_briefly(values)] for name, values in found.settings.items()]
        console.print(table(["setting that differs", *map(_letter, found.runs)], rows))
    else:
        console.print("The settings are the same.")


def _letter(run: dict[str, str]) -> str:
    return run["label"].partition(" ")[0]


def _difference(
    found: Comparisons, one: Difference, subject: str, *, is_corrected: bool
) -> Iterator[RenderableType]:
    old, new = _letter(found.runs[0]), _letter(found.runs[one.run])
    title = f"\n{subject}, {new} against {old}: {counted(one.problems, 'problem')}"
    yield Text(inert(title), style="bold")
    cells = {
        "metric": one.metric,
        old: f"{one.baseline:.3f}",
        new: f"{one.candidate:.3f}",
        "difference": f"{one.difference:+.3f}",
        "95% interval": f"{one.low:+.3f} to {one.high:+.3f}",
        "p" if one.exact else "p (sampled)": _chance(one.p_value),
    }
    if is_corrected:
        cells["corrected"] = _chance(one.p_corrected)
    yield table(cells, [cells.values()], right=list(cells)[1:])
    yield Text(inert(f"\n{found.sentence(one)}"))


def _comparison(found: Comparisons, one: Comparison) -> Iterator[RenderableType]:
    yield from _difference(found, one, one.benchmark, is_corrected=len(found.comparisons) > 1)
    yield from (Text(inert(note)) for note in one.notes)
    changes = (*one.gained, *one.lost)
    has_subsets = len({change.subset for change in changes}) > 1
    for word, some in (("Gained", one.gained), ("Lost", one.lost)):
        names = [_name(change, has_subsets) for change in some[:_PROBLEMS_LISTED]]
        if len(some) > len(names):
            names.append(f"and {len(some) - len(names):,} more, which --json lists")
        yield Text(inert(f"{word} {len(some):,}{': ' if some else '.'}{', '.join(names)}"))


def _chance(p: float) -> str:
    return "<0.0001" if p < 0.0001 else f"{p:.4f}"


def _name(change: Change, has_subsets: bool) -> str:
    name = f"{change.subset}/{change.problem_id}" if has_subsets else change.problem_id
    size = change.candidate - change.baseline
    return name if abs(size) == 1 else f"{name} ({size:+.2g})"


def _briefly(values: list[object]) -> list[str]:
    """Long values are cut down to the word at which they begin to differ."""
    texts = [
        "(not set)" if value is None else as_text(value).replace("\n", r"\n") for value in values
    ]
    if max(map(len, texts)) > _LONGEST_SETTING:
        alike = "".join(column[0] for column in takewhile(_all_same, zip(*texts, strict=False)))
        start = max(alike.rfind(" "), alike.rfind("/"), len(alike) - _LONGEST_SETTING // 2, 0)
        if start:
            texts = [f"...{text[start:]}" for text in texts]
    most = _LONGEST_SETTING
    return [text if len(text) <= most else f"{text[:most]}..." for text in texts]


def _all_same(characters: tuple[str, ...]) -> bool:
    return len(set(characters)) == 1
