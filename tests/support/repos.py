"""A small git repository with a bug and its fix, and the tasks and images made from it."""

import hashlib
import json
import shutil
import subprocess
from pathlib import Path

from bench import run_task
from tests.support.agents import stored_attempts
from tests.support.command import write_jsonl
from tests.support.environments import built_from, local

BUGGY = "def add(a, b):\n    return a - b\n\n\ndef double(a):\n    return 2 * a\n"
FIXED = BUGGY.replace("a - b", "b + a  # THE_FIX")
RIGHT = BUGGY.replace("a - b", "a + b")
OLD_TESTS = "from calc import add, double\n\n\ndef test_double():\n    assert double(2) == 4\n"
NEW_TESTS = OLD_TESTS + "\n\ndef test_add():\n    assert add(2, 3) == 5\n"
SOURCE, TESTS = "calc/__init__.py", "tests/test_calc.py"
ADD, DOUBLE = f"{TESTS}::test_add", f"{TESTS}::test_double"

_WHO = {"NAME": "A Test", "EMAIL": "test@localhost", "DATE": "2024-01-01T00:00:00Z"}
_VARIABLES = {
    **{f"GIT_{role}_{key}": _WHO[key] for role in ("AUTHOR", "COMMITTER") for key in _WHO},
    "PATH": "/usr/local/bin:/usr/bin:/bin",
}


class Repo:
    """Its HEAD fixes the bug and adds a test."""

    def __init__(self, folder, before=None, after=None):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True)
        self.git("init", "--quiet", "--initial-branch=main")
        self.commit({"README": "A calculator.\n"}, "Begin")
        self.git("tag", "v1")
        self.base = self.commit({SOURCE: BUGGY, TESTS: OLD_TESTS} | (before or {}), "Calculate")
        self.fix = self.commit({SOURCE: FIXED, TESTS: NEW_TESTS} | (after or {}), "Mend addition")
        self.git("tag", "--annotate", "--message=THE_FIX is in", "v2")

    def git(self, *arguments):
        command = ["git", "-C", self.folder, *arguments]
        return subprocess.run(command, check=True, capture_output=True, env=_VARIABLES).stdout

    def commit(self, files, message):
        """A file whose content is None is deleted."""
        for name, content in files.items():
            path = self.folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            if content is None:
                path.unlink()
            else:
                path.write_bytes(content if isinstance(content, bytes) else content.encode())
        self.git("add", "--all", "--force")
        self.git("commit", "--quiet", "--allow-empty", "--message", message)
        return self.git("rev-parse", "HEAD").decode().strip()

    def patch(self, files):
        """That makes these changes to the base commit."""
        self.git("checkout", "--quiet", "--detach", self.base)
        changed = self.commit(files, "Attempt")
        self.git("checkout", "--quiet", "main")
        return self.git("diff", "--binary", self.base, changed).decode()

    def row(self, **changes):
        diff = ("diff", "--binary", self.base, self.fix, "--")
        return {
            "instance_id": "calc-1",
            "repo": str(self.folder),
            "base_commit": self.base,
            "problem_statement": "add(2, 3) gives -1.",
            "patch": self.git(*diff, ":!tests").decode(),
            "test_patch": self.git(*diff, "tests").decode(),
            **changes,
        }

    def image(self, folder, at=None):
        """Its checkout is at the base commit and has the later history, as upstream's once had."""
        shutil.copytree(self.folder, folder / "testbed")
        reset = [
            "git",
            "-C",
            folder / "testbed",
            "checkout",
            "--quiet",
            "-b",
            "work",
            at or self.base,
        ]
        subprocess.run(reset, check=True, env=_VARIABLES)
        with local() as environments:
            spec = built_from(folder, "COPY testbed /testbed")
            return environments.check(spec)["image"]

    def swe_row(self, image, command=f"python -m pytest -rA {TESTS}", **changes):
        row = self.row(repo="a/calc", image=image, log_parser="parse_log_pytest")
        lines = [
            *("#!/bin/bash", "set -uxo pipefail", "export OF_SCRIPT=set", "cd /testbed"),
            *("git status", f"git checkout {self.base} {TESTS}"),
            *("git apply -v - <<'EOF_1'", row["test_patch"], "EOF_1"),
            *(": '>>>>> Start Test Output'", command, ": '>>>>> End Test Output'"),
        ]
        lists = {"FAIL_TO_PASS": json.dumps([ADD]), "PASS_TO_PASS": json.dumps([DOUBLE])}
        return row | lists | {"eval_script": "\n".join(lines)} | changes


def run_rows(folder, benchmark, rows, args=None, **settings):
    name = hashlib.sha256(json.dumps(rows).encode()).hexdigest()[:8]
    data = write_jsonl(folder / f"{name}.jsonl", rows)
    return run_task(
        {
            "datasets": [benchmark],
            "dataset_args": {benchmark: {"dataset_id": str(data), **(args or {})}},
            "work_dir": folder / "out",
            **settings,
        }
    )


def grade(folder, benchmark, row, patches, **settings):
    """The score of each patch, by its key."""
    rows = [{"instance_id": row["instance_id"], "model_patch": one} for one in patches.values()]
    model = f"replay:{write_jsonl(folder / 'predictions.jsonl', rows)}"
    attempts = stored_attempts(run_rows(folder, benchmark, [row], model=model, **settings))
    return {name: attempt.score for name, attempt in zip(patches, attempts, strict=True)}
