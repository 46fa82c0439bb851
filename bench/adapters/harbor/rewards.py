"""Reads the rewards that tests write, and puts those of several steps together."""

import json
import math
from collections.abc import Sequence
from statistics import fmean

FOLDER = "/logs/verifier"

Rewards = dict[str, float]


def parse_rewards(text: str | None, document: str | None) -> Rewards:
    """Those of reward.json or else reward.txt, `reward` first. Without one, it is their mean."""
    if document is None:
        if text is None:
            raise ValueError(f"wrote neither {FOLDER}/reward.txt nor reward.json")
        return {"reward": _number(text, "reward.txt")}
    try:
        entries = json.loads(document).items()
    except (ValueError, AttributeError, RecursionError):
        entries = ()
    if not entries:
        raise ValueError("wrote a reward.json that is not an object of names and numbers")
    rewards = {name: _number(value, f"reward.json, for {name!r},") for name, value in entries}
    return {"reward": fmean(rewards.values()), **rewards}


def _number(value: object, place: str) -> float:
    try:
        if isinstance(value, str | int | float) and math.isfinite(float(value)):
            return float(value)
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"wrote {str(value)[:40]!r} in {place} where a finite reward belongs")


def reaches(rewards: Rewards, least: float | Rewards | None) -> bool:
    wanted = {"reward": least} if isinstance(least, float) else least or {}
    return all(rewards.get(name, -math.inf) >= value for name, value in wanted.items())


def mean_of(steps: Sequence[Rewards]) -> Rewards:
    """A name that a step lacks counts as 0 there."""
    names = dict.fromkeys(name for rewards in steps for name in rewards)
    return {name: fmean(rewards.get(name, 0) for rewards in steps) for name in names}
