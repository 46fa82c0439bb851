"""Lets uv choose a source archive without running it: an empty wheel stands in for each one."""

import zipfile
from collections.abc import Mapping
from functools import cache, partial
from pathlib import Path

from bench.core.requirements import name_of
from bench.sandbox.images.packages import sources
from bench.sandbox.images.packages.sources import Source
from bench.sandbox.images.packages.uv import Unsatisfiable, Uv


class Offers:
    def __init__(self, uv: Uv) -> None:
        self.reasons: dict[str, str] = {}
        """What uv said when it lacked a package's wheel, by name."""
        self._uv = uv
        self._listing = cache(partial(sources.listing, uv))
        self._open: dict[tuple[str, str], Source] = {}

    def add(self, error: Unsatisfiable, *, of_any_package: bool) -> bool:
        """Offer archives of the packages that `error` names. False if there are no new ones.

        uv also names old releases that it passed on its way. So a package that has wheels for
        other versions comes last, and only with `of_any_package`.
        """
        names = [name for name in map(name_of, error.without_wheels) if name not in self.reasons]
        for name in sorted(names, key=lambda name: self._listing(name).has_wheels):
            found = self._listing(name)
            if found.sources and (of_any_package or not found.has_wheels):
                self.reasons[name] = error.reason
                for source in found.sources.values():
                    self._offer(source)
                return True
        return False

    def among(self, versions: Mapping[str, str]) -> Source | None:
        return next(filter(None, map(self._open.get, versions.items())), None)

    def has_real_wheel(self, source: Source) -> bool:
        self.withdraw(source)
        try:
            self._uv.resolve([f"{source.name}=={source.version}"], "--no-deps")
        except Unsatisfiable:
            self._offer(source)
            return False
        return True

    def withdraw(self, source: Source) -> None:
        del self._open[source.name, source.version]
        self._stand_in(source).unlink()

    def _offer(self, source: Source) -> None:
        self._open[source.name, source.version] = source
        metadata = f"Metadata-Version: 2.1\nName: {source.name}\nVersion: {source.version}\n"
        with zipfile.ZipFile(self._stand_in(source), "w") as wheel:
            wheel.writestr(f"{_stem(source)}.dist-info/METADATA", metadata)

    def _stand_in(self, source: Source) -> Path:
        # The build tag keeps uv's cache from taking the real wheel for this one.
        return self._uv.wheels / f"{_stem(source)}-0empty-py3-none-any.whl"


def _stem(source: Source) -> str:
    return f"{source.name.replace('-', '_')}-{source.version}"
