"""A task's repository in its container, by the functions of `checkout.sh` and `shell.sh`."""

import re
import shlex
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from bench.benchmarks._repositories import host_git
from bench.benchmarks._repositories.task import RepoTask
from bench.core.context import Context
from bench.core.environment import (
    SHARE_OF_MACHINE,
    Environment,
    EnvironmentSpec,
    ExecResult,
)
from bench.core.environment_scorer import BrokenTests
from bench.core.errors import AttemptError
from bench.core.large_problems import LargeSample
from bench.core.records import Sample
from bench.sandbox.environments.protocols import as_writable
from bench.sandbox.images import recipes

OWN = "/var/tmp/.bench"

_ALL_CORES = 4096
_STEP_SECONDS = 1800
_QUOTED = 400
_EDITABLE_INSTALL = re.compile(r"[\w./ -]*pip3? install [^;&|]*(-e|--editable) [\"']?\.[^;&|/]*")


class StepFailed(AttemptError):
    pass


def environment_of(sample: Sample, context: Context) -> EnvironmentSpec:
    """As upstream's, it is limited only by the machine."""
    task = RepoTask.of(sample)
    is_pulled = bool(task.image and not recipes.behind(task.image))
    return EnvironmentSpec(
        writable=True,
        image=None if is_pulled else task.image,
        prebuilt_image=task.image if is_pulled else None,
        is_transient=is_pulled,
        python=task.python,
        packages=task.packages,
        user="0",
        expects_snapshot=False,
        workdir=task.workdir,
        variables={"BASH_ENV": f"{OWN}/activation"},
        memory=SHARE_OF_MACHINE,
        processes=4096,
        cpus=_ALL_CORES,
    )


@cache
def source(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")


def encoded(text: str) -> bytes:
    """Bytes of a patch that are not UTF-8 are held as surrogates."""
    try:
        return text.encode(errors="surrogateescape")
    except UnicodeEncodeError:
        return text.encode(errors="replace")


def ending_of(output: str) -> str:
    return " ".join(output.strip()[-_QUOTED:].split())


class Checkout:
    def __init__(self, environment: Environment, sample: Sample, *, has_network: bool) -> None:
        """The repository is then at the task's commit."""
        self.task = RepoTask.of(sample)
        self.container = as_writable(environment)
        self.has_network = has_network
        self._find_git()
        commit = shlex.quote(self.task.base_commit)
        if isinstance(sample, LargeSample) and sample.artifacts:
            for name, content in sample.artifacts.items():
                self.put(name, content)
            self.step(f"check_out_history {commit}", "check the repository out")
        elif not self.task.trusts_image:
            try:
                self.step(f"go_back_to {commit}", "check the repository out")
            except StepFailed as error:
                raise BrokenTests(f"{error} Check the task's image and base_commit.") from None

    def _find_git(self) -> None:
        check = f"mkdir -p {OWN} && git --version"
        if not self.container.exec(check).exit_code:
            return
        for path, entries in host_git.entries().items() if host_git.can_be_lent() else ():
            self.container.write(path, entries)
        if self.container.exec(check).exit_code:
            raise AttemptError(
                "The task's image has no git, and this machine's does not run there. "
                "Use an image that has git."
            )

    def put(self, name: str, content: str | bytes) -> None:
        data = encoded(content) if isinstance(content, str) else content
        self.container.upload(f"{OWN}/{name}", data)

    def get(self, name: str) -> bytes:
        return self.container.download(f"{OWN}/{name}")

    def attempt(self, call: str, stdin: bytes = b"") -> ExecResult:
        """Call a function of `checkout.sh`."""
        return self.container.exec(
            f"set -eo pipefail\n{source('checkout.sh')}\n{call}",
            stdin=stdin,
            cwd=self.task.workdir,
            timeout=_STEP_SECONDS,
        )

    def step(self, call: str, purpose: str, stdin: bytes = b"") -> None:
        if (result := self.attempt(call, stdin)).exit_code:
            raise StepFailed(f"Git could not {purpose}: {ending_of(result.output)}")

    def run(self, lines: Iterable[str], seconds: float) -> ExecResult:
        """Run the task's own commands, between which those of `shell.sh` may stand."""
        self.put("commands.sh", "\n".join([source("shell.sh"), "set -o pipefail", *lines, ""]))
        # Pip then waits for no index, and builds with the image's tools: 0 turns isolation off.
        offline = {"PIP_NO_INDEX": "1", "PIP_NO_BUILD_ISOLATION": "0"}
        return self.container.exec(
            f"exec bash {OWN}/commands.sh",
            variables={} if self.has_network else offline,
            cwd=self.task.workdir,
            timeout=seconds,
        )

    def set_up(
        self, lines: list[str], then: str, seconds: float, *, reinstalls: bool
    ) -> ExecResult:
        """Its exit status is that of the last command that failed, and all of them are run."""
        lines = [
            f"is_installed_in_place || {line}"
            if not reinstalls and _EDITABLE_INSTALL.fullmatch(line)
            else line
            for line in lines
        ]
        noting = "_failed=0; trap '_failed=$?' ERR"
        return self.run([noting, *lines, then, "exit $_failed"], seconds)
