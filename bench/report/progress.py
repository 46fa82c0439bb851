"""Progress on standard error: a live bar on a terminal, and plain lines anywhere else."""

import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bench.core.records import Outcome
from bench.report.text import counted, duration, inert

OnProgress = Callable[[Counter[Outcome]], None]

_SECONDS_BETWEEN_LINES = 10


@contextmanager
def show_progress(title: str, total: int, folder: Path | None = None) -> Iterator[OnProgress]:
    began = time.monotonic()

    def describe(outcomes: Counter[Outcome]) -> str:
        done, errors = outcomes.total(), outcomes[Outcome.ERROR]
        parts = [f"{done}/{total}"]
        if done:
            rate = done / max(time.monotonic() - began, 1e-3)
            parts.append(f"{rate:.1f}/s" if rate < 100 else f"{rate:.0f}/s")
            if done < total:
                parts.append(f"{duration((total - done) / rate)} left")
        if done > errors:
            parts.append(f"score {outcomes[Outcome.CORRECT] / (done - errors):.3f}")
        if errors:
            parts.append(counted(errors, "error"))
        return "  ".join(parts)

    _say(f"{title}: {counted(total, 'attempt')} to do{f', stored in {folder}' if folder else ''}")
    with (_bar if sys.stderr.isatty() else _lines)(total, describe) as on_progress:
        yield on_progress


def _say(line: str) -> None:
    with suppress(OSError):  # A closed terminal must not end the run.
        print(inert(line), file=sys.stderr, flush=True)


@contextmanager
def _lines(total: int, describe: Callable[[Counter[Outcome]], str]) -> Iterator[OnProgress]:
    last_line = time.monotonic()

    def on_progress(outcomes: Counter[Outcome]) -> None:
        nonlocal last_line
        if outcomes.total() == total or time.monotonic() - last_line >= _SECONDS_BETWEEN_LINES:
            last_line = time.monotonic()
            _say(describe(outcomes))

    yield on_progress


@contextmanager
def _bar(total: int, describe: Callable[[Counter[Outcome]], str]) -> Iterator[OnProgress]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    columns = BarColumn(bar_width=20), TextColumn("{task.description}", markup=False)
    console = Console(stderr=True)
    with Progress(*columns, console=console, refresh_per_second=5, redirect_stdout=False) as bar:
        task = bar.add_task(describe(Counter()), total=total)
        yield lambda done: bar.update(task, completed=done.total(), description=describe(done))
