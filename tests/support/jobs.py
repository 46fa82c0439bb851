"""Short ways to write sandbox jobs."""

from textwrap import dedent

from bench.core.sandbox import PythonTests


def job(program, tests="assert f() == 1", names=("f",), **options):
    options = {"reuses_process": True, **options}
    return PythonTests(program=dedent(program), tests=dedent(tests), names=names, **options)


RIGHT = job("def f(): return 1")
