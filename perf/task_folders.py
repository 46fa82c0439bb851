"""The 13 shell_tasks with their own solutions, against Harbor at the same concurrency"""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from statistics import median

from bench.benchmarks import shell_tasks
from bench.core.environment import EnvironmentSpec
from bench.core.specs import SandboxSpec
from bench.sandbox.environments import LocalEnvironments
from perf._timing import BENCH, Figure, timed

_HARBOR = os.environ.get("BENCH_HARBOR") or shutil.which("harbor")
"""Its command, which needs Python 3.12 and `docker compose`."""
_AT_ONCE = "4"
_ROUNDS = 3

os.environ.update(HARBOR_TELEMETRY="off", LITELLM_LOCAL_MODEL_COST_MAP="True")


def _prebuilt_tasks(folder: Path) -> Path:
    """Neither tool builds anything, and Harbor starts no container to filter the network."""
    tasks = shutil.copytree(Path(shell_tasks.__file__).with_name("tasks"), folder / "tasks")
    with closing(LocalEnvironments(SandboxSpec(offline=True))) as environments:
        for task in tasks.iterdir():
            spec = EnvironmentSpec(writable=True, dockerfile=task / "environment" / "Dockerfile")
            image = environments.check(spec)["image"]
            text = (task / "task.toml").read_text()
            prebuilt = text.replace("allow_internet = false", f'docker_image = "{image}"')
            (task / "task.toml").write_text(prebuilt)
    return tasks


def _harbor(tasks: Path, folder: Path, name: str) -> float:
    (overlay := folder / "no-network.yaml").write_text("services: {main: {network_mode: none}}")
    options = ["-a", "oracle", "-n", _AT_ONCE, "--job-name", name, "--quiet", "--yes"]
    command = [str(_HARBOR), "run", "-p", tasks, "--extra-docker-compose", overlay, *options]
    seconds = timed(*command, cwd=folder).seconds
    trials = [json.loads(f.read_text()) for f in folder.glob(f"jobs/{name}/*/result.json")]
    assert [trial["verifier_result"]["rewards"]["reward"] for trial in trials] == [1] * 13
    return seconds


def _bench(tasks: Path, folder: Path) -> float:
    options = ["--eval-batch-size", _AT_ONCE, "--sandbox-workers", _AT_ONCE, "--json"]
    done = timed(BENCH, "run", tasks, *options, cwd=folder)
    assert done.result()["outcomes"]["correct"] == 13
    return done.seconds


def measure(folder: Path) -> Iterator[Figure]:
    if not _HARBOR:
        print("  Skipped: set BENCH_HARBOR to the command of Harbor, in an environment of its own.")
        return
    tasks = _prebuilt_tasks(folder)
    rounds = [(_bench(tasks, folder), _harbor(tasks, folder, f"job-{n}")) for n in range(_ROUNDS)]
    ours, theirs = map(median, zip(*rounds, strict=True))
    yield Figure("bench", ours, "s")
    yield Figure("Harbor", theirs, "s")
    yield Figure("bench / Harbor", ours / theirs, "x", at_most=0.25)
