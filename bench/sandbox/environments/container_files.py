"""Reads and writes a container's files through the engine, with no program of the container."""

import base64
import io
import json
import tarfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fnmatch import fnmatchcase
from typing import NamedTuple

import requests
from urllib3.exceptions import HTTPError

from bench.sandbox.engine.connection import Client
from bench.sandbox.environments import portable_python
from bench.sandbox.environments.protocols import Tree
from bench.sandbox.guest.files import FIFO, FILE, FOLDER, HARD_LINK, LINK, Entry

CHANGED, ADDED, REMOVED = range(3)

MADE_BY_DOCKER = {
    *("/.dockerenv", "/dev", "/proc", "/sys", portable_python.FOLDER),
    *("/etc/hostname", "/etc/hosts", "/etc/mtab", "/etc/resolv.conf"),
}

_TYPES = {
    FILE: tarfile.REGTYPE,
    FOLDER: tarfile.DIRTYPE,
    LINK: tarfile.SYMTYPE,
    HARD_LINK: tarfile.LNKTYPE,
    FIFO: tarfile.FIFOTYPE,
}
_BYTES_PER_ENTRY = 512
# The engine gives modes as Go's fs.FileMode.
_GO_FOLDER = 1 << 31
_GO_LINK = 1 << 27
_GO_TYPE = sum(1 << bit for bit in (31, 27, 26, 25, 24, 21, 19))


class Found(NamedTuple):
    mode: int
    size: int
    link_target: str
    """Where a link leads in the end, within the container."""

    @property
    def is_file(self) -> bool:
        return not self.mode & _GO_TYPE

    @property
    def is_folder(self) -> bool:
        return bool(self.mode & _GO_FOLDER)

    @property
    def is_link(self) -> bool:
        return bool(self.mode & _GO_LINK)


class ContainerFiles:
    """Raises the errors of Docker's client."""

    def __init__(self, api: Client, container: str) -> None:
        self._api = api
        self._container = container
        # The client library cannot ask for a path's facts alone, or close an archive half read.
        self._url = f"{api.base_url}/v{api.api_version}/containers/{container}/archive"

    def find(self, path: str, *, follow: bool = False) -> Found | None:
        response = self._api.head(self._url, params={"path": path}, timeout=self._api.timeout)
        if not response.ok:  # It gives 500 for a loop of links, or a path that crosses a file.
            return None
        # Podman uses the URL-safe alphabet, and Docker the standard one. This reads both.
        encoded = response.headers["X-Docker-Container-Path-Stat"]
        facts = json.loads(base64.b64decode(encoded, altchars="-_"))
        found = Found(facts["mode"], facts["size"], facts["linkTarget"])
        return self.find(found.link_target) if follow and found.is_link else found

    def changes(self) -> dict[str, int]:
        """How each path differs from the image."""
        changes = {one["Path"]: one["Kind"] for one in self._api.diff(self._container) or ()}
        changes.pop(portable_python.FOLDER, None)  # A mount point of bench's own.
        return changes

    def content(self, path: str) -> bytes:
        """Of a file that `find` has shown to be one."""
        with self.archive(path) as tar:
            member = tar.next()
            return content_of(tar, member) if member else b""

    def read_tree(self, path: str, most_bytes: int, exclude: Sequence[str]) -> Tree:
        """Files, folders and symbolic links. Only a link at `path` itself is followed."""
        found, tree = self.find(path), Tree([], [])
        if found and found.is_link:
            path, found = found.link_target, self.find(found.link_target)
        if not (found and (found.is_file or found.is_folder)):
            return tree
        contents: dict[str, bytes] = {}
        with self.archive(path) as tar:
            for member in tar:
                name = "".join(member.name.rstrip("/").partition("/")[1:])
                if name and _is_excluded(name, exclude):
                    continue
                size = len(contents.get(member.linkname, b"")) if member.islnk() else member.size
                if size + _BYTES_PER_ENTRY > most_bytes:
                    tree.too_large.append(path + name)
                    if most_bytes < _BYTES_PER_ENTRY:
                        break
                    size = 0
                elif entry := _entry(tar, member, name, contents):
                    tree.entries.append(entry)
                most_bytes -= size + _BYTES_PER_ENTRY
        return tree

    @contextmanager
    def archive(self, path: str) -> Iterator[tarfile.TarFile]:
        """What is at `path`, to be read once, in order. Names begin with the path's last part."""
        with self._api.get(
            self._url,
            params={"path": path},
            headers={"Accept-Encoding": "identity"},
            stream=True,
            timeout=self._api.timeout,
        ) as response:
            response.raise_for_status()
            try:
                with tarfile.open(fileobj=response.raw, mode="r|", encoding="utf-8") as tar:
                    yield tar
            except HTTPError as error:
                raise requests.ConnectionError(error) from error
            except tarfile.TarError as error:
                raise OSError(f"the archive of {path} is broken ({error})") from error

    def write(self, entries: list[Entry], folder: str = "/") -> None:
        """Unpacking a folder removes a link of that name, and a file removes a whole folder."""
        archive = io.BytesIO()
        with tarfile.open(fileobj=archive, mode="w", encoding="utf-8") as tar:
            for entry in entries:
                tar.addfile(_header(entry), io.BytesIO(entry.content))
        self._api.put_archive(self._container, folder, archive.getvalue())


def content_of(tar: tarfile.TarFile, member: tarfile.TarInfo) -> bytes:
    file = tar.extractfile(member)
    assert file
    return file.read()


def _is_excluded(name: str, patterns: Sequence[str]) -> bool:
    return any(fnmatchcase(f"{name}/", f"*/{p.removeprefix('./').rstrip('/')}/*") for p in patterns)


def _entry(
    tar: tarfile.TarFile, member: tarfile.TarInfo, name: str, contents: dict[str, bytes]
) -> Entry | None:
    """`contents` holds the files so far, which hard links refer to."""
    mode = member.mode & 0o777
    if member.isdir():
        return Entry(name, FOLDER, mode)
    if member.issym():
        return Entry(name, LINK, mode, target=member.linkname)
    if member.isreg():
        contents[member.name] = content_of(tar, member)
    content = contents.get(member.linkname if member.islnk() else member.name)
    return None if content is None else Entry(name, FILE, mode, content=content)


def _header(entry: Entry) -> tarfile.TarInfo:
    header = tarfile.TarInfo(entry.path.lstrip("/"))
    header.type, header.mode, header.size = _TYPES[entry.kind], entry.mode, len(entry.content)
    header.uid, header.gid = entry.uid, entry.gid
    header.linkname = {LINK: entry.target, HARD_LINK: entry.target.lstrip("/")}.get(entry.kind, "")
    seconds, nanoseconds = divmod(entry.mtime_ns, 10**9)
    header.pax_headers = {"mtime": f"{seconds}.{nanoseconds:09}"}
    return header
