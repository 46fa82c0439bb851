"""What comes out of a repository's container: patches, test logs and the witness's record."""

from bench.benchmarks._repositories import guarded, references
from bench.benchmarks._repositories.results import Witnessed
from bench.benchmarks._repositories.running import Run
from bench.benchmarks._repositories.task import RepoTask, paths_in
from bench.benchmarks._repositories.verdicts import Reading, Reference, failing, listed_in
from bench.core.environment import ExecResult
from bench.reading.patches import file_changes
from bench.reading.runner_logs import _STATUSES, PARSERS
from tests.fuzz.target import Target

_PATCHES = [
    b"diff --git a/x.py b/x.py\n--- a/x.py\n+++ b/x.py\n@@ -1,2 +1,2 @@\n a\n-b\n+c\n",
    b'diff --git "a/\\303\\251" "b/\\303\\251"\nnew file mode 100644\nGIT binary patch\n',
    b"diff --git a/x b/y\nrename from x\nrename to y\ndiff --git a/x b/z\ncopy from x\ncopy to z\n",
    b"--- a/testing.py\t2020\n+++ /dev/null\n@@ -1 +0,0 @@\n-assert 1\n\\ No newline\n",
]
_PATCH_WORDS = ["deleted file mode ", "setup.cfg", "pytest", "src/", "__init__.py", "conftest.py"]
_LOGS = [
    b"PASSED t.py::a\nFAILED t.py::b[/x/y] - why\nSKIPPED [1] t.py\n\x1b[32mt.py::c XFAIL\x1b[0m\n",
    b"test_a (m.C) ... ok\nIts line ... printed\nok\nFAIL: test_b (m.C)\nx ... skipped 'why'\n",
    b"test_a ok\r\ntest_b F\rt.py::a PASSED [ 5%]\n",
]
_LOG_WORDS = ["PASSED ", "FAILED ", "ERROR", "SKIPPED ", "XFAIL", " ... ", " - ", "\x1b[", "test_"]
_RECORDS = [
    b"start|pytest\nresult|t.py::a|PASSED|\nresult|t.py::b[1 2]|XFAIL|why\nend\n\nPASSED t.py::a",
    b"start|unittest\nalias|Its line|test_a (m.C)\nresult|test_a (m.C)|FAILED|\n\nIts line ... ok",
    b"start|sympy\nfault|why\naltered|replaces a hook|True\n\ntest_a ok",
]
_LISTED = listed_in(["t.py::a", "test_a (m.C)"], ["t.py::b[1", "Its line", "test_a"])
_ONE_NAME_A_PARSER = {parse: name for name, parse in PARSERS.items()}.values()


def _task(log_parser=None):
    fields = {"test_patch": "", "test_files": ["t.py"], "fail_to_pass": None, "pass_to_pass": None}
    return RepoTask(base_commit="", test_command="make test", log_parser=log_parser, **fields)


def _patch(data):
    patch = data.decode(errors="surrogateescape")
    changes = file_changes(patch)
    assert all(change.text in patch for change in changes)
    assert sum(len(change.text) for change in changes) <= len(patch)
    guarded.to_undo(changes, paths_in(patch)[:1], _task())


def _log(data):
    log = data.decode(errors="replace")
    for name in _ONE_NAME_A_PARSER:
        for status in PARSERS[name](log).values():
            assert status.startswith(_STATUSES) or status.endswith(_STATUSES), (name, status)


def _verdict(data):
    """The witness's record with `|` between its fields, an empty line, and then the log."""
    record, _, log = data.partition(b"\n\n")
    Witnessed.read(record)
    lines = (" ".join(map(bytes.hex, line.split(b"|"))) for line in record.split(b"\n"))
    result = ExecResult(len(log) % 2, log.decode(errors="replace"))
    run = Run("image", result=result, witnessed=Witnessed.read("\n".join(lines).encode()))
    gold = Reference(_LISTED, dict.fromkeys(_LISTED, "PASSED"), True, [])
    references.why(run)
    for name in (None, *_ONE_NAME_A_PARSER):
        reading = Reading(_task(name), run)
        claimed = reading.claimed(_LISTED)
        statuses = claimed | reading.disproved(claimed, _LISTED)
        assert set(failing(claimed, _LISTED)) <= set(failing(statuses, _LISTED))
        list(reading.objections(claimed, lambda: gold))
        reading.resolves_upstream(_LISTED)


_REPOSITORIES = "bench.benchmarks._repositories"
_RUNNER_LOGS = "bench.reading.runner_logs"

TARGETS = {
    "patch": Target(
        _patch,
        lambda: _PATCHES,
        ["bench.reading.patches", f"{_REPOSITORIES}.guarded"],
        _PATCH_WORDS,
    ),
    "test_log": Target(_log, lambda: _LOGS, [_RUNNER_LOGS], _LOG_WORDS),
    "repository_verdict": Target(
        _verdict,
        lambda: _RECORDS,
        [_RUNNER_LOGS, f"{_REPOSITORIES}.results", f"{_REPOSITORIES}.verdicts"],
        [*_LOG_WORDS, *_LISTED],
    ),
}
