import sys
from pathlib import Path

import pytest

from bench.paths import cache_dir


@pytest.mark.parametrize(
    ("system", "variables", "folder"),
    [
        ("linux", {}, "/me/.cache/bench-eval"),
        ("linux", {"XDG_CACHE_HOME": "/fast"}, "/fast/bench-eval"),
        ("linux", {"XDG_CACHE_HOME": "relative"}, "/me/.cache/bench-eval"),
        ("linux", {"XDG_CACHE_HOME": "/fast", "BENCH_CACHE_DIR": "/mine"}, "/mine"),
        ("darwin", {}, "/me/Library/Caches/bench-eval"),
        ("darwin", {"XDG_CACHE_HOME": "/fast"}, "/fast/bench-eval"),
        ("win32", {"LOCALAPPDATA": "/local"}, "/local/bench-eval/bench-eval/Cache"),
    ],
)
def test_the_cache_is_where_it_was_released(monkeypatch, system, variables, folder):
    for name in ("BENCH_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    for name, value in {"HOME": "/me", **variables}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(sys, "platform", system)
    assert cache_dir() == Path(folder)
