"""A real Ray cluster on loopback: a head with no CPUs, and worker nodes that can be killed.

It runs in a process of its own, which takes one order a line, and ends with its input.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from unittest import mock

# Ray's own defaults take about half a minute to declare a node dead.
_QUICK_TO_NOTICE = {
    "health_check_initial_delay_ms": 0,
    "health_check_period_ms": 500,
    "health_check_failure_threshold": 4,
}
_TOKEN = os.urandom(16).hex()  # A process that has joined one cluster keeps its token.


def ray_environment(folder):
    """Keeps Ray's token and files out of the user's own folders."""
    return {"RAY_AUTH_TOKEN": _TOKEN, "RAY_TMPDIR": str(folder), "RAY_ADDRESS": ""}


class RayCluster:
    def __init__(self):
        self._folder = tempfile.mkdtemp()  # Short, since it holds sockets.
        self.env = ray_environment(self._folder)
        self._process = subprocess.Popen(
            [sys.executable, "-m", __name__],
            cwd=Path(__file__).parents[2],
            env={**os.environ, **self.env},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.address = self._answer()
        self.options = ["--executor", "ray", "--ray-address", self.address]

    def add(self, env=None, **options):
        """Returns the new node's id."""
        return self._order("add", {"env": env or {}, **options})

    def kill(self, node):
        self._order("kill", node)

    def stop(self):
        self._process.communicate(timeout=120)
        shutil.rmtree(self._folder, ignore_errors=True)

    def _order(self, *order):
        print(json.dumps(order), file=self._process.stdin, flush=True)
        return self._answer()

    def _answer(self):
        return next(line for line in self._process.stdout if line[:2] == "> ")[2:].strip()


def _serve():
    from ray.cluster_utils import Cluster  # isort: skip
    import psutil  # Ray brings its own.

    from bench.cluster.startup import NO_TPUS, kept_to_this_machine

    with kept_to_this_machine():
        cluster, nodes = Cluster(), {}
        head = {"num_cpus": 0, "include_dashboard": False, "_system_config": _QUICK_TO_NOTICE}
        cluster.add_node(resources=dict(NO_TPUS), **head)
        print(">", cluster.address, flush=True)
        for verb, argument in map(json.loads, sys.stdin):
            if verb == "add":
                with mock.patch.dict(os.environ, argument.pop("env")):
                    node = cluster.add_node(resources=dict(NO_TPUS), **argument)
                nodes[node.node_id] = node
            else:
                node = nodes.pop(argument)
                raylet = psutil.Process(node.all_processes["raylet"][0].process.pid)
                for process in [raylet, *raylet.children()]:  # All at once, as in a power cut.
                    with suppress(psutil.NoSuchProcess):
                        process.kill()
                cluster.remove_node(node, allow_graceful=False)
            print(">", node.node_id, flush=True)
        cluster.shutdown()


if __name__ == "__main__":
    _serve()
