"""Real logs, and the rows of Verified and Lite, against what upstream makes of them."""

import gzip
import json
import random
import tarfile

import pyarrow.parquet
import pytest

from bench.benchmarks._repositories.guarded import to_undo
from bench.benchmarks._repositories.results import Found, Witnessed
from bench.benchmarks._repositories.running import Run
from bench.benchmarks._repositories.verdicts import Reading, failing, listed_in
from bench.benchmarks.swe_bench import task_of
from bench.core.environment import ExecResult
from bench.core.rows import Row
from bench.reading.patches import file_changes
from bench.reading.runner_logs import PARSERS

NEWER_FIELDS = ("image", "eval_script", "log_parser", "eval_type")


@pytest.fixture(scope="module")
def rows(shared_data):
    files = (
        shared_data / "datasets/swe_bench" / name / "test.parquet" for name in ("lite", "verified")
    )
    return {r["instance_id"]: r for f in files for r in pyarrow.parquet.read_table(f).to_pylist()}


def task_for(row):
    return task_of(Row(row), row["instance_id"])


def test_every_real_log_gives_upstreams_statuses_and_verdict(shared_data):
    with gzip.open(shared_data / "datasets/swe_bench/verified/older-100.jsonl.gz") as file:
        tasks = {row["instance_id"]: task_for(row) for row in map(json.loads, file)}
    with tarfile.open(
        shared_data / "replies/swe_bench/verified-claude-opus-4.5/logs.tar.gz"
    ) as tar:
        files = {one.name: tar.extractfile(one).read().decode() for one in tar if one.isfile()}
    verdicts = []
    for name in {path.partition("/")[0] for path in files}:
        task, report = tasks[name], json.loads(files[f"{name}/report.json"])[name]
        log = files[f"{name}/test_output.txt"].split(">>>>> Start Test Output")[1]
        reading = Reading(task, Run("", result=ExecResult(0, log.split(">>>>> End Test")[0])))
        listed = listed_in(task.fail_to_pass, task.pass_to_pass)
        failed = set(failing(reading.claimed(listed), listed))
        theirs = [report["tests_status"][key] for key in ("FAIL_TO_PASS", "PASS_TO_PASS")]
        assert failed == {test for group in theirs for test in group["failure"]}, name
        assert listed.keys() - failed == {test for group in theirs for test in group["success"]}
        assert reading.resolves_upstream(listed) == report["resolved"], name
        verdicts.append(report["resolved"])
    assert (len(verdicts), set(verdicts)) == (98, {True, False})


def test_an_older_row_is_tested_as_its_newer_one_is(rows):
    def steps(task):
        setup = {line for line in task.setup if not line.startswith(("cd ", "git config "))}
        same = {"setup": setup, "activation": set(task.activation), "before_tests": None}
        return vars(task) | same | {"test_patch": task.test_patch.rstrip("\n")}

    for row in rows.values():
        older = {key: value for key, value in row.items() if key not in NEWER_FIELDS}
        assert steps(task_for(older)) == steps(task_for(row))
    assert (len(rows), len({row["repo"] for row in rows.values()})) == (707, 12)


def test_no_real_fix_is_to_a_file_that_counts_as_the_tests(rows):
    """Even if that were not known to be the gold patch. One adds a package beside pytest."""
    undone = (to_undo(file_changes(r["patch"]), [], task_for(r)) for r in rows.values())
    assert [path for paths in undone for path in paths] == ["setup.cfg"]


@pytest.mark.parametrize(
    ("parser", "log", "statuses"),
    [
        ("pytest", "PASSED a::b[x y]\nFAILED a::c - boom", {"a::b[x": "PASSED", "a::c": "FAILED"}),
        ("pytest", "SKIPPED [1] a.py:3: why\nPASSED [100%]\nPASSED", {"[100%]": "PASSED"}),
        ("pytest", "PASSED a::b\r\nERROR a::b", {"a::b": "ERROR"}),
        (
            "pylint",
            "PASSED a[/tmp/x/y.py]\nXFAIL a[//x/y]",
            {"a[/y.py]": "PASSED", "a[//x/y]": "XFAIL"},
        ),
        ("sphinx", "\x1b[32mPASSED\x1b[0m a::b[x y]", {"a::b[x y]": "PASSED"}),
        ("astropy", "a::b PASSED\nFAILED a::c[x y] - e", {"a::b": "PASSED", "a::c[x y]": "FAILED"}),
        ("matplotlib", "PASSED a[MouseButton.LEFT]", {"a[1]": "PASSED"}),
        ("seaborn", "a::b PASSED [ 1%]\nXFAIL a::c", {"a::b": "PASSED"}),
        (
            "django",
            "t (m.C) ... noise\nok\nu (m.C) ... skipped 'x'",
            {"t (m.C)": "PASSED", "u (m.C)": "SKIPPED"},
        ),
        ("django", "It adds ... then ends. ... FAIL", {"It adds ... then ends.": "FAILED"}),
        (
            "sympy",
            "test_a ok\ntest_b E\ntest_c f\ntest_d why s",
            {"test_a": "PASSED", "test_b": "ERROR"},
        ),
    ],
)
def test_names_are_as_upstream_lists_them(parser, log, statuses):
    assert PARSERS[parser](log) == statuses


def test_a_name_that_is_cut_short_needs_all_of_its_tests():
    found = Found({"a[x y]": "PASSED", "a[x z]": "FAILED", "b[x y]": "XFAIL", "c_more": "PASSED"})
    statuses = [found.status(name) for name in ("a[x", "a[x y", "b[x", "c", "d[")]
    assert statuses == ["FAILED", "PASSED", "XFAIL", "NOT_RUN", "NOT_RUN"]


def test_a_record_that_repeats_a_test_has_its_names_parsed_once():
    def parse(log):
        parsed.append(log)
        return PARSERS["django"](log)

    parsed, statuses = [], ["FAILED", "XFAIL", "PASSED", "ERROR"]
    results = [*(("a", status) for status in statuses * 50), ("b", "FAILED"), ("b", "SKIPPED")]
    seen = Witnessed("unittest", results, aliases=[("Its line", "a")])
    assert seen.as_parsed(parse) == {"a": "XFAIL", "Its line": "XFAIL", "b": "SKIPPED"}
    assert len(parsed) == 2


def test_only_a_test_of_pass_to_pass_may_be_skipped():
    assert failing({"a": "SKIPPED", "b": "SKIPPED"}, listed_in(["a"], ["b", "a"])) == ["a"]


@pytest.mark.parametrize("seed", range(5))
def test_any_text_can_be_read(seed):
    draw = random.Random(seed)
    words = ["PASSED", "FAILED", "ERROR:", "SKIPPED", " ... ", "ok", "test_", "[", "]", " - "]
    words += [" ", "\n", "\r", "\x1b[", "\x00", "\x1c", "é", "73746172", "656e64"]
    for _ in range(300):
        text = "".join(draw.choices(words, k=draw.randrange(12)))
        assert all(isinstance(name, str) for parse in PARSERS.values() for name in parse(text))
        assert Witnessed.read(text.encode()).runner is None
