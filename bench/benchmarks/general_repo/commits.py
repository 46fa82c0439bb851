"""Makes a task of each commit that changes both the code and its tests."""

import re
from fnmatch import fnmatchcase

from bench.benchmarks._repositories.guarded import configures_runner, folders_of, is_part_of_tests
from bench.benchmarks.general_repo.repositories import Repository
from bench.core.errors import InputError
from bench.core.rows import Row
from bench.reading.patches import FileChange, file_changes
from bench.report.text import counted

_PLACE = "extra_params.commits"
# None of the user's settings for diffs applies to this command.
_DIFF = ("diff-tree", "--patch", "--binary", "--no-renames")


def tasks_from(
    repository: Repository, names: list[str], test_paths: list[str]
) -> tuple[list[Row], list[str]]:
    """Each name is a commit, or a range such as `v1.0..HEAD`. Also returns notes.

    `test_paths` are patterns that say which files are tests, in place of the usual names.
    """
    rows, skipped = {}, 0
    for name in names:
        if "..." in name:
            raise InputError(f"{_PLACE}: write the range {name} with two dots.")
        if ".." not in name:
            commit = repository.commit(name, _PLACE)
            rows[commit] = _task(repository, commit, test_paths)
            continue
        start, end = (repository.commit(one or "HEAD", _PLACE) for one in name.split("..", 1))
        for commit in repository.lines(
            "rev-list", "--reverse", "--first-parent", f"{start}..{end}"
        ):
            try:
                rows[commit] = _task(repository, commit, test_paths)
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
            f"The commit {commit[:10]} {fault}. Name one that fixes a bug and adds a test, or say "
            "which files are tests in extra_params.test_paths."
        )


def _task(repository: Repository, commit: str, test_paths: list[str]) -> Row:
    _, *parents = repository.lines("rev-list", "--max-count=1", "--parents", commit)[0].split()
    if not parents:
        raise _NotATask(commit, "has no parent here")
    diff = repository.git(*_DIFF, parents[0], commit).decode(errors="surrogateescape")
    changes = file_changes(diff)
    folders = folders_of([change.paths[0] for change in changes])

    def is_of_tests(change: FileChange) -> bool:
        if test_paths:
            return any(fnmatchcase(change.paths[0], pattern) for pattern in test_paths)
        return is_part_of_tests(change.paths[0], folders) or configures_runner(change)

    tests = "".join(change.text for change in changes if is_of_tests(change))
    fix = "".join(change.text for change in changes if not is_of_tests(change))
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
