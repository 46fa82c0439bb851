"""Remembers how reference solutions fared. A fault in here costs only the time to try again."""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path

from bench.core.records import Json
from bench.paths import cache_dir


def key_of(facts: Json) -> str:
    return hashlib.sha256(json.dumps(facts, default=_plain).encode()).hexdigest()


def _plain(value: object) -> object:
    return sorted(map(repr, value)) if isinstance(value, set | frozenset) else repr(value)


def _folder() -> Path:
    return Path(os.environ.get("BENCH_REFERENCE_CACHE_DIR") or cache_dir() / "references")


def _entry(key: str, finding: str) -> bytes:
    """It holds its own checksum, so that a damaged entry is never believed."""
    checksum = key_of({key: finding})
    return json.dumps({"finding": finding, "checksum": checksum}).encode()


def read(key: str) -> str | None:
    """What was written, such as why the reference failed. None if nothing was."""
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        content = (_folder() / f"{key}.json").read_bytes()
        finding = str(json.loads(content)["finding"])
        if content == _entry(key, finding):
            return finding
    return None


def write(key: str, finding: str) -> None:
    with suppress(OSError):
        _folder().mkdir(parents=True, exist_ok=True)
        (_folder() / f"{key}.json").write_bytes(_entry(key, finding))
