"""References are tried for each set of packages, whose versions the run keeps."""

import sqlite3
from contextlib import closing

import pytest

from tests.support.command import write_jsonl
from tests.support.index import wheel

pytestmark = pytest.mark.slow


def test_a_problem_is_left_out_for_the_version_that_its_reference_fails(
    index, kind, name, bench, serve
):
    index.add(wheel(name, "1.0"), wheel(name, "2.0"))
    solution = f"import {name}\ndef f(): return {name}.VERSION"
    tests = {
        "any": "assert f()",
        "old": "assert f() == '1.0'",
        "needy": "import absent\nassert f()",
    }
    rows = [
        {"id": id, "prompt": id, "tests": its, "solution": solution} for id, its in tests.items()
    ]
    data = write_jsonl(bench.folder / "rows.jsonl", rows)
    endpoint = serve(lambda call: solution)

    def run(version, *more):
        args = (
            f"general_code.dataset_id={data},general_code.sandbox_config.packages={name}=={version}"
        )
        done = bench("run", "general_code", "--dataset-args", args, "--json", *more)
        return [problem["problem_id"] for problem in done.json["left_out"]], done

    left_out, first = run("2.0", "--sandbox-type", kind, *endpoint.options)
    assert (left_out, len(endpoint.calls)) == (["old", "needy"], 1)
    left_out, second = run("1.0", "--use-cache", "latest")
    assert (left_out, len(endpoint.calls), second.metric("pass@1")) == (["needy"], 2, 1)
    with closing(sqlite3.connect(bench.folder / first.json["run_dir"] / "run.db")) as database:
        held = database.execute("SELECT grading, packages ->> ? FROM environment", [name])
        assert held.fetchall() == [(1, "2.0"), (2, "1.0")]
