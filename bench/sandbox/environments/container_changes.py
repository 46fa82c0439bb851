"""Collects all that differs between an idle container and its image, and applies it to another.

The engine names the changed paths and gives their content. Its archives round times to seconds
and show no hard link that leaves them, so `stat` in the container gives the other facts.

The engine compares sizes and times, so it misses a file that was swapped for a similar one. On
fuse-overlayfs it can also miss what went with a folder that was made anew. So everything in a
changed folder is looked at, and the folder's names are kept.
"""

import posixpath
import re
import shlex
import stat
from collections import Counter, defaultdict
from collections.abc import Collection
from typing import NamedTuple

from bench.core.environment import CannotSnapshot
from bench.core.errors import AttemptError
from bench.sandbox.environments import commands, snapshots
from bench.sandbox.environments.commands import Finished
from bench.sandbox.environments.container_files import (
    ADDED,
    MADE_BY_DOCKER,
    REMOVED,
    ContainerFiles,
    content_of,
)
from bench.sandbox.environments.shell import Shell
from bench.sandbox.guest.files import DELETED, FIFO, FILE, FOLDER, HARD_LINK, LINK, Entry

_SCRIPT_SECONDS = 300
# Reading past more unchanged content than this takes longer than asking again.
_MOST_SKIPPED_BYTES = 4 << 20
_BYTES_PER_HEADER = 16 << 10
_KINDS = {stat.S_IFREG: FILE, stat.S_IFDIR: FOLDER, stat.S_IFLNK: LINK, stat.S_IFIFO: FIFO}

_READ_LISTS = r"""
LC_ALL=C
shopt -s dotglob nullglob
read -r -N 2000000000 lists
eval "$lists"
each() { for ((n = 0; n < ${#paths[@]}; n += 400)); do "$@" "${paths[@]:n:400}" || exit; done; }
"""
_STAT = r"""
for folder in "${folders[@]}"; do
    [[ -r $folder/ && -x $folder/ ]] || { echo "$folder is closed to its user"; exit 1; }
    paths+=("$folder"/*)
done
each command -p stat -c '//%f %u %g %h %i %s %Y %y %Z %z %n//'
"""
_REMOVE = r"""
for n in "${!folders[@]}"; do
    [[ -L ${folders[n]} ]] || for path in "${folders[n]}"/*; do
        [[ ${names[n]} == */"${path##*/}"/* ]] || paths+=("$path")
    done
done
each command -p rm -rf
"""
_TIME = rb"(-?\d+) \S+ [\d:]+\.(\d{9})(?: [-+]\d+)? "
_FACTS = re.compile(rb"//(\w+) (\d+) (\d+) (\d+) (\d+) (\d+) " + _TIME * 2 + rb"(/.*?)//\n", re.S)


class _Facts(NamedTuple):
    mode: int
    uid: int
    gid: int
    links: int
    inode: int
    size: int
    mtime_ns: int
    ctime_ns: int


def collect(
    files: ContainerFiles, shell: Shell, changes: dict[str, int], started_ns: int, memory_bytes: int
) -> list[Entry]:
    snapshots.check_size(len(changes), 0)
    if changes.keys() & {"/bin/stat", "/usr/bin/stat"}:
        raise CannotSnapshot("it changed `stat`, which lists them")
    _check_names(changes)
    facts, names = _survey(shell, changes, started_ns, memory_bytes)
    removed = {path for path, how in changes.items() if how == REMOVED}
    if changes.keys() - removed - facts.keys():
        raise CannotSnapshot("`stat` did not list them all")
    # A folder's names already say what has gone from it.
    entries = {p: Entry(p, DELETED) for p in removed if posixpath.dirname(p) not in names}
    entries |= _described(facts)
    for folder, held in names.items():
        entries[folder] = entries[folder]._replace(target="/".join(["", *sorted(held), ""]))
    wanted = {path for path, entry in entries.items() if entry.kind in (FILE, LINK)}
    snapshots.check_size(len(entries), sum(facts[path].size for path in wanted))
    _fill(files, entries, wanted)
    if any(entries[p].kind == FILE and len(entries[p].content) != facts[p].size for p in wanted):
        raise CannotSnapshot("they changed while they were read")
    return [entries[path] for path in _in_order(entries)]


def apply(files: ContainerFiles, shell: Shell, entries: list[Entry], memory_bytes: int) -> None:
    listed = [entry for entry in entries if entry.kind == FOLDER and entry.target]
    lists = {
        "paths": [entry.path for entry in entries if entry.kind == DELETED],
        "folders": [entry.path for entry in listed],
        "names": [entry.target for entry in listed],
    }
    done = _run(shell, _REMOVE, lists, memory_bytes)
    if done.status:
        reason = commands.last_line(done.output)
        raise AttemptError(f"The attempt's stored files cannot be restored: {reason}")
    if kept := [entry for entry in entries if entry.kind != DELETED]:
        files.write(kept)


def _in_order(paths: Collection[str]) -> list[str]:
    return sorted(paths, key=lambda path: path.split("/"))


def _check_names(paths: Collection[str]) -> None:
    if any("\ufffd" in path for path in paths):
        raise CannotSnapshot("a file's name is not UTF-8")


def _run(shell: Shell, script: str, lists: dict[str, list[str]], memory_bytes: int) -> Finished:
    text = " ".join(f"{name}=({shlex.join(items)})" for name, items in lists.items())
    data = commands.escaped(text.encode(errors="replace"), memory_bytes)
    return shell.run(commands.Command(_READ_LISTS + script, _SCRIPT_SECONDS, data))


def _survey(
    shell: Shell, changes: dict[str, int], started_ns: int, memory_bytes: int
) -> tuple[dict[str, _Facts], dict[str, list[str]]]:
    """The facts of all that changed, and the names in each changed folder of the image."""
    facts: dict[str, _Facts] = {}
    names: dict[str, list[str]] = {}
    paths, folders = [path for path, how in changes.items() if how != REMOVED], [""]
    while folders:
        seen = _stat(shell, paths, folders, memory_bytes)
        _check_names(seen)
        listings: dict[str, list[str]] = {folder: [] for folder in folders if folder}
        for path, found in seen.items():
            folder, _, name = path.rpartition("/")
            if folder in listings:
                listings[folder].append(name)
            if path in changes or (found.ctime_ns > started_ns and path not in MADE_BY_DOCKER):
                facts[path] = found
        names |= listings
        paths = []
        folders = [
            path
            for path, found in facts.items()
            if stat.S_ISDIR(found.mode) and changes.get(path) != ADDED and path not in names
        ]
    return facts, names


def _stat(
    shell: Shell, paths: list[str], folders: list[str], memory_bytes: int
) -> dict[str, _Facts]:
    """Of `paths`, and of everything directly in `folders`."""
    done = _run(shell, _STAT, {"paths": paths, "folders": folders}, memory_bytes)
    if done.status:
        raise CannotSnapshot(f"`stat` could not list them ({commands.last_line(done.output)})")
    shell.put_back(_FACTS.sub(b"", done.output))
    facts = {}
    for mode, *texts, path in _FACTS.findall(done.output):
        uid, gid, links, inode, size, mtime, mtime_ns, ctime, ctime_ns = map(int, texts)
        times = mtime * 10**9 + mtime_ns, ctime * 10**9 + ctime_ns
        found = _Facts(int(mode, 16), uid, gid, links, inode, size, *times)
        facts[path.decode(errors="replace")] = found
    return facts


def _described(facts: dict[str, _Facts]) -> dict[str, Entry]:
    """Entries that still lack their content and the targets of symbolic links."""
    names = Counter(found.inode for found in facts.values() if not stat.S_ISDIR(found.mode))
    first_names: dict[int, str] = {}
    entries = {}
    for path in _in_order(facts):
        found, target = facts[path], ""
        kind = _KINDS.get(stat.S_IFMT(found.mode))
        if not kind:
            raise CannotSnapshot(f"{path} is a socket or a device")
        if kind != FOLDER and found.links > 1:
            if kind != FILE or names[found.inode] != found.links:
                raise CannotSnapshot(f"{path} is a hard link to something that is not kept")
            if first_names.setdefault(found.inode, path) != path:
                kind, target = HARD_LINK, first_names[found.inode]
        mode = stat.S_IMODE(found.mode)
        entries[path] = Entry(path, kind, mode, found.uid, found.gid, found.mtime_ns, target)
    return entries


def _fill(files: ContainerFiles, entries: dict[str, Entry], wanted: Collection[str]) -> None:
    """Read the folder that holds all of `wanted` or, where that is slow, its parts."""
    if not wanted:
        return
    top = posixpath.commonpath(list(wanted))
    missing = set(wanted)
    if top != "/":
        skipped = 0
        with files.archive(top) as tar:
            for member in tar:
                path = posixpath.join(posixpath.dirname(top), member.name)
                if path in missing and (member.isreg() or member.issym()):
                    content = content_of(tar, member) if member.isreg() else b""
                    entries[path] = entries[path]._replace(target=member.linkname, content=content)
                    missing.remove(path)
                elif path not in entries:
                    skipped += _BYTES_PER_HEADER + member.size
                if not missing or skipped > _MOST_SKIPPED_BYTES:
                    break
    if top in missing:
        raise CannotSnapshot(f"the engine did not give {top}")
    parts = defaultdict(list)
    for path in missing:
        parts[path.removeprefix(top).lstrip("/").partition("/")[0]].append(path)
    for part in parts.values():
        _fill(files, entries, part)
