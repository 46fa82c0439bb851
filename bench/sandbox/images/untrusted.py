"""Loads a stranger's images. They get no name, so no later run can take one for its own."""

import gzip
import json
import re
import tarfile
import tempfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import docker
import docker.errors

from bench.core.errors import BenchError
from bench.sandbox.engine.connection import explained
from bench.sandbox.images import archives, obtain

_LISTINGS = ("manifest.json", "index.json")
_MEMBER = re.compile(
    r"(manifest|index|[0-9a-f]{64})\.json|oci-layout|blobs/sha256/[0-9a-f]{64}"
    r"|[0-9a-f]{64}(\.tar|/(VERSION|json|layer\.tar))"
)
# A layer that comes twice is a link to the first.
_LINKED_LAYER = re.compile(r"\w+/layer\.tar \.\./[0-9a-f]{64}(/layer)?\.tar")
_LISTING_BYTES = 16 << 20
_MOST_GROWTH = 20
_GZIP = b"\x1f\x8b"
_OTHER_COMPRESSIONS = (b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")


class Refused(Exception):
    """Its text follows the archive's name."""


@contextmanager
def loaded(api: docker.APIClient, path: Path, ids: Collection[str]) -> Iterator[None]:
    """`path` is what `docker save` wrote of these ids. What it adds is removed afterwards."""
    with explained("The images could not be loaded"):
        new = [image for image in ids if not obtain.find(api, image)]
    try:
        if new:
            _load(api, path, ids)
        yield
    finally:
        for image in new * 2:  # One can go only after those that were built on it.
            with suppress(docker.errors.DockerException, OSError):
                api.remove_image(image, noprune=True)


def _load(api: docker.APIClient, path: Path, ids: Collection[str]) -> None:
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        try:
            _write_checked(path, ids, checked := Path(scratch, path.name))
        except (tarfile.TarError, EOFError, zlib.error, ValueError, RecursionError):
            raise Refused("is damaged") from None
        except OSError as error:
            raise Refused(f"cannot be read and copied ({error})") from None
        with explained("The images could not be loaded"):
            archives.load(api, checked)
            if not all(obtain.find(api, image) for image in ids):
                raise BenchError(
                    "Docker loaded the images under other ids. Use an engine with the kind of "
                    "image store that they were saved from: containerd's, or the classic one."
                )


def _write_checked(path: Path, ids: Collection[str], checked: Path) -> None:
    """Docker gets an archive of our writing, so that it reads nothing which we did not."""
    room = _MOST_GROWTH * path.stat().st_size
    with tarfile.open(path, "r:") as theirs, tarfile.open(checked, "w") as ours:
        for member in (member for member in theirs if not member.isdir()):
            plain = _plain(member)
            if content := theirs.extractfile(member) if member.isreg() else None:
                if plain.name in _LISTINGS:
                    _check_listing(content.read(_LISTING_BYTES + 1), ids)
                else:
                    room -= _expanded_size(content, room)
                content.seek(0)
            ours.addfile(plain, content)
        if _LISTINGS[0] not in ours.getnames():
            raise Refused("lists no images")


def _plain(member: tarfile.TarInfo) -> tarfile.TarInfo:
    plain = tarfile.TarInfo(member.name)
    is_known = _MEMBER.fullmatch(member.name)
    if is_known and member.isreg() and not member.issparse():
        plain.size = member.size
    elif (
        is_known and member.issym() and _LINKED_LAYER.fullmatch(f"{member.name} {member.linkname}")
    ):
        plain.type, plain.linkname = tarfile.SYMTYPE, member.linkname
    else:
        raise Refused(f"holds {member.name!r:.100}, which no image without a name has")
    return plain


def _check_listing(text: bytes, ids: Collection[str]) -> None:
    def without_names(pairs: list[tuple[str, object]]) -> object:
        """Every pair counts, since Docker may read a repeated key or another case otherwise."""
        for key, value in pairs:
            if value and any(word in key.casefold() for word in ("repotags", "name")):
                raise Refused("gives its images names")
        return dict(pairs)

    if len(text) > _LISTING_BYTES:
        raise Refused("has too long a list of images")
    listing = json.loads(text, object_pairs_hook=without_names)
    if isinstance(listing, list) and len(listing) > len(ids):
        raise Refused("holds images that the manifest does not list")


def _expanded_size(content: IO[bytes], room: int) -> int:
    """Of a layer that Docker would expand, which is at most `room`."""
    start, size = content.read(8), 0
    content.seek(0)
    if start.startswith(_OTHER_COMPRESSIONS):
        raise Refused("has a layer in another compression than gzip")
    if start.startswith(_GZIP):
        with gzip.GzipFile(fileobj=content) as layer:
            while chunk := layer.read(1 << 20):
                if (size := size + len(chunk)) > room:
                    raise Refused(f"would grow to over {_MOST_GROWTH} times its size")
    return size
