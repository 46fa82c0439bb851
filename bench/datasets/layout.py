"""Which files of a folder or a hub repository hold a subset's split, going by their names."""

import os
import re
from collections.abc import Iterable
from pathlib import Path, PurePosixPath

from bench.core.meta import DEFAULT_SUBSET, BenchmarkMeta
from bench.datasets.files import SUFFIXES
from bench.datasets.text import suffix_of

_SHARD = re.compile(r"-\d{5}-of-\d{5}(-\w+)?$|/\d+$")
_SPLIT = re.compile(r"(?:^|[/_.-])(?:train|dev|val|validation|test)$", re.IGNORECASE)
_ABOUT_THE_DATA = ("dataset_infos", "dataset_info", "dataset_dict", "configuration", "state")


def data_files(folder: Path) -> list[str]:
    """The tables in `folder`, but for what is hidden and what was downloaded from a hub."""
    names = []
    for parent, folders, files in os.walk(folder):
        inside = Path(parent).relative_to(folder)
        is_deep = len(inside.parts) >= 3
        folders[:] = [name for name in folders if name[0] not in "._" and not is_deep]
        names += [(inside / name).as_posix() for name in files]
    return tables(names)


def tables(names: Iterable[str]) -> list[str]:
    return sorted(
        name
        for name in names
        if suffix_of(name) in SUFFIXES
        and not PurePosixPath(name).name.startswith((".", "~$"))
        and stem(name) not in _ABOUT_THE_DATA
    )


def stem(name: str) -> str:
    """The path without its endings and its shard number."""
    return _SHARD.sub("", re.sub(r"\.\w+(\.gz)?$", "", name))


def holding(names: list[str], meta: BenchmarkMeta, subset: str, split: str) -> list[str]:
    """The shards of one table."""
    is_only = subset == DEFAULT_SUBSET or meta.known_subsets == [subset]
    is_eval = split == meta.eval_split
    layouts = [f"{subset}{mark}{split}" for mark in ("_", "/", "-", f"_{meta.name}_")]
    layouts += [f"{split}/{subset}_{split}", f"{split}/{subset}"]
    layouts += [subset] * is_eval + [split] * is_only
    for layout in layouts:
        for wanted in (layout.lower(), f"data/{layout}".lower()):
            if found := [name for name in names if stem(name).lower() == wanted]:
                return _one_format(found)
    if is_only and is_eval and len(stems := set(map(stem, names))) == 1:
        named = _SPLIT.search(stems.pop())
        if not named or named[0].lower().endswith(split):
            return _one_format(names)
    return []


def _one_format(names: list[str]) -> list[str]:
    best = min(map(suffix_of, names), key=SUFFIXES.index)
    return [
        n for n in names if suffix_of(n) == best and not (n.endswith(".gz") and n[:-3] in names)
    ]


def subsets_of(names: list[str], split: str) -> list[str]:
    """The subsets that files such as `law_test.csv` and `maths.jsonl` stand for."""
    stems = (re.sub(rf"[_/-]{re.escape(split)}$", "", stem(name)) for name in names)
    return list(dict.fromkeys(s for s in stems if "/" not in s and not _SPLIT.search(s)))
