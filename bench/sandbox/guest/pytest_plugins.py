"""Finds the built-in plugins of pytest that a job has no use for.

Registering plugins is half of what a small file of tests costs.
"""

from __future__ import annotations

from functools import lru_cache
from importlib import metadata
from typing import Any

# Each acts only through an option, or through something that is named by one of these words.
_NAMED_BY = {
    "cacheprovider": ("cache",),
    "doctest": ("doctest", ">>>"),
    "faulthandler": ("faulthandler",),
    "junitxml": ("record_",),
    "legacypath": ("tmpdir", "testdir", "fspath", "request", "config"),
    "monkeypatch": ("monkeypatch", "testdir"),
    "pastebin": (),
    "recwarn": ("recwarn",),
    "setuponly": (),
    "setupplan": (),
    "stepwise": (),
    "subtests": ("subtest",),
    "threadexception": ("warning",),
    "tmpdir": ("tmp_path", "tmpdir", "testdir", "config"),
    "unraisableexception": ("warning",),
}
_CONFIGURING = ("conftest.py", ".ini", ".toml", ".cfg")


def options_without_unused(job: dict[str, Any]) -> list[str]:
    """All stay where settings, hooks or the plugin of another package could call for them."""
    text = "\n".join([job["tests"], job["setup"], *job["files"].values()]).lower()
    is_configured = any(name.endswith(_CONFIGURING) for name in job["files"])
    if is_configured or has_others() or "pytest_" in text or "getfixturevalue" in text:
        return []
    unused = (name for name, words in _NAMED_BY.items() if not any(w in text for w in words))
    return [f"-pno:{name}" for name in unused]


@lru_cache(maxsize=None)
def has_others() -> bool:
    points = (point for found in metadata.distributions() for point in found.entry_points)
    return any(point.group == "pytest11" for point in points)
