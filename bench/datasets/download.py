"""Downloads a file whole or not at all, and writes its hash beside it."""

import hashlib
import http.client
import os
import sys
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

from bench.core.errors import DatasetUnavailable
from bench.core.version import __version__
from bench.datasets.stamps import stamp, writing

T = TypeVar("T")

_TIMEOUT_SECONDS = 30
_PAUSES = (0.5, 2.0)
_REFUSALS = {
    401: "Check the id; for a private or gated dataset, set HF_TOKEN or MODELSCOPE_API_TOKEN.",
    403: "Accept the dataset's terms on its page, and set HF_TOKEN or MODELSCOPE_API_TOKEN.",
    404: "Check dataset_id and --dataset-hub.",
}


class _Redirects(urllib.request.HTTPRedirectHandler):
    """Hubs send large files from other hosts, which must not be given the token."""

    def redirect_request(self, *args: Any, **kwargs: Any) -> urllib.request.Request | None:
        old, new = args[0], super().redirect_request(*args, **kwargs)
        if new and urlsplit(new.full_url)[:2] != urlsplit(old.full_url)[:2]:
            new.remove_header("Authorization")
        return new


def fetch(url: str, read: Callable[[http.client.HTTPResponse], T], token: str | None = None) -> T:
    """`read` the response, trying again after a fault that may pass."""
    if urlsplit(url).scheme not in ("http", "https"):
        raise DatasetUnavailable(f"{url} cannot be downloaded: it must start with https://.")
    headers = {"User-Agent": f"bench-eval/{__version__}"}
    if token:
        headers["Authorization"] = f"Bearer {token}"
    opener = urllib.request.build_opener(_Redirects)
    pauses = iter(_PAUSES)
    while True:
        try:
            request = urllib.request.Request(url, headers=headers)
            with opener.open(request, timeout=_TIMEOUT_SECONDS) as response:
                return read(response)
        except (OSError, http.client.HTTPException) as error:
            status = getattr(error, "code", 500)
            if (status < 500 and status != 429) or (pause := next(pauses, None)) is None:
                advice = _REFUSALS.get(status) or (
                    "Check the network, or carry the data here with `bench data pack`."
                )
                cause = error if hasattr(error, "code") else getattr(error, "reason", error)
                raise DatasetUnavailable(f"Cannot download {url}: {cause}. {advice}") from None
            time.sleep(pause)


def download(url: str, target: Path, sha256: str = "", token: str | None = None) -> None:
    def save(response: http.client.HTTPResponse) -> str:
        digest = hashlib.sha256()
        with writing(target) as file, _progress(target.name, response.length) as advance:
            while chunk := response.read(1 << 18):
                file.write(chunk)
                digest.update(chunk)
                advance(len(chunk))
            if response.length:
                raise ConnectionError("the connection closed before the end of the file")
            if sha256 and digest.hexdigest() != sha256:
                raise DatasetUnavailable(
                    f"{url} is not the pinned file: its SHA-256 is {digest.hexdigest()}, not "
                    f"{sha256}. Nothing was kept. Check for a proxy that alters downloads."
                )
        return digest.hexdigest()

    if not os.access(next(p for p in target.parents if p.exists()), os.W_OK):
        raise DatasetUnavailable(f"Cannot write {target}. Choose another --dataset-dir.")
    stamp(target, fetch(url, save, token))


@contextmanager
def _progress(name: str, size: int | None) -> Iterator[Callable[[int], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn

    label = f"Downloading {ascii(name)[1:-1]}"
    if not sys.stderr.isatty():
        print(label, file=sys.stderr)
        yield lambda _: None
        return
    columns = TextColumn("{task.description}", markup=False), BarColumn(), DownloadColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(label, total=size)
        yield lambda count: bar.advance(task, count)
