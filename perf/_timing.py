"""Times whole commands, and holds figures against their targets."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

BENCH = str(Path(sys.executable).with_name("bench"))
SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"


@dataclass
class Figure:
    label: str
    value: float
    unit: str = ""
    at_most: float | None = None
    at_least: float | None = None

    @property
    def is_met(self) -> bool:
        too_high = self.at_most is not None and self.value > self.at_most
        return not (too_high or (self.at_least is not None and self.value < self.at_least))

    def __str__(self) -> str:
        bounds = {"at most": self.at_most, "at least": self.at_least}
        target = "".join(f"{word} {bound:g}" for word, bound in bounds.items() if bound is not None)
        verdict = f"{target}: {'met' if self.is_met else 'MISSED'}" if target else ""
        return f"{self.label:<46}{self.value:9.3f} {self.unit:<3} {verdict}".rstrip()


@dataclass
class Timed:
    seconds: float
    peak_megabytes: float
    stdout: str

    def result(self) -> dict[str, Any]:
        """The overall row of a `bench run --json`."""
        row: dict[str, Any] = json.loads(self.stdout)["results"][-1]
        return row


def pip_install(folder: Path, *arguments: str) -> None:
    """Into `folder`/packages."""
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--target", str(folder / "packages")]
    subprocess.run([*pip, *arguments], check=True)


def timed(*command: str | Path, cwd: Path) -> Timed:
    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr:
        began = time.perf_counter()
        process = subprocess.Popen(command, cwd=cwd, stdout=stdout, stderr=stderr)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        stdout.seek(0)
        stderr.seek(0)
        if process.returncode:
            sys.exit(f"{' '.join(map(str, command))} failed:\n{stderr.read()[-2000:]}")
        return Timed(seconds, usage.ru_maxrss / 1024, stdout.read())
