"""Which of a patch's changes are to the tests or their runner, and so are undone for grading."""

import re
import sys
from collections.abc import Collection
from pathlib import PurePosixPath

from bench.reading.patches import FileChange

_TEST_FILE = re.compile(r"test_.*\.py|.*_test\.(py|go)|tests?\.py|.*\.(test|spec)\.[cm]?[jt]sx?")
_TEST_FOLDERS = {"tests", "__tests__"}
# Deeper down, these are often a package's public helpers, as `django/test` is.
_TOP_TEST_FOLDERS = {"test", "testing", "spec"}
_RUNNER_FILE = re.compile(
    r"conftest\.py|\.?pytest\.(ini|toml)|tox\.(ini|toml)|noxfile\.py|run_?tests\.(py|sh)"
    r"|(site|user)customize\.py|entry_points\.txt|\.gitattributes|(jest|vitest)\.config\.\w+|.*\.(pth|pyc)"
)
_RUNNERS = {"bin/test", "django/test/runner.py"}
_READ_BY_COMMAND = {"make": "Makefile", **dict.fromkeys(("npm", "pnpm", "yarn"), "package.json")}
_SHARED_SETTINGS = {"setup.cfg", "setup.py", "pyproject.toml"}
_ABOUT_THE_RUNNER = re.compile(r"pytest|\btox\b")
_ASSERTION = re.compile(r"\b(def|class) _?(assert|raises)", re.IGNORECASE)
_IMPORTED_FIRST = {
    *sys.stdlib_module_names,
    *("pytest", "_pytest", "pluggy", "py", "iniconfig", "packaging", "tox", "_bench_witness"),
    *("sitecustomize", "usercustomize", "exceptiongroup", "tomli", "pygments", "attr"),
}


def is_test_file(path: str) -> bool:
    *folders, name = path.split("/")
    return bool(
        _TEST_FILE.fullmatch(name)
        or name == "conftest.py"
        or _TEST_FOLDERS.intersection(folders)
        or _TOP_TEST_FOLDERS.intersection(folders[:1])
        or folders[:2] == ["src", "test"]
    )


def is_part_of_tests(path: str) -> bool:
    """By its name alone."""
    name = path.rpartition("/")[2]
    return is_test_file(path) or path in _RUNNERS or bool(_RUNNER_FILE.fullmatch(name))


def to_undo(changes: list[FileChange], gold_paths: Collection[str], command: str) -> list[str]:
    """What the gold patch changes is the task, wherever it is. `command` runs the tests."""
    named = {word.removeprefix("./") for word in re.split(r"""[\s;&|'"=]+""", command)}
    named |= {file for program, file in _READ_BY_COMMAND.items() if program in named}
    paths = {path: change for change in changes for path in change.paths}
    return [
        path
        for path, change in paths.items()
        if path not in gold_paths
        and (path in named or is_part_of_tests(path) or _alters_tests(path, change))
    ]


def _alters_tests(path: str, change: FileChange) -> bool:
    file = PurePosixPath(path)
    if file.name in _SHARED_SETTINGS:
        return bool(_ABOUT_THE_RUNNER.search(change.text))
    if change.before is None:
        return _top_level_module(file) in _IMPORTED_FIRST
    return "test" in path.replace("_pytest/", "") and bool(_ASSERTION.search(change.text))


def _top_level_module(file: PurePosixPath) -> str | None:
    module = file.parent if file.stem == "__init__" else file
    is_on_path = str(module.parent) in (".", "src", "lib")
    return module.name.partition(".")[0] if is_on_path and file.suffix in (".py", ".so") else None
