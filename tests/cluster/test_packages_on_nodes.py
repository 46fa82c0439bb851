import json
import sys

import pytest

from bench.paths import cache_dir
from tests.support.index import Index, wheel

pytestmark = pytest.mark.slow

USE = """
import json, sys
from bench import TaskConfig
from bench.core.environment import EnvironmentSpec
from bench.core.sandbox import Probe
from bench.runner.resources import RunResources

spec = EnvironmentSpec(packages=["tiny"])
with RunResources(TaskConfig(ray_address=sys.argv[1], sandbox_type="bubblewrap")) as resources:
    pool = resources.sandbox(spec)
    assert pool is not resources.sandbox(EnvironmentSpec())
    assert pool.run(Probe(modules=("tiny",))).passed
    assert resources.environments().open(spec).exec("tiny").output == "tiny ran\\n"
    print(json.dumps([pool.describe(), resources.environments().check(spec)]))
"""


def test_each_node_builds_the_environment_from_its_own_index(bench, cluster, bubblewrap, tmp_path):
    index = Index()
    index.add(wheel("tiny", "1.0"))
    try:
        for node in ("a", "b"):
            cache = tmp_path / node
            cache.mkdir()
            (cache / "roots").symlink_to(cache_dir() / "roots")
            cluster.add({"UV_DEFAULT_INDEX": index.url, "BENCH_CACHE_DIR": str(cache)})
        bench.command = (sys.executable, "-c", USE)
        done = bench(cluster.address, env={"BENCH_OFFLINE": "0"})
    finally:
        index.stop()
    pool, agents = (found["environment"] for found in json.loads(done.stdout.splitlines()[-1]))
    assert pool == agents
    assert pool["packages"] == {"numpy": "2.0", "pytest": "8.0", "tiny": "1.0"}
    assert len(list(tmp_path.glob("?/environments/*/prefix"))) == 2
