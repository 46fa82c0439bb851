"""`python -m perf`, with measurements that measure nothing."""

import os
import runpy
import sys

import pytest

import perf

MEASUREMENT = """
import os

def measure(folder):
    yield from ()
    print("offline:", os.environ["BENCH_OFFLINE"])
    os.environ["BENCH_OFFLINE"] = "0"
"""


def test_a_measurement_does_not_get_the_variables_of_the_one_before(tmp_path, monkeypatch, capsys):
    for name in ("first", "second"):
        (tmp_path / f"{name}.py").write_text(MEASUREMENT)
    monkeypatch.setattr(perf, "__path__", [*perf.__path__, str(tmp_path)])
    monkeypatch.setattr(sys, "argv", ["perf", "first", "second"])
    monkeypatch.setenv("BENCH_OFFLINE", "1")
    with pytest.raises(SystemExit, match="0"):
        runpy.run_module("perf")
    assert capsys.readouterr().out.count("offline: 1") == 2
    assert os.environ["BENCH_OFFLINE"] == "1"
