"""Finds a container's changes by listing its files twice, where the engine is slow to find them.

On fuse-overlayfs the engine walks the image and the container through FUSE, in five times as long.
"""

import posixpath
import re

from bench.sandbox.environments import commands
from bench.sandbox.environments.container_files import ADDED, CHANGED, MADE_BY_DOCKER, REMOVED
from bench.sandbox.environments.shell import Shell

Listing = dict[bytes, bytes]
"""The type of each path, as one letter, and when it last changed."""

_FIND = b"/usr/bin/find"
_LIST = rf"LC_ALL=C {_FIND.decode()} / -xdev -mindepth 1 -printf '//%y%C@ %p//\n' 2>/dev/null"
_LINE = re.compile(rb"//(\w[-\d.]+) (/.*?)//\n", re.S)
_SECONDS = 300


def listing(shell: Shell) -> Listing | None:
    """None if it cannot be had whole, as without GNU find."""
    done = shell.run(commands.Command(_LIST, _SECONDS))
    if done.status:
        return None
    shell.put_back(_LINE.sub(b"", done.output))
    return {path: facts for facts, path in _LINE.findall(done.output)}


def changes_since(before: Listing, shell: Shell) -> dict[str, int] | None:
    """As the engine would list them. None if it must be asked after all."""
    now = listing(shell)
    if not now or _FIND not in now or now[_FIND] != before.get(_FIND):
        return None
    found = {path: CHANGED if path in before else ADDED for path, _ in now.items() - before.items()}
    for path in before.keys() - now.keys():
        parent = posixpath.dirname(path)
        if parent == b"/" or now.get(parent, b"").startswith(b"d"):
            found[path] = REMOVED
    changes = {path.decode(errors="replace"): how for path, how in found.items()}
    changes = {path: how for path, how in changes.items() if path not in MADE_BY_DOCKER}
    for folder in list(changes):
        while (folder := posixpath.dirname(folder)) != "/":
            changes.setdefault(folder, CHANGED)
    return changes
