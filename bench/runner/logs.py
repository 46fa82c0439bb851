"""Sends bench's log to standard error and to the run folder, with keys hidden."""

import logging
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Self

from bench.report.text import inert

_FILE_FORMAT = logging.Formatter("%(asctime)s %(levelname)s %(message)s")


class RunLog(logging.Handler):
    """Holds its lines until the run has a folder, unless there is to be none."""

    def __init__(self, scrub: Callable[[str], str], *, debug: bool, is_kept: bool = True) -> None:
        super().__init__(logging.DEBUG if debug else logging.INFO)
        self.scrub = scrub
        self._shown_from = logging.DEBUG if debug else logging.WARNING
        self._is_kept = is_kept
        self._file: Path | None = None
        self._unwritten: list[str] = []
        self._logger = logging.getLogger("bench")

    def __enter__(self) -> Self:
        self._before = self._logger.level, self._logger.propagate
        self._logger.setLevel(self.level)
        self._logger.propagate = False  # Other handlers would not hide the keys.
        self._logger.addHandler(self)
        return self

    def __exit__(self, *_: object) -> None:
        self._logger.removeHandler(self)
        self._logger.setLevel(self._before[0])
        self._logger.propagate = self._before[1]

    def write_to(self, file: Path) -> None:
        self._file = file

    def emit(self, record: logging.LogRecord) -> None:
        if self._is_kept:
            self._unwritten.append(inert(self.scrub(_FILE_FORMAT.format(record))) + "\n")
        with suppress(OSError):  # A full disk is the store's to report.
            if record.levelno >= self._shown_from:
                print(inert(self.scrub(self.format(record))), file=sys.stderr)
            if self._file:
                self._file.parent.mkdir(exist_ok=True)
                with self._file.open("a", encoding="utf-8") as file:
                    file.writelines(self._unwritten)
                self._unwritten.clear()
