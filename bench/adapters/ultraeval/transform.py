"""Runs the user's transform file, on the host: it is their own code."""

import builtins
import hashlib
import random
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

from bench.adapters.python_file import fault_in, run_file
from bench.adapters.ultraeval.postprocess import POSTPROCESSORS
from bench.core.errors import InputError
from bench.core.records import Json

_KEYS = ("input", "output", "processed_output")
_CLASSES = {
    "ExactMatchPost": "exact_match_post",
    "GSM8KPost": "gsm8k_post",
    "MathPost": "math_post",
    "CommonMathPost": "common_math_post",
    "TheoremQAPost": "theoremqa_post",
}


class Transform:
    def __init__(self, path: Path, shots: int, task_name: str) -> None:
        module = ModuleType(f"bench_transform_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
        vars(module)["__builtins__"] = {**vars(builtins), "__import__": _import}
        run_file(module, path)
        if not callable(getattr(module, "transform", None)):
            raise InputError(f"{path} must define transform(data, num_sample, r, dataset_name).")
        self._function = module.transform
        self._path, self._shots, self._task_name = path, shots, task_name

    def __call__(self, row: Json, seed: str, place: str) -> Json:
        """The row's `input`, `output` and `processed_output`. The transform may change `row`."""
        state = random.getstate()
        random.seed(seed)  # Many transforms draw from the module, and not from their `r`.
        try:
            made = self._function(row, self._shots, random.Random(seed), self._task_name)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{fault_in(self._path, error)}, on {place}. Mend the transform or the row."
            ) from error
        finally:
            random.setstate(state)
        is_whole = isinstance(made, Mapping) and all(key in made for key in _KEYS)
        if not (is_whole and isinstance(made["input"], str)):
            raise InputError(
                f"{self._path}: transform must return a dict of input (text), output and "
                f"processed_output. On {place} it returned {made!r:.80}."
            )
        return dict(made)


def _import(
    name: str, globals: Any = None, locals: Any = None, fromlist: Sequence[str] = (), level: int = 0
) -> Any:
    """A transform's `import`, which finds our post-processors where UltraEval keeps its own."""
    if not f".{name}".endswith(".tasks.postprocess"):
        return builtins.__import__(name, globals, locals, fromlist, level)
    found = SimpleNamespace(**{k: _as_class(POSTPROCESSORS[v]) for k, v in _CLASSES.items()})
    if fromlist:
        return found
    for part in reversed(name.split(".")[1:]):
        found = SimpleNamespace(**{part: found})
    return found


def _as_class(process: Callable[[str], str]) -> type:
    class Post:
        def __call__(self, raw: object, texts: str | list[str]) -> tuple[object, list[str]]:
            return raw, [process(text) for text in ([texts] if isinstance(texts, str) else texts)]

    return Post
