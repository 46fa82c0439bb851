"""Runs a task's tests once the agent is done, and reads the reward that they write."""

import json
import math
from collections.abc import Mapping
from statistics import fmean
from typing import TYPE_CHECKING, NamedTuple

from bench.adapters.harbor.task import Task
from bench.core.errors import AttemptError
from bench.solvers.tools import clipped

if TYPE_CHECKING:
    from bench.sandbox.shell import Shell
    from bench.sandbox.task_containers import TaskContainer

_REWARDS = "/logs/verifier"
_KEPT_OUTPUT_BYTES = 16 * 1024
_READ_SECONDS = 30


class Verification(NamedTuple):
    rewards: dict[str, float]
    output: str
    timed_out: bool = False


def verify(
    container: "TaskContainer", task: Task, environment: Mapping[str, str], seconds: float
) -> Verification:
    """Raises AttemptError if the tests end and leave no reward."""
    with container.for_verifier(environment) as (quiet, shell):
        quiet.replace({"/tests": task.folder / "tests", _REWARDS: None})
        result = shell.run("/tests/test.sh", seconds)
        shell.kill_others()
        text, document = _read(shell, "reward.txt"), _read(shell, "reward.json")
    output = clipped(result.output, _KEPT_OUTPUT_BYTES)
    if result.killed_for:  # The tests run the agent's work. An `error` would let it dodge a score.
        return Verification({"reward": 0.0}, output, timed_out=result.killed_for == "time")
    try:
        return Verification(parse_rewards(text, document), output)
    except ValueError as error:
        printed = result.output.strip()[-400:]
        ending = f" Its output ends: {printed}" if printed else ""
        raise AttemptError(f"tests/test.sh of {task.folder.name} {error}.{ending}") from None


def _read(shell: "Shell", name: str) -> str | None:
    path = f"{_REWARDS}/{name}"
    result = shell.run(f'[[ -f {path} ]] && printf %s "$(<{path})"', _READ_SECONDS)
    return None if result.status else result.output


def parse_rewards(text: str | None, document: str | None) -> dict[str, float]:
    """The values in reward.txt and reward.json, `reward` first. Without one, it is their mean."""
    if text is None and document is None:
        raise ValueError(f"wrote neither {_REWARDS}/reward.txt nor reward.json")
    rewards = {}
    if document is not None:
        try:
            entries = json.loads(document).items()
        except (ValueError, AttributeError, RecursionError):
            entries = ()
        if not entries:
            raise ValueError("wrote a reward.json that is not an object of names and numbers")
        rewards = {name: _number(value, f"reward.json, for {name!r},") for name, value in entries}
    if text is not None:
        rewards["reward"] = _number(text, "reward.txt")
    return {"reward": fmean(rewards.values()), **rewards}


def _number(value: object, place: str) -> float:
    try:
        if isinstance(value, str | int | float) and math.isfinite(float(value)):
            return float(value)
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"wrote {str(value)[:40]!r} in {place} where a finite reward belongs")
