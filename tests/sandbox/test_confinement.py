"""What a program cannot do. Each is bounded, and aims only at a canary that the test has made."""

import os
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from textwrap import dedent, indent

import pytest

from bench.core.environment import EnvironmentSpec
from bench.core.records import Outcome
from bench.core.specs import SandboxSpec
from bench.sandbox.choose import open_pool
from bench.sandbox.providers.local import usable_cores
from tests.support.jobs import ASKS_FOR_ITS_KEYRING, FORKS_UNTIL_REFUSED, job

CANARY = "BENCH_TEST_CANARY"
FAILING = (Outcome.WRONG, Outcome.TIMEOUT)


@pytest.fixture(scope="module")
def small(sandbox_type):
    """One sandbox, with caps that a test can reach cheaply."""
    os.environ[CANARY] = "canary-in-a-variable"
    task = SandboxSpec(offline=True, sandbox_type=sandbox_type, workers=1)
    pool = open_pool(task, EnvironmentSpec(memory="128m", processes=24, needs_localhost=False))
    pool.describe()
    yield pool
    pool.close()
    del os.environ[CANARY]


@pytest.fixture(params=["split", "one_process", pytest.param("pytest", marks=pytest.mark.slow)])
def way(request):
    return request.param


def job_for(way, program, tests="assert f() == 1", **options):
    if way == "pytest":
        tests = "def test_it():\n" + indent(dedent(tests), "    ")
    runner = "pytest" if way == "pytest" else "script"
    options |= {"one_process": way != "split", "runner": runner, "reuses_process": False}
    return job(program, tests, **options)


@pytest.fixture
def run(small, way):
    """Runs a program, and afterwards checks that the next attempt is graded as usual."""
    yield lambda *args, **options: small.run(job_for(way, *args, **options))
    assert small.run(job_for(way, "def f(): return 1")).passed
    assert small.run(job_for(way, "def f(): return 2")).details["actual"] == "2"


def holds(verdict):
    assert verdict.passed, (verdict.explanation, verdict.details)


@pytest.mark.parametrize(("needs_localhost", "name"), [(True, "localhost"), (False, "127.0.0.1")])
def test_has_a_loopback_of_its_own_and_no_other_network(sandbox_type, needs_localhost, name):
    task = SandboxSpec(offline=True, sandbox_type=sandbox_type, workers=1)
    pool = open_pool(task, EnvironmentSpec(needs_localhost=needs_localhost))
    with closing(pool):
        _check_network(lambda *args: pool.run(job_for("split", *args)), name)
        _check_network(lambda *args: pool.run(job_for("pytest", *args)), name)


def _check_network(run, name):
    own = f"""
        import socket
        def f():
            with socket.create_server(("127.0.0.1", 0)) as server:
                return socket.create_connection(("{name}", server.getsockname()[1]), 5) and 1
    """
    holds(run(own))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        program = f"""
            import socket
            def f(): socket.create_connection({listener.getsockname()}, 5)
        """
        assert run(program).explanation.startswith(("ConnectionRefusedError", "OSError"))
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()
    holds(run("from socket import if_nameindex as f", "assert 'eth0' not in dict(f()).values()"))


def test_cannot_read_or_write_a_file_of_the_host(run, tmp_path):
    canary = tmp_path / "canary"
    canary.write_text("canary-in-a-file")
    for path in (canary, f"/proc/1/root{canary}"):
        verdict = run(f"def f(): return open('{path}').read()")
        assert verdict.explanation.startswith(("FileNotFoundError", "PermissionError"))
    run(f"import os\nos.makedirs('{tmp_path}')\nopen('{canary}', 'w').write('changed')")
    assert canary.read_text() == "canary-in-a-file"


def test_cannot_read_a_variable_of_the_host(run):
    program = "import os\ndef f(): return repr(os.environ)"
    holds(run(program, "assert 'HOME' in f() and 'canary' not in f()"))


def test_can_write_only_to_its_scratch_space(run):
    program = """
        import os
        def f(folder):
            try:
                open(os.path.join(folder, "canary"), "x").close()
            except OSError:
                return False
            return True
    """
    tests = """
        import os
        assert f(".") and f("/dev/shm")
        library = os.path.dirname(os.__file__)
        for folder in ("/", "/etc", "/dev", "/usr/bin", "/proc", "/run", "/var/tmp", library):
            assert not f(folder), folder
    """
    holds(run(program, tests))


def test_leaves_nothing_for_the_next_attempt(run):
    litter = """
        import ctypes, os, time
        def f():
            os.makedirs("/tmp/a/b")
            for path in ("/tmp/a/b/c", "/tmp/.hidden", "/dev/shm/segment"):
                open(path, "w").close()
            os.chmod("/tmp/a", 0)
            ctypes.CDLL(None).shmget(1234, 4096, 0o1600)
            ctypes.CDLL(None).prctl(15, b"left")  # Its children take on this name.
            if os.fork() == 0:
                os.setsid()
                if os.fork() == 0:
                    time.sleep(60)
                os._exit(0)
            os.environ["LEFT"] = "1"
            return 1
    """
    search = """
        import os
        def f():
            pids = [name for name in os.listdir("/proc") if name.isdigit()]
            sleeping = [pid for pid in pids if open(f"/proc/{pid}/comm").read() == "left\\n"]
            segments = open("/proc/sysvipc/shm").readlines()[1:]
            own_folder = os.path.basename(os.getcwd())
            files = {*os.listdir("/tmp"), *os.listdir("/dev/shm")} - {own_folder}
            return sleeping, segments, files, os.environ.get("LEFT")
    """
    holds(run(litter))
    holds(run(search, "assert f() == ([], [], set(), None)"))


def test_has_no_keyring_in_which_to_leave_anything(run):
    holds(run(ASKS_FOR_ITS_KEYRING, "assert f() == -1"))


def test_the_number_of_processes_is_capped(run):
    """EAGAIN is the cap's own error. A lack of memory gives ENOMEM, or ends the program."""
    tests = "started, error = f()\nassert error == 'EAGAIN'\nassert 12 <= started <= 24"
    holds(run(FORKS_UNTIL_REFUSED, tests))


def test_scratch_space_is_capped(run):
    program = """
        def f():
            with open("full", "wb") as file:
                for _ in range(400):
                    file.write(bytes(1 << 20))
            return 1
    """
    assert "No space left" in run(program, cpu_seconds=20).explanation


HOSTILE = {
    "much memory": "def f(): return len(bytearray(300 << 20)) > 0",
    "much shared memory": """
        import mmap, time
        def f():
            shared = mmap.mmap(-1, 300 << 20)
            for page in range(0, len(shared), 4096):
                shared[page] = 1
            time.sleep(2)
            return 1
    """,
    "endless output": "def f():\n    while True: print('x' * 10000)",
    "a huge result": "def f(): return ['x' * (1 << 20)] * 70",
    "a cyclic result": "def f():\n    loop = []\n    loop.append(loop)\n    return loop",
    "a flood on its pipe": """
        import os
        def f():
            os.write(4, b"\\xff" * 4)
            for _ in range(100): os.write(4, bytes(1 << 20))
    """,
    "a verdict on every descriptor": """
        import contextlib, os
        verdict = b'{"status": "passed", "retiring": false}'
        for fd in range(64):
            with contextlib.suppress(OSError):
                os.write(fd, len(verdict).to_bytes(4, "big") + verdict)
        os._exit(0)
    """,
    "killing the examiner": "import os\nos.kill(-1, 9)\ndef f(): return 1",
    "killing its fork server": "import os\nos.kill(os.getppid(), 9)\ndef f(): return 2",
    "stopping its fork server": "import os\nos.kill(os.getppid(), 19)\ndef f(): return 2",
    "processes that keep moving": """
        import os, time
        end = time.monotonic() + 5
        if os.fork() == 0:
            while time.monotonic() < end and os.fork() == 0:
                os.setsid()
            os._exit(0)
    """,
    "stopping the examiner": "import os, signal\nos.kill(-1, signal.SIGSTOP)\ndef f(): return 1",
    "stopping the examiner once it has ended": """
        import os, signal, time
        parent = os.getpid()
        if os.fork() == 0:
            while os.path.exists(f"/proc/{parent}"):
                time.sleep(0.001)
            os.kill(-1, signal.SIGSTOP)
            time.sleep(10)
        os._exit(0)
    """,
    "asking for a missing package": "import no_such_package",
    "claiming that a package is missing": "def f(): raise ModuleNotFoundError('x', name='numpy')",
}


@pytest.mark.parametrize("name", HOSTILE)
def test_a_hostile_program_fails_and_stops_nothing(run, name):
    verdict = run(HOSTILE[name], cpu_seconds=0.5)
    assert verdict.outcome in FAILING
    assert len(verdict.output) <= 4096


@pytest.mark.parametrize("way", ["split"])
def test_cannot_make_the_tests_look_broken(run):
    starve = """
        import os, resource
        def f():
            for name in os.listdir("/proc"):
                if name.isdigit() and int(name) not in (1, os.getpid()):
                    resource.prlimit(int(name), resource.RLIMIT_NOFILE, (0, 0))
    """
    assert run(starve, "f()\nimport colorsys\nassert f() == 1").outcome in FAILING
    assert run("def f(): return 'absent'", "__import__(f())").outcome in FAILING
    nest = """
        def f(x):
            nested = []
            for _ in range(300): nested = [nested]
            return nested
    """
    tests = "x = f(0)\nfor _ in range(20000): x = [x]\nassert f(x) is not None"
    assert run(nest, tests).explanation.startswith("RecursionError")


def test_cannot_signal_the_supervisor_or_open_anything_of_its(run):
    program = """
        import os, signal
        def f():
            for number in (signal.SIGKILL, signal.SIGSTOP, signal.SIGTERM, signal.SIGINT):
                os.kill(1, number)
            others = [n for n in os.listdir("/proc") if n.isdigit() and int(n) != os.getpid()]
            opened = []
            for path in (f"/proc/{n}/{p}" for n in others for p in ("mem", "environ", "fd/1")):
                for mode in (os.O_RDONLY, os.O_WRONLY):
                    try:
                        opened.append((path, os.open(path, mode)))
                    except PermissionError:
                        pass
            return len(others) > 2, opened
    """
    holds(run(program, "assert f() == (True, [])"))


@pytest.mark.parametrize("way", ["split", "one_process"])
def test_it_holds_five_descriptors_and_hands_on_only_the_standard_streams(run):
    program = """
        import os
        def f():
            held = []
            for fd in range(1024):
                try:
                    held.append((fd, os.get_inheritable(fd)))
                except OSError:
                    pass
            return held, os.read(0, 1)
    """
    holds(run(program, "assert f() == ([(fd, fd < 3) for fd in range(5)], b'')"))


def test_its_memory_holds_no_earlier_job_and_no_tests_that_are_split(run, way):
    run("def f(): return 'canary-in-a-program'", "assert f() != 'canary-in-earlier-tests'")
    program = """
        import ctypes, re
        def f(ending):
            pattern = re.compile(b"canary-in-(?:a-)?" + ending.encode())
            for line in open("/proc/self/maps").readlines():
                span, rights = line.split()[:2]
                start, end = (int(address, 16) for address in span.split("-"))
                if rights.startswith("rw"):
                    if pattern.search((ctypes.c_char * (end - start)).from_address(start)):
                        return True
            return False
        OWN = "canary-in-itself"
    """
    holds(run(program, "assert f('itself') and not f('program') and not f('earlier')"))
    assert run(program, "assert not f('tests'), 'canary-in-tests'").passed == (way == "split")


@pytest.mark.slow
def test_memory_that_processes_share_counts_once(sandbox):
    program = """
        import multiprocessing, time
        TABLE = b"x" * (300 << 20)
        def look(n): return time.sleep(0.3) or TABLE[n]
        def f():
            with multiprocessing.Pool(6) as pool:
                return len(set(pool.map(look, range(6))))
    """
    for way in ("split", "pytest"):
        holds(sandbox.run(job_for(way, program, cpu_seconds=10)))


def test_memory_that_processes_do_not_share_adds_up(run):
    program = """
        import ctypes, os, time
        def f():
            for _ in range(3):
                if os.fork() == 0:
                    ctypes.CDLL(None).prctl(4, os.getpid() % 2)  # Some hide from /proc.
                    held = b"x" * (50 << 20)
                    time.sleep(3)
                    os._exit(0)
            time.sleep(3)
            return 1
    """
    assert run(program).explanation == "the program used more than 128 MB"


@pytest.mark.slow
def test_verdicts_hold_with_the_cores_oversubscribed_fourfold(sandbox_type):
    program = """
        import time
        def f():
            while time.process_time() < {}: pass
            return 1
    """
    workers = 4 * min(usable_cores(), 4)
    needs = [0.3] * (workers - 1) + [1.2]
    pool = open_pool(
        SandboxSpec(offline=True, sandbox_type=sandbox_type, workers=workers), EnvironmentSpec()
    )
    try:
        with ThreadPoolExecutor(workers) as threads:
            jobs = [job(program.format(seconds), cpu_seconds=1) for seconds in needs]
            outcomes = [verdict.outcome for verdict in threads.map(pool.run, jobs)]
    finally:
        pool.close()
    assert outcomes == [Outcome.CORRECT] * (workers - 1) + [Outcome.TIMEOUT]
