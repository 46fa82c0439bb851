"""A generated LiveCodeBench file of 1 GB with a row of 190 MB, through `bench run`"""

import base64
import json
import pickle
import random
import subprocess
import sys
import threading
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from itertools import pairwise
from pathlib import Path

from bench.sandbox import engine
from perf._timing import BENCH, Figure, timed

# For each row: its tests, and the megabytes of each. Packed, they take three quarters of that.
_ROWS = [(1, 0.01), (5, 50), *[(10, 6)] * 10, *[(30, 0.5)] * 33]
_STDIN = "print(len(input()))"
_CALL = "class Solution:\n    def size(self, text):\n        return len(text)"


def measure(folder: Path) -> Iterator[Figure]:
    # In another process, since a child's peak memory starts from that of its parent.
    subprocess.run([sys.executable, "-m", __name__, folder], check=True)
    with (folder / "test.jsonl").open("rb") as file:
        ends = [0]
        while piece := file.readline(1 << 20):
            if piece.endswith(b"\n"):
                ends.append(file.tell())
    longest = max(end - start for start, end in pairwise(ends))
    yield Figure("the file", ends[-1] / 1e6, "MB", at_least=1000)
    yield Figure("its longest row", longest / 1e6, "MB", at_least=190)

    run = [BENCH, "run", "livecodebench", "--json", "--sandbox-type", "docker"]
    new = [*run, "--model", "replay:replies.jsonl"]
    new += ["--dataset-args", "livecodebench.dataset_id=test.jsonl"]
    one = timed(*new, "--limit", "1", cwd=folder)
    yield Figure("with --limit 1", one.seconds, "s")
    with _watching_sandboxes() as peaks:
        whole = timed(*new, cwd=folder)
    assert whole.result()["outcomes"]["correct"] == len(_ROWS)
    database = folder / json.loads(whole.stdout)["run_dir"] / "run.db"
    yield Figure(f"all {len(_ROWS)} problems", whole.seconds, "s")
    yield Figure("peak memory of the bench process", whole.peak_megabytes, "MB", at_most=1500)
    yield Figure("peak memory of a sandbox", max(peaks.values()) / 2**20, "MB")
    yield Figure("run.db", database.stat().st_size / 1e6, "MB")

    (folder / "test.jsonl").unlink()
    again = timed(*run, "--use-cache", database.parent, "--rerun-review", cwd=folder)
    assert again.result()["outcomes"]["correct"] == len(_ROWS)
    yield Figure("graded again without the file", again.seconds, "s")
    yield Figure("peak memory of the bench process", again.peak_megabytes, "MB", at_most=1500)


@contextmanager
def _watching_sandboxes() -> Iterator[dict[str, int]]:
    """The most bytes that Docker has seen in each container of this process's children."""
    peaks: dict[str, int] = {}
    done = threading.Event()

    def watch() -> None:
        with closing(engine.connect()) as api:
            while not done.wait(0.2):
                tasks = Path("/proc/self/task").glob("*/children")
                children = [pid for task in tasks for pid in task.read_text().split()]
                for found in api.containers(filters={"label": engine.OWNER_LABEL}):
                    if found["Labels"][engine.OWNER_LABEL].split(":")[-2] not in children:
                        continue
                    with suppress(OSError, KeyError):  # It has just ended.
                        memory = api.stats(found["Id"], stream=False, one_shot=True)["memory_stats"]
                        used = memory.get("max_usage", memory["usage"])
                        peaks[found["Id"]] = max(used, peaks.get(found["Id"], 0))

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield peaks
    finally:
        done.set()
        thread.join()


def _generate(folder: Path) -> None:
    draw = random.Random(0)
    with (folder / "test.jsonl").open("w") as rows, (folder / "replies.jsonl").open("w") as replies:
        for number, (count, megabytes) in enumerate(_ROWS):
            is_call = number % 2 == 0
            cases = []
            for _ in range(count):
                text = draw.randbytes(int(megabytes * 2**19 * 1.09)).hex()
                given, kind = (f'"{text}"', "functional") if is_call else (text, "stdin")
                cases.append({"input": given, "output": str(len(text)), "testtype": kind})
            packer = zlib.compressobj(1, strategy=zlib.Z_HUFFMAN_ONLY)  # The quickest way.
            packed = packer.compress(pickle.dumps(json.dumps(cases))) + packer.flush()
            row = {
                "question_id": f"p{number}",
                "question_content": "Give the length of the text.",
                "contest_date": "2025-01-01T00:00:00",
                "difficulty": "easy",
                "starter_code": "",
                "public_test_cases": "[]",
                "private_test_cases": base64.b64encode(packed).decode(),
                "metadata": json.dumps({"func_name": "size"} if is_call else {}),
            }
            reply = f"```python\n{_CALL if is_call else _STDIN}\n```"
            print(json.dumps(row), file=rows)
            print(json.dumps({"task_id": f"p{number}", "completion": reply}), file=replies)


if __name__ == "__main__":
    _generate(Path(sys.argv[1]))
