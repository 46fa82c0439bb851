import base64
import socket

import pytest

from tests.conftest import require_image


def ending(answer):
    ran = answer["run_result"]
    return answer["status"], ran["status"], ran["return_code"], ran["stdout"]


def encoded(content):
    return base64.b64encode(content).decode()


SCRIPTS = {
    "print(input()[::-1], end='')": (0, "cbé"),
    "print(open('/dev/stdin').read())": (0, "ébc\n"),
    "if __name__ == '__main__': print(1)": (0, "1\n"),
    "": (0, ""),
    "print(1); exit(3)": (3, "1\n"),
    "import os; os._exit(7)": (7, ""),
    "import os; os.kill(os.getpid(), 11)": (-11, ""),
    "import os, time; os.closerange(3, 99); time.sleep(0.2); print(1)": (0, "1\n"),
    "import os, time\nif os.fork() == 0: time.sleep(100)\nprint(1)": (0, "1\n"),
    "import threading; threading.Timer(0.1, print, [1]).start()": (0, "1\n"),
    "import atexit; atexit.register(print, 1)": (0, "1\n"),
    "import subprocess; subprocess.run(['echo', '1'])": (0, "1\n"),
    "import multiprocessing as m; print(m.Pool(2).map(abs, [-1]))": (0, "[1]\n"),
    "import sys; sys.stdout.buffer.write(b'\\xff')": (0, "\ufffd"),
    "from statistics import *\nprint(mean([1, 3]))": (0, "2\n"),
    "import numpy; print(numpy.ones(2).sum())": (0, "2.0\n"),
    "from unittest import *\nclass T(TestCase):\n def test(it): it.fail()\nmain()": (1, ""),
    "print('x' * 2_000_000, end='')": (0, "x" * 2_000_000),
}


@pytest.mark.parametrize("memory", [-1, 200], ids=["in the candidate", "launched"])
def test_a_script_ends_as_under_python(service, memory):
    for code, (exit_code, printed) in SCRIPTS.items():
        status = "Failed" if exit_code else "Success"
        answer = service.run_code(code, stdin="ébc", memory_limit_MB=memory)
        assert ending(answer) == (status, "Finished", exit_code, printed), code
        assert answer["compile_result"] is None


def test_standard_error_is_whole(service):
    code = "import sys\nprint('e' * 100_000, file=sys.stderr)\n1 / 0"
    stderr = service.run_code(code)["run_result"]["stderr"]
    assert stderr.startswith("e" * 100_000 + "\nTraceback")
    assert stderr.endswith("ZeroDivisionError: division by zero\n")
    assert "SyntaxError" in service.run_code("def (")["run_result"]["stderr"]


@pytest.mark.parametrize("wait", ["while True: pass", "import time; time.sleep(2)"])
def test_running_out_of_time_keeps_what_was_printed(service, wait):
    answer = service.run_code(f"print(1, flush=True)\n{wait}", run_timeout=0.2)
    assert ending(answer) == ("Failed", "TimeLimitExceeded", None, "1\n")


@pytest.mark.slow
def test_memory_and_output_are_bounded(service):
    for megabytes, limit in ((40, 32), (600, 300), (2500, 100_000)):
        code = f"held = b'x' * ({megabytes} << 20)\nimport time; time.sleep(0.2 * ({limit} > 32))"
        answer = service.run_code(code, memory_limit_MB=limit, run_timeout=30)
        assert answer["status"] == "Failed"
        assert f"used more than {min(limit, 2048)} MB" in answer["run_result"]["stderr"]
    assert service.run_code("held = b'x' * (40 << 20)", memory_limit_MB=128)["status"] == "Success"
    flood = service.run_code("while True: print('x' * 99999)")["run_result"]
    assert (len(flood["stdout"]), "printed more than 8 MB" in flood["stderr"]) == (8 << 20, True)


def test_files_go_in_and_come_back(service):
    code = (
        "import os, helper\n"
        "open('out.bin', 'wb').write(open('/tmp/data/in.bin', 'rb').read()[::-1])\n"
        "os.symlink('/proc/self/environ', 'link'); os.mkfifo('pipe')"
    )
    files = {"/tmp/data/in.bin": encoded(b"\0\xff"), "helper.py": encoded(b"print(1)"), "x": None}
    wanted = ["out.bin", "absent", "link", "pipe", "data", "/etc/passwd", "../etc/passwd"]
    answer = service.run_code(code, files=files, fetch_files=wanted)
    assert ending(answer) == ("Success", "Finished", 0, "1\n")
    assert answer["files"] == {"out.bin": encoded(b"\xff\0")}
    own = service.run_code("import json", files={"json.py": encoded(b"print('mine')")})
    assert ending(own)[3] == "mine\n"
    assert ending(service.run_code("import os; print(os.listdir())"))[3] == "['solution.py']\n"


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"language": "lean"}, "cannot run 'lean'. It runs python, pytest"),
        ({"files": {"../a": ""}}, "must be relative"),
        ({"files": {"solution.py": ""}}, "bench writes solution.py itself"),
        ({"files": {"a": "not base64!"}}, "must be base64"),
        ({"code": "open('a', 'w').write('x' * (17 << 20))", "fetch_files": ["a"]}, "exceed 16 MB"),
    ],
)
def test_a_refusal_is_a_sandbox_error(service, request_, message):
    answer = service.run_code(**{"code": "1", **request_})
    assert (answer["status"], answer["run_result"], answer["files"]) == ("SandboxError", None, {})
    assert message in answer["message"]


def test_a_program_reaches_nothing_and_harms_no_other(service, tmp_path):
    (canary := tmp_path / "canary").write_text("secret")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        connect = f"import socket; socket.create_connection({listener.getsockname()}, 1)"
        for code in (connect, f"open({str(canary)!r})", "open('/proc/1/fd/0')"):
            assert service.run_code(code)["status"] == "Failed"
    assert service.run_code("import os; os.kill(-1, 9)")["status"] == "Failed"
    assert service.run_code("print(1)")["status"] == "Success"


PROGRAMS = {
    "bash": "read n; echo $((n * 2)); [ $n = 21 ]",
    "pytest": "def test_it():\n    assert open('n').read() == '21'",
    "nodejs": """const n = +require('fs').readFileSync(0, 'utf8');
        console.log(n * 2); require('assert')(n == 21)""",
    "cpp": """#include <bits/stdc++.h>
        int main() { int n; std::cin >> n; std::cout << n * 2; assert(n == 21); }""",
    "java": """public class Main { public static void main(String[] args) {
        int n = new java.util.Scanner(System.in).nextInt();
        System.out.println(n * 2); assert n == 21; } }""",
    "go": """package main
        import "fmt"
        func main() { var n int; fmt.Scan(&n); fmt.Println(n * 2); if n != 21 { panic(n) } }""",
    "rust": """fn main() {
        let n: u8 = std::io::read_to_string(std::io::stdin()).unwrap().parse().unwrap();
        println!("{}", n * 2); }""",
}
COMPILED = ("cpp", "java", "go", "rust")


@pytest.mark.parametrize(
    "language",
    [pytest.param(one, marks=[pytest.mark.heavy] * (one in COMPILED)) for one in PROGRAMS],
)
def test_each_language_and_its_assertions(service, docker_api, language):
    def run(code, number):
        given = {"stdin": number, "files": {"n": encoded(number.encode())}, "memory_limit_MB": 1024}
        return service.run_code(code, language, compile_timeout=30, **given)

    if language not in ("bash", "pytest"):
        require_image(docker_api, language.replace("nodejs", "javascript"))
    right, wrong = (run(PROGRAMS[language], number) for number in ("21", "200"))
    assert (right["status"], wrong["status"]) == ("Success", "Failed"), right
    assert ("1 passed" if language == "pytest" else "42") in right["run_result"]["stdout"]
    if language in COMPILED:
        broken = run(PROGRAMS[language] + "}", "21")
        assert (broken["status"], broken["run_result"]) == ("Failed", None)
        assert (
            right["compile_result"]["return_code"],
            broken["compile_result"]["return_code"],
        ) == (0, 1)
        assert "main" in broken["compile_result"]["stderr"].lower()
