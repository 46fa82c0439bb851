"""On a Podman service of the tests' own. It is rootless unless root runs them."""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from bench.core.errors import BenchError
from bench.sandbox.providers import cgroups
from tests.conftest import unavailable
from tests.support.command import wait_until
from tests.support.environments import SCRATCH, WRITABLE, built_from, local, output

pytestmark = pytest.mark.heavy


def settings_in(folder):
    """They let it start inside another container, and with no systemd."""
    files = min(resource.getrlimit(resource.RLIMIT_NOFILE)[1], 16384)
    runtime = 'runtime = "runc"' if shutil.which("runc") else ""  # crun refuses hybrid cgroups.
    return f"""
        [containers]
        default_ulimits = ["nofile={files}:{files}", "nproc=4096:4096"]
        [engine]
        tmp_dir = "{folder}/tmp"
        events_logger = "file"
        {runtime}
        [network]
        network_config_dir = "{folder}/networks"
    """


@pytest.fixture(scope="module")
def podman():
    """Its address."""
    if not shutil.which("podman"):
        unavailable("needs Podman")
    folder = Path(tempfile.mkdtemp(prefix="podman"))  # A socket's path must be short.
    (folder / "containers.conf").write_text(settings_in(folder))
    variables = {**os.environ, "CONTAINERS_CONF": str(folder / "containers.conf")}
    command = ["podman", "--root", folder / "storage", "--runroot", folder / "run"]
    url = f"unix://{folder}/socket"
    with subprocess.Popen([*command, "system", "service", "-t0", url], env=variables) as service:
        try:
            wait_until((folder / "socket").exists)
            yield url
        finally:
            service.terminate()
    for removal in (["rm", "--all", "--force", "--time=0"], ["rmi", "--all", "--force"]):
        subprocess.run([*command, *removal], env=variables, capture_output=True, check=False)
    shutil.rmtree(folder, ignore_errors=True)


def test_the_main_job(podman, bench):
    arguments = ["run", "humaneval", "--repeats", 5, "--sandbox-type", "docker", "--json"]
    done = bench(*arguments, env={"DOCKER_HOST": podman})
    assert done.overall["outcomes"]["correct"] == 820
    has_no_cgroup = os.geteuid() != 0 and Path("/sys/fs/cgroup/memory").is_dir()
    if has_no_cgroup or os.geteuid() == 0:  # Otherwise it depends on what systemd delegates.
        note = cgroups.note_on_sandboxes(["memory"])
        assert (note in " ".join(done.json["notes"])) == has_no_cgroup


@pytest.mark.timeout(1800)
def test_programs_are_confined(podman):
    tests = Path(__file__).with_name("test_confinement.py")
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-k", "docker", tests],
        env={**os.environ, "DOCKER_HOST": podman, "CI": "1"},  # So that none is skipped.
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout


def test_a_task_is_built_and_graded(podman, bench):
    done = bench("run", "shell_tasks", "--limit", 2, "--json", env={"DOCKER_HOST": podman})
    assert done.overall["outcomes"]["correct"] == 2


def test_a_build_has_no_network(podman, tmp_path):
    spec = built_from(tmp_path, "RUN readlink /proc/self/ns/net > /namespace")
    with local(base_url=podman) as environments, closing(environments.open(spec)) as box:
        namespace = output(box, "cat /namespace").strip()
    assert namespace.startswith("net:[")
    assert namespace != str(Path("/proc/self/ns/net").readlink())


def test_a_file_of_any_name_is_downloaded(podman):
    name = "/work/???~~~"  # Its base64 has the two letters in which the alphabets differ.
    with local(base_url=podman) as environments, closing(environments.open(WRITABLE)) as box:
        box.upload(name, "content")
        assert box.download(name) == b"content"


def test_a_runtime_that_it_would_ignore_is_refused(podman):
    with local(base_url=podman) as environments:
        for spec in (SCRATCH, WRITABLE):
            with pytest.raises(BenchError, match=r"ignores sandbox_config\.runtime"):
                environments.open(replace(spec, runtime="absent"))
