"""Packs datasets into one file, and unpacks it on a machine that has no network."""

import hashlib
import io
import json
import shutil
import tarfile
import tempfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from bench.core.errors import InputError
from bench.datasets import stamps
from bench.datasets.files import sha256

_MANIFEST = "bench-data.json"
_MANIFEST_BYTES = 64 << 20
_HEADER_BYTES = 1 << 20


class _Member(tarfile.TarInfo):
    """The library reads an extended header all at once, whatever size it claims."""

    @classmethod
    def frombuf(cls, buf: bytes | bytearray, encoding: str, errors: str) -> Self:
        member = super().frombuf(buf, encoding, errors)
        if member.size < 0 or (member.size > _HEADER_BYTES and not member.isreg()):
            raise ValueError("a header has an impossible size")
        return member


def contents(folder: Path) -> list[Path]:
    """The files of a benchmark's folder, but for hidden ones such as unfinished downloads."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return sorted(p for p in files if not any(n[0] == "." for n in p.relative_to(folder).parts))


def pack(root: Path, benchmarks: Sequence[str], output: Path) -> int:
    files = [path for name in benchmarks for path in contents(root / name)]
    names = {p.relative_to(root).as_posix(): p for p in files if p.resolve() != output.resolve()}
    manifest = json.dumps({name: sha256(path) for name, path in names.items()}).encode()
    first = tarfile.TarInfo(_MANIFEST)
    first.size = len(manifest)
    try:
        with stamps.writing(output) as file, tarfile.open(fileobj=file, mode="w:gz") as archive:
            archive.addfile(first, io.BytesIO(manifest))
            for name, path in names.items():
                member = tarfile.TarInfo(name)  # With no owner or time, and never as a link.
                member.size = path.stat().st_size
                with path.open("rb") as content:
                    archive.addfile(member, content)
    except OSError as error:
        raise InputError(f"Cannot write {output}: {error.strerror}. Check --output.") from None
    return len(names)


def unpack(source: Path, root: Path) -> list[str]:
    """Check everything first, so that a bad archive changes nothing. Returns the files' names."""
    try:
        with tarfile.open(source, tarinfo=_Member) as archive:
            root.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(prefix=".unpack-", dir=root) as staging:
                hashes = _stage(archive, source, Path(staging))
                for name, digest in hashes.items():
                    _check_target(root, name, digest)
                for name in hashes:
                    (root / name).parent.mkdir(parents=True, exist_ok=True)
                    Path(staging, name).replace(root / name)
                    if name + stamps.SUFFIX not in hashes:
                        (root / (name + stamps.SUFFIX)).unlink(missing_ok=True)
    except (tarfile.TarError, EOFError, zlib.error, ValueError, RecursionError, MemoryError):
        raise _not_ours(source, "it is damaged, or of another kind") from None
    except OSError as error:
        raise InputError(f"Cannot unpack {source} into {root}: {error}. Check both.") from None
    return list(hashes)


def _stage(archive: tarfile.TarFile, source: Path, staging: Path) -> dict[str, str]:
    first = archive.next()
    is_manifest = first and first.name == _MANIFEST and first.isreg()
    listed = first and is_manifest and first.size < _MANIFEST_BYTES and archive.extractfile(first)
    if not listed or not isinstance(manifest := json.load(listed), dict):
        raise _not_ours(source, f"it does not start with {_MANIFEST}")
    hashes = {}
    while member := archive.next():
        name = member.name
        content = archive.extractfile(member) if member.isreg() else None
        if not (content and stamps.stays_inside(name) and name in manifest):
            raise _not_ours(source, f"{name!r} is not a listed file within the folder")
        if member.size > shutil.disk_usage(staging).free:
            raise InputError(f"There is no room for {name} in {staging.parent}. Free some space.")
        digest = hashlib.sha256()
        with stamps.writing(staging / name) as file:
            while chunk := content.read(1 << 20):
                file.write(chunk)
                digest.update(chunk)
        hashes[name] = digest.hexdigest()
    if changed := [name for name in manifest if manifest[name] != hashes.get(name)]:
        raise _not_ours(source, f"{changed[0]!r} is missing or changed")
    return hashes


def _check_target(root: Path, name: str, digest: str) -> None:
    target = root / name
    if not target.parent.resolve().is_relative_to(root.resolve()):
        raise InputError(f"{target.parent} is a link that leads out of {root}. Remove the link.")
    if name.endswith(stamps.SUFFIX) or not target.exists():
        return
    if target.is_dir() or sha256(target) not in (digest, stamps.stamped(target)):
        raise InputError(
            f"Unpacking would replace {target}, which is not as it was downloaded. "
            "Move it away, or choose another --dataset-dir."
        )


def _not_ours(source: Path, why: str) -> InputError:
    return InputError(
        f"{source} is not a sound archive from `bench data pack`: {why}. Nothing was unpacked. "
        "Pack or copy it again."
    )
