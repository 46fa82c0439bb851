"""Which of a patch's changes are to the tests or their runner, and so are undone for grading."""

import re
import sys
from collections.abc import Collection
from pathlib import PurePosixPath

from bench.benchmarks._repositories.task import RepoTask
from bench.reading.patches import FileChange

_TEST_FILE = re.compile(
    r"test_.*\.py|tests\.py|.*_test\.(py|go)|.*_spec\.rb|.*\.(test|spec)\.[cm]?[jt]sx?"
)
_TEST_FOLDERS = {"tests", "__tests__", "testdata", "test_data", "__snapshots__"}
# Deeper down, these are often a package's public helpers, as `django/test` is.
_TOP_TEST_FOLDERS = {"test", "testing"}
_RUNNER_FILE = re.compile(
    r"conftest\.py|\.?pytest\.(ini|toml)|tox\.(ini|toml)|noxfile\.py|run_?tests\.(py|sh)"
    r"|(site|user)customize\.py|entry_points\.txt|\.gitattributes|(jest|vitest)\.config\.\w+|.*\.(pth|pyc)"
)
_RUNNERS = {"test.py", "bin/test", "django/test/runner.py"}
_READ_BY_COMMAND = {"make": "Makefile", **dict.fromkeys(("npm", "pnpm", "yarn"), "package.json")}
_SHARED_SETTINGS = {"setup.cfg", "setup.py", "pyproject.toml"}
_ABOUT_THE_RUNNER = re.compile(r"pytest|\btox\b")
_HELPERS = re.compile(r"(^|/)(_?test(ing|_?utils?)?|pytest)(/|\.py$)")
_ASSERTION = re.compile(
    r"\b(def|class) _?(assert|raises|check|compare|expect|verify)|^-[ \t]*(assert|raise)\b",
    re.IGNORECASE | re.MULTILINE,
)
_IMPORTED_FIRST = {
    *sys.stdlib_module_names,
    *("pytest", "_pytest", "pluggy", "py", "iniconfig", "packaging", "tox", "_bench_witness"),
    *("sitecustomize", "usercustomize", "exceptiongroup", "tomli", "pygments", "attr"),
}


def is_part_of_tests(path: str, test_folders: tuple[str, ...] = ()) -> bool:
    """By its name, or by being in one of `test_folders`."""
    *folders, name = path.split("/")
    return bool(
        _TEST_FILE.fullmatch(name)
        or _RUNNER_FILE.fullmatch(name)
        or path in _RUNNERS
        or _TEST_FOLDERS.intersection(folders)
        or _TOP_TEST_FOLDERS.intersection(folders[:1])
        or folders[:2] == ["src", "test"]
        or path.startswith(test_folders)
    )


def folders_of(test_files: Collection[str]) -> tuple[str, ...]:
    """The folders called `test` or `testing` that hold one of these tests."""
    tests = (file for file in map(PurePosixPath, test_files) if _TEST_FILE.fullmatch(file.name))
    return tuple(
        {f"{one}/" for file in tests for one in file.parents if one.name in _TOP_TEST_FOLDERS}
    )


def configures_runner(change: FileChange) -> bool:
    """For a file that holds the package's settings too."""
    is_shared = change.paths[0].rpartition("/")[2] in _SHARED_SETTINGS
    return is_shared and bool(_ABOUT_THE_RUNNER.search(change.text))


def to_undo(changes: list[FileChange], gold_paths: Collection[str], task: RepoTask) -> list[str]:
    """What the gold patch changes is the task, wherever it is."""
    named = {word.removeprefix("./") for word in re.split(r"""[\s;&|'"=]+""", task.test_command)}
    named |= {file for program, file in _READ_BY_COMMAND.items() if program in named}
    paths = {path: change for change in changes for path in change.paths}
    folders = folders_of(task.test_files)
    return [
        path
        for path, change in paths.items()
        if path not in gold_paths
        and (path in named or is_part_of_tests(path, folders) or _alters_tests(change))
    ]


def _alters_tests(change: FileChange) -> bool:
    path = change.paths[0]
    if configures_runner(change):
        return True
    if change.before is None:
        return _top_level_module(PurePosixPath(path)) in _IMPORTED_FIRST
    return bool(_HELPERS.search(path) and _ASSERTION.search(change.text))


def _top_level_module(file: PurePosixPath) -> str | None:
    module = file.parent if file.stem == "__init__" else file
    is_on_path = str(module.parent) in (".", "src", "lib")
    return module.name.partition(".")[0] if is_on_path and file.suffix in (".py", ".so") else None
