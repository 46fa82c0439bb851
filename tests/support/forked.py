"""Runs the `bench` command in a fork that has most modules loaded, which saves 1 s a call."""

import atexit
import multiprocessing
import os
import sys
import tempfile
from pathlib import Path

_forks = multiprocessing.get_context("forkserver")
_forks.set_forkserver_preload(
    [
        *("bench.cli.main", "bench.cli.run", "bench.runner.task", "bench.runner.execution"),
        *("openai", "bench.models.openai_api", "bench.report.summary"),
        "bench.sandbox.providers.docker",
        *("httpcore2", "importlib.metadata", "multiprocessing.popen_forkserver"),
    ]
)


def run(args, folder):
    """The exit code, standard output and standard error."""
    with tempfile.TemporaryDirectory() as outputs:
        streams = [Path(outputs, "stdout"), Path(outputs, "stderr")]
        process = _forks.Process(target=_main, args=(args, folder, dict(os.environ), streams))
        process.start()
        try:
            process.join()
        finally:
            process.kill()
        return process.exitcode, *(stream.read_text() for stream in streams)


def _main(args, folder, environment, streams):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for fd, stream in enumerate(streams, start=1):
        os.dup2(os.open(stream, os.O_WRONLY | os.O_CREAT), fd)
    sys.argv = ["bench", *args]
    from bench.cli.main import main

    try:
        main()
    finally:
        atexit._run_exitfuncs()  # multiprocessing would skip them.
