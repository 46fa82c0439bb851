"""Decides how a problem's Python tests are to run, and makes their job."""

import ast
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from bench.core.sandbox import PythonTests
from bench.reading.code import defines, with_stub
from bench.reading.syntax import parse
from bench.sandbox.guest.import_scan import imports
from bench.scorers.suite_effects import has_no_effects
from bench.scorers.suite_frameworks import Runner, calls_for_pytest, runner_for
from bench.scorers.suite_lending import borrowed_names, lend
from bench.scorers.suite_sharing import only_calls, share_namesakes, share_variables
from bench.scorers.suites import PROGRAM_MODULE, free_names, starred_modules

# Apart from its tests, a program has no file for these to find.
_LOOKS_FOR_ITS_FILE = re.compile(r"__file__|__spec__|getsource|multiprocessing|ProcessPool")


class _Way(NamedTuple):
    tests: str
    names: tuple[str, ...]
    runner: Runner
    one_process: bool
    reuses_process: bool = False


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
    beside = tuple(files or ()), calls_for_pytest(files or {})
    one_process = one_process or bool(_LOOKS_FOR_ITS_FILE.search(program))
    borrowed = frozenset() if split else borrowed_names(f"{prelude}\n{program}", tests)
    way = _way(tests, tuple(names), entry_point, stub, *beside, borrowed, one_process, split)
    return PythonTests(
        prelude=prelude,
        program=program,
        setup=stub,
        files=dict(files or {}),
        may_share=not split,
        lists_tests=True,
        partial=partial,
        cpu_seconds=cpu_seconds,
        **way._asdict(),
    )


@lru_cache(maxsize=256)
def _way(
    tests: str,
    names: tuple[str, ...],
    entry_point: str,
    stub: str,
    files: tuple[str, ...],
    is_for_pytest: bool,
    borrowed: frozenset[str],
    one_process: bool,
    split: bool,
) -> _Way:
    module, free = parse(tests), set(free_names(tests))
    runner = runner_for(module, files, is_for_pytest)
    helpers = {name for name in free if name != entry_point and defines(stub, name)}
    names = tuple(name for name in names if name not in helpers)
    if split:
        return _Way(tests, names, "script" if runner == "script" else "unittest", False)
    is_plain = runner == "script" and not (one_process or files) and only_calls(module, names)
    unimported = [] if PROGRAM_MODULE in starred_modules(module) else [*free.intersection(names)]
    if unimported:
        has_variables = share_variables(module, {*unimported} - {entry_point})
        has_namesakes = share_namesakes(module)
        if has_variables or has_namesakes or borrowed:
            lend(module, borrowed)
            tests, is_plain = ast.unparse(ast.fix_missing_locations(module)), False
    if is_plain:
        return _Way(tests, names, runner, False, not stub and has_no_effects(module))
    return _Way(tests, tuple(sorted(unimported)), runner, True)


def needed_modules(*sources: str, files: Mapping[str, str] | None = None) -> set[str]:
    """The packages that a sandbox must have to run these tests, stubs or checkers."""
    beside = files or {}
    fixtures = beside.get("conftest.py", "").removeprefix("\ufeff")
    try:
        parse(fixtures)
    except (SyntaxError, ValueError):
        fixtures = ""
    return {name for source in (*sources, fixtures) for name in imports(source, beside)}
