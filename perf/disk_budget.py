"""500 instances whose stand-in images are pulled from loopback, with room for about 20"""

import os
import random
from collections.abc import Iterator
from pathlib import Path

from bench.sandbox import engine
from perf._timing import BENCH, Figure, timed
from tests.support import stand_ins
from tests.support.command import write_jsonl
from tests.support.registry import Registry

_INSTANCES = 500
_MB = 1 << 20


def measure(folder: Path) -> Iterator[Figure]:
    os.environ.update(BENCH_OFFLINE="0", BENCH_REFERENCE_CACHE_DIR=str(folder / "references"))
    base, draw = stand_ins.base_layer(), random.Random(0)
    registry, budget = Registry(base), 20 * (len(base) + _MB)
    sizes = [draw.randrange(_MB // 4, 2 * _MB) for _ in range(_INSTANCES)]
    rows = [stand_ins.instance(registry, f"n{n}", size) for n, size in enumerate(sizes)]
    write_jsonl(folder / "rows.jsonl", rows)
    options = ["--dataset-args", "swe_bench.dataset_id=rows.jsonl", "--repeats", "2", "--json"]
    options += ["--sandbox-manager-config", f"disk_budget={budget}"]
    with engine.connect() as api:
        try:
            with stand_ins.watching(registry, api) as sums:
                done = timed(BENCH, "run", "swe_bench", *options, cwd=folder)
        finally:
            registry.stop(api)
    assert done.result()["outcomes"]["correct"] == 2 * _INSTANCES
    yield Figure("the run", done.seconds, "s")
    yield Figure("all the images / the budget", (sum(sizes) + len(base) * _INSTANCES) / budget, "x")
    yield Figure("pulls for each image", registry.pulls.total() / _INSTANCES)
    yield Figure("the most on the engine / the budget", max(sums) / budget, "x", at_most=1)
