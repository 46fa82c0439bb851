"""`--executor ray`, on a real cluster of two worker nodes."""

import gzip
import itertools
import json
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading

import pytest

from bench import TaskConfig, run_task
from bench.core.errors import BenchError
from bench.runner import resources
from bench.sandbox import engine
from tests.conftest import unavailable
from tests.support.agents import shell, steps, stored_attempts, tool_results, write_task
from tests.support.command import wait_until, write_jsonl
from tests.support.endpoint import closed_port
from tests.support.ray_cluster import ray_environment
from tests.support.service import Service, read_answer

GRADED = ("problem_id", "repeat", "outcome", "scores", "reply", "extracted", "explanation")


def graded(bench):
    return [{key: attempt[key] for key in GRADED} for attempt in bench.attempts()]


def count_jobs(node, at=None, then=None):
    """Counts the programs that reach the node's engine, and calls `then` during one of them."""
    node.jobs = 0

    def look(data):
        if re.search(rb'"kind": ?"python_tests"', data):
            node.jobs += 1
            if node.jobs == at:
                then()

    node.engine.cut_at = look


@pytest.mark.parametrize(
    ("problems", "repeats"),
    [pytest.param(30, 2, marks=pytest.mark.slow), pytest.param(164, 10, marks=pytest.mark.heavy)],
)
def test_a_replay_gives_the_same_attempts_as_here_also_when_a_node_is_killed(
    bench, cluster, nodes, shared_data, problems, repeats
):
    with gzip.open(shared_data / "replies/humaneval/codegen-16b-100-samples.jsonl.gz") as file:
        rows = sorted(map(json.loads, file), key=lambda row: row["task_id"])
    groups = itertools.groupby(rows, lambda row: row["task_id"])
    kept = [row for _, group in itertools.islice(groups, problems) for row in [*group][:repeats]]
    replay = ("run", "humaneval", "--model", f"replay:{write_jsonl(bench.folder / 'r', kept)}")
    bench(*replay)
    expected = graded(bench)
    assert len(expected) == problems * repeats
    assert {"correct", "wrong"} <= {attempt["outcome"] for attempt in expected}

    for node in nodes:
        count_jobs(node)
    bench(*replay, *cluster.options)
    assert graded(bench) == expected
    assert all(node.jobs > 5 for node in nodes)

    count_jobs(nodes[0], at=5, then=lambda: cluster.kill(nodes[0].id))
    assert bench(*replay, *cluster.options, "--json").json["status"] == "complete"
    assert graded(bench) == expected
    assert nodes[0].jobs == 5


@pytest.mark.slow
def test_tasks_need_no_shared_disk_and_one_on_a_lost_node_is_done_again(
    bench, cluster, nodes, serve, docker_api
):
    tasks, started, lock = bench.folder / "tasks", [], threading.Lock()
    build_folder = tasks / "a" / "environment"

    def act(call):
        with lock:
            if build_folder.exists():
                wait_until(lambda: len(started) == 4)
                shutil.rmtree(build_folder)
                started.append(len([node for node in started if node is nodes[0]]))
                cluster.kill(nodes[0].id)
        return shell("touch /tmp/done")

    for node in nodes:
        node.engine.cut_at = lambda data, node=node: (
            re.match(rb"POST \S+/containers/create", data) and started.append(node)
        )
    write_task(tasks / "a", Dockerfile="FROM python:3.11-slim\nCOPY seed /", seed="7")
    endpoint = serve(steps(shell("cat /seed"), act, "Done."))
    options = ("--repeats", 4, "--skip-reference-check")
    bench("run", tasks, *options, *endpoint.options, *cluster.options)
    attempts = stored_attempts(next((bench.folder / "outputs").iterdir()))
    assert [(a.score.outcome, tool_results(a)[0]) for a in attempts] == [("correct", "7")] * 4
    lost = started.pop(4)
    assert 0 < lost < 4
    assert len(started) >= 4 + lost
    wait_until(lambda: not engine.abandoned_containers(docker_api))


@pytest.mark.heavy
def test_tools_run_on_the_nodes(bench, cluster, nodes, serve):
    endpoint = serve(steps(shell("echo $((6 * 7))"), "pass"))
    tools = "humaneval.sandbox_config.tools_config.shell_executor.timeout=9"
    options = ("--limit", 6, "--dataset-args", tools, "--sandbox-workers", 2)
    bench("run", "humaneval", *options, *endpoint.options, "--ray-address", cluster.address)
    attempts = stored_attempts(next((bench.folder / "outputs").iterdir()))
    assert [tool_results(attempt) for attempt in attempts] == [["42\n"]] * 6


@pytest.mark.heavy
def test_a_node_that_cannot_grade_says_so_before_the_run(bench, cluster, docker_api, bubblewrap):
    def refusal(*options):
        return bench("run", "humaneval", *cluster.options, *options, code=1).stderr

    assert "offers a CPU" in refusal()
    good = cluster.add()
    absent = refusal("--dataset-args", "humaneval.sandbox_config.image=bench-test-absent:1")
    assert re.search(rf"{good[:8]}.*bench-test-absent:1 is not on", absent)
    bad = cluster.add({"DOCKER_HOST": f"tcp://127.0.0.1:{closed_port()}"})
    assert re.search(rf"{bad[:8]}.*does not answer", refusal("--sandbox-type", "docker"))
    assert "bubblewrap and others docker" in refusal()
    cluster.kill(bad)
    (broken := bench.folder / "elsewhere" / "bench").mkdir(parents=True)
    (broken / "__init__.py").write_text("raise ImportError('not installed')")
    bare = cluster.add({"PYTHONPATH": str(broken.parent)})
    assert re.search(rf"{bare[:8]}.*Each node needs bench", refusal())
    task = write_task(bench.folder / "task")
    assert "Each node needs bench" in bench("run", task, *cluster.options, code=1).stderr
    assert not (bench.folder / "outputs").exists()


@pytest.mark.heavy
def test_an_interrupted_run_leaves_no_container_and_resumes_without_ray(
    bench, cluster, nodes, docker_api
):
    def sandboxes():
        return {c["Id"] for c in docker_api.containers(filters={"label": engine.OWNER_LABEL})}

    before, ours = sandboxes(), set()
    count_jobs(nodes[0], 10, lambda: (ours.update(sandboxes()), process.send_signal(signal.SIGINT)))
    process = bench.start("run", "humaneval", *cluster.options, "--sandbox-workers", 50)
    _, stderr = process.communicate()
    assert process.returncode == 130, stderr
    assert stderr.rstrip().endswith(f"--ray-address {cluster.address}")
    wait_until(lambda: not (ours - before) & sandboxes())
    stored = bench("run", "--use-cache", "latest", "--dry-run", "--json").json["settings"]
    assert not {"executor", "ray_address", "sandbox_workers"} & stored.keys()
    assert bench("run", "--use-cache", "latest", "--json").overall["outcomes"]["correct"] == 164


@pytest.mark.heavy
def test_a_private_cluster_talks_only_to_this_machine(bench, ray_extra, docker_api):
    if not shutil.which("strace") or subprocess.run(["unshare", "--net", "true"]).returncode:
        unavailable("needs strace, and the right to make a network namespace")
    # With nothing but loopback, so that not even a failure of this test reaches anyone.
    trace = "strace -f --seccomp-bpf -qq -o calls -e trace=connect,bind,sendto,sendmmsg"
    script = f'ip link set lo up && exec {trace} "$@"'
    bench.command = ("unshare", "--net", "sh", "-c", script, "sh", *bench.command)
    with tempfile.TemporaryDirectory() as folder:
        options = ("--limit", 5, "--executor", "ray", "--json")
        done = bench("run", "humaneval", *options, env=ray_environment(folder))
    assert done.overall["outcomes"]["correct"] == 5
    calls = (bench.folder / "calls").read_text()
    addresses = set(re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', calls))
    assert addresses
    assert addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    assert "htons(53)" not in calls


def test_without_the_option_nothing_of_ray_is_imported(bench, docker_api):
    bench.command = (sys.executable, "-X", "importtime", "-m", "bench")
    done = bench("run", "humaneval", "--limit", 1)
    imported = re.findall(r"(?m)\| +([\w.]+)$", done.stderr)
    assert "bench.runner.resources" in imported
    assert not [name for name in imported if re.match(r"(ray|bench\.cluster)\b", name)]


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"ray_address": "ray://me:hush@127.0.0.1:1"}, "run bench on one of"),
        ({"ray_address": "127.0.0.1:99999"}, "HOST:PORT"),
        ({"ray_address": f"127.0.0.1:{closed_port()}"}, "No Ray cluster answers"),
        ({"ray_address": "127.0.0.1:1", "executor": "local"}, "contradicts"),
        ({"executor": "ray", "datasets": "sums", "model": "mock"}, "has neither"),
    ],
)
def test_what_cannot_work_is_refused(ray_extra, settings, reason, tmp_path):
    import tests.support.sums  # noqa: F401

    with pytest.raises(BenchError, match=reason) as refused:
        run_task({"datasets": "humaneval", "work_dir": tmp_path / "out", **settings})
    assert "hush" not in str(refused.value)
    assert not (tmp_path / "out").exists()


def test_a_missing_extra_gives_its_install_command(monkeypatch):
    monkeypatch.setattr(resources, "find_spec", lambda name: None)
    with pytest.raises(BenchError, match=r"bench-eval\[ray\]"):
        run_task(TaskConfig(datasets="humaneval", executor="ray"))


NOTEBOOK = """
import ray, sys
from bench import BenchError, run_task
from bench.cluster import session, startup

settings = {"datasets": "humaneval", "limit": 3, "executor": "ray"}
with startup.connected(sys.argv[1]):
    print(run_task(settings).status, run_task(settings).status, ray.is_initialized())
session.PATIENCE_SECONDS = session._CHECK_SECONDS = 1
try:
    run_task({**settings, "limit": 100, "ray_address": sys.argv[1]})
except BenchError as error:
    print(error)
"""


@pytest.mark.heavy
def test_a_callers_own_ray_is_kept_and_a_cluster_with_no_nodes_left_stops_the_run(
    bench, cluster, nodes
):
    cluster.kill(nodes[1].id)
    bench.command = (sys.executable, "-c", NOTEBOOK)
    count_jobs(nodes[0], at=30, then=lambda: cluster.kill(nodes[0].id))
    first, second = bench(cluster.address).stdout.splitlines()  # And no notice of Ray's.
    assert first == "complete complete True"
    assert "no worker node left" in second


def test_the_service_spreads_over_the_nodes_and_outlives_one(cluster, nodes):
    def batch(start):
        return [
            {"program": f"def f(): return {n % 2}  # {n}", "tests": "assert f() == 1"}
            for n in range(start, start + 200)
        ]

    with Service(*cluster.options) as service:
        before = [node.engine.carried for node in nodes]
        assert service.outcomes(*batch(0)) == ["wrong", "correct"] * 100
        assert all(node.engine.carried > old for node, old in zip(nodes, before, strict=True))
        assert service.run_code("print(1)")["run_result"]["stdout"] == "1\n"
        lacking = {"program": "f = 1", "tests": "import absent\nassert f"}
        assert service.outcomes(lacking) == ["error"]
        waiting = service.send({"items": batch(200)})
        cluster.kill(nodes[0].id)
        verdicts = read_answer(waiting).json["verdicts"]
        assert [verdict["outcome"] for verdict in verdicts] == ["wrong", "correct"] * 100
