"""Reads and writes a container's files through the engine, with no program of the container."""

import base64
import io
import json
import tarfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import requests
from urllib3.exceptions import HTTPError

from bench.sandbox.engine.connection import Client
from bench.sandbox.guest.files import FIFO, FILE, FOLDER, HARD_LINK, LINK, Entry

ADDED, REMOVED = 1, 2
"""Kinds of change. The third is 0, for a path that the image has too."""

_TYPES = {
    FILE: tarfile.REGTYPE,
    FOLDER: tarfile.DIRTYPE,
    LINK: tarfile.SYMTYPE,
    HARD_LINK: tarfile.LNKTYPE,
    FIFO: tarfile.FIFOTYPE,
}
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
        facts = json.loads(base64.b64decode(response.headers["X-Docker-Container-Path-Stat"]))
        found = Found(facts["mode"], facts["size"], facts["linkTarget"])
        return self.find(found.link_target) if follow and found.is_link else found

    def changes(self) -> dict[str, int]:
        """How each path differs from the image."""
        return {change["Path"]: change["Kind"] for change in self._api.diff(self._container) or ()}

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

    def write(self, entries: list[Entry]) -> None:
        """Unpacking a folder removes a link of that name, and a file removes a whole folder."""
        archive = io.BytesIO()
        with tarfile.open(fileobj=archive, mode="w", encoding="utf-8") as tar:
            for entry in entries:
                tar.addfile(_header(entry), io.BytesIO(entry.content))
        self._api.put_archive(self._container, "/", archive.getvalue())


def content_of(tar: tarfile.TarFile, member: tarfile.TarInfo) -> bytes:
    file = tar.extractfile(member)
    assert file
    return file.read()


def _header(entry: Entry) -> tarfile.TarInfo:
    header = tarfile.TarInfo(entry.path.lstrip("/"))
    header.type, header.mode, header.size = _TYPES[entry.kind], entry.mode, len(entry.content)
    header.uid, header.gid = entry.uid, entry.gid
    header.linkname = {LINK: entry.target, HARD_LINK: entry.target.lstrip("/")}.get(entry.kind, "")
    seconds, nanoseconds = divmod(entry.mtime_ns, 10**9)
    header.pax_headers = {"mtime": f"{seconds}.{nanoseconds:09}"}
    return header
