"""A pack as a file: a zip archive of plain files, which its manifest lists with their hashes."""

import gzip
import hashlib
import json
import os
import shutil
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO

from pydantic import ValidationError

from bench.core.config import each_explained
from bench.core.errors import InputError
from bench.datasets.stamps import writing
from bench.runner.packs import manifest as layout
from bench.runner.packs.keys import checked
from bench.runner.packs.manifest import File, Manifest

_CHUNK_BYTES = 1 << 20
_MANIFEST_BYTES = 64 << 20
_MOST_ENTRIES = 500_000
_USUAL_BYTES = 1 << 30
_USUAL_RATIO = 100
_ROOM_LEFT_FREE = 256 << 20
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)  # The others expand a piece without limit.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, ValueError)


class Unsound(InputError):
    def __init__(self, source: Path, why: str) -> None:
        super().__init__(f"{source} is not a sound pack: {why}. Get or make it again.")


def write(
    output: Path, manifest: Manifest, sources: Mapping[str, Path], keys: Mapping[str, str]
) -> None:
    """Add `sources` to `manifest`, and write both. `keys` are values, by name, to keep out."""
    try:
        with (
            writing(output) as file,
            zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        ):
            for name, path in sources.items():
                with archive.open(name, "w", force_zip64=True) as member:
                    manifest.files[name] = _add(path, name, member, keys)
            sound = Manifest.model_validate(manifest.model_dump())
            archive.writestr(layout.NAME, sound.model_dump_json(indent=1))
    except ValidationError as error:
        fault = next(each_explained(error))
        raise InputError(f"The run cannot be packed: {fault}. Rename that.") from None
    except UnicodeError:
        raise InputError(f"The name of {path} is not UTF-8. Rename it.") from None
    except OSError as error:
        raise InputError(
            f"The pack cannot be made: {error.filename or output}: {error.strerror}. "
            "Check that path, and the disk's space."
        ) from None


def _add(path: Path, name: str, member: IO[bytes], keys: Mapping[str, str]) -> File:
    digest, size = hashlib.sha256(), 0
    with path.open("rb") as file:
        for chunk in checked(iter(partial(file.read, _CHUNK_BYTES), b""), keys, name):
            digest.update(chunk)
            size += member.write(chunk)
        found = os.fstat(file.fileno())
    return File(
        sha256=digest.hexdigest(),
        size=size,
        is_executable=bool(found.st_mode & 0o100),
        modified=int(found.st_mtime) % 2**32,
    )


class Pack:
    """An open pack, whose manifest has been checked."""

    def __init__(self, source: Path, archive: zipfile.ZipFile, most_bytes: int | None) -> None:
        self.source = source
        self.most_bytes = most_bytes or max(_USUAL_BYTES, _USUAL_RATIO * source.stat().st_size)
        self._archive = archive
        with self._reading(layout.NAME) as member:
            text = member.read(_MANIFEST_BYTES + 1)
        self.digest = hashlib.sha256(text).hexdigest()
        self.manifest = self._parsed(text)
        if layout.DATABASE not in self.manifest.files:
            raise self._unsound("it lists no run")
        listed = {layout.NAME, *self.manifest.files}
        for name in (name for name in archive.namelist() if name not in listed):
            if not layout.stays_inside(name.removesuffix("/")):
                raise self._unsound(layout.leaving(name))
            if not name.endswith("/"):  # Other programs list folders.
                raise self._unsound(f"{name!r:.200} is not in its manifest")

    def unpack(self, target: Path) -> None:
        """Into a new folder, which is removed again unless every file has its hash."""
        manifest = self.manifest
        try:
            target.mkdir(parents=True)
            self._check_counts()
            self.check_size(size := sum(file.size for file in manifest.files.values()), target)
            # Links come last, so that nothing is written through one.
            for name in (*manifest.files, *manifest.links):
                _make_folder(target, (target / name).parent)
            for name in manifest.folders:
                _make_folder(target, target / name)
            for name, listed in manifest.files.items():
                self._extract(name, listed, target / name)
                if name.startswith((layout.DATASETS, layout.FILES)):
                    for more in _gunzipped_sizes(target / name):
                        self.check_size(size := size + more, None)
            for name, points_to in manifest.links.items():
                (target / name).symlink_to(points_to)
            self._check_links(target)
        except BaseException as error:
            shutil.rmtree(target, ignore_errors=True)
            if isinstance(error, OSError | UnicodeError):
                raise InputError(f"{self.source} cannot be unpacked: {error}. Check it.") from None
            raise

    def _parsed(self, text: bytes) -> Manifest:
        if len(text) > _MANIFEST_BYTES:
            raise self._unsound(f"{layout.NAME} is larger than {_MANIFEST_BYTES >> 20} MB")
        try:
            data = json.loads(text)
            if isinstance(data, dict) and data.get("version", 0) > layout.VERSION:
                raise InputError(
                    f"{self.source} is from a later bench. Run: pip install --upgrade bench-eval"
                )
            return Manifest.model_validate(data)
        except ValidationError as error:
            raise self._unsound(next(each_explained(error))) from None
        except (ValueError, TypeError, RecursionError):
            raise self._unsound(f"{layout.NAME} has been changed") from None

    def _check_counts(self) -> None:
        manifest = self.manifest
        entries: set[str] = set()
        for name in (*manifest.files, *manifest.folders, *manifest.links):
            entries.update([name], layout.folders_above(name))
            if len(entries) > _MOST_ENTRIES:
                raise self._unsound(f"it has more than {_MOST_ENTRIES:,} files and folders")

    def check_size(self, size: int, target: Path | None) -> None:
        """With `target`, that many bytes are about to be written there."""
        if size > self.most_bytes:
            raise InputError(
                f"{self.source} expands to at least {size >> 20:,} MB, which is over the "
                f"limit. If you expect that, add --max-size {size // 2**30 + 1}g"
            )
        if target and size > shutil.disk_usage(target).free - _ROOM_LEFT_FREE:
            raise InputError(
                f"{self.source} needs {size / 2**20:,.0f} MB in {target}. "
                "Free some space, or name another --work-dir."
            )

    def _extract(self, name: str, listed: File, path: Path) -> None:
        digest, left = hashlib.sha256(), listed.size
        with self._reading(name) as member, path.open("xb") as file:
            while left >= 0 and (chunk := member.read(min(_CHUNK_BYTES, left + 1))):
                digest.update(chunk)
                left -= file.write(chunk)
        if left or digest.hexdigest() != listed.sha256:
            raise self._unsound(f"{name} has been changed, for it does not have its hash")
        path.chmod(0o755 if listed.is_executable else 0o644)
        os.utime(path, (listed.modified, listed.modified))

    def _check_links(self, target: Path) -> None:
        """An environment's are followed only in its sandbox. The others are followed here."""
        for name in self.manifest.links:
            if name.startswith(f"{layout.FILES}/") and leaves(target / name, target / layout.FILES):
                raise self._unsound(layout.leaving(name))

    @contextmanager
    def _reading(self, name: str) -> Iterator[IO[bytes]]:
        try:
            entry = self._archive.getinfo(name)
            if entry.compress_type not in _METHODS or entry.header_offset < 0:
                raise NotImplementedError
            with self._archive.open(entry) as member:
                yield member
        except KeyError:
            raise self._unsound(f"it lacks {name}") from None
        except _DAMAGE:
            raise self._unsound(f"{name} has been changed, and cannot be read") from None

    def _unsound(self, why: str) -> Unsound:
        return Unsound(self.source, why)


@contextmanager
def open_pack(source: Path, most_bytes: int | None = None) -> Iterator[Pack]:
    try:
        archive = zipfile.ZipFile(source)
    except OSError as error:
        raise InputError(f"{source} cannot be read: {error.strerror}. Check the path.") from None
    except _DAMAGE:
        raise Unsound(source, "it is cut short, or `bench pack` did not make it") from None
    with archive:
        yield Pack(source, archive, most_bytes)


def leaves(link: Path, folder: Path) -> bool:
    is_within = Path(os.path.realpath(link)).is_relative_to(os.path.realpath(folder))
    return link.readlink().is_absolute() or not is_within


def _gunzipped_sizes(path: Path) -> Iterator[int]:
    """Of the pieces that a reader of data would get. There are none unless it is gzipped."""
    with suppress(gzip.BadGzipFile, EOFError, zlib.error), gzip.open(path) as file:
        yield from map(len, iter(partial(file.read, _CHUNK_BYTES), b""))


def _make_folder(target: Path, folder: Path) -> None:
    """Open to all whatever the umask, since a sandbox's user must read an environment."""
    if folder != target and not folder.is_dir():
        _make_folder(target, folder.parent)
        folder.mkdir()
        folder.chmod(0o755)
