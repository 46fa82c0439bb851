import json

import pytest

from bench import BenchError, Outcome, run_task
from bench.benchmarks._languages import EXIT_AT_ONCE
from bench.benchmarks.multipl_e.languages import LANGUAGES
from bench.reading.blocks import fenced
from tests.conftest import require_image
from tests.support.own_data import outcomes, replay
from tests.support.replays import regraded

EACH = ["js", *(pytest.param(tag, marks=pytest.mark.heavy) for tag in ("cpp", "java", "go", "rs"))]

# To the first problem, the length of a string: a body, a whole program, and two that must fail.
ANSWERS = {
    "js": (
        "    return string.length;\n}",
        "const assert = require('assert');\nconst strlen = (s) => s.length;\nconsole.log('{');",
        "    return 1;\n}",
        "function strlen() {}\nrequire('node:assert').deepEqual = () => {};",
    ),
    "cpp": (
        "    return string.size();",
        "#include <string>\nlong string_length(std::string s) { return s.size(); } // {\n"
        "int main() {}",
        "    return missing;",
        "#undef assert\n#define assert(x)\nlong string_length(std::string s) { return 1; }",
    ),
    "java": (
        "        return string.length();",
        "import java.util.List;\npublic class Solution {\n"
        "    public static long strlen(String s) { return s.length(); }\n"
        "    public static void main(String[] a) { System.out.println('{'); }\n}",
        "        return 1;",
        "public static long strlen(String s) { return 1; }",
    ),
    "go": (
        "    return len(myString)\n}",
        'package main\nimport "strings"\n'
        'func strlen(s string) int { return strings.Count(s, "") - 1 }\nfunc main() {}',
        "    return 1\n}",
        'import "syscall"\nfunc strlen(s string) int { syscall.Exit(0); return 1 }',
    ),
    "rs": (
        "    string.len() as isize",
        "use std::collections::HashMap;\nfn strlen(s: String) -> isize { s.len() as isize }\n"
        "fn id<'a>(s: &'a str) -> &'a str { s }\nfn main() {}",
        "    1",
        "macro_rules! assert_eq { ($($t:tt)*) => {} }\nfn strlen(s: String) -> isize { 1 }",
    ),
}


@pytest.fixture
def built(docker_api, tag):
    name = LANGUAGES[tag].image
    require_image(docker_api, name)


def first_problem(shared_data, tag):
    with (shared_data / "datasets" / "multipl_e" / f"humaneval-{tag}.jsonl").open() as file:
        return json.loads(file.readline()) | {"task_id": "one", "id": "one"}


@pytest.mark.parametrize("tag", EACH)
def test_only_programs_that_finish_their_tests_pass(built, shared_data, tmp_path, tag):
    body, whole, wrong, cheat = ANSWERS[tag]
    replies = [body, f"Here:\n{fenced(whole, tag)}", wrong, fenced(cheat, tag)]
    replies += [EXIT_AT_ONCE[LANGUAGES[tag].image], "I do not know."]
    result = replay(tmp_path, "multipl_e", [first_problem(shared_data, tag)], [replies])
    assert outcomes(result) == ["correct", "correct", "wrong", "wrong", "wrong", "no_answer"]


@pytest.mark.parametrize(
    ("tag", "passed"),
    [
        pytest.param("js", 97, marks=pytest.mark.slow),
        pytest.param("cpp", 100, marks=pytest.mark.heavy),
        pytest.param("java", 84, marks=pytest.mark.heavy),
    ],
)
@pytest.mark.timeout(3600)
def test_agrees_with_upstream_on_every_attempt(built, shared_data, tmp_path, tag, passed):
    path = shared_data / "replies" / "multipl_e" / f"qwen2.5-coder-7b-{tag}.jsonl.gz"
    args = {"subset_list": [f"humaneval-{tag}"]}
    graded = regraded(path, "multipl_e", tmp_path, args, dataset_dir=shared_data / "datasets")
    ours = {name for name, (score, _) in graded.items() if score.outcome is Outcome.CORRECT}
    assert ours == {name for name, (_, row) in graded.items() if row["passed"]}
    assert len(ours) == passed


@pytest.mark.parametrize(
    ("model", "message"), [("mock", r"lacks the command g\+\+"), ("reference", "no reference")]
)
def test_a_set_up_fault_is_no_score(docker_api, shared_data, tmp_path, model, message):
    args = {"subset_list": ["humaneval-cpp"], "sandbox_config": {"image": "bench-python"}}
    settings = {"datasets": "multipl_e", "dataset_args": {"multipl_e": args}, "model": model}
    with pytest.raises(BenchError, match=message):
        run_task({**settings, "dataset_dir": shared_data / "datasets", "work_dir": tmp_path})
