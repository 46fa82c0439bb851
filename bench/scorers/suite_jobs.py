"""Decides how a problem's Python tests are to run, and makes their job."""

from collections.abc import Mapping, Sequence

from bench.core.sandbox import PythonTests
from bench.reading.code import defines, with_stub
from bench.sandbox.guest.instrument import imports


def suite_job(
    code: str,
    *,
    tests: str,
    names: Sequence[str],
    cpu_seconds: float,
    entry_point: str = "",
    stub: str = "",
    files: Mapping[str, str] | None = None,
    one_process: bool = False,
    split: bool = False,
    partial: bool = False,
) -> PythonTests:
    """`tests` and `names` are a Suite's. `split` and `one_process` each insist on that way."""
    prelude, program = with_stub(stub, code, entry_point) if stub else ("", code)
    helpers = [name for name in names if defines(stub, name)]
    return PythonTests(
        prelude=prelude,
        program=program,
        setup=stub,
        tests=tests,
        names=tuple(n for n in names if n == entry_point or n not in helpers),
        files=files or {},
        one_process=one_process,
        may_share=not split,
        partial=partial,
        cpu_seconds=cpu_seconds,
    )


def needed_modules(*sources: str, files: Mapping[str, str] | None = None) -> set[str]:
    """The packages that a sandbox must have to run these tests, stubs or checkers."""
    beside = {name.partition("/")[0].removesuffix(".py") for name in files or ()}
    return {name for source in sources for name in imports(source)} - {"solution", *beside}
