"""What a file may hold. Each limit is far above real use, and is checked while the file is read."""

from bench.core.errors import InputError
from bench.core.nesting import TOO_DEEP

ROW_BYTES = 64 << 20
LONG_ROW_BYTES = 512 << 20
"""For a benchmark that keeps a row's tests on disk."""
SETTINGS_BYTES = 8 << 20
"""For YAML and TOML, whose parsers are slow."""
DOCUMENT_BYTES = 512 << 20
"""For what must be in memory all at once: JSON, a workbook."""
FILE_BYTES = 8 << 30
ROWS = 5_000_000
SHEET_ROWS = 1 << 20
"""Excel's own limit."""
CELLS = 100_000_000
"""Of a table, with the empty ones. It also bounds the lines of a text."""
YAML_VALUES = 200_000


def too_long(place: str, limit: int | None = None) -> InputError:
    return InputError(
        f"{place}: the row is longer than the limit of {(limit or ROW_BYTES) >> 20} MB. "
        "Check for an unclosed quote or missing line breaks."
    )


def too_large(place: object, limit: int) -> InputError:
    return InputError(f"{place} holds more than the limit of {limit >> 20:,} MB. Split it.")


def too_many(place: str, limit: int, things: str) -> InputError:
    return InputError(f"{place}: the file has more than the limit of {limit:,} {things}. Split it.")


def too_deep(place: str) -> InputError:
    return InputError(f"{place}: {TOO_DEEP}. Flatten it.")


def out_of_memory(place: object) -> InputError:
    return InputError(f"{place} does not fit in memory. Split it, or allow bench more memory.")
