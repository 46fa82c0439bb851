"""Gets the guest package into a sandbox, so that an image needs nothing but Python."""

import contextlib
import json
import marshal
import sys
import threading
from functools import cache
from importlib.machinery import SourceFileLoader
from importlib.util import MAGIC_NUMBER
from pathlib import Path
from types import CodeType

from bench.core.records import Json
from bench.sandbox import forks
from bench.sandbox.providers.backend import Channel

# Reads the package from standard input: as bytecode if that fits its Python, or else as source. The
# working folder leaves the path, or a candidate could plant a module there for the tests to import.
_BOOTSTRAP = """\
import sys
sys.path[:] = [folder for folder in sys.path if folder]
import json, marshal, os
from _frozen_importlib_external import MAGIC_NUMBER
from importlib.machinery import ModuleSpec
os.closerange(3, 1024)
modules, magic, entry, settings = json.loads(sys.stdin.buffer.readline())
fits = magic == MAGIC_NUMBER.hex()
modules = {name: bytes.fromhex(code) if fits else text for name, (text, code) in modules.items()}
class Guest:
    def find_spec(self, name, *_):
        if name in modules:
            return ModuleSpec(name, self, is_package="." not in name)
    def create_module(self, spec):
        return None
    def exec_module(self, module):
        exec(self.get_code(module.__name__), vars(module))
    def get_code(self, name):
        held = modules[name]
        return marshal.loads(held) if type(held) is bytes else compile(held, name, "exec")
sys.meta_path.insert(0, Guest())
__import__("bench_guest." + entry, fromlist=["main"]).main(settings)
"""
PYTHON_ARGUMENTS = ["-c", _BOOTSTRAP]

_BOOT_SECONDS = 60
_reading = threading.Lock()


def boot(channel: Channel, settings: Json, entry: str = "supervisor") -> list[str]:
    """Wait until the sandbox is ready, and name the limits that it lacks.

    Raises as `Channel.receive` and `Channel.check` do.
    """
    with contextlib.suppress(OSError):  # Reading will show that the sandbox has ended or hangs.
        channel.send(boot_message({**channel.settings, **settings}, entry), _BOOT_SECONDS)
    return channel.check(channel.receive(_BOOT_SECONDS))


def boot_message(settings: Json, entry: str = "supervisor") -> bytes:
    """Makes a sandbox call `main(settings)` of the guest module `entry`."""
    with forks.postponed(), _reading:  # A pool's sandboxes all ask at once.
        modules = _guest_modules()
    settings = {**settings, "standard_library": sorted(sys.stdlib_module_names)}
    return json.dumps([modules, MAGIC_NUMBER.hex(), entry, settings]).encode() + b"\n"


@cache
def _guest_modules() -> dict[str, tuple[str, str]]:
    """Each module's source and bytecode, by its name in the sandbox."""
    modules = {}
    for file in (Path(__file__).parents[1] / "guest").glob("*.py"):
        name = f"bench_guest.{file.stem}".removesuffix(".__init__")
        code = SourceFileLoader(name, str(file)).get_code(name)  # From __pycache__, if it is there.
        assert code
        modules[name] = file.read_text(encoding="utf-8"), marshal.dumps(_renamed(code, name)).hex()
    return modules


def _renamed(code: CodeType, file_name: str) -> CodeType:
    """No path of the host may reach a sandbox."""
    parts = (_renamed(c, file_name) if isinstance(c, CodeType) else c for c in code.co_consts)
    return code.replace(co_filename=file_name, co_consts=tuple(parts))
