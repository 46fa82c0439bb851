"""Has MTEB evaluate one model, or a retriever and then a reranker."""

import logging
import os
from math import isfinite
from pathlib import Path
from statistics import fmean
from typing import Any

import mteb
from mteb.abstasks import AbsTaskRetrieval
from mteb.models import CrossEncoderWrapper
from sentence_transformers import CrossEncoder, SentenceTransformer

from bench.core.errors import InputError

Json = dict[str, Any]

_LEVELS = (logging.ERROR, logging.WARNING, logging.INFO, logging.DEBUG)
_OWN_OPTIONS = ("pooling_mode", "max_seq_length", "prompt", "model_kwargs", "config_kwargs")
_TREC_NAMES = {
    "ndcg_cut": "ndcg",
    "map_cut": "map",
    "recall": "recall",
    "P": "precision",
    "success": "hit_rate",
}
_DOCUMENTS_SHOWN = 10


def evaluate(settings: Json, folder: Path) -> list[Json]:
    logging.basicConfig(format="%(message)s")
    logging.getLogger("mteb").setLevel(_LEVELS[settings["verbosity"]])
    tasks = [_task(name, settings) for name in settings["tasks"]]
    given = settings["models"]
    models = [_model(one) for one in given]
    results: list[Json] = []
    for task in tasks:
        if settings["limits"] or len(models) > 1:
            task.load_data()
            task.convert_v1_dataset_format_to_v2(num_proc=None)
        if settings["limits"]:
            _keep_first_queries(task, settings["limits"])
        first = _result(task, models[0], given[0], folder / "first")
        if len(models) > 1:
            task.convert_to_reranking(folder / "first" / "predictions", top_k=settings["top_k"])
            reranked = _result(task, models[1], given[1], folder / "reranked")
            note = f"Only the retriever's first {settings['top_k']} documents were reranked."
            results.append({**reranked, "notes": [note, *reranked["notes"]]})
            first.update(
                benchmark=f"{first['benchmark']}@retriever", model=Path(given[0]["path"]).name
            )
        results.append(first)
    return results


def _task(name: str, settings: Json) -> Any:
    if settings["rows"]:
        return _own_corpus(name, settings["rows"])
    try:
        task = mteb.get_task(name)
    except KeyError as error:
        raise InputError(f"eval_config.eval.tasks: {error.args[0]}") from None
    needs_retrieval = settings["limits"] or len(settings["models"]) > 1
    if needs_retrieval and not isinstance(task, AbsTaskRetrieval):
        raise InputError(f"{name} is no retrieval task, so it takes one model and no `limits`.")
    if path := settings["dataset_path"]:
        place = {**task.metadata.dataset, "path": path}
        task.metadata = task.metadata.model_copy(update={"dataset": place})
    return task


def _own_corpus(name: str, rows: Json) -> Any:
    class OwnCorpus(AbsTaskRetrieval):  # type: ignore[misc]
        metadata = mteb.TaskMetadata(
            name=name,
            description="The user's own corpus.",
            dataset={"path": "local", "revision": "local"},
            type="Retrieval",
            category="t2t",
            eval_langs=["eng-Latn"],  # It needs one, and no score depends on it.
            main_score="ndcg_at_10",
        )

        def load_data(self, **_: Any) -> None:
            if not self.data_loaded:
                self.corpus, self.queries = {"test": rows["corpus"]}, {"test": rows["queries"]}
                self.relevant_docs = {"test": rows["qrels"]}
            self.data_loaded: bool = True

    return OwnCorpus()


def _keep_first_queries(task: Any, limit: int) -> None:
    for data in (data for splits in task.dataset.values() for data in splits.values()):
        qrels = data["relevant_docs"]
        ids = list(data["queries"]["id"])
        places = [n for n, id in enumerate(ids) if any(g > 0 for g in qrels.get(id, {}).values())]
        data["queries"] = data["queries"].select(places[:limit])
        data["relevant_docs"] = {ids[place]: qrels[ids[place]] for place in places[:limit]}


def _model(given: Json) -> Any:
    path, revision = given["path"], given["revision"]
    if not os.path.exists(path) and not any(given[name] for name in _OWN_OPTIONS):
        try:  # MTEB knows the prompts that many models need.
            meta = mteb.get_model_meta(path)
        except KeyError:
            pass
        else:
            return meta.model_copy(update={"revision": revision or meta.revision}).load_model()
    options = {name: given[name] for name in ("revision", "model_kwargs", "config_kwargs")}
    if given["is_cross_encoder"]:
        reranker = CrossEncoder(path, max_length=given["max_seq_length"], **options)
        return CrossEncoderWrapper(reranker, query_prefix=given["prompt"] or "")
    model = SentenceTransformer(path, **options)
    if given["max_seq_length"]:
        model.max_seq_length = given["max_seq_length"]
    if given["prompt"]:
        model.prompts["query"] = given["prompt"]
    if given["pooling_mode"]:
        places = [n for n, part in enumerate(model) if type(part).__name__ == "Pooling"]
        if not places:
            raise InputError(f"{path} has no pooling layer. Drop pooling_mode.")
        usual = model[places[0]]
        model[places[0]] = type(usual)(usual.embedding_dimension, given["pooling_mode"])
    return model


def _result(task: Any, model: Any, given: Json, folder: Path) -> Json:
    is_retrieval = isinstance(task, AbsTaskRetrieval)
    attempts = _watch_queries(task) if is_retrieval else []
    [result] = mteb.evaluate(
        model,
        task,
        co2_tracker=False,
        encode_kwargs=dict(given["encode_kwargs"]),
        cache=mteb.ResultCache(folder),
        overwrite_strategy="always",
        prediction_folder=folder / "predictions" if is_retrieval else None,
        show_progress_bar=False,
    ).task_results
    main = task.metadata.main_score
    subsets = {
        f"{split}/{scores['hf_subset']}": {"metrics": _metrics(scores, main)}
        for split, listed in result.scores.items()
        for scores in listed
    }
    found = {"benchmark": task.metadata.name, "notes": []}
    if len(subsets) == 1:
        return {**found, **subsets.popitem()[1], "attempts": attempts}
    rows = [one["metrics"] for one in subsets.values()]
    shared = [name for name in rows[0] if all(name in row for row in rows)]
    means = {name: fmean(row[name] for row in rows) for name in shared}
    notes = ["`overall` is the unweighted mean of the splits and subsets."]
    return {**found, "metrics": means, "subsets": subsets, "notes": notes}


def _metrics(scores: Json, main: str) -> dict[str, float]:
    """The main score, then those at 10, then the rest but for the many abstention curves."""
    numbers = {
        name: float(value)
        for name, value in sorted(scores.items(), key=lambda item: not item[0].endswith("_at_10"))
        if isinstance(value, float | int) and isfinite(value) and not name.startswith("nauc_")
    }
    numbers.pop("main_score", None)
    return {main: scores["main_score"], **numbers}


def _watch_queries(task: Any) -> list[Json]:
    """A list that fills with each query's scores, of which MTEB itself keeps only the means."""
    attempts: list[Json] = []

    def watch(scores: Json, qrels: Json, ranked: Json, hf_split: str, hf_subset: str) -> Any:
        queries = task.dataset[hf_subset][hf_split]["queries"]
        texts = (
            dict(zip(queries["id"], queries["text"], strict=True))
            if "text" in queries.column_names
            else {}
        )
        for id, its in scores.items():
            best = sorted(ranked[id].items(), key=lambda pair: -pair[1])[:_DOCUMENTS_SHOWN]
            parts = ((*name.rpartition("_"), value) for name, value in its.items())
            named = {f"{_TREC_NAMES[kind]}_at_{k}": value for kind, _, k, value in parts}
            attempts.append(
                {
                    "id": id,
                    "question": str(texts.get(id, "")),
                    "reply": "\n".join(f"{document} ({score:.3f})" for document, score in best),
                    "target": [document for document, grade in qrels[id].items() if grade > 0],
                    "scores": {name: named[name] for name in named if name in kept},
                }
            )
        return type(task).task_specific_scores(task, scores, qrels, ranked, hf_split, hf_subset)

    kept = {task.metadata.main_score, *(f"{name}_at_10" for name in _TREC_NAMES.values())}
    task.task_specific_scores = watch
    return attempts
