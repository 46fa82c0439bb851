"""One benchmark's downloads: each is fetched once, and after that no network is touched."""

import json
from pathlib import Path

from bench.core.errors import DatasetUnavailable, InputError
from bench.core.specs import DataSpec
from bench.datasets.files import sha256
from bench.datasets.hubs import Listing, Repository
from bench.datasets.stamps import stamp, stamped, writing
from bench.paths import cache_dir

LISTING = "_listing.json"


def datasets_dir(given: str | Path | None) -> Path:
    return Path(given).expanduser() if given else cache_dir() / "datasets"


class Cache:
    def __init__(self, benchmark: str, spec: DataSpec, *, is_forced: bool) -> None:
        self._benchmark = benchmark
        self._offline = spec.offline
        self.folder = datasets_dir(spec.folder) / benchmark
        self.is_forced = is_forced
        self._fresh: set[Path] = set()

    def file(self, name: str, url: str, pinned: str = "") -> Path:
        target = self.folder / name
        if self._must_fetch(target, name):
            from bench.datasets.download import download

            download(url, target, pinned)
            self._fresh.add(target)
        return target

    def hub_file(self, repository: Repository, name: str, pinned: str = "") -> Path:
        """`name` is in the repository's listing, whose hash it must have unless one is `pinned`."""
        target = self.folder / repository.folder / name
        if self._must_fetch(target, f"{repository.folder}/{name}"):
            listing = self.listing(repository)
            repository.download(listing, name, target, pinned or listing.files[name])
            self._fresh.add(target)
        return target

    def has_listing(self, repository: Repository) -> bool:
        return (self.folder / repository.folder / LISTING).is_file()

    def listing(self, repository: Repository) -> Listing:
        target = self.folder / repository.folder / LISTING
        if self._must_fetch(target, repository.name):
            from bench.datasets.download import unwritable

            listing = repository.listing()
            try:
                with writing(target) as file:
                    file.write(json.dumps(vars(listing)).encode())
                stamp(target, sha256(target))
            except OSError as error:
                raise unwritable(target, error) from None
            self._fresh.add(target)
        return Listing(**json.loads(target.read_bytes()))

    def _must_fetch(self, target: Path, what: str) -> bool:
        if target in self._fresh:
            return False
        if target.is_file() and stamped(target) in (None, sha256(target)) and not self.is_forced:
            return False
        if not self._offline:
            return True
        if self.is_forced:
            raise InputError("force_redownload contradicts --offline and BENCH_OFFLINE. Drop one.")
        state = "is damaged" if target.is_file() else "is not on this machine"
        raise DatasetUnavailable(
            f"{self._benchmark} needs {what}, which {state}, and bench is offline. Run `bench data "
            f"pull {self._benchmark}` where there is a network, or put the files in {self.folder}."
        )
