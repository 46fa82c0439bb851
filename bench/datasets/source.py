"""Finds a benchmark's files: where the user says, else in its folder, else at their source."""

import hashlib
import os
from collections.abc import Collection
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path

from bench.core.config import DatasetArgs
from bench.core.errors import DatasetUnavailable, InputError, refuse_unknown
from bench.core.meta import DEFAULT_SUBSET, BenchmarkMeta, DataFile
from bench.core.rows import Row
from bench.core.specs import DataSpec
from bench.datasets import hubs, layout
from bench.datasets.cache import Cache
from bench.datasets.files import SUFFIXES, read_rows, sha256
from bench.datasets.stamps import stamped
from bench.datasets.text import open_bytes

_IN_PACKAGE = "package:"


class Datasets:
    """The DataSource of one benchmark in one run."""

    def __init__(self, spec: DataSpec, args: DatasetArgs) -> None:
        self.files: dict[str, Path] = {}
        """Those that were read, by their names in `hashes`."""
        self._spec = spec
        self._args = args
        self._cache = cache(partial(Cache, spec=spec, is_forced=args.force_redownload))
        self._tables = cache(layout.data_files)
        self._hashes: dict[str, str] = {}
        self._notes: list[str] = []
        self._unpinned: dict[Path, None] = {}

    def subsets(self, meta: BenchmarkMeta) -> list[str]:
        asked, own = self._args.subset_list, self._own(meta)
        if own and own.is_file():
            return _subset_of_file(own, meta, asked)
        if asked:
            is_closed = meta.files or meta.dataset_id.startswith(_IN_PACKAGE)
            if is_closed and not self._args.dataset_id:
                refuse_unknown(f"subset of {meta.name}:", asked, meta.known_subsets)
            return asked
        folder = own or self._cache(meta.name).folder
        found = {name: self._in(folder, meta, name, meta.eval_split) for name in meta.subset_list}
        present = [name for name, paths in found.items() if paths]
        if meta.subset_list == [DEFAULT_SUBSET] and not present:
            return layout.subsets_of(self._tables(folder), meta.eval_split) or meta.subset_list
        is_by_hand = any(not stamped(path) for paths in found.values() for path in paths)
        if len(present) < len(found) and present and (own or is_by_hand):
            self._note(f"Only {len(present)} of the {len(found)} subsets are in {folder}.")
            return present
        return meta.subset_list

    def rows(
        self, meta: BenchmarkMeta, subset: str, split: str, expected: Collection[str] = ()
    ) -> list[Row]:
        rows = []
        for path in self.paths(meta, subset, split):
            declared = declared_as(path, meta)
            rows += read_rows(path, expected, declared.columns if declared else ())
            if not rows:
                raise InputError(f"{path} holds no rows. Check the file.")
        for number, row in enumerate(rows):
            row.number = number
        return rows

    def paths(self, meta: BenchmarkMeta, subset: str, split: str) -> list[Path]:
        own = self._own(meta)
        if own:
            paths = self._in_own(own, meta, subset, split)
        elif meta.dataset_id.startswith(_IN_PACKAGE):
            paths = [self._from_package(meta)]
        else:
            paths = self._in_folder(meta, subset, split) or self._from_source(meta, subset, split)
        return [self._recorded(path, meta) for path in paths]

    def path(self, meta: BenchmarkMeta, name: str) -> Path:
        own, store = self._own(meta), self._cache(meta.name)
        if found := own and _copy_of(name, own if own.is_dir() else own.parent):
            return self._recorded(found, meta)
        declared = next((file for file in meta.files if file.name == name), DataFile(name))
        repository = None if own or declared.url else self._repository(meta)
        found = None if repository and self._args.dataset_id else _copy_of(name, store.folder)
        if not (found and self._by_hand([found], meta)):
            if declared.url:
                found = store.file(name, declared.url, declared.sha256)
            elif repository:
                found = self._from_hub(meta, repository, declared)
        if not found:
            raise MissingFile(f"{meta.name} needs {name}. Put it in {own or store.folder}.")
        return self._recorded(found, meta)

    def _from_hub(self, meta: BenchmarkMeta, repository: hubs.Repository, file: DataFile) -> Path:
        store = self._cache(meta.name)
        if file.name not in store.listing(repository).files:
            raise NotOnHub(f"{repository.name} has no file {file.name}. Check dataset_id.")
        is_pinned_copy = repository.revision and not self._args.dataset_id
        return store.hub_file(repository, file.name, file.sha256 if is_pinned_copy else "")

    def hashes(self) -> dict[str, str]:
        return self._hashes

    def notes(self) -> list[str]:
        if not self._unpinned:
            return self._notes
        first, *others = self._unpinned
        files = f"{first} and {len(others)} more were" if others else f"{first} was"
        return [*self._notes, f"{files} put there by hand, with no pinned hash to check against."]

    def _own(self, meta: BenchmarkMeta) -> Path | None:
        """The file or folder that `dataset_id` names, if it is not a hub's id."""
        name = meta.dataset_id
        if not name or name.startswith(_IN_PACKAGE):
            return None
        path = Path(os.path.expanduser(name))
        if os.path.exists(path):
            return path
        if hubs.ID.fullmatch(name) and path.suffix.lower() not in (*SUFFIXES, ".gz"):
            return None
        raise MissingFile(f"There is no file or folder {path} for {meta.name}. Check dataset_id.")

    def _in(self, folder: Path, meta: BenchmarkMeta, subset: str, split: str) -> list[Path]:
        declared = _declared(meta, subset, split)
        if copy := declared and _copy_of(declared.name, folder):
            return [copy]
        others = {file.name for file in meta.files}
        names = [name for name in self._tables(folder) if name.removesuffix(".gz") not in others]
        return [folder / name for name in layout.holding(names, meta, subset, split)]

    def _in_own(self, own: Path, meta: BenchmarkMeta, subset: str, split: str) -> list[Path]:
        if own.is_dir():
            if paths := self._in(own, meta, subset, split):
                return paths
            raise MissingFile(
                f"{own} has no file for subset {subset!r}, split {split!r}, such as "
                f"{subset}_{split}.jsonl. It holds: {_some(self._tables(own))}. Check subset_list."
            )
        if split == meta.eval_split:
            return [own]
        beside = own.with_name(split.join(own.name.rsplit(meta.eval_split, 1)))
        if beside != own and beside.is_file():
            return [beside]
        self._note(f"The few-shot examples are other problems of {own}.")
        return [own]

    def _in_folder(self, meta: BenchmarkMeta, subset: str, split: str) -> list[Path]:
        if self._args.dataset_id:
            return []  # The user asks for another repository than the one that these copy.
        paths = self._in(self._cache(meta.name).folder, meta, subset, split)
        return paths if self._by_hand(paths, meta) else []

    def _by_hand(self, paths: list[Path], meta: BenchmarkMeta) -> bool:
        """Whether these are the user's files, which are used as they are and never replaced."""
        own = [path for path in paths if not stamped(path)]
        if self._spec.folder:
            own += [path for path in paths if stamped(path) not in (None, sha256(path))]
        if own and self._cache(meta.name).is_forced:
            raise InputError(
                f"force_redownload would replace {own[0]}, which was put there or changed by "
                "hand. Move it away first."
            )
        for path in own:
            declared = declared_as(path, meta)
            if not (declared and declared.sha256):
                self._unpinned[path] = None
            elif not is_pinned(path, declared):
                self._note(f"{path} is not the pinned file.")
        return bool(own)

    def _from_package(self, meta: BenchmarkMeta) -> Path:
        package, _, inside = meta.dataset_id.removeprefix(_IN_PACKAGE).partition("/")
        spec = find_spec(package)
        shipped = Path(spec.origin).parent / inside if spec and spec.origin else None
        if by_hand := _copy_of(Path(inside).name, self._cache(meta.name).folder):
            if not (shipped and shipped.is_file() and _content(by_hand) == _content(shipped)):
                self._note(f"{by_hand} is not the pinned file.")
            return by_hand
        if not (shipped and shipped.is_file()):
            raise DatasetUnavailable(
                f"The data of {meta.name} comes with a package. Run: pip install {package}"
            )
        return shipped

    def _from_source(self, meta: BenchmarkMeta, subset: str, split: str) -> list[Path]:
        store, declared = self._cache(meta.name), _declared(meta, subset, split)
        repository = self._repository(meta)
        if declared and declared.url and not self._args.dataset_id:
            wants_hub = repository and (self._spec.hub or store.has_listing(repository))
            if not wants_hub or (store.folder / declared.name).is_file():
                return [store.file(declared.name, declared.url, declared.sha256)]
        if not repository:
            raise MissingFile(
                f"{meta.name} has no data of its own. Name a file or folder: --dataset-args "
                f"{meta.name}.dataset_id=PATH"
            )
        tables = layout.tables(store.listing(repository).files)
        names = layout.holding(tables, meta, subset, split)
        if not names:
            raise MissingFile(
                f"{repository.name} has no data file for subset {subset!r}, split {split!r}, and "
                f"a dataset's loading script is never run. It holds: {_some(tables)}."
            )
        return [store.hub_file(repository, name) for name in names]

    def _repository(self, meta: BenchmarkMeta) -> hubs.Repository | None:
        """On the hub that was asked for, or else on the one that it was downloaded from."""
        is_users = self._args.dataset_id
        mirror = meta.modelscope_id or (meta.dataset_id if is_users else _unpinned(meta.dataset_id))
        known = [
            hubs.Repository(hub, *found.groups())
            for hub, name in (("huggingface", meta.dataset_id), ("modelscope", mirror))
            if (found := hubs.ID.fullmatch(name)) and self._spec.hub in (None, hub)
        ]
        return next(filter(self._cache(meta.name).has_listing, known), next(iter(known), None))

    def _recorded(self, path: Path, meta: BenchmarkMeta) -> Path:
        roots = (self._own(meta), self._cache(meta.name).folder)
        root = next((r for r in roots if r and r in path.parents), path.parent)
        name = path.relative_to(root).as_posix()
        self.files[name], self._hashes[name] = path, sha256(path)
        return path

    def _note(self, note: str) -> None:
        if note not in self._notes:
            self._notes.append(note)


class MissingFile(InputError, DatasetUnavailable):
    """Bad input for a new run. A resume goes on with the problems that it holds."""


class NotOnHub(MissingFile):
    """The repository is there, and lacks a file."""


def is_pinned(path: Path, declared: DataFile) -> bool:
    return declared.sha256 == sha256(path) or declared.sha256 == _content(path)


def _content(path: Path) -> str:
    """The hash of what a file holds, gzipped or not."""
    digest = hashlib.sha256()
    with open_bytes(path) as stream:
        while chunk := stream.read(1 << 20):
            digest.update(chunk)
    return digest.hexdigest()


def _unpinned(dataset_id: str) -> str:
    """One hub's commits mean nothing on another."""
    return dataset_id.partition("@")[0]


def _declared(meta: BenchmarkMeta, subset: str, split: str) -> DataFile | None:
    fitting = (f for f in meta.files if f.subset in (None, subset) and f.split in (None, split))
    return next(fitting, None)


def declared_as(path: Path, meta: BenchmarkMeta) -> DataFile | None:
    name = path.as_posix().removesuffix(".gz")
    fitting = [f for f in meta.files if f"/{name}".endswith(f"/{f.name.removesuffix('.gz')}")]
    alike = (f for f in meta.files if f.columns and Path(f.name).name == Path(name).name)
    return max(fitting, key=lambda file: len(file.name), default=next(alike, None))


def _copy_of(name: str, folder: Path) -> Path | None:
    copies = (folder / each for each in (name, f"{name}.gz", name.removesuffix(".gz")))
    return next(filter(Path.is_file, copies), None)


def _subset_of_file(path: Path, meta: BenchmarkMeta, asked: list[str] | None) -> list[str]:
    if asked and len(asked) > 1:
        raise InputError(f"{path} is one subset, and subset_list names several. Give a folder.")
    if asked or len(meta.subset_list) == 1:
        return meta.subset_list
    named = [name for name in meta.known_subsets if name.lower() in path.name.lower()]
    return [max(named, key=len, default=DEFAULT_SUBSET)]


def _some(names: list[str]) -> str:
    return ", ".join(names[:10]) + (", ..." if len(names) > 10 else "") or "no data files"
