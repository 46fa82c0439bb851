"""Environments on this machine's own Python and libc, for bubblewrap and `--no-sandbox`."""

import json
import platform
import shutil
import sys
from pathlib import Path

from bench.core.environment import EnvironmentSpec
from bench.core.specs import Pinned, Pins
from bench.sandbox.images import host_python
from bench.sandbox.images.modes import open_to_all
from bench.sandbox.images.packages import cache, tools
from bench.sandbox.images.packages.cache import Folder
from bench.sandbox.images.packages.request import Request
from bench.sandbox.images.packages.workshop import Base, Ran, Workshop, check_compiled, compiling


def key_for(spec: EnvironmentSpec, sandbox: str) -> str:
    # Without a sandbox its files name their own folder, and so it cannot be moved.
    return Request.of(spec).key([sandbox, _base(), sandbox == "none" and str(cache.root())])


def for_bubblewrap(
    spec: EnvironmentSpec, workshop: Workshop, *, offline: bool, pins: Pins | None = None
) -> Folder:
    request, key = Request.of(spec), key_for(spec, "bubblewrap")
    asked = f"folder {request.key([platform.machine(), sys.version_info[:2]])}"
    if pins and asked in pins.held and (found := cache.read(Path(pins.held[asked].place))):
        return found
    if not (found := cache.find(key)):
        if offline:
            raise request.missing("this machine", ["--sandbox-type", "bubblewrap"])
        found = _build(request, key, workshop)
    if pins:
        pins.held[asked] = Pinned("folder", key, str(found.home))
    return found


def for_host(spec: EnvironmentSpec, *, offline: bool) -> Folder:
    request, key = Request.of(spec), key_for(spec, "none")
    if found := cache.find(key):
        return found
    if offline:
        raise request.missing("this machine", ["--no-sandbox"])
    return _build(request, key, None)


def _build(request: Request, key: str, workshop: Workshop | None) -> Folder:
    from bench.sandbox.images.packages.builder import Builder

    with cache.building(key) as scratch:
        if found := cache.find(key):
            return found
        home, draft = cache.root() / key, Folder(scratch / "draft", {})
        prefix = host_python.PREFIX if workshop else str(Folder(home, {}).prefix)
        record = Builder(request, _base(), prefix, workshop, scratch).fill(draft.prefix)
        record["sandbox"] = "bubblewrap" if workshop else "none"
        if workshop:
            check_compiled(workshop(draft.prefix, compiling(prefix)))
        else:
            done = tools.run([draft.prefix / "bin" / "python3", *compiling(str(draft.prefix))], {})
            check_compiled(Ran(not done.returncode, done.stderr))
        open_to_all(draft.prefix)
        (draft.home / cache.RECORD).write_text(json.dumps(record))
        shutil.rmtree(home, ignore_errors=True)  # One whose record was damaged.
        draft.home.rename(home)
    return Folder(home, record)


def _base() -> Base:
    libc, version = platform.libc_ver()
    glibc = version if libc == "glibc" else None
    python = ".".join(map(str, sys.version_info[:3]))
    return Base(platform.machine(), glibc, python, str(host_python.interpreter()))
