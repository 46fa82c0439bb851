"""Reads each test's status from a test runner's log, under the names that SWE-bench lists.

Those lists were made by upstream's parsers, so where one of them cuts a name short, or takes
something else for a name, the one here does too. A later line about a test replaces an earlier.
"""

import re
from collections.abc import Callable, Iterator

from bench.reading.escape_codes import without_escape_codes

Statuses = dict[str, str]
"""By test: PASSED, FAILED, ERROR, SKIPPED or XFAIL; or, as upstream, a word such as `ERROR:`."""
Parser = Callable[[str], Statuses]

_STATUSES = ("PASSED", "FAILED", "ERROR", "SKIPPED", "XFAIL")
_COUNT = re.compile(r"\[\d+\]")
_CONTROL = re.compile(r"[\x01-\x1f]")
_DOTS = " ... "
_UNITTEST_ENDINGS = {
    "ok": "PASSED",
    "OK": "PASSED",
    " OK": "PASSED",
    "FAIL": "FAILED",
    "ERROR": "ERROR",
}
_SYMPY_ENDINGS = {"ok": "PASSED", "F": "FAILED", "E": "ERROR"}
# That test of Django's prints the version, and so its line does not end as others do.
_VERSION_TEST = "--version is equivalent to version"


def _lines(log: str) -> list[str]:
    return re.split(r"\r\n|\r|\n", log)


def _summaries(log: str) -> Iterator[tuple[str, str]]:
    """The lines of `pytest -rA`, as the first word of each name and its status."""
    for line in _lines(log):
        if line.startswith(_STATUSES) and len(words := line.split(None, 2)) > 1:
            status, name = words[:2]
            if not (status == "SKIPPED" and _COUNT.fullmatch(name)):
                yield name, status


def pytest_first_words(log: str) -> Statuses:
    return dict(_summaries(log))


def pytest_short_paths(log: str) -> Statuses:
    """A parameter that is an absolute path keeps its last part, since the rest varies."""

    def shortened(name: str) -> str:
        test, _, rest = name.partition("[")
        parameter, bracket, _ = rest.rpartition("]")
        if not bracket:
            return name
        if parameter.startswith("/") and not parameter.startswith("//") and "*" not in parameter:
            parameter = "/" + parameter.rpartition("/")[2]
        return f"{test}[{parameter}]"

    return {shortened(name): status for name, status in _summaries(log)}


def pytest_mouse_buttons(log: str) -> Statuses:
    """Matplotlib's lists name the buttons by number."""
    numbered = log.replace("MouseButton.LEFT", "1").replace("MouseButton.RIGHT", "3")
    return pytest_first_words(numbered)


def pytest_whole_names(log: str) -> Statuses:
    """Also from `pytest -v` before 3.3, which put the status last."""
    found = {}
    for coloured in _lines(log):
        line = _CONTROL.sub("", without_escape_codes(coloured))
        if line.startswith(_STATUSES):
            status, *words = (line.partition(" - ")[0] if line[0] == "F" else line).split()
            if words and not (status == "SKIPPED" and _COUNT.fullmatch(words[0])):
                found[" ".join(words)] = status
        elif line.endswith(_STATUSES) and len(words := line.split()) > 1:
            found[" ".join(words[:-1])] = words[-1]
    return found


def pytest_passes_and_failures(log: str) -> Statuses:
    """Seaborn's, which also takes a pass from a line of `pytest -v`."""
    found = {}
    for line in _lines(log):
        first, second, *rest = (*line.split(None, 2), "", "")
        if second == "PASSED" and rest[0] and first != "FAILED":
            found[first] = second
        elif second and line.startswith(("PASSED", "FAILED")):
            found[second] = line[:6]
    return found


def unittest_verbose(log: str) -> Statuses:
    """A test's name is what stands before the dots, which may be its docstring's first line."""
    found, running = {}, None
    for line in map(str.strip, _lines(log)):
        if _VERSION_TEST in line:
            found[_VERSION_TEST] = "PASSED"
        if _DOTS in line:
            running = line.partition(_DOTS)[0]
            name, _, ending = line.rpartition(_DOTS)
            if ending in _UNITTEST_ENDINGS:
                found[name] = _UNITTEST_ENDINGS[ending]
            if f"{_DOTS}skipped" in line:
                found[line.partition(f"{_DOTS}skipped")[0]] = "SKIPPED"
        if line.startswith(("FAIL:", "ERROR:")) and len(words := line.split(None, 2)) > 1:
            found[words[1]] = "FAILED" if line[0] == "F" else "ERROR"
        if line.startswith("ok") and running is not None:  # The test printed something first.
            found[running] = "PASSED"
    return found


def sympy_verbose(log: str) -> Statuses:
    """A test's name is its function's, with no file."""
    tests = (line.split() for line in map(str.strip, _lines(log)) if line.startswith("test_"))
    return {words[0]: _SYMPY_ENDINGS[words[-1]] for words in tests if words[-1] in _SYMPY_ENDINGS}


PARSERS: dict[str, Parser] = {
    **dict.fromkeys(
        ("pytest", "astroid", "flask", "marshmallow", "pvlib", "pyvista", "sqlfluff", "xarray"),
        pytest_first_words,
    ),
    **dict.fromkeys(("pytest_options", "pydicom", "pylint", "requests"), pytest_short_paths),
    **dict.fromkeys(("pytest_v2", "astropy", "scikit", "sphinx"), pytest_whole_names),
    "matplotlib": pytest_mouse_buttons,
    "seaborn": pytest_passes_and_failures,
    "django": unittest_verbose,
    "sympy": sympy_verbose,
}
"""By what follows `parse_log_` in a row's `log_parser`."""
