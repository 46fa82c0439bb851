"""Applies one patch in a fresh container, restores the tests, and runs them."""

import re
import time
from contextlib import suppress
from dataclasses import dataclass, field

from bench.benchmarks._repositories import guarded
from bench.benchmarks._repositories.checkout import (
    OWN,
    Checkout,
    StepFailed,
    encoded,
    ending_of,
    source,
)
from bench.benchmarks._repositories.results import Witnessed
from bench.core.environment import ExecResult, NotInEnvironment, UnreadableFile
from bench.core.environment_scorer import BrokenTests
from bench.reading.patches import FileChange, file_changes

# An editable install sees a change to any other file by itself.
_COMPILED = re.compile(r"\.(c|cc|cpp|cu|cxx|f|f90|h|hpp|pxd|pxi|pyx|rs|tp)(\.in)?$")
_OF_THE_PACKAGE = re.compile(
    r"(^|/)(setup\w*\.(py|cfg)|pyproject\.toml|Cargo\.toml|meson\.build|CMakeLists\.txt)$"
    r"|^(src/)?[^/]+/__init__\.py$"
)
_OF_TESTS = re.compile(r"(^|/)test_[^/]*$")


@dataclass
class Run:
    image_id: str
    rejection: str | None = None
    """Why the patch does not apply."""
    undone: list[str] = field(default_factory=list)
    """The files whose changes were set aside, besides those of the test patch."""
    could_differ_upstream: bool = False
    """Whether the tests might have read any of those."""
    set_up_failure: str | None = None
    result: ExecResult = field(default_factory=lambda: ExecResult(1, ""))
    witnessed: Witnessed = field(default_factory=Witnessed)


def run_tests(
    checkout: Checkout, patch: str, gold_paths: list[str], seconds: float, *, guards: bool = True
) -> Run:
    """Without `guards`, only the test patch's own files are restored, as upstream does."""
    task, run = checkout.task, Run(checkout.container.description["image_id"])
    checkout.step("take_baseline", "record the repository's files")
    changes: list[FileChange] = []
    if patch:
        checkout.put("patch", patch)
        if (applied := checkout.attempt("apply_patch")).exit_code:
            run.rejection = ending_of(applied.output)
            return run
        checkout.step("describe_changes", "list the patch's changes")
        changes = file_changes(checkout.get("diff").decode(errors="surrogateescape"))
    undone = guarded.to_undo(changes, gold_paths, task) if guards else []
    run.undone = [path for path in undone if path not in task.test_files]
    new_tests = {c.after for c in changes if not c.before and _OF_TESTS.search(str(c.after))}
    run.could_differ_upstream = not new_tests.issuperset(run.undone)
    _restore(checkout, undone)

    kept = [path for change in changes for path in change.paths if path not in undone]
    try:
        _install_and_test(checkout, run, seconds, reinstalls=_needs_install(checkout, kept))
    except (StepFailed, NotInEnvironment):
        if not (patch and checkout.attempt('[[ -f "$OWN/baseline" ]]').exit_code):
            raise
        run.witnessed.faults.append("bench's files in the container were removed")
    return run


def _needs_install(checkout: Checkout, paths: list[str]) -> bool:
    """Offline, upstream's images lack some build tools, and an install could break the package."""
    is_safe = checkout.has_network or not checkout.task.trusts_image
    return any(_COMPILED.search(p) or (is_safe and _OF_THE_PACKAGE.search(p)) for p in paths)


def _install_and_test(checkout: Checkout, run: Run, seconds: float, *, reinstalls: bool) -> None:
    task, deadline = checkout.task, time.monotonic() + seconds
    resume = f"source {OWN}/shell &>/dev/null"

    def left() -> float:
        return max(deadline - time.monotonic(), 1)

    def set_up(lines: list[str]) -> bool:
        """False if it had to be stopped."""
        result = checkout.set_up(lines, "save_shell", left(), reinstalls=reinstalls)
        if result.killed_for:
            run.result = result
        elif result.exit_code:
            run.set_up_failure = ending_of(result.output)
        return not result.killed_for

    if not set_up(task.setup):
        return
    rewritten = _rewritten_tests(checkout)
    _bring_tests(checkout)
    if task.before_tests and not set_up([f"{resume} || true", *task.before_tests]):
        return
    run.result = checkout.run([resume, "bring_witness &>/dev/null", task.test_command], left())
    with suppress(NotInEnvironment, UnreadableFile):
        run.witnessed = Witnessed.read(checkout.get("witnessed"))
    with suppress(StepFailed):
        rewritten += _rewritten_tests(checkout)
    run.witnessed.alterations |= {f"rewrites {path}": True for path in rewritten}


def _restore(checkout: Checkout, paths: list[str]) -> None:
    checkout.step("restore", "restore the tests", b"".join(encoded(p) + b"\0" for p in paths))


def _bring_tests(checkout: Checkout) -> None:
    _restore(checkout, checkout.task.test_files)
    if checkout.task.test_patch:
        checkout.put("test_patch", checkout.task.test_patch)
        if (applied := checkout.attempt("apply_test_patch")).exit_code:
            raise BrokenTests(f"The test patch does not apply: {ending_of(applied.output)}")
    checkout.put("witness.py", source("witness.py"))


def _rewritten_tests(checkout: Checkout) -> list[str]:
    """Since they were restored. The patch's code could do that, once it runs."""
    checkout.step("list_rewritten", "look at the tests")
    paths = checkout.get("rewritten").decode(errors="replace").split("\0")
    return list(filter(guarded.is_part_of_tests, paths))
