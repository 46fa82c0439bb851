"""Makes a task of each commit that changes both the code and its tests."""

import re

from bench.benchmarks._repositories.guarded import is_test_file
from bench.benchmarks.general_repo.repositories import Repository
from bench.core.errors import InputError
from bench.core.rows import Row
from bench.reading.patches import file_changes
from bench.report.text import counted

_PLACE = "extra_params.commits"
# None of the user's settings for diffs applies to this command.
_DIFF = ("diff-tree", "--patch", "--binary", "--no-renames")


def tasks_from(repository: Repository, names: list[str]) -> tuple[list[Row], list[str]]:
    """Each name is a commit, or a range such as `v1.0..HEAD`. Also returns notes."""
    rows, skipped = {}, 0
    for name in names:
        if ".." not in name:
            commit = repository.commit(name, _PLACE)
            rows[commit] = _task(repository, commit)
            continue
        start, end = (repository.commit(one or "HEAD", _PLACE) for one in name.split("..", 1))
        for commit in repository.lines(
            "rev-list", "--reverse", "--first-parent", f"{start}..{end}"
        ):
            try:
                rows[commit] = _task(repository, commit)
            except _NotATask:
                skipped += 1
    if not rows:
        raise InputError(
            f"No commit of {' '.join(names)} changes both the code and its tests. Name others."
        )
    some = counted(skipped, "commit does", "commits do")
    note = f"{some} not change both the code and its tests, and so made no task."
    return list(rows.values()), [note] if skipped else []


class _NotATask(InputError):
    def __init__(self, commit: str, fault: str) -> None:
        super().__init__(
            f"The commit {commit[:10]} {fault}. Name one that fixes a bug and adds a test."
        )


def _task(repository: Repository, commit: str) -> Row:
    _, *parents = repository.lines("rev-list", "--max-count=1", "--parents", commit)[0].split()
    if not parents:
        raise _NotATask(commit, "has no parent here")
    diff = repository.git(*_DIFF, parents[0], commit).decode(errors="surrogateescape")
    changes = file_changes(diff)
    tests = "".join(change.text for change in changes if is_test_file(change.paths[0]))
    fix = "".join(change.text for change in changes if not is_test_file(change.paths[0]))
    if not (tests and fix):
        raise _NotATask(commit, "changes only tests" if tests else "changes no test")
    message = repository.git("log", "-1", "--no-show-signature", "--format=%B", commit)
    statement = re.sub(r"(?m)^[\w-]+-by: .*\n", "", message.decode(errors="replace")).strip()
    row = Row(
        instance_id=commit[:10],
        base_commit=parents[0],
        problem_statement=statement,
        patch=fix,
        test_patch=tests,
    )
    if not statement:
        raise _NotATask(commit, "has no message to state the problem")
    return row.at(f"the commit {commit[:10]}")
