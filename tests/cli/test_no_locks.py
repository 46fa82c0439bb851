"""A file system without locks, simulated for one folder by a library that is loaded first."""

import errno
import shutil
import subprocess

import pytest

from tests.conftest import unavailable
from tests.datasets.test_sources import ROWS, hub  # noqa: F401 (hub is a fixture)
from tests.support.endpoint import closed_port

pytestmark = pytest.mark.slow

SHIM = r"""
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static int refused(int fd) {
    char link[64], path[4096] = {0};
    sprintf(link, "/proc/self/fd/%d", fd);
    if (readlink(link, path, sizeof path - 1) < 0 || !strstr(path, "/lockless/")) return 0;
    errno = atoi(getenv("LOCK_ERROR"));
    return 1;
}
int flock(int fd, int how) { return refused(fd) ? -1 : syscall(SYS_flock, fd, how); }
int fcntl(int fd, int command, ...) {
    va_list rest;
    va_start(rest, command);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    int locks = command == F_GETLK || command == F_SETLK || command == F_SETLKW;
    return locks && refused(fd) ? -1 : syscall(SYS_fcntl, fd, command, argument);
}
int fcntl64(int, int, ...) __attribute__((alias("fcntl")));
"""
NO_LOCKS = "is on a file system without file locks. Set"
RUN = ("run", "general_qa", "--dataset-args", "general_qa.dataset_id=rows.jsonl")
RUN += ("--work-dir", "lockless")


@pytest.fixture(scope="module")
def shim(tmp_path_factory):
    if not shutil.which("cc"):
        unavailable("needs a C compiler")
    library = tmp_path_factory.mktemp("shim") / "shim.so"
    command = ["cc", "-shared", "-fPIC", "-x", "c", "-o", library, "-"]
    subprocess.run(command, input=SHIM, text=True, check=True)
    return library


def lockless(shim, number=errno.ENOLCK, **variables):
    return {"LD_PRELOAD": str(shim), "LOCK_ERROR": str(number), **variables}


# NFS without its lock service gives the first, and Lustre without `flock` the second.
@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS])
def test_a_run_names_the_cause(bench, shim, number):
    (bench.folder / "rows.jsonl").write_bytes(ROWS)
    done = bench(*RUN, env=lockless(shim, number), code=1)
    assert f"{NO_LOCKS} --work-dir" in done.stderr


def test_a_stored_run_can_still_be_read(bench, shim):
    (bench.folder / "rows.jsonl").write_bytes(ROWS)
    bench(*RUN)
    done = bench("export", "latest", "--work-dir", "lockless", env=lockless(shim))
    assert done.json["outcome"] == "correct"


def test_building_an_environment_names_the_cause(bench, shim):
    variables = lockless(shim, BENCH_CACHE_DIR="lockless", BENCH_OFFLINE="0", PIP_NO_INDEX="1")
    done = bench("images", "build", "--packages", "six", "--no-sandbox", env=variables, code=1)
    assert f"{NO_LOCKS} BENCH_CACHE_DIR" in done.stderr


def test_doctor_names_the_cause(bench, shim):
    bench.folder /= "lockless"
    bench.folder.mkdir()
    (bench.folder / "roots").touch()  # So that no time goes on making a sandbox.
    no_docker = f"tcp://127.0.0.1:{closed_port()}"
    variables = lockless(shim, BENCH_CACHE_DIR=str(bench.folder), DOCKER_HOST=no_docker)
    checks = bench("doctor", "--json", env=variables, code=1).json["checks"]
    lacking = [one["name"] for one in checks if not one["ok"] and NO_LOCKS in one["detail"]]
    assert lacking == ["cache", "this folder"]


def test_a_dataset_is_downloaded_all_the_same(bench, shim, request):
    request.getfixturevalue("hub").files["test.jsonl"] = ROWS
    pull = ["data", "pull", "general_qa", "--dataset-args", "general_qa.dataset_id=me/quiz"]
    bench(*pull, "--dataset-dir", "lockless", env=lockless(shim))
    assert [file.read_bytes() for file in bench.folder.rglob("test.jsonl")] == [ROWS]
