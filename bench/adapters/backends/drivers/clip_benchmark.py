"""Recall at k between images and their texts, as the CLIP benchmark defines it."""

from pathlib import Path
from statistics import fmean
from typing import Any

import torch

from bench.models._clip import Clip
from bench.models._images import open_image

Json = dict[str, Any]

_KS = (5, 1, 10)  # The first gives the headline.
_SHOWN = 5


def evaluate(settings: Json, folder: Path) -> list[Json]:
    rows, size = settings["rows"], settings["batch_size"]
    names = [row["name"] for row in rows]
    texts = [text for row in rows for text in row["texts"]]
    owners = torch.tensor([place for place, row in enumerate(rows) for _ in row["texts"]])
    text_ids = [f"{row['name']}#{n}" for row in rows for n in range(len(row["texts"]))]
    places = torch.arange(len(rows))
    results = []
    for label, model in settings["models"].items():
        clip = Clip(model["name"], model["revision"])
        print(f"{label}: embedding {len(rows)} images and {len(texts)} texts")
        batches = ([open_image(row["path"]) for row in some] for some in _batches(rows, size))
        seen = torch.cat([clip.images(batch) for batch in batches])
        read = torch.cat([clip.texts(batch) for batch in _batches(texts, size)])
        directions = {
            "image_retrieval": [
                {"id": id, "question": text, **_search(seen @ vector, places == owner, names)}
                for id, text, vector, owner in zip(text_ids, texts, read, owners, strict=True)
            ],
            "text_retrieval": [
                {"id": name, "question": name, **_search(read @ vector, owners == place, texts)}
                for name, vector, place in zip(names, seen, places, strict=True)
            ],
        }
        for name, attempts in directions.items():
            metrics = {
                key: fmean(a["scores"][key] for a in attempts) for key in attempts[0]["scores"]
            }
            result = {"benchmark": name, "metrics": metrics, "attempts": attempts}
            if len(settings["models"]) > 1:
                result.update(benchmark=f"{name}@{label}", model=label)
            results.append(result)
    return results


def _batches(items: list[Any], size: int) -> list[list[Any]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def _search(similarities: Any, is_right: Any, candidates: list[str]) -> Json:
    """One right candidate among the first k is a hit."""
    best = similarities.topk(min(max(_KS), len(candidates))).indices
    return {
        "reply": "\n".join(candidates[place] for place in best[:_SHOWN]),
        "target": [candidates[place] for place in is_right.nonzero().flatten()],
        "scores": {f"recall@{k}": float(is_right[best[:k]].any()) for k in _KS},
    }
