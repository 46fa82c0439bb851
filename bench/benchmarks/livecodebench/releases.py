"""Which of LiveCodeBench's files a release is made of, and where they are."""

import re
from collections.abc import Sequence
from pathlib import Path

from bench.core.context import Context
from bench.core.errors import InputError
from bench.core.meta import DataFile
from bench.datasets.source import MissingFile, NotOnHub

DATASET_ID = "livecodebench/code_generation_lite@0fe84c3912ea0c4d4a78037083943e8f0c4dd505"
FILES = [
    DataFile(name, sha256=sha256)
    for name, sha256 in {
        "test.jsonl": "2bd02b38beb48e8c46b5b9987095d999ff38cd8efc255ea5d58974317c48f63f",
        "test2.jsonl": "095df7c5daf15f882c51a9deb84085cff1e073495a5dbcf95015a564d485f3a3",
        "test3.jsonl": "28ed26cc83363ce3f1fe2d5fad9f8393077beb1907b167a31bd3b32f80801b79",
        "test4.jsonl": "d711138ddaebfcf5f8ec6a4283ee677298c0f5c5d374a235af92aaf0584510da",
        "test5.jsonl": "7f77571c2a6df0c2a72a3277650309f67e01e0008e18117e624633df53f81214",
        "test6.jsonl": "bb4c364f71921c4495a6ad15abe1a927350b720009f4933e2e71f8af0f6fd1f5",
    }.items()
]
LATEST = "release_latest"

_RELEASE = re.compile(r"release_v(?P<up_to>[1-9]\d?)|v(?P<first>[1-9]\d?)(?:_v(?P<last>[1-9]\d?))?")
_ID = re.compile(r"a[brg]c\d{3}_[a-h]|\d{4}(?:_[A-H]\d?)?")
_FILE = re.compile(r"test(\d*)\.jsonl(?:\.gz)?")


class WithUnreadIds(set[str]):
    """Also holds any id in upstream's three forms, which a file that is not here may have."""

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or bool(_ID.fullmatch(str(name)))


def is_release(name: str) -> bool:
    return name == LATEST or bool(_RELEASE.fullmatch(name))


def numbers_of(releases: Sequence[str], latest: int = len(FILES)) -> list[int]:
    """The files that they hold, counted from 1."""
    numbers: set[int] = set()
    for release in releases:
        found = _RELEASE.fullmatch(f"release_v{latest}" if release == LATEST else release)
        first = int(found["first"] or 1) if found else 0
        last = int(found["up_to"] or found["last"] or first) if found else 0
        if not 1 <= first <= last <= latest:
            raise InputError(
                f"livecodebench has no release {release!r}. Name one of release_v1 to "
                f"release_v{latest}, what one of them added, as v{latest}, or a range, as v4_v6."
            )
        numbers.update(range(first, last + 1))
    return sorted(numbers)


def own_path(context: Context) -> Path | None:
    """The user's own file or folder."""
    path = Path(context.meta.dataset_id).expanduser()
    return path if context.args.dataset_id and path.exists() else None


def files_in(folder: Path) -> dict[int, Path]:
    """Those with upstream's names, by number. A plain file wins over its gzipped copy."""
    named = ((_FILE.fullmatch(path.name), path) for path in sorted(folder.glob("test*"))[::-1])
    return dict(sorted({int(found[1] or 1): path for found, path in named if found}.items()))


def paths_of(releases: Sequence[str], context: Context) -> list[Path]:
    """With no release named: the latest, or all the files that the user's folder has."""
    data, meta, own = context.data, context.meta, own_path(context)
    if own and own.is_file():
        numbers_of(releases)  # Refuses an unknown release.
        return data.paths(meta, LATEST, meta.eval_split)
    if own and (held := files_in(own)):
        numbers = numbers_of(releases, max(*held, len(FILES))) or list(held)
        if absent := [_name(number) for number in numbers if number not in held]:
            raise MissingFile(
                f"{own} lacks {', '.join(absent)} of {', '.join(releases)}. "
                "Add what is missing, or name another release."
            )
        return [data.path(meta, held[number].name) for number in numbers]
    releases = releases or [LATEST]
    numbers = numbers_of(releases)
    if own is None:
        try:
            return [data.path(meta, _name(number)) for number in numbers]
        except NotOnHub:
            if not context.args.dataset_id:
                raise
    elif named := sorted(own.glob("test*.jsonl*")):
        return [data.path(meta, path.name) for path in named if path.suffix in (".jsonl", ".gz")]
    # A copy in the usual layout of a hub, with a folder of Parquet files for each release.
    return [path for release in releases for path in data.paths(meta, release, meta.eval_split)]


def _name(number: int) -> str:
    return f"test{number if number > 1 else ''}.jsonl"
