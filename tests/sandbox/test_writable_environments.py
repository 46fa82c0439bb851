"""Containers with a writable root: their users, isolation, snapshots and end."""

import os
import signal
import subprocess
import sys
from contextlib import closing
from dataclasses import replace

import pytest

from bench.core.environment import CannotSnapshot, EnvironmentSpec
from bench.core.errors import AttemptError, BenchError, InputError
from bench.core.sandbox import Disconnected
from bench.sandbox import engine
from tests.support.command import containers_of, wait_until
from tests.support.endpoint import closed_port
from tests.support.environments import WRITABLE, built_from, local, output, write_folder
from tests.support.remote import Relay

pytestmark = pytest.mark.slow

SERVER = """python3 -c 'import socket; s = socket.create_server(("127.0.0.1", 8111))
open("/tmp/up", "w"); s.settimeout(90)
for _ in "ab": s.accept()[0].send(b"0.5")' & until [ -e /tmp/up ]; do sleep .05; done"""


@pytest.fixture(scope="module")
def environments(docker_api):
    with local() as opened:
        yield opened


def copies_of(api, pid):
    labelled = api.images(filters={"label": engine.OWNER_LABEL})
    return [image for image in labelled if f":{pid}:" in image["Labels"][engine.OWNER_LABEL]]


@pytest.mark.parametrize("provider", [{"no_sandbox": True}, {"sandbox_type": "bubblewrap"}])
def test_it_needs_docker(provider):
    with local(**provider) as other, pytest.raises(InputError, match="Leave out --no-sandbox"):
        other.open(WRITABLE)


def test_an_engine_that_does_not_answer_stops_the_run():
    with local(base_url=f"tcp://127.0.0.1:{closed_port()}") as unreachable:
        unreachable.prefetch(WRITABLE)
        for method in (unreachable.open, unreachable.check):
            with pytest.raises(BenchError, match="Docker does not answer"):
                method(WRITABLE)


def test_each_user_gets_what_is_theirs(environments, tmp_path):
    spec = replace(WRITABLE, user="nobody", switches_user=True)
    with closing(environments.open(spec)) as box:
        box.upload("/tmp/new/a", "1")
        assert output(box, "whoami; echo 2 >> /tmp/new/a; touch /tmp/new/b") == "nobody\n"
        assert output(box, "whoami; stat -c %a /tmp", user="root") == "root\n1777\n"
        kill_own_shell = "read -r _ _ _ loop _ < /proc/$PPID/stat; kill -KILL $loop $PPID"
        assert box.exec(kill_own_shell).exit_code == 137
        with pytest.raises(AttemptError, match="No shell started as 'ghost'"):
            box.exec("true", user="ghost")
        before = containers_of(os.getpid())
        tests = box.isolated("nobody")
        assert containers_of(os.getpid()) == before
        tests.upload("/tests/a", "")
        tests.upload("/logs/verifier", write_folder(tmp_path / "empty", {}))
        assert output(tests, "whoami", user="root") == "root\n"
        assert output(tests, "touch /logs/verifier/a; [ ! -w /tests/a ] && pwd") == "/work\n"
    with (
        closing(environments.open(replace(WRITABLE, user="nobody"))) as box,
        pytest.raises(InputError, match="Set switches_user=True"),
    ):
        box.exec("true", user="root")


def test_a_process_left_running_serves_the_tests_but_cannot_reach_them(docker_api, tmp_path):
    forge = "for i in {1..3000}; do echo 1 > /logs/verifier/reward; sleep .02; done 2>/dev/null &"
    before = set(containers_of(os.getpid()))
    with local(workers=1) as capped:
        with closing(capped.open(WRITABLE)) as box:
            output(box, f"mkdir -p /x/verifier; ln -s /x /logs; {forge} {SERVER}")
            tests = box.isolated()
            tests.upload("/logs/verifier", write_folder(tmp_path / "empty", {}))
            assert output(tests, "stat -c %F /logs") == "directory\n"
            for _ in range(2):
                output(tests, "cat </dev/tcp/127.0.0.1/8111 > /logs/verifier/reward; sleep .1")
                assert tests.download("/logs/verifier/reward") == b"0.5"
        assert set(containers_of(os.getpid())) <= before
        assert not copies_of(docker_api, os.getpid())


def test_files_are_copied_with_no_program_but_bash(environments, tmp_path):
    with closing(environments.open(WRITABLE)) as box:
        output(box, "rm -r /usr/local/bin $(ls /usr/bin/* | grep -v /bash)")
        box.upload("/work", write_folder(tmp_path, {"a": "text\n"}))
        assert output(box, "read line; echo $line $(<a)", stdin="in\n") == "in text\n"
        assert box.download("a") == b"text\n"
        with pytest.raises(CannotSnapshot, match="`stat`"):
            box.snapshot()


def test_changes_to_the_images_own_files_are_restored(environments, tmp_path):
    steps = "RUN mkdir -p /d/gone /d/was-folder /d/anew && cd /d && touch gone/a was-folder/a"
    steps += " anew/old was-file mode && echo 1 > one && echo 2 > two && touch -d @9 one two"
    spec = built_from(tmp_path, steps)
    work = """cd /d; rm -r gone was-folder was-file anew /usr/bin/tac /root; mkdir was-file anew
        ln -s one was-folder; chmod 600 mode; chown 7:8 mode anew; mv one x; mv two one; mv x two
        echo new > anew/new; ln anew/new /tmp/far; echo x >> /etc/group; echo z > /usr/z"""
    listing = """find /d /tmp /etc/group /usr/z /usr/bin/ta* -printf '%p %y %m %U:%G %T@ %l\\n' |
        sort; cat /d/one /d/two /etc/group /usr/z; ls /; [ /tmp/far -ef /d/anew/new ]"""
    with closing(environments.open(spec)) as first, closing(environments.open(spec)) as second:
        output(first, work)
        snapshot = first.snapshot()
        second.restore(snapshot)
        assert output(second, listing) == output(first, listing)
        assert second.snapshot() == snapshot


def test_the_same_files_give_the_same_snapshot(environments):
    def snapshot_after(names):
        with closing(environments.open(EnvironmentSpec(writable=True))) as box:
            output(box, f"cd /tmp; touch {names}; touch -d @9 . *")
            return box.snapshot()

    assert snapshot_after("a b c") == snapshot_after("c b a")


def test_what_cannot_be_kept_is_named(environments):
    bind = "import socket; socket.socket(socket.AF_UNIX).bind('x')"
    with closing(environments.open(WRITABLE)) as box:
        for work, reason in [
            (f'python3 -c "{bind}"', "/work/x is a socket"),
            ("python3 -c \"open('x', 'w').truncate(65 << 20)\"", "its changes exceed 64 MB"),
            ("touch $'x\\377'", "not UTF-8"),
            ("ln -s a x1; ln -P x1 x", "/work/x is a hard link"),
            ("touch /dev/shm/x", "Docker keeps apart"),
            ("echo 127.0.0.1 db >> /etc/hosts", "Docker keeps apart"),
        ]:
            output(box, f"rm -f x* /dev/shm/x; {work}")
            with pytest.raises(CannotSnapshot, match=reason):
                box.snapshot()


@pytest.mark.parametrize(
    ("step", "reason"),
    [
        ("VOLUME /data", "has a volume, /data"),
        ('ENTRYPOINT ["bash", "-c", "sleep 60 & exec \\"$@\\"", "-"]', "starts processes"),
        ('ENTRYPOINT ["bash", "-c", "touch /lock; exec \\"$@\\"", "-"]', "writes files"),
    ],
)
def test_an_image_with_state_of_its_own_is_not_kept(environments, tmp_path, step, reason):
    with closing(environments.open(built_from(tmp_path, step))) as box:
        box.exec("kill -KILL -1")
        with pytest.raises(CannotSnapshot, match=reason):
            box.snapshot()


def test_the_container_can_refuse_the_network(environments):
    spec = EnvironmentSpec(writable=True, network_enabled=True, refuses_network=True)
    with closing(environments.open(spec)) as box:
        assert "eth0" not in output(box, "ls /sys/class/net")


def test_a_removed_container_is_an_error_and_not_a_missing_file(environments, docker_api):
    before = set(containers_of(os.getpid()))
    with closing(environments.open(WRITABLE)) as box:
        [container] = set(containers_of(os.getpid())) - before
        engine.remove_container(docker_api, container)
        with pytest.raises(AttemptError, match="container ended"):
            box.download("a")


def test_a_dropped_connection_is_told_apart(docker_api):
    relay = Relay()
    with local(base_url=relay.url) as remote:
        box = remote.open(replace(WRITABLE, user="nobody", switches_user=True))
        relay.drop()
        with pytest.raises(Disconnected):
            box.exec("true")
        with pytest.raises(Disconnected):
            box.download("a")
    relay.stop()


def test_nothing_is_left_after_kill_9(docker_api):
    script = """
from tests.support.environments import WRITABLE, local
with local() as environments:
    box = environments.open(WRITABLE)
    box.exec("sleep 60 &")
    box.isolated().exec("echo ready; sleep 60", on_output=lambda text: print(text, flush=True))"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"ready\n"
        assert len(containers_of(process.pid)) == 2
        process.send_signal(signal.SIGKILL)
    wait_until(lambda: not containers_of(process.pid) and not copies_of(docker_api, process.pid))
