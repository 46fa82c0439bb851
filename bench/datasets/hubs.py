"""A dataset's repository on Hugging Face or ModelScope. None of its code is ever run."""

import re
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from urllib.parse import quote

from bench.datasets.stamps import stays_inside

ID = re.compile(r"(\w[\w.-]*/\w[\w.-]*)(?:@(\w[\w./-]*))?", re.ASCII)


@dataclass
class Listing:
    revision: str
    files: dict[str, str]
    """Each file's SHA-256, or "" where the hub gives none."""


@dataclass(frozen=True)
class Repository:
    hub: str
    name: str
    revision: str | None

    @property
    def folder(self) -> str:
        """Within the benchmark's folder."""
        pin = f"@{quote(self.revision, safe='')}" if self.revision else ""
        return f"_{self.hub}/{self.name}{pin}"

    def listing(self) -> Listing:
        revision, files = self._client().listing(self.name, self.revision)
        inside = (name for name in files if isinstance(name, str) and stays_inside(name))
        return Listing(revision, {name: files[name] for name in inside})

    def download(self, listing: Listing, file: str, target: Path, pinned: str) -> None:
        self._client().download(self.name, listing.revision, file, target, pinned)

    def _client(self) -> ModuleType:
        """Imported only now, since a run whose data is in the cache needs neither."""
        if self.hub == "modelscope":
            from bench.datasets import modelscope

            return modelscope
        from bench.datasets import huggingface

        return huggingface
