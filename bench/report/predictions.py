"""A run's patches, in the file that SWE-bench's harness reads."""

import json
from collections.abc import Iterator

from bench.core.errors import InputError
from bench.core.records import StoredAttempt
from bench.report.totals import need_attempts
from bench.store.selection import Selection


def predictions(selection: Selection) -> Iterator[str]:
    """The harness takes one patch for each instance, so each problem gives its first."""
    need_attempts(selection, "predictions")
    model, written = selection.run.info()["model"], set()
    for attempt in _with_patches(selection):
        assert attempt.state
        if (name := attempt.key.problem_id) not in written:
            written.add(name)
            patch = attempt.state.output.completion
            row = {"instance_id": name, "model_name_or_path": model, "model_patch": patch}
            yield json.dumps(row) + "\n"


def gaps(selection: Selection) -> Iterator[str]:
    """What to know before giving the file to the harness."""
    names = [attempt.key.problem_id for attempt in _with_patches(selection)]
    if len(set(names)) < len(names):
        yield "The file has only each problem's first patch. Choose another with --repeat."


def _with_patches(selection: Selection) -> Iterator[StoredAttempt]:
    for attempt in selection:
        if "test_patch" not in attempt.sample.metadata:
            raise InputError(
                f"The replies to {attempt.key.benchmark} are not patches. Choose a benchmark of "
                "repositories with --benchmark, or another --format."
            )
        if attempt.state and attempt.state.completed:
            yield attempt
