"""The console and tables that results are printed with."""

from collections.abc import Iterable
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bench.report.text import inert


def results_console(**settings: Any) -> Console:
    """Standard output, where no text is read as markup."""
    return Console(markup=False, highlight=False, emoji=False, **settings)


def table(
    headers: Iterable[str], rows: Iterable[Iterable[str]], right: Iterable[str] = ()
) -> Table:
    """`right` names the columns that hold numbers."""
    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    numeric = set(right)
    for header in headers:
        made.add_column(
            Text(inert(header)), justify="right" if header in numeric else "left", overflow="fold"
        )
    for row in rows:
        made.add_row(*(Text(inert(cell)) for cell in row))
    return made
