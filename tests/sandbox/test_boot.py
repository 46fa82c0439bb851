import json
import marshal
from contextlib import closing
from pathlib import Path

import pytest

from bench.core.environment import EnvironmentSpec
from bench.core.errors import BenchError
from bench.core.specs import SandboxSpec
from bench.sandbox.choose import open_pool
from bench.sandbox.providers import boot, local
from tests.support.jobs import job

HELD_AS = """
import sys
def f():
    held = sys.meta_path[0].get_code.__globals__["modules"].values()
    return {type(module).__name__ for module in held}
"""


@pytest.mark.parametrize(("magic", "kind"), [(boot.MAGIC_NUMBER, "bytes"), (b"other", "str")])
def test_any_python_boots(bubblewrap, monkeypatch, magic, kind):
    monkeypatch.setattr(boot, "MAGIC_NUMBER", magic)
    pool = open_pool(
        SandboxSpec(offline=True, sandbox_type="bubblewrap", workers=1), EnvironmentSpec()
    )
    with closing(pool):
        assert pool.run(job(HELD_AS, f"assert f() == {{'{kind}'}}")).passed


@pytest.mark.slow
def test_a_python_that_never_reads_its_boot_message_is_given_up(monkeypatch):
    stalls = "import time; time.sleep(30); raise SystemExit('it was waited for')"
    monkeypatch.setattr(local, "PYTHON_ARGUMENTS", ["-c", stalls])
    monkeypatch.setattr(boot, "_BOOT_SECONDS", 0.1)
    pool = open_pool(SandboxSpec(offline=True, no_sandbox=True, workers=1), EnvironmentSpec())
    with closing(pool), pytest.raises(BenchError, match="did not start: it gave no reason"):
        pool.describe()


def test_the_bytecode_names_no_path_of_the_host():
    for name, (_, code) in json.loads(boot.boot_message({}))[0].items():
        assert marshal.loads(bytes.fromhex(code)).co_filename == name
        assert bytes(Path(boot.__file__).parents[1]) not in bytes.fromhex(code)
