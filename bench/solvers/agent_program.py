"""An agent that is a program in the attempt's container: what it is, and what it needs there."""

import posixpath
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from bench.core.environment import EnvironmentSpec
from bench.core.errors import InputError
from bench.core.requirements import combined
from bench.core.specs import RunSpec
from bench.sandbox.folders import build_files, folder_digest
from bench.sandbox.providers.backend import ENVIRONMENT, NOBODY

_MINI_SWE_AGENT = "mini-swe-agent"
_MINI_SWE_AGENT_VERSION = "2.4.6"


class AgentProgram(NamedTuple):
    command: str
    packages: Sequence[str]
    files: Path | None = None


def agent_program(run: RunSpec) -> AgentProgram | None:
    packages = run.agent_config.packages
    if run.agent_command:
        files = Path(run.agent_files) if run.agent_files else None
        return AgentProgram(run.agent_command, packages, files)
    if run.agent != _MINI_SWE_AGENT:
        return None
    source = Path(__file__).with_name("_mini_swe_agent.py").read_text(encoding="utf-8")
    packages = combined([f"{_MINI_SWE_AGENT}=={_MINI_SWE_AGENT_VERSION}"], packages)
    return AgentProgram(f'exec "$BENCH_PYTHON" -P -c {shlex.quote(source)}', packages)


def check_files(folder: str | Path) -> None:
    if not Path(folder).is_dir():
        raise InputError(f"--agent-files: {folder} is not a folder. Name the one with your agent.")


def digest_of_files(folder: str) -> str:
    check_files(folder)
    try:
        return folder_digest(Path(folder), build_files(Path(folder)))
    except OSError as error:
        raise InputError(f"--agent-files: {error.filename}: {error.strerror}.") from None


def with_room_for(packages: Sequence[str], spec: EnvironmentSpec) -> EnvironmentSpec:
    """A sandbox that has only /tmp to write in becomes a container, with the same user."""
    if not isinstance(spec, EnvironmentSpec):
        return spec  # Its benchmark's fault, which the context reports.
    if spec.writable:
        return replace(spec, agent_packages=tuple(packages))
    return replace(
        spec,
        writable=True,
        user=f"{NOBODY}:{NOBODY}",
        workdir=posixpath.join("/tmp", spec.workdir or "").rstrip("/") or "/",
        variables={**ENVIRONMENT, **spec.variables},
        agent_packages=tuple(packages),
    )
