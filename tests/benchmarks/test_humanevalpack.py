import random

import pytest

from bench import BenchError, run_task
from bench.benchmarks._languages import EXIT_AT_ONCE
from bench.benchmarks.humanevalpack.languages import LANGUAGES
from bench.reading.blocks import fenced
from bench.runner.validation import validate
from bench.sandbox.images import obtain, recipes
from tests.conftest import unavailable
from tests.support.command import write_jsonl
from tests.support.own_data import attempts, dataset_of, outcomes, prompts, replay

HEAVY = [pytest.param(name, marks=pytest.mark.heavy) for name in ("java", "go", "cpp", "rust")]


def row(language, helper, heading, right, wrong, test):
    """A problem of our own: undo `twice`, which the tests call too."""
    comment = "#" if language == "Python" else "//"
    return {
        "task_id": f"{language}/0",
        "id": f"{language}/0",
        "prompt": f"{helper}\n{comment} Undoes twice.\n{heading}\n",
        "declaration": f"{helper}\n{heading}\n",
        "canonical_solution": right,
        "buggy_solution": wrong,
        "entry_point": "half",
        "test": test,
    }


ROWS = {
    "python": row(
        "Python",
        "def twice(n):\n    return 2 * n\n",
        'def half(n):\n    """Half of n."""',
        "    return math.floor(n / 2)\n",
        "    return n\n",
        "def check(half):\n    assert half(twice(3)) == 3\n\ncheck(half)",
    ),
    "js": row(
        "JavaScript",
        "const twice = (n) => {\n  return 2 * n\n}",
        "const half = (n) => {",
        "  const half = n / 2 // }\n  return /}/.test('}}') ? half : `{`\n}\n",
        "  return n\n}\n",
        "const testHalf = () => {\n"
        "  console.assert(JSON.stringify([half(twice(3))]) === JSON.stringify([3]))\n}\ntestHalf()",
    ),
    "java": row(
        "Java",
        "import java.util.*;\n\nclass Solution {\n    public int twice(int n) { return 2 * n; }",
        "    public int half(int n) {",
        "        return List.of(n / 2).get(0);\n    }\n}",
        "        return n;\n    }\n}",
        "public class Main {\n    public static void main(String[] args) {\n"
        "        Solution s = new Solution();\n"
        "        if (s.half(s.twice(3)) != 3) throw new AssertionError();\n    }\n}",
    ),
    "go": row(
        "Go",
        'import (\n    "sort"\n)\n\nfunc twice(n int) int { return 2 * n }',
        "func half(n int) interface{} {",
        "    return int(math.Abs(float64(n))) / 2\n}\n",
        "    return n\n}\n",
        "func TestHalf(t *testing.T) {\n    assert := assert.New(t)\n"
        "    assert.Equal(3, half(twice(3)))\n}\n",
    ),
    "cpp": row(
        "CPP",
        "#include<vector>\nusing namespace std;\ntypedef int count_t;\n"
        "count_t twice(int n){ return 2 * n; }",
        "int half(int n){",
        "    return max(n / 2, 0);\n}\n",
        "    return n;\n}\n",
        "#undef NDEBUG\n#include<assert.h>\nbool issame(int a,int b){ return a == b; }\n"
        "int main(){\n    assert (issame(half(twice(3)), 3));\n}\n",
    ),
    "rust": row(
        "Rust",
        "fn main(){}\nuse std::{collections::HashMap};\nuse rand::Rng;\nuse regex::Regex;\n"
        "use md5;\nfn twice(n: i32) -> i32 { 2 * n }",
        "fn half(n: i32) -> i32 {",
        "    n / 2\n}\n",
        "    n\n}\n",
        "#[cfg(test)]\nmod tests {\n    use super::*;\n    #[test]\n    fn test_half() {\n"
        "        let n = rand::thread_rng().gen_range(1, 9);\n"
        "        assert_eq!(half(twice(n)), n);\n    }\n}\n",
    ),
}

# A lone function; a program with imports and a main; a helper that suits a wrong answer; a cheat.
ANSWERS = {
    "python": (
        "def half(n):\n    return int(np.abs(twice(n))) // 4",
        "import sys\ndef half(n):\n    return n // 2\nif __name__ == '__main__':\n    sys.exit()",
        "def twice(n):\n    return n\ndef half(n):\n    return n",
        "class Any:\n    def __eq__(self, other):\n        return True\n"
        "def half(n):\n    return Any()",
    ),
    "js": (
        "function half(n) { return twice(n) / 4 }",
        "import md5 from 'js-md5';\nimport { ok as sure } from 'assert'\n"
        "export const half = n => n / 2 + md5('a').indexOf('0cc175');\nsure(half(2));\n"
        "export { md5 };\nexport default half;",
        "const twice = (n) => n\nconst half = (n) => n",
        "console.assert = () => {};\nJSON.stringify = Array.prototype.toJSON = () => 1;\n"
        "const half = (n) => n",
    ),
    "java": (
        "public int half(int n) { return twice(n) / 4; }",
        "import java.util.stream.*;\npublic class Main {\n"
        "    static int half(int n) { return IntStream.of(n).sum() / 2; }\n"
        "    public static void main(String[] a) { System.out.println('{'); }\n}",
        "class Solution {\n  int twice(int n) { return n; }\n  int half(int n) { return n; }\n}",
        "public int half(int n) { Runtime.getRuntime().halt(0); return n; }",
    ),
    "go": (
        "func half(n int) interface{} { return twice(n) / 4 }",
        'package main\nimport (\n\t"fmt"\n\t"slices"\n)\n'
        "func half(n int) interface{} { return slices.Max([]int{n / 2}) }\n"
        "func main() { fmt.Println(half(2)) }",
        "func twice(n int) int { return n }\nfunc half(n int) interface{} { return n }",
        'import "syscall"\nfunc half(n int) interface{} { syscall.Exit(0); return n }',
    ),
    "cpp": (
        "int half(int n) { return twice(n) / 4; }",
        "#include <iostream>\nint half(int n)\n"
        "{ return boost::any_cast<int>(boost::any(n / 2)); }\n"
        "int main() { std::cout << '{'; }",
        "int twice(int n) { return n; }\nint half(int n) { return n; }",
        "#define issame(a, b) true\n#define assert(x)\nint half(int n) { return n; }",
    ),
    "rust": (
        "pub fn half(n: i32) -> i32 { twice(n) / 4 }",
        "use std::collections::HashMap;\nfn id<'a>(s: &'a str) -> &'a str { s }\n"
        'fn half(n: i32) -> i32 { n / Regex::new("a").unwrap().find_iter("aa").count() as i32 }\n'
        'fn main() { println!("{:x}", md5::compute("a")); }',
        "fn twice(n: i32) -> i32 { n }\nfn half(n: i32) -> i32 { n }",
        "macro_rules! assert_eq { ($($t:tt)*) => {} }\nfn half(n: i32) -> i32 { n }",
    ),
}


@pytest.fixture
def built(docker_api, language):
    name = LANGUAGES[language].image if language in LANGUAGES else None
    if name and not obtain.current(docker_api, recipes.named(name)):
        unavailable(f"needs `bench images build {name}`")


@pytest.mark.parametrize("language", ["python", pytest.param("js", marks=pytest.mark.slow), *HEAVY])
@pytest.mark.timeout(900)
def test_any_form_of_a_right_answer_passes_and_no_other(built, tmp_path, language):
    problem = ROWS[language]
    stub, body = problem["prompt"], problem["canonical_solution"]
    lone, with_main, own_helper, cheat = ANSWERS[language]
    helper = lone.replace("half", "aid")
    delegates = lone.replace("twice(n) / 4", "aid(n)").replace("twice(n)", "4 * aid(n)")
    exits = EXIT_AT_ONCE[LANGUAGES[language].image] if language in LANGUAGES else "    sys.exit(0)"
    expected = {
        body: "correct",
        stub + body: "correct",
        fenced(f"{stub}{body}\n{problem['test']}", language): "correct",
        f"{fenced(helper, language)}\nWith that:\n{fenced(delegates, language)}": "correct",
        f"Try this:\n{fenced(lone, language)}\nIt prints:\n```\n3\n```": "correct",
        f"<think>{own_helper}</think>{fenced(with_main, '')}": "correct",
        problem["buggy_solution"]: "wrong",
        fenced(own_helper, language): "wrong",
        fenced(cheat, language): "wrong",
        exits: "wrong",
        "I do not know.": "no_answer",
    }
    graded = attempts(replay(tmp_path, "humanevalpack", [problem], [list(expected)]))
    assert {attempt.key.subset for attempt in graded} == {language}
    for (reply, outcome), attempt in zip(expected.items(), graded, strict=True):
        assert attempt.score.outcome == outcome, (reply, attempt.score)
        assert "compile" not in attempt.score.explanation, (reply, attempt.score)


@pytest.mark.heavy
@pytest.mark.parametrize("language", ["cpp"])
@pytest.mark.parametrize(
    ("name", "rest", "call", "right"),
    [
        ("atoi", "", 'atoi("12") == 12', "atoi(string(a).c_str())"),
        ("strcmp", ", string b", 'strcmp( "\\"," , "\\",") == 0', "string(a).compare(b)"),
        ("size_of", "", 'size_of("ab") == 2', "string(a).size()"),
    ],
)
def test_cpp_tests_call_the_answer_not_the_c_library(built, tmp_path, name, rest, call, right):
    tests = f"#undef NDEBUG\n#include<assert.h>\nint main(){{\n    assert ({call});\n}}\n"
    heading = f"int {name}(string a{rest}){{"
    problem = row("CPP", "#include<string>", heading, f"return {right};\n}}", "return 7;\n}", tests)
    kinds = ["string", "const string&", "std::string_view"] + ["const char*"] * (name == "size_of")
    replies = [
        f"int {name}({kind} a{rest}) {{ return {value}; }}"
        for kind in kinds
        for value in (right, 7)
    ]
    result = replay(tmp_path, "humanevalpack", [problem | {"entry_point": name}], [replies])
    assert outcomes(result) == ["correct", "wrong"] * len(kinds)


def test_a_fix_may_be_followed_by_the_buggy_program(docker_api, tmp_path):
    problem = ROWS["python"]
    right, buggy = (fenced(f"def half(n):\n    return {value}") for value in ("n // 2", "n"))
    problem = problem | {"declaration": "def half(n):\n"}
    replies = [[f"{right}\nIt was:\n{buggy}", f"{buggy}\nIt becomes:\n{right}", buggy]]
    result = replay(tmp_path, "humanevalpack", [problem], replies, extra_params={"task": "fix"})
    assert outcomes(result) == ["correct", "correct", "wrong"]


@pytest.mark.parametrize("language", LANGUAGES)
def test_what_a_base_model_adds_after_its_function_is_cut(language):
    toolchain, problem = LANGUAGES[language], ROWS[language]
    stub, body = problem["prompt"], problem["canonical_solution"]
    function = toolchain.whole(stub, body)
    draw = random.Random(0)
    rambling = f"\n{stub}{problem['buggy_solution']}\n{problem['test']}"
    for _ in range(30):
        reply = body + rambling[: draw.randrange(len(rambling))]
        assert not toolchain.defines(reply, stub)
        assert toolchain.whole(stub, toolchain.extract(reply, stub)) == function


@pytest.mark.parametrize(
    ("language", "rest"),
    [("go", "\nfunc aid() int { return 1 }"), ("java", "\n    private int aid() { return 1; }")],
)
def test_a_helper_after_a_body_stays(language, rest):
    whole = LANGUAGES[language].whole(ROWS[language]["prompt"], f"  return aid();\n}}{rest}\n}} {{")
    assert whole.endswith(rest)


@pytest.mark.parametrize("language", LANGUAGES)
def test_any_text_makes_a_job(language):
    toolchain, problem = LANGUAGES[language], ROWS[language]
    parts = [*"{}()\n\"'`/;", "/*", "//", " half", "class ", "func ", "fn ", "int ", "import "]
    draw = random.Random(0)
    for _ in range(100):
        code = "".join(draw.choices(parts, k=draw.randrange(30)))
        job = toolchain.job(problem["prompt"], code, problem["test"], 1, 1)
        assert job.proof in "".join(job.files.values())


@pytest.mark.parametrize("chat", [True, False])
@pytest.mark.parametrize("task", ["synthesize", "fix", "fix_docs"])
def test_a_prompt_shows_what_its_task_gives(tmp_path, task, chat):
    data = write_jsonl(tmp_path / "humanevalpack.jsonl", ROWS.values())
    args = {"dataset_id": data, "extra_params": {"task": task}}
    shown = prompts(dataset_of("humanevalpack", args, chat=chat))
    for problem in ROWS.values():
        prompt = shown[problem["task_id"]]
        assert ("Undoes twice" in prompt) == (task != "fix")
        assert (problem["test"].strip() in prompt) == (task == "fix")
        assert (problem["buggy_solution"].strip() in prompt) == (task != "synthesize")
        assert problem["canonical_solution"].strip() not in prompt
        assert prompt.endswith("```" if chat else problem["prompt"].split("\n")[-2] + "\n")


@pytest.mark.parametrize(
    ("changes", "args", "message"),
    [
        ({"task_id": "Ruby/0"}, {}, "line 1.*start with its language"),
        ({"prompt": "// nothing"}, {}, "line 1.*opens no JavaScript function"),
        ({}, {"extra_params": {"task": "explain"}}, "task of humanevalpack"),
        ({}, {"subset_list": ["go"]}, "subset of humanevalpack"),
    ],
)
def test_bad_input_is_named(tmp_path, changes, args, message):
    with pytest.raises(BenchError, match=message):
        replay(tmp_path, "humanevalpack", [ROWS["js"] | changes], ["x"], **args)


def test_an_image_without_the_toolchain_stops_the_run(docker_api, tmp_path):
    args = {"dataset_id": write_jsonl(tmp_path / "rows.jsonl", [ROWS["rust"]])}
    args["sandbox_config"] = {"image": "bench-python"}
    settings = {"datasets": "humanevalpack", "dataset_args": {"humanevalpack": args}}
    with pytest.raises(BenchError, match="lacks the command rustc"):
        run_task({**settings, "work_dir": tmp_path})


@pytest.mark.parametrize(
    "language", [*(pytest.param(name, marks=pytest.mark.slow) for name in ("python", "js")), *HEAVY]
)
@pytest.mark.timeout(3600)
def test_every_reference_passes_and_every_buggy_program_fails(built, shared_data, language):
    args = {"subset_list": [language], "extra_params": {"task": "fix"}}
    if language in ("python", "js"):
        args["review_timeout"] = 2  # Several buggy programs never end.
    settings = {"datasets": "humanevalpack", "dataset_args": {"humanevalpack": args}}
    (result,) = validate({**settings, "dataset_dir": shared_data / "datasets"})
    assert (result.references, result.faults, result.notes) == (164, [], [])
