"""Engines that drop limits or add writable mounts. Docker makes such containers on request."""

from contextlib import closing
from dataclasses import replace
from math import inf

import docker.errors
import pytest

from bench import run_task
from bench.core.environment import EnvironmentSpec
from bench.core.errors import AttemptError, BenchError
from bench.core.specs import SandboxSpec
from bench.runner import upkeep
from bench.sandbox.choose import open_pool
from bench.sandbox.engine.connection import Client
from bench.sandbox.providers import cgroups
from bench.store.reader import StoredRun
from tests.support.environments import SCRATCH, WRITABLE, local, output
from tests.support.jobs import ASKS_FOR_ITS_KEYRING, FORKS_UNTIL_REFUSED, job

LIMITS = ("Memory", "MemorySwap", "PidsLimit", "NanoCpus")
HALF_A_CORE = replace(WRITABLE, cpus=0.5)
WRITES = """
    def f(path):
        try:
            open(path, "w").close()
        except OSError as error:
            return error.strerror
"""


@pytest.fixture
def engine_that(docker_api, monkeypatch):
    """`engine_that(change)` has `change` edit the HostConfig of each container. Lists those."""
    create, asked = Client.create_container, []

    def install(change):
        def create_changed(self, *arguments, host_config, **options):
            asked.append(host_config)
            change(host_config)
            return create(self, *arguments, host_config=host_config, **options)

        monkeypatch.setattr(Client, "create_container", create_changed)
        return asked

    return install


def drops_limits(host):
    for name in LIMITS:
        host.pop(name, None)


def pool_of(workers=1):
    provider = SandboxSpec(offline=True, sandbox_type="docker", workers=workers)
    return closing(open_pool(provider, EnvironmentSpec(processes=24, needs_localhost=False)))


@pytest.mark.parametrize(
    ("texts", "limits"),
    [
        ({"memory.max": "4096\n", "pids.max": "7\n", "cpu.max": "50000 100000\n"}, [4096, 7, 0.5]),
        ({"memory.max": "max\n", "pids.max": "max\n", "cpu.max": "max 100000\n"}, [inf] * 3),
        ({"cpu/cpu.cfs_quota_us": "150", "cpu/cpu.cfs_period_us": "100"}, [inf, inf, 1.5]),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, [inf] * 3),
        ({"memory.max": "", "memory/memory.limit_in_bytes": "8192"}, [8192, inf, inf]),
    ],
)
def test_limits_are_read_from_both_versions_of_cgroups(texts, limits):
    assert [cgroups.limit_in(texts, name) for name in ("memory", "processes", "CPU")] == limits


def test_a_higher_limit_is_not_the_one_that_was_asked_for():
    texts = {"memory.max": "4096", "pids.max": "10813", "cpu.max": "34000 100000"}
    assert cgroups.missing(texts, {"memory": 5000, "processes": 132, "CPU": 0.333}) == ["processes"]


@pytest.mark.slow
def test_an_engine_that_does_as_it_is_asked_costs_no_second_start_and_no_note(engine_that):
    asked = engine_that(lambda host: None)
    with pool_of() as pool, local(sandbox_type="docker") as environments:
        assert "missing_limits" not in pool.describe()
        environments.open(HALF_A_CORE)
        assert (environments.notes(), len(asked)) == ([], 2)


@pytest.mark.slow
def test_without_cgroups_each_sandbox_has_a_process_cap_of_its_own(engine_that):
    engine_that(drops_limits)
    forks = "import os, time\nfor _ in range(20): os.fork() or (time.sleep(60), os._exit(0))"
    with pool_of() as pool, local(sandbox_type="docker") as environments:
        neighbour = environments.open(SCRATCH)
        output(neighbour, f"python3 -c '{forks}'")
        tests = "started, error = f()\nassert error == 'EAGAIN'\nassert 12 <= started <= 24"
        assert pool.run(job(FORKS_UNTIL_REFUSED, tests)).passed
        assert "BlockingIOError" in neighbour.exec(f"python3 -c '{forks}'").output
        assert pool.describe()["missing_limits"] == "memory"
        environments.open(HALF_A_CORE)
        of_scratch, of_tasks = environments.notes()
    assert "no limit on memory in the sandbox" in of_scratch
    assert "no limit on memory or processes or CPU in the tasks' containers" in of_tasks


@pytest.mark.slow
def test_a_run_shows_and_stores_the_limit_that_is_missing(engine_that, tmp_path, capsys):
    engine_that(lambda host: [host.pop(name) for name in ("Memory", "MemorySwap")])
    settings = {"limit": 1, "sandbox_type": "docker", "sandbox_workers": 1, "work_dir": tmp_path}
    result = run_task({"datasets": "humaneval", **settings})
    note = cgroups.note_on_sandboxes(["memory"])
    assert result.results[0].outcomes["correct"] == 1
    assert note in capsys.readouterr().err
    assert sum(note in one for one in result.all_notes) == 1
    with StoredRun(result.run_dir) as stored:
        assert stored.benchmarks()["humaneval"]["notes"].count(note) == 1
    assert note in next(one.detail for one in upkeep.examine() if one.name == "docker")


@pytest.mark.slow
def test_keyrings_are_barred_where_the_engine_allows_them(engine_that):
    engine_that(lambda host: host["SecurityOpt"].append("seccomp=unconfined"))
    with pool_of() as pool:
        assert pool.run(job(ASKS_FOR_ITS_KEYRING, "assert f() == -1")).passed


@pytest.mark.slow
def test_the_mounts_that_an_engine_adds_are_read_only(engine_that):
    added = {"/var/tmp": "mode=1777", "/run/a b": "mode=500,uid=65534"}
    asked = engine_that(lambda host: host.update(Tmpfs=added | host["Tmpfs"]))
    tests = "assert {f('/var/tmp/left'), f('/run/a b/left')} == {'Read-only file system'}"
    with pool_of() as pool:
        assert pool.run(job(WRITES, tests)).passed
    assert len(asked) == 2


@pytest.mark.slow
def test_a_host_folder_that_an_engine_adds_is_refused_and_left_alone(engine_that, tmp_path):
    (tmp_path / "deep").mkdir()
    (canary := tmp_path / "deep" / "canary").write_text("kept")
    canary.chmod(0o666)
    tmp_path.chmod(0o755)

    def adds_a_folder(host):
        host["Binds"] = [f"{tmp_path}:/shared"]
        host["Tmpfs"] = {at: how for at, how in host.get("Tmpfs", {}).items() if at != "/shared"}

    engine_that(adds_a_folder)
    with pool_of() as pool, pytest.raises(BenchError, match="makes /shared writable"):
        pool.describe()
    with local() as environments, pytest.raises(BenchError, match="makes /shared writable"):
        environments.open(WRITABLE)
    assert canary.read_text() == "kept"


@pytest.mark.slow
def test_a_limit_that_the_engine_refuses_is_left_out_and_noted(engine_that):
    def refuses(host):
        if host.get("NanoCpus"):
            reason = "OCI runtime error: the requested cgroup controller `cpu` is not available"
        elif "nofile" not in [limit["Name"] for limit in host["Ulimits"]]:
            reason = "crun: setrlimit `RLIMIT_NOFILE`: Operation not permitted"
        else:
            return
        raise docker.errors.APIError("500", explanation=reason)

    engine_that(refuses)
    with local() as environments:
        box = environments.open(replace(HALF_A_CORE, largest_file_bytes=1 << 20))
        assert output(box, "ulimit -f") == "1024\n"
        assert environments.notes() == [cgroups.note_on_containers(["CPU"])]


def test_a_refusal_that_goes_on_is_reported(engine_that):
    def refuses(host):
        raise docker.errors.APIError("500", explanation="NanoCPUs can not be set")

    asked = engine_that(refuses)
    with local() as environments, pytest.raises(AttemptError, match="NanoCPUs can not be set"):
        environments.open(HALF_A_CORE)
    assert len(asked) == 2
