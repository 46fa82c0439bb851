"""What every environment does, of either kind and wherever it runs."""

import hashlib
import os
import random
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

from bench.core.environment import CannotSnapshot, ExecResult
from bench.core.errors import AttemptError
from bench.core.specs import SandboxSpec
from tests.support.environments import SCRATCH, WRITABLE, built_from, local, output, write_folder
from tests.support.ray_cluster import RayCluster
from tests.support.remote import Relay

BINARY = bytes(range(256)) + b"\\x00\\\0001\\c%s\xc3" + random.Random(0).randbytes(3 << 20)
LISTING = "find . -mindepth 1 -printf '%p %y %m %n %T@ %l\\n' | sort; cat work/a"


def on_ray(cleanup):
    from bench.cluster.environments import ClusterEnvironments
    from bench.cluster.session import Session

    cluster = RayCluster()
    cleanup.callback(cluster.stop)
    patch = cleanup.enter_context(pytest.MonkeyPatch.context())
    for name, value in cluster.env.items():
        patch.setenv(name, value)
    cluster.add()
    session = cleanup.enter_context(closing(Session(cluster.address)))
    return closing(ClusterEnvironments(session, SandboxSpec(offline=True)))


@pytest.fixture(
    scope="module",
    params=[
        *("docker", "bubblewrap", "no-sandbox", "writable", "remote"),
        pytest.param("ray", marks=pytest.mark.slow),
    ],
)
def place(request, tmp_path_factory):
    way, spec = request.param, WRITABLE
    if way != "no-sandbox":
        request.getfixturevalue("bubblewrap" if way == "bubblewrap" else "docker_api")
    with ExitStack() as cleanup:
        if way == "ray":
            request.getfixturevalue("ray_extra")
            opened = on_ray(cleanup)
            options = {"variables": spec.variables, "workdir": spec.workdir}
            spec = built_from(tmp_path_factory.mktemp("ray"), "COPY a /", {"a": "7"}, **options)
        elif way == "remote":
            relay = Relay()
            cleanup.callback(relay.stop)
            opened = local(base_url=relay.url)
        elif way == "writable":
            opened = local()
        else:
            opened = local(no_sandbox=True) if way == "no-sandbox" else local(sandbox_type=way)
            spec = SCRATCH
        environments = cleanup.enter_context(opened)
        yield SimpleNamespace(way=way, environments=environments, spec=spec)


@pytest.fixture(scope="module")
def box(place):
    with closing(place.environments.open(place.spec)) as environment:
        yield environment


def test_check_describes_the_sandbox(place):
    described = place.environments.check(place.spec)
    expected = {"bubblewrap": "bubblewrap", "no-sandbox": "none"}.get(place.way, "docker")
    assert described["type"] == expected
    assert ("image_id" in described) == (expected == "docker")


@pytest.mark.parametrize(
    ("command", "status", "printed"),
    [
        ("echo out; echo err >&2; exit 3", 3, "out\nerr\n"),
        ("printf '%s' 'é \\ $x \"\n'; printf '\\377\\0\\036'", 0, 'é \\ $x "\n\ufffd\0\x1e'),
        ("cat; read line", 1, ""),
        ("seq 999999 | head -1", 0, "1\n"),
        ("sleep 20 & echo started", 0, "started\n"),
        ("kill -KILL $PPID", 137, ""),
    ],
)
def test_a_command_ends_with_its_status_and_output(box, command, status, printed):
    assert box.exec(command, timeout=60) == ExecResult(status, printed)
    assert output(box, "echo next") == "next\n"


def test_a_hung_command_is_killed_with_its_children_and_nothing_else(box):
    box.exec("sleep 60 & echo $! > server")
    hung = box.exec("trap '' TERM; sleep 60 & echo $! > child; echo so far; wait", timeout=0.7)
    assert hung == ExecResult(137, "so far\n", "time")
    check = "kill -0 $(cat server) && while kill -0 $(cat child); do sleep .01; done"
    assert box.exec(check, timeout=30).exit_code == 0


def test_standard_input_arrives_whole_and_need_not_be_read(box):
    assert output(box, "sha256sum", stdin=BINARY).split()[0] == hashlib.sha256(BINARY).hexdigest()
    assert output(box, "head -c 3", stdin="é\n" * 100_000) == "é\n"
    assert output(box, "wc -c") == "0\n"


def test_variables_are_for_one_command_and_on_no_command_line(box):
    secret = "canary 'é'\n$(false) \\"
    look = 'printf %s "$A$OF_SPEC"; ! grep -qs "canar[y]" /proc/{$$,$PPID}/cmdline'
    assert output(box, look, variables={"A": secret}) == f"{secret}spec"
    assert output(box, "echo $OF_SPEC", variables={"OF_SPEC": "own", "PATH": "/none"}) == "own\n"
    assert output(box, "echo $A$OF_SPEC") == "spec\n"


def test_the_working_folder_is_for_one_command(box):
    start = output(box, "mkdir -p 'a b'; pwd").strip()
    assert output(box, "pwd", cwd="a b") == f"{start}/a b\n"
    assert output(box, "pwd") == f"{start}\n"
    absent = box.exec("echo ran", cwd="absent")
    assert absent.exit_code == 1
    assert absent.output.endswith("absent: No such file or directory\n")


def test_output_is_streamed_in_whole_characters(box):
    pieces = []
    result = box.exec(r"printf 'a\303'; sleep .5; printf '\251\303'", on_output=pieces.append)
    assert pieces[0] == "a"
    assert "".join(pieces) == result.output == "aé\ufffd"


def test_a_command_is_stopped_if_its_reader_fails(box):
    with pytest.raises(ZeroDivisionError):
        box.exec("for n in {1..900}; do echo $n; sleep .1; done", on_output=lambda text: 1 / 0)
    assert output(box, "echo next").endswith("next\n")


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        ({"command": ":" * 200_000}, "Upload it as a file"),
        ({"command": "echo \0"}, "NUL"),
        ({"command": "true", "variables": {"a b": ""}}, "cannot name a variable"),
    ],
)
def test_what_linux_cannot_run_is_refused(box, arguments, told):
    with pytest.raises(AttemptError, match=told):
        box.exec(**arguments)


def test_threads_get_their_own_answers(box):
    with ThreadPoolExecutor(4) as threads:
        answers = list(threads.map(lambda n: output(box, f"echo {n}"), range(12)))
    assert answers == [f"{n}\n" for n in range(12)]


def test_a_file_goes_in_and_out_while_a_process_prints(box):
    box.exec("for n in {1..3000}; do echo noise; sleep .01; done & echo $! > noisy")
    box.upload("new/deep/é data", BINARY)
    box.exec("echo more >> 'new/deep/é data'; ln -s 'deep/é data' new/link")
    assert box.download("new/link") == BINARY + b"more\n"
    assert set(output(box, "kill $(<noisy); sleep .1").split()) <= {"noise"}


def test_a_folder_replaces_what_was_there(box, tmp_path):
    files = {"run.sh": b"\xef\xbb\xbf#!/bin/bash\r\necho ran\r\n", "sub/b": "b\r\n"}
    folder = write_folder(tmp_path / "folder", {**files, "__pycache__/c.pyc": ""})
    (folder / "link").symlink_to("sub/b")
    box.exec("mkdir -p one/old elsewhere; touch elsewhere/kept; ln -s elsewhere two")
    box.upload("one", folder)
    box.upload("two", folder / "sub" / "b")
    assert output(box, "one/run.sh; ls one elsewhere; cat one/link two").split() == [
        *("ran", "elsewhere:", "kept", "one:", "link", "run.sh", "sub", "b", "b")
    ]
    box.upload("one", write_folder(tmp_path / "empty", {}))
    assert output(box, "stat -c %a one; ls one") == "777\n"
    with pytest.raises(AttemptError, match="absent cannot be uploaded"):
        box.upload("one", tmp_path / "absent")


def test_only_a_file_of_a_bounded_size_is_downloaded(box):
    make = "import os; os.mkfifo('fifo'); open('huge', 'w').truncate(65 << 20)"
    output(box, f'python3 -c "{make}"; mkdir folder; ln -s loop loop; touch plain')
    for name in ("absent", "fifo", "folder", "loop", "plain/below"):
        with pytest.raises(FileNotFoundError):
            box.download(name)
    with pytest.raises(AttemptError, match="larger than 64 MB"):
        box.download("huge")
    box.exec("rm huge")


def test_a_link_does_not_lead_to_the_host(box, tmp_path):
    canary = write_folder(tmp_path, {"canary": "secret"}) / "canary"
    box.exec(f"ln -s {canary} to-file; ln -s {tmp_path} to-folder")
    with pytest.raises((FileNotFoundError, AttemptError)):
        box.download("to-file")
    box.upload("to-file", "changed")
    try:
        box.upload("to-folder/canary", "changed")
    except AttemptError:
        assert output(box, "readlink to-folder") == f"{tmp_path}\n"
    assert (canary.read_text(), os.listdir(tmp_path)) == ("secret", ["canary"])


@pytest.mark.slow
def test_files_are_restored_and_then_tested_in_isolation(place, tmp_path):
    work = """mkdir -p work/empty work/shut; cd work; printf 'a\\0' > a; ln a hard; ln -s a soft
        touch shut/inner 'odd
name'; chmod 4751 a; chmod 500 shut; touch -d '2001-02-03 04:05:06.789' a
        python3 -Sc 'import os; os.mkfifo("fifo")'"""
    with closing(place.environments.open(place.spec)) as first:
        output(first, work)
        before, snapshot = output(first, LISTING), first.snapshot()
        assert output(first, LISTING) == before
        first.exec("sleep 60 &")
        with pytest.raises(CannotSnapshot, match=r"^a process was still running$"):
            first.snapshot()
        with pytest.raises(AttemptError, match="only in a new environment"):
            first.restore(snapshot)
    with pytest.raises(AttemptError):
        first.exec("true")

    with closing(place.environments.open(place.spec)) as second:
        second.restore(snapshot)
        assert output(second, LISTING) == before
        assert second.snapshot() == snapshot
        second.exec("mkdir planted; ln -s planted logs")
        tests = second.isolated()
        tests.upload("logs/verifier", write_folder(tmp_path / "empty", {}))
        tests.exec("echo 1 > logs/verifier/reward; sleep 60 & echo $! > left")
        assert tests.exec("sleep .1; grep -s sleep /proc/$(<left)/cmdline").exit_code != 0
        assert (tests.download("logs/verifier/reward"), output(tests, "ls planted")) == (b"1\n", "")
