"""SWE-bench instances whose images are a few megabytes: a shell, git, and one file to mend."""

import shutil
import threading
from contextlib import contextmanager
from pathlib import Path

from bench.sandbox.images.host_python import shared_libraries
from tests.support.registry import tar_of

_TOOLS = ("bash", "cat", "cp", "find", "git", "grep", "mkdir", "mv", "patch", "rm", "touch")
_SCRIPT = """: '>>>>> Start Test Output'
grep -q right answer && echo PASSED the_test || echo FAILED the_test
: '>>>>> End Test Output'"""


def base_layer():
    tools = [Path(shutil.which(name, path="/usr/bin:/bin")) for name in _TOOLS]
    files = {f"usr/bin/{tool.name}": tool for tool in tools}
    files |= {library.lstrip("/"): Path(library) for library in shared_libraries(tools)}
    return tar_of(files | {"testbed/answer": b"wrong\n"})


def answering(text):
    return f"--- a/answer\n+++ b/answer\n@@ -1 +1 @@\n-wrong\n+{text}\n"


def instance(registry, name, size, gold="right"):
    return {
        "instance_id": name,
        "repo": "stand/in",
        "image": registry.add(name, size),
        "problem_statement": "The answer is wrong.",
        "patch": answering(gold),
        "eval_script": _SCRIPT,
        "FAIL_TO_PASS": ["the_test"],
    }


@contextmanager
def watching(registry, api):
    """Gives the sums of the images' sizes on the engine, as they were from moment to moment."""
    sums, done = [], threading.Event()

    def watch():
        while not done.wait(0.1):
            sums.append(sum(registry.on_engine(api).values()))

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield sums
    finally:
        done.set()
        thread.join()
