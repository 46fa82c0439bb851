import json
import marshal
from contextlib import closing
from pathlib import Path

import pytest

from bench.core.config import SandboxConfig, TaskConfig
from bench.sandbox import boot
from bench.sandbox.choose import open_pool
from tests.support.jobs import job

HELD_AS = """
import sys
def f():
    held = sys.meta_path[0].get_code.__globals__["modules"].values()
    return {type(module).__name__ for module in held}
"""


@pytest.mark.parametrize(("magic", "at_first"), [(boot.MAGIC_NUMBER, "bytes"), (b"other", "str")])
def test_any_python_boots_and_compiles_for_its_examiners_once(
    bubblewrap, monkeypatch, magic, at_first
):
    monkeypatch.setattr(boot, "MAGIC_NUMBER", magic)
    pool = open_pool(TaskConfig(sandbox_type="bubblewrap", sandbox_workers=1), SandboxConfig())
    with closing(pool):
        for kind in (at_first, "bytes", "bytes"):
            assert pool.run(job(HELD_AS, f"assert f() == {{'{kind}'}}", tidy=False)).passed


def test_the_bytecode_names_no_path_of_the_host():
    for name, (_, code) in json.loads(boot.boot_message({}))[0].items():
        assert marshal.loads(bytes.fromhex(code)).co_filename == name
        assert bytes(Path(boot.__file__).parent) not in bytes.fromhex(code)
