"""What a fuzz target is, and where the targets are: `TARGETS` in each `*_targets.py` here."""

from collections.abc import Callable, Iterable, Sequence
from importlib import import_module
from pathlib import Path
from typing import NamedTuple


class Target(NamedTuple):
    run: Callable[[bytes], object]
    """Catches the parser's documented errors. Anything that it raises is a find."""
    seeds: Callable[[], Iterable[bytes]]
    covers: Sequence[str]
    """The modules and packages whose coverage guides the fuzzer."""
    words: Sequence[str] = ()
    """Markers and field names for the fuzzer to insert."""
    is_json: bool = False
    """Whether inputs are JSON. Most mutations then change a value and keep the syntax."""


def all_targets() -> dict[str, Target]:
    found = sorted(Path(__file__).parent.glob("*_targets.py"))
    files = [file for file in found if not file.name.startswith("test_")]
    modules = [import_module(f"{__package__}.{file.stem}") for file in files]
    return {name: target for module in modules for name, target in module.TARGETS.items()}
