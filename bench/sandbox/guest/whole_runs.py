"""The examiner's side of running a whole program, each time in a new candidate and folder."""

from __future__ import annotations

import contextlib
import os
import shutil
from typing import Any, Callable, Mapping, NamedTuple

from . import hygiene, launch, verdicts
from .control import ISOLATED
from .remote import Remote
from .watch import MAX_OUTPUT_BYTES, Candidate, Ended

USUAL_OUTPUT_BYTES = 8 << 20

_SCRATCH = ("/tmp", "/dev/shm", "/dev/mqueue") if ISOLATED else (os.environ["TMPDIR"],)


class Run(NamedTuple):
    status: int
    stdout: str
    stderr: str
    cpu_seconds: float


class NotBuilt(Exception):
    def __init__(self, verdict: dict[str, Any]) -> None:
        self.verdict = verdict


class Runner:
    """Holds the files that each run starts with, where no run can change them."""

    def __init__(self, spawn: Callable[[], Candidate], files: Mapping[str, str]) -> None:
        self.files = {name: text.encode(errors="replace") for name, text in files.items()}
        self._built: set[str] = set()
        self._spawn = spawn

    def build(self, job: dict[str, Any]) -> None:
        """Run the job's compiler, if any, and add what it makes to `files`. Raises NotBuilt."""
        tool = (job["compile"] or job["command"])[0]
        if not shutil.which(tool):
            raise NotBuilt(verdicts.missing(f"the command {tool}"))
        if not job["compile"]:
            return
        try:
            run = self.run(launch.run_command, [job["compile"], False], job["compile_seconds"])
        except Ended as ended:
            explanation = f"while compiling, {ended}"
            raise NotBuilt({**verdicts.stopped(ended), "explanation": explanation}) from None
        if run.status:
            complaints = run.stderr.replace(job.get("proof", ""), "")
            raise NotBuilt(verdicts.failed("the program does not compile", traceback=complaints))
        self.keep_built_files()

    def keep_built_files(self) -> None:
        for folder, inner, names in os.walk("."):
            inner[:] = [name for name in inner if not name.startswith(".")]  # A compiler's caches.
            for path in (os.path.relpath(os.path.join(folder, name)) for name in names):
                if path not in self.files:
                    with open(path, "rb") as file:
                        self.files[path] = file.read()
                    self._built.add(path)

    def run(
        self,
        launcher: Callable[..., launch.Ending],
        arguments: list[Any],
        seconds: float,
        *,
        stdin: str = "",
        most_output: int = USUAL_OUTPUT_BYTES,
        may_idle: bool = True,
    ) -> Run:
        """Have a candidate call `launcher`. Raises Ended if the program gives no exit status."""
        try:
            self.lay_out(stdin)
            with open(launch.STDOUT, "x+b", buffering=0) as output:
                status, stderr, used = self.launch(
                    launcher, arguments, seconds, most_output=most_output, may_idle=may_idle
                )
                if os.fstat(output.fileno()).st_size > most_output:
                    raise OverflowError(f"the program printed more than {most_output >> 20} MB")
                stdout = output.readall().decode(errors="replace")
            return Run(status, stdout, stderr[:MAX_OUTPUT_BYTES], used)
        except Exception as error:
            raise Ended("failed", verdicts.headline(error)) from None

    def launch(
        self,
        launcher: Callable[..., launch.Ending],
        arguments: list[Any],
        seconds: float,
        *,
        most_output: int = USUAL_OUTPUT_BYTES,
        may_idle: bool,
        memory_bytes: int = 0,
    ) -> launch.Ending:
        """Once its files are laid out, and one is made for its output. Raises as `run` does."""
        try:
            with contextlib.closing(self._spawn()) as candidate:
                start = Remote(candidate, remember=False).helper(launcher)
                if memory_bytes:
                    candidate.lower_memory_limit(memory_bytes)
                candidate.allow(seconds, may_idle=may_idle)
                status, stderr, used = start(most_output, *arguments)
                candidate.check_cpu(with_descendants=True)
            return int(status), str(stderr), float(used)
        except Exception as error:
            raise Ended("failed", verdicts.headline(error)) from None

    def lay_out(self, stdin: str) -> None:
        files = {**self.files, launch.STDIN: stdin.encode(errors="replace")}
        for folder in filter(os.path.isdir, _SCRATCH):
            hygiene.empty(folder)
        for name, content in files.items():
            if "/" in name:
                os.makedirs(os.path.dirname(name), exist_ok=True)
            with open(name, "xb") as file:
                file.write(content)
            if name in self._built:
                os.chmod(name, 0o755)
