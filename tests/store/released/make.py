"""Made the runs in this folder, with the code of commit 7235c43 (format version 1).

    mkdir OLD && git archive 7235c43 | tar -x -C OLD
    python -m tests.store.released.make OLD

Never edit the runs or data/: every release must open them as they are.

Each case was run to its end, and again with a model that hangs at the third problem until the run
is killed. An agent has stored a checkpoint by then. The second problem's review is then deleted, as
if the kill had come just before it. NAME.sql holds a run's rows, schema.sql the tables of them all,
and NAME.jsonl what that commit's `bench export` printed.
"""

import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import threading
from contextlib import closing
from pathlib import Path

from tests.store.released.cases import CASES, HERE, answer, awaits_a_tool_call, problem_of
from tests.support.command import wait_until
from tests.support.endpoint import Endpoint


def literal(value):
    if isinstance(value, bytes):
        return f"x'{value.hex()}'"
    if isinstance(value, str) and "\0" in value:
        return f"CAST({literal(value.encode())} AS TEXT)"
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    return "NULL" if value is None else repr(value)


def dump(database):
    """The schema and the rows. `iterdump` would cut a text off at its first NUL."""
    parts = database.execute("SELECT type, name, sql FROM sqlite_master WHERE sql > ''").fetchall()
    rows = [
        f"INSERT INTO {name} VALUES({','.join(map(literal, row))});\n"
        for kind, name, _ in parts
        if kind == "table"
        for row in database.execute(f"SELECT * FROM {name}")
    ]
    [version] = database.execute("PRAGMA user_version").fetchone()
    schema = "".join(f"{sql.strip()};\n" for *_, sql in parts).replace(" \n", "\n")
    return f"PRAGMA user_version = {version};\n{schema}", "".join(rows)


def make(released, case, state, folder):
    hanging, over = threading.Event(), threading.Event()

    def script(call):
        if state == "killed" and problem_of(call) == "cedar" and not awaits_a_tool_call(call):
            hanging.set()
            over.wait()
        return answer(case, call)

    def reviews():
        with closing(sqlite3.connect(f"file:{folder}/run/run.db?mode=ro", uri=True)) as database:
            return database.execute("SELECT count(*) FROM review").fetchone()[0]

    shutil.copytree(HERE / "data", folder, dirs_exist_ok=True)
    endpoint = Endpoint(script)
    bench = [sys.executable, "-m", "bench"]
    there = {"cwd": folder, "env": {**os.environ, "PYTHONPATH": released, "BENCH_OFFLINE": "1"}}
    arguments = [a.replace("FOLDER", folder).replace("ENDPOINT", endpoint.url) for a in CASES[case]]
    options = [*endpoint.options, "--eval-batch-size", "1", "--work-dir", "run", "--no-timestamp"]
    with subprocess.Popen([*bench, "run", *arguments, *options], **there) as process:
        if state == "killed":
            wait_until(lambda: hanging.is_set() and reviews() == 2)
            process.kill()
    over.set()
    endpoint.stop()
    assert process.returncode == (-9 if state == "killed" else 0)
    with closing(sqlite3.connect(Path(folder, "run", "run.db"))) as database, database:
        if state == "killed":
            database.execute("DELETE FROM review WHERE problem = 2")
        schema, rows = dump(database)
    exported = subprocess.check_output([*bench, "export", "run"], **there).decode()
    (HERE / "schema.sql").write_text(schema)
    for suffix, text in (("sql", rows), ("jsonl", exported)):
        portable = text.replace(folder, "FOLDER").replace(endpoint.url, "ENDPOINT")
        (HERE / f"{case}_{state}.{suffix}").write_bytes(portable.encode())


if __name__ == "__main__":
    for case in CASES:
        for state in ("complete", "killed"):
            with tempfile.TemporaryDirectory() as folder:
                make(os.path.abspath(sys.argv[1]), case, state, folder)
