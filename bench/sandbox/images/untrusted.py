"""Loads a stranger's images. They get no name, so no later run can take one for its own."""

import json
import re
import tarfile
import tempfile
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import docker
import docker.errors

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
_OTHER_IDS = (
    "gave images with other ids than the manifest's. That also happens on an engine with another "
    "kind of image store than they were saved from, containerd's or the classic one"
)
_GZIP = b"\x1f\x8b"
_OTHER_COMPRESSIONS = (b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")


class Refused(Exception):
    """Its text follows the archive's name."""


@contextmanager
def loaded(
    api: docker.APIClient, path: Path, ids: Collection[str], check_size: Callable[[int], None]
) -> Iterator[None]:
    """`path` is what `docker save` wrote of these ids. What it adds is removed afterwards.

    `check_size` is told how large the layers' files are so far, and raises if that is too much.
    """
    failure = "The images could not be loaded"
    with explained(failure):
        before = set(api.images(quiet=True, all=True))
    added: set[str] = set()
    try:
        if not before.issuperset(ids):
            with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
                _write_checked(path, len(ids), checked := Path(scratch, path.name), check_size)
                added = set(ids) - before  # In case the loading fails half-way.
                with explained(failure):
                    added |= set(archives.load(api, checked)) - before
                    if not all(obtain.find(api, image) for image in ids):
                        raise Refused(_OTHER_IDS)
        yield
    finally:
        _remove(api, added)


def _remove(api: docker.APIClient, ids: set[str]) -> None:
    """One can go only after those that were built on it."""
    left, count = set(ids), None
    while len(left) != count:
        count = len(left)
        for image in list(left):
            with suppress(docker.errors.DockerException, OSError):
                api.remove_image(image, noprune=True)
                left.remove(image)


def _write_checked(
    path: Path, images: int, checked: Path, check_size: Callable[[int], None]
) -> None:
    """Docker gets an archive of our writing, so that it reads nothing which we did not."""
    size = 0
    try:
        with tarfile.open(path, "r:") as theirs, tarfile.open(checked, "w") as ours:
            for member in (member for member in theirs if not member.isdir()):
                plain = _plain(member)
                if content := theirs.extractfile(member) if member.isreg() else None:
                    if plain.name in _LISTINGS:
                        _check_listing(content.read(_LISTING_BYTES + 1), images)
                    else:
                        for more in _sizes_in_layer(content):
                            check_size(size := size + more)
                    content.seek(0)
                ours.addfile(plain, content)
            if _LISTINGS[0] not in ours.getnames():
                raise Refused("lists no images")
    except (tarfile.TarError, EOFError, zlib.error, ValueError, RecursionError):
        raise Refused("is damaged") from None
    except OSError as error:
        raise Refused(f"cannot be read and copied ({error})") from None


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


def _check_listing(text: bytes, images: int) -> None:
    def without_names(pairs: list[tuple[str, object]]) -> object:
        """Every pair counts, since Docker may read a repeated key or another case otherwise."""
        for key, value in pairs:
            if value and any(word in key.casefold() for word in ("repotags", "name")):
                raise Refused("gives its images names")
        return dict(pairs)

    if len(text) > _LISTING_BYTES:
        raise Refused("has too long a list of images")
    listing = json.loads(text, object_pairs_hook=without_names)
    if isinstance(listing, list) and len(listing) > images:
        raise Refused("holds images that the manifest does not list")


def _sizes_in_layer(content: IO[bytes]) -> Iterator[int]:
    """Of its files as Docker would write them, sparse ones too. An image's config has none."""
    start = content.read(8)
    content.seek(0)
    if start.startswith(_OTHER_COMPRESSIONS):
        raise Refused("has a layer in another compression than gzip")
    try:
        layer = tarfile.open(fileobj=content, mode="r|gz" if start.startswith(_GZIP) else "r|")  # noqa: SIM115
    except tarfile.ReadError:
        if start.startswith(b"{") or len(start) < 8:
            return
        raise
    with layer:
        yield from (member.size + tarfile.BLOCKSIZE for member in layer)
