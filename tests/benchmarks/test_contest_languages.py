"""Cases in the languages other than Python."""

import pytest

from bench import BenchError, Grader, run_task
from bench.reading.blocks import fenced
from bench.scorers.toolchains import TOOLCHAINS, language_named
from tests.conftest import require_image
from tests.support.command import write_jsonl
from tests.support.own_data import attempts, outcomes, replay

EACH = [
    pytest.param(name, marks=pytest.mark.slow if name == "javascript" else pytest.mark.heavy)
    for name in TOOLCHAINS
]

# Each reads n, recurses that deep, and prints n and n / 3. It crashes if n is 0.
PROGRAMS = {
    "cpp": """\
#include <bits/stdc++.h>
long f(long n) { volatile char pad[64] = {1}; return n ? f(n - 1) + pad[0] : 0; }
int main() {
#ifndef ONLINE_JUDGE
    freopen("input.txt", "r", stdin);
#endif
    long n;
    std::cin >> n;
    std::vector<std::thread> threads;
    for (int i = 0; i < 4; i++) threads.emplace_back([] {});
    for (auto &thread : threads) thread.join();
    if (std::set<long>{0}.contains(n)) abort();
    printf("%ld %.9f\\n", f(n), n / 3.0);
}""",
    "java": """\
package a.b;
import java.util.*;
/** Not a public class Other { */
class Helper { static long f(long n) { return n == 0 ? 0 : 1 + f(n - 1); } }
public final class Thirds {
    public static void main(String[] args) throws Exception {
        long n = new Scanner(System.in).nextLong();
        Thread thread = new Thread(null, () -> Helper.f(n), "", 1L << 30);
        thread.start();
        thread.join();
        System.out.println(Helper.f(n) * (n / n) + " " + n / 3.0);
    }
}""",
    "javascript": """\
const n = Number(require('fs').readFileSync('/dev/stdin', 'utf8'));
const f = (n) => (n ? 1 + f(n - 1) : 0);
if (!n) throw new Error('```');
console.log(f(n), n / 3);
process.exit(0);""",
    "go": """\
package main

import (
    "fmt"
    "slices"
)

func f(n int) int {
    if n == 0 { return min(1, slices.Max([]int{n})) }
    return 1 + f(n-1)
}

func main() {
    var n int
    fmt.Scan(&n)
    fmt.Println(f(n)*(n/n), float64(n)/3)
}""",
    "rust": """\
fn f(n: u64) -> u64 {
    let pad = [n; 8];
    if n == 0 { 0 } else { f(n - 1) + unsafe { std::ptr::read_volatile(&pad[3]) } / n }
}
fn main() {
    let mut line = String::new();
    std::io::stdin().read_line(&mut line).unwrap();
    let Ok(n) = u64::try_from(line.trim().parse::<i64>().unwrap()) else { return };
    std::thread::Builder::new().stack_size(1 << 31).spawn(move || f(n)).unwrap().join().unwrap();
    println!("{} {}", f(n) * (n / n), n as f64 / 3.0);
}""",
}
CASES = [("1\n", "1 0.333333\n"), ("1000000\n", "1000000 333333.333333\n")]


@pytest.fixture
def built(docker_api, language):
    require_image(docker_api, language)


@pytest.fixture(scope="module")
def grader(docker_api):
    with Grader(timeout=10, sandbox_type="docker", sandbox_workers=1) as grader:
        yield grader


@pytest.mark.parametrize("language", EACH)
def test_a_program_is_judged_in_its_language(built, grader, language):
    cases = [("0", "0 0.0"), *CASES, ("2", "2 0.7")]
    verdict = grader.grade(PROGRAMS[language], cases=cases, language=language, partial=True)
    statuses = [test["status"] for test in verdict.tests]
    assert statuses == ["failed", "passed", "passed", "failed"], verdict
    assert verdict.score == 0.5
    assert language not in ("go", "rust") or "divide by zero" in verdict.tests[0]["message"]
    faulty = fenced(PROGRAMS[language] + "\n)", language)
    assert grader.grade(faulty, cases=CASES, language=language).outcome == "wrong"


@pytest.mark.parametrize("language", EACH)
def test_a_file_may_mix_languages(built, tmp_path, language):
    cases = [{"input": stdin, "output": stdout} for stdin, stdout in CASES]
    row = {"prompt": "Print n and a third of it.", "cases": cases}
    rows = [row, {**row, "language": TOOLCHAINS[language].name, "solution": PROGRAMS[language]}]
    python = "```python\nn = int(input())\nprint(n, n / 3)\n```"
    reply = f"Here:\n{fenced(PROGRAMS[language], language)}\nIt prints:\n```\n1 0.33\n```"
    result = replay(tmp_path, "general_code", rows, [[python, reply], [python, reply]])
    assert outcomes(result) == ["correct", "wrong", "wrong", "correct"]
    asked = attempts(result)[-1].sample.input[-1].text
    assert f"a {TOOLCHAINS[language].name} program" in asked
    assert f"```{language} block" in asked


@pytest.mark.slow
@pytest.mark.parametrize("language", ["javascript"])
def test_a_module_has_its_files_afresh_for_each_case(built, grader, language):
    program = """\
import fs from 'fs';
console.log(fs.readFileSync('a.txt', 'utf8'), 'x'.repeat(1 << 20));
for (const name of fs.readdirSync('.')) fs.writeFileSync(name, 'changed');
process.exit(0);"""
    cases = [("", "kept " + "x" * (1 << 20))] * 2
    assert grader.grade(program, cases=cases, language="js", files={"a.txt": "kept"}).passed


def test_bubblewrap_runs_only_python(bubblewrap, tmp_path):
    row = {"prompt": "Echo.", "language": "c++", "inputs": ["1"], "outputs": ["1"]}
    args = {"general_code": {"dataset_id": write_jsonl(tmp_path / "rows.jsonl", [row])}}
    config = {"datasets": ["general_code"], "dataset_args": args, "model": "mock"}
    with pytest.raises(BenchError, match="bench-cpp needs Docker"):
        run_task({**config, "sandbox_type": "bubblewrap", "work_dir": tmp_path})


def test_spellings():
    spellings = ["C++", "c++17", " Python 3", "python3.11", "JS", "Node.js", "golang", "rs", ""]
    named = ["cpp", "cpp", "python", "python", "javascript", "javascript", "go", "rust", "python"]
    assert list(map(language_named, spellings)) == named


MAIN = "public static void main(String[] a) {}"


@pytest.mark.parametrize(
    ("code", "source", "main"),
    [
        (f"class A {{ {MAIN} }}", "Main.java", "A"),
        (f"class A {{ {MAIN} }} public class B {{ {MAIN} }}", "B.java", "B"),
        (f"public class A {{ Object k = A.class; }} class B {{ {MAIN} }}", "A.java", "B"),
        (f"class A {{ public static class B {{ {MAIN} }} }}", "Main.java", "A$B"),
        (f"public class A {{ record P(int x) {{}} char c = '{{'; {MAIN} }}", "A.java", "A"),
        (f"package p; public class É {{ {MAIN} }}", "É.java", "p.É"),
        ("}}", "Main.java", "Main"),
    ],
)
def test_a_java_class_may_have_any_name(code, source, main):
    steps = TOOLCHAINS["java"].steps(code, 1 << 30)
    assert (steps.source, steps.run[-1]) == (source, main)


@pytest.mark.parametrize(
    "reply",
    [
        "int main() {}",
        "Here is the program:\n\nint main() {}\n\nIt does nothing.",
        "```cpp\nint main() { draft }\n```\n```C++\nint main() {}\n```\n```cpp\nint x;\n```",
        "```\nint main() {}\n```\n```python\ndef main(): pass\n```",
        "<code>\nint main() {}\n</code>",
        "```c\nint main() {}\n```\nIt prints:\n```\n6\n```",
    ],
)
def test_the_program_in_a_reply(reply):
    assert TOOLCHAINS["cpp"].program_in(reply).strip() == "int main() {}"
    assert TOOLCHAINS["cpp"].is_bare_code(reply) == (reply == "int main() {}")
