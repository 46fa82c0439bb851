"""Runs a task's tests once the agent is done, and reads the reward that they write."""

import json
import math
import tempfile
from collections.abc import Mapping
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from bench.adapters.harbor.task import TaskFolder
from bench.core.environment import Environment
from bench.core.environment_scorer import BrokenTests
from bench.solvers.tools import clipped

_REWARDS = "/logs/verifier"
_KEPT_OUTPUT_BYTES = 16 * 1024


class Verification(NamedTuple):
    rewards: dict[str, float]
    output: str
    timed_out: bool = False


def verify(
    environment: Environment, task: TaskFolder, variables: Mapping[str, str], seconds: float
) -> Verification:
    """Raises BrokenTests if the tests end and leave no reward."""
    isolated = environment.isolated(task.settings.verifier.user)
    isolated.upload("/tests", task.folder / "tests")
    make_empty_folder(isolated, _REWARDS)
    result = isolated.exec("/tests/test.sh", variables=variables, timeout=seconds)
    output = clipped(result.output, _KEPT_OUTPUT_BYTES)
    if result.killed_for:  # The tests run the agent's work. An `error` would let it dodge a score.
        return Verification({"reward": 0.0}, output, timed_out=result.killed_for == "time")
    text, document = _read(isolated, "reward.txt"), _read(isolated, "reward.json")
    try:
        return Verification(parse_rewards(text, document), output)
    except ValueError as error:
        printed = result.output.strip()[-400:]
        ending = f" Its output ends: {printed}" if printed else ""
        raise BrokenTests(f"tests/test.sh of {task.folder.name} {error}.{ending}") from None


def make_empty_folder(environment: Environment, path: str) -> None:
    """In place of whatever is there. Anyone can write to it."""
    with tempfile.TemporaryDirectory() as empty:
        environment.upload(path, Path(empty))


def _read(environment: Environment, name: str) -> str | None:
    try:
        return environment.download(f"{_REWARDS}/{name}").decode(errors="replace")
    except FileNotFoundError:
        return None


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
