"""Environments with only /tmp to write in."""

import socket
import subprocess
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import pytest

from bench.core.environment import CannotSnapshot, EnvironmentSpec
from bench.core.errors import AttemptError, BenchError, InputError
from bench.sandbox.environments import snapshots
from bench.sandbox.guest import files
from bench.sandbox.guest.files import DELETED, FILE, FOLDER, HARD_LINK, LINK, Entry
from tests.support.environments import SCRATCH, local, output


@pytest.fixture(scope="module")
def environments(sandbox_type):
    with local(sandbox_type=sandbox_type) as opened:
        yield opened


@pytest.fixture(scope="module")
def box(environments):
    return environments.open(SCRATCH)


def test_process_one_cannot_be_stopped(box):
    assert output(box, "kill 1; kill -INT 1; echo alive") == "alive\n"
    assert output(box, "echo next") == "next\n"


def test_a_flood_of_output_is_stopped(box, monkeypatch):
    monkeypatch.setattr("bench.sandbox.environments.shell.MOST_OUTPUT_BYTES", 1 << 20)
    for _ in range(5):  # Whether it is killed in the middle of a write is chance.
        assert box.exec("seq 9999999", timeout=60).killed_for == "output"
        assert output(box, "echo next") == "next\n"


def test_using_up_the_processes_does_not_end_the_attempt(box):
    spawn = "import os, time\nfor _ in range(64): os.fork() or (time.sleep(30), os._exit(0))"
    assert "BlockingIOError" in box.exec(f"python3 -c '{spawn}'", timeout=60).output
    assert output(box, "echo next").endswith("have been killed.]\nnext\n")


def test_it_has_the_caps_of_the_pool(box, tmp_path):
    canary = tmp_path / "canary"
    canary.write_text("secret")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        connect = f": </dev/tcp/127.0.0.1/{listener.getsockname()[1]}"
        hog = "python3 -c 'bytearray(400 << 20)'"
        for command in (f"cat {canary}", "touch /usr/bin/x", "[ $UID = 0 ]", connect, hog):
            assert box.exec(command, timeout=60).exit_code != 0, command


def test_what_it_cannot_do_is_refused(box):
    with pytest.raises(InputError, match="only one user"):
        box.exec("true", user="root")
    with pytest.raises(InputError, match="only one user"):
        box.isolated("root")
    with pytest.raises(AttemptError, match="only /tmp can be written to"):
        box.upload("/tests/a", "")
    with pytest.raises(AttemptError, match=r"Raise sandbox_config\.memory"):
        box.exec("true", stdin=bytes(30 << 20))


@pytest.mark.parametrize(
    ("python", "reason"),
    [
        ("import socket; socket.socket(socket.AF_UNIX).bind('x')", "/tmp/x is a socket"),
        ("open('x', 'w').truncate(65 << 20)", "its changes exceed 64 MB"),
        ("import os; os.mkdir('x', 0)", "/tmp/x could not be used"),
    ],
)
def test_what_cannot_be_kept_is_named(box, python, reason):
    box.isolated()
    output(box, f'python3 -c "{python}"')
    with pytest.raises(CannotSnapshot, match=reason):
        box.snapshot()
    output(box, "chmod 700 x; rm -r x")


def test_the_working_folder_is_made_and_shared_memory_is_restored(environments):
    spec = replace(SCRATCH, workdir="/tmp/work", files={"other": "problem"})
    with closing(environments.open(spec)) as first, closing(environments.open(spec)) as second:
        assert output(first, "pwd; echo kept > /dev/shm/a") == "/tmp/work\n"
        second.restore(first.snapshot())
        assert second.download("/dev/shm/a") == b"kept\n"
    with pytest.raises(AttemptError, match="Choose one below /tmp"):
        environments.open(replace(SCRATCH, workdir="/absent"))


def test_workers_caps_the_open_ones_and_closing_ends_the_wait(bubblewrap):
    with ThreadPoolExecutor(2) as threads, local(sandbox_type="bubblewrap", workers=1) as capped:
        first = capped.open(SCRATCH)
        first.isolated()
        waiting = threads.submit(capped.open, SCRATCH)
        with pytest.raises(TimeoutError):
            waiting.result(0.3)
        first.close()
        command = threads.submit(waiting.result(60).exec, "sleep 60")
        never = threads.submit(capped.open, SCRATCH)
    assert isinstance(command.exception(), AttemptError)
    assert "stopped" in str(never.exception())


def test_a_missing_image_fails_the_attempt_and_the_check(docker_api):
    spec = EnvironmentSpec(image="bench-test-absent:1")
    with local() as environments:
        with pytest.raises(AttemptError, match="bench-test-absent:1 is not on this machine"):
            environments.open(spec)
        with pytest.raises(BenchError, match="bench-test-absent:1 is not on this machine"):
            environments.check(spec)


def test_docker_is_not_imported_until_it_is_needed():
    script = """
import sys
from bench.core.specs import SandboxSpec
from bench.sandbox.environments import LocalEnvironments
LocalEnvironments(SandboxSpec()).close()
print("docker" in sys.modules)"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"


def test_a_strangers_snapshot_stays_in_the_scratch_folder(tmp_path, monkeypatch):
    canary = tmp_path / "canary"
    canary.write_text("secret")
    monkeypatch.setattr(snapshots, "_MOST_UNPACKED_BYTES", 1 << 20)
    hostile = [
        [Entry(str(canary), FILE)],
        [Entry(f"/tmp/../..{canary}", FILE)],
        [Entry("/tmp/..", FOLDER)],
        [Entry("/tmp/a", LINK, target=str(tmp_path)), Entry("/tmp/a/canary", FILE)],
        [Entry("/tmp/a", LINK, target=str(canary)), Entry("/tmp/a", FILE)],
        [Entry("/tmp/a", HARD_LINK, target=str(canary))],
        [Entry("/tmp/a", DELETED)],
        [Entry("/tmp/a", FILE, content=bytes(2 << 20))],
    ]
    packed = [files.pack([1, "host"], entries) for entries in hostile]
    packed += [b"", b"text", zlib.compress(b"[]\n"), snapshots.dump("container", [])]
    with local(no_sandbox=True) as environments:
        for snapshot in packed:
            with pytest.raises(AttemptError, match="cannot be restored"):
                environments.open(SCRATCH).restore(snapshot)
        naming = environments.open(SCRATCH)
        naming.exec("pwd > where")
        with pytest.raises(CannotSnapshot, match="name the scratch folder"):
            naming.snapshot()
    assert (canary.read_text(), canary.stat().st_nlink) == ("secret", 1)
