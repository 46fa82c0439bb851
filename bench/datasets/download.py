"""Downloads a file whole or not at all, and writes its hash beside it."""

import http.client
import os
import sys
import tempfile
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

from bench.core.errors import DatasetUnavailable
from bench.core.version import __version__
from bench.datasets.files import sha256
from bench.datasets.retries import Failed, is_local, retrying
from bench.datasets.stamps import stamp

T = TypeVar("T")

TIMEOUT_SECONDS = 30


def keep(save: Callable[[Path], object], origin: str, target: Path, pinned: str = "") -> None:
    """`save` writes the file at the path that it is given, in a folder of its own."""
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(".part", ".", target.parent) as scratch:
            if not sys.stderr.isatty():  # A terminal gets a progress bar.
                print(_label(target), file=sys.stderr)
            save(draft := Path(scratch, target.name))
            digest = sha256(draft)
            if pinned and digest != pinned:
                raise DatasetUnavailable(
                    f"{origin} is not the pinned file: its SHA-256 is {digest}, not {pinned}. "
                    "Nothing was kept. Check for a proxy that alters downloads."
                )
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
            draft.replace(target)
        stamp(target, digest)
    except OSError as error:
        raise unwritable(target, error) from None


def unwritable(target: Path, error: OSError) -> DatasetUnavailable:
    return DatasetUnavailable(
        f"Cannot write {target}: {error.strerror}. Free some space, or name another --dataset-dir."
    )


class _Redirects(urllib.request.HTTPRedirectHandler):
    """Hubs send large files from other hosts, which must not be given the token."""

    def redirect_request(self, *args: Any, **kwargs: Any) -> urllib.request.Request | None:
        old, new = args[0], super().redirect_request(*args, **kwargs)
        if new and urlsplit(new.full_url)[:2] != urlsplit(old.full_url)[:2]:
            new.remove_header("Authorization")
        return new


def fetch(
    url: str, read: Callable[[http.client.HTTPResponse], T], token_variable: str | None = None
) -> T:
    """`read` the response, trying again after a fault that may pass."""
    if urlsplit(url).scheme not in ("http", "https"):
        raise DatasetUnavailable(f"{url} cannot be downloaded: it must start with https://.")
    headers = {"User-Agent": f"bench-eval/{__version__}"}
    if token_variable and (token := os.environ.get(token_variable)):
        headers["Authorization"] = f"Bearer {token}"
    opener = urllib.request.build_opener(_Redirects)

    def attempt() -> T:
        try:
            request = urllib.request.Request(url, headers=headers)
            with opener.open(request, timeout=TIMEOUT_SECONDS) as response:
                return read(response)
        except urllib.error.HTTPError as error:
            raise Failed(error, error.code, dict(error.headers)) from None
        except (OSError, http.client.HTTPException) as error:
            if is_local(error):
                raise
            raise Failed(getattr(error, "reason", error)) from None

    return retrying(attempt, url, token_variable and f"set {token_variable}")


def download(url: str, target: Path, pinned: str = "", token_variable: str | None = None) -> None:
    def save(draft: Path) -> None:
        fetch(url, lambda response: _copy(response, draft), token_variable)

    keep(save, url, target, pinned)


def _copy(response: http.client.HTTPResponse, path: Path) -> None:
    with path.open("wb") as file, _progress(_label(path), response.length) as advance:
        while chunk := response.read(1 << 18):
            file.write(chunk)
            advance(len(chunk))
    if response.length:
        raise ConnectionError("the connection closed before the end of the file")


def _label(file: Path) -> str:
    return f"Downloading {ascii(file.name)[1:-1]}"


@contextmanager
def _progress(label: str, size: int | None) -> Iterator[Callable[[int], None]]:
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), DownloadColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(label, total=size)
        yield lambda count: bar.advance(task, count)
