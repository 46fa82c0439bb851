"""`bench run datasets/x/config/x_gen.json`: an UltraEval task config."""

from pathlib import Path
from typing import TYPE_CHECKING

from bench.core.config import TaskConfig

if TYPE_CHECKING:
    from bench.core.adapter import DefaultDataAdapter


def resolve(reference: str, config: TaskConfig) -> "list[type[DefaultDataAdapter]] | None":
    if not reference.lower().endswith(".json"):
        return None
    from bench.adapters.ultraeval.adapter import configured

    return [configured(Path(reference).expanduser().absolute(), config)]
