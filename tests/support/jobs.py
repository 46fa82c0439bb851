"""Short ways to write sandbox jobs."""

from textwrap import dedent

from bench.core.sandbox import PythonTests
from bench.scorers.suite_jobs import suite_job
from bench.scorers.suites import read_suite


def job(program, tests="assert f() == 1", names=("f",), **options):
    """Split, unless `one_process` is among the options."""
    options = {"reuses_process": True, **options}
    return PythonTests(program=dedent(program), tests=dedent(tests), names=names, **options)


def users_job(program, tests, *, entry_point="", files=None, split=False, **options):
    """As general_code and Grader make it."""
    suite = read_suite(dedent(tests), entry_point, files, split)
    options = {"cpu_seconds": 6, "files": files, "split": split, **options}
    return suite_job(dedent(program), entry_point=entry_point, **suite._asdict(), **options)


RIGHT = job("def f(): return 1")

FORKS_UNTIL_REFUSED = """
    import errno, os, time
    def f():
        for started in range(40):
            try:
                if os.fork() == 0:
                    time.sleep(30)
                    os._exit(0)
            except OSError as error:
                return started, errno.errorcode[error.errno]
        return started, None
"""

ASKS_FOR_ITS_KEYRING = """
    import ctypes, os
    def f():
        keyctl = {"x86_64": 250, "aarch64": 219}[os.uname().machine]
        return ctypes.CDLL(None).syscall(keyctl, 0, -3, 0)  # The id of its session's keyring.
"""
