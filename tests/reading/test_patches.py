import random

import pytest

from bench.reading.patches import file_changes
from tests.support.repos import Repo

NAMES = ["a.py", "with space.txt", "ü/é.py", 'quo"te', "tab\there", "b/a b/c", "back\\slash"]
LINES = [
    "x\n",
    "-- a/x\n",
    "++ b/x\n",
    "diff --git a/x b/x\n",
    "@@ -1 +1 @@\n",
    "\n",
    "y\r\n",
    "\0",
]


@pytest.mark.parametrize("seed", range(3))
def test_the_paths_are_those_that_git_gives(seed, tmp_path):
    draw, repo = random.Random(seed), Repo(tmp_path / "repo")
    for _ in range(8):
        files = {
            name: "".join(draw.choices(LINES, k=draw.randrange(6)))
            for name in draw.sample(NAMES, 3)
        }
        files |= {name: None for name in draw.sample(NAMES, 2) if (repo.folder / name).exists()}
        repo.commit(files, "Change")
        diff = repo.git("diff", "--binary", "--find-renames", "HEAD^", "HEAD").decode()
        changes = file_changes(diff)
        assert "".join(change.text for change in changes) == diff

        def named(kinds):
            options = ("--name-only", "-z", "--no-renames", f"--diff-filter={kinds}")
            return set(repo.git("diff", *options, "HEAD^", "HEAD").decode().split("\0")) - {""}

        assert {change.before for change in changes} - {None} == named("DM")
        assert {change.after for change in changes} - {None} == named("AM")


def test_a_plain_diff_has_no_line_for_each_file():
    one = "--- old/a.py\t2024-01-01\n+++ new/a.py\t2024-01-02\n@@ -1 +1 @@\n--- x\n+y\n"
    other = "--- /dev/null\n+++ b/b.py\n@@ -0,0 +1 @@\n+z\n"
    changes = file_changes(f"Some words.\n{one}{other}")
    assert changes == [("a.py", "a.py", one), (None, "b.py", other)]


def test_prose_changes_nothing():
    assert file_changes("I could not fix it.\n") == []


def test_each_of_gits_escapes_is_read():
    name = r"\a\b\f\n\r\t\v\\\"\303\251"
    [change] = file_changes(f'--- "a/{name}"\n+++ "b/{name}"\n@@ -1 +1 @@\n-a\n+b\n')
    assert set(change.paths) == {'\a\b\f\n\r\t\v\\"é'}
