"""`python -m perf [NAME...]` runs each module here that has a `measure`, or the named ones."""

import os
import pkgutil
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from unittest import mock

import perf

os.environ["BENCH_OFFLINE"] = "1"
known = [found.name for found in pkgutil.iter_modules(perf.__path__) if found.name[0] != "_"]
if strangers := set(sys.argv[1:]) - set(known):
    sys.exit(f"Unknown: {', '.join(strangers)}. Choose from: {', '.join(known)}")

missed = 0
for name in sys.argv[1:] or known:
    # The variables that one measurement sets must not reach the next.
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ):
        module = import_module(f"perf.{name}")
        print(f"\n{name}: {module.__doc__}", flush=True)
        for figure in module.measure(Path(folder)):
            print(f"  {figure}", flush=True)
            if not figure.is_met:
                missed += 1
sys.exit(f"\n{missed} targets were missed." if missed else 0)
