"""A benchmark in a user's file, with other files of theirs beside it."""

import pytest

from tests.support.agents import shell, steps
from tests.support.command import write_jsonl

BENCHMARK = """
from bench import *
from rule import is_right

def check(environment, state):
    return is_right(environment.exec("{look}").output)

register(Benchmark(
    BenchmarkMeta(name="own", dataset_id="rows.jsonl"),
    to_sample=lambda row: Sample(row["task"]),
    solver=use_tools(),
    scorer=check_environment(check),
    environment=EnvironmentSpec({spec}),
))
"""


def write(folder, rule, look="cat out", spec=""):
    folder.mkdir(exist_ok=True)
    write_jsonl(folder / "rows.jsonl", [{"task": "Keep it."}, {"task": "Linger."}])
    (folder / "rule.py").write_text(f"def is_right(text):\n    return {rule}\n")
    (folder / "own.py").write_text(BENCHMARK.format(look=look, spec=spec))
    return folder / "own.py"


def test_an_edit_to_a_neighbour_leaves_no_verdict_of_the_old_code(bench, serve, bubblewrap):
    def work(call):
        return shell("echo a > out" + ("; sleep 60 &" if "Linger" in call.prompt else ""))

    endpoint = serve(steps(work, "Done."))
    file = write(bench.folder / "mine", "text == 'a\\n'")
    first = bench("run", file, *endpoint.options, "--sandbox-type", "bubblewrap", "--json")
    assert first.metric("pass@1") == 1
    write(file.parent, "text == 'something else'")
    again = bench("run", "--use-cache", "latest", "--json")
    assert again.overall["outcomes"]["wrong"] == 2
    assert "changed with the benchmark's code" in again.stderr
    assert len(endpoint.calls) == 6  # Only the attempt whose files were not kept is paid for again.


@pytest.mark.slow
def test_a_dockerfile_beside_the_file_takes_in_no_stored_run(bench, serve, docker_api):
    spec = "writable=True, dockerfile='Dockerfile'"
    file = write(
        bench.folder / "mine", "'outputs' not in text and 'own.py' in text", "ls /app", spec
    )
    (file.parent / "Dockerfile").write_text("FROM python:3.11-slim\nCOPY . /app\n")
    place = ["--work-dir", file.parent / "outputs"]
    bench("run", file, *serve(steps("Done.")).options, "--limit", 1, *place)
    extended = bench("run", "--use-cache", "latest", "--repeats", 2, *place, "--json")
    assert extended.metric("pass@1") == 1
    assert "Building" not in extended.stderr
