"""Ragas's metrics, with our judge as their model. So its calls are retried and stored."""

import asyncio
import inspect
import json
import os
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from copy import copy
from math import isclose, isfinite
from typing import Any

os.environ["RAGAS_DO_NOT_TRACK"] = "true"

import ragas
from pydantic import BaseModel
from ragas.embeddings.base import BaseRagasEmbedding
from ragas.llms.base import InstructorBaseRagasLLM
from ragas.metrics import collections

from bench.core.errors import AttemptError, BenchError, InputError
from bench.core.records import Json, Outcome, Score
from bench.scorers.judge import Judge

_REMINDER = "Reply with one JSON object of that schema, and nothing else."


class _Critic(InstructorBaseRagasLLM):  # type: ignore[misc]
    """The judge, for one attempt."""

    def __init__(self, judge: Judge, about: str) -> None:
        self._judge = judge
        self._about = about
        self.exchanges: list[Json] = []
        self.fault: Exception | None = None
        """Kept, because some metrics swallow errors and go on with a part of their score."""

    def generate(self, prompt: str, response_model: type[BaseModel]) -> BaseModel:
        if self.fault:
            raise self.fault
        try:
            return self._judge.verdict(
                prompt,
                lambda text: _last_object(text, response_model),
                reminder=f"{_REMINDER}\n{json.dumps(response_model.model_json_schema())}",
                about=self._about,
                exchanges=self.exchanges,
            )
        except (AttemptError, BenchError) as error:
            self.fault = error
            raise

    async def agenerate(self, prompt: str, response_model: type[BaseModel]) -> BaseModel:
        return self.generate(prompt, response_model)


class _Embeddings(BaseRagasEmbedding):  # type: ignore[misc]
    def __init__(self, name: str, offline: bool) -> None:
        from sentence_transformers import SentenceTransformer

        super().__init__()
        self._lock = threading.Lock()  # Its tokenizer serves one thread at a time.
        try:
            self._model = SentenceTransformer(os.path.expanduser(name), local_files_only=offline)
        except (OSError, ValueError) as error:
            cause = str(error).partition("\n")[0]
            raise InputError(f"The embeddings {name} cannot be loaded: {cause}") from None

    def embed_text(self, text: str, **_: Any) -> Any:
        with self._lock:
            return self._model.encode(text, show_progress_bar=False).tolist()

    async def aembed_text(self, text: str, **_: Any) -> Any:
        return self.embed_text(text)


class RagasMetrics:
    def __init__(
        self, judge: Judge, names: list[str], embeddings: str | None, language: str, offline: bool
    ) -> None:
        self._judge = judge
        critic = _Critic(judge, "translation")
        parts = {"llm": critic, "embeddings": embeddings and _Embeddings(embeddings, offline)}
        kinds = [getattr(collections, name) for name in dict.fromkeys(names)]
        self._metrics = [kind(**_wanted_by(kind, parts)) for kind in kinds]
        if language.lower() != "english":
            with ThreadPoolExecutor(1) as thread:  # In a notebook, this thread's loop is taken.
                thread.submit(asyncio.run, self._translate(language, critic)).result()

    async def _translate(self, language: str, critic: _Critic) -> None:
        for metric in self._metrics:
            prompts = {name: one for name, one in vars(metric).items() if hasattr(one, "adapt")}
            for name, prompt in prompts.items():
                try:
                    setattr(metric, name, await prompt.adapt(language, critic))
                except (AttemptError, ValueError) as error:
                    raise BenchError(
                        f"The judge could not put Ragas's examples into {language}: {error}"
                    ) from None

    def score(self, row: Json, about: str) -> Score:
        critic = _Critic(self._judge, about)
        score = Score(metadata={"judge": critic.exchanges, "ragas": ragas.__version__})
        try:
            values = {metric.name: _measure(metric, critic, row) for metric in self._metrics}
        except AttemptError as error:
            score.outcome, score.explanation = Outcome.ERROR, str(error)
            return score
        score.value = {name: value for name, value in values.items() if isfinite(value)}
        if undefined := [name for name in values if name not in score.value]:
            score.explanation = f"Ragas gives it no {', '.join(undefined)}, so that mean omits it."
        if not score.value:
            score.outcome = Outcome.ERROR
        elif not row["response"]:
            score.outcome = Outcome.NO_ANSWER
        elif isclose(next(iter(score.value.values())), 1, abs_tol=1e-6):  # Ragas adds epsilons.
            score.outcome = Outcome.CORRECT
        return score


def _measure(shared: Any, critic: _Critic, row: Json) -> float:
    metric = copy(shared)
    metric.llm = critic
    given = _wanted_by(metric.ascore, row)
    if given.get("response") == "":  # Ragas refuses it, but it is the model's doing.
        return 0.0
    result = asyncio.run(metric.ascore(**given))
    if critic.fault:
        raise critic.fault
    return float(result.value)


def _wanted_by(function: Any, values: Json) -> Json:
    return {name: values[name] for name in values.keys() & inspect.signature(function).parameters}


def _last_object(text: str, schema: type[BaseModel]) -> BaseModel | None:
    """The last JSON object that fits, whatever prose or fences surround it."""
    found, end, decoder = None, 0, json.JSONDecoder(strict=False)
    # Each try may read all the rest of the text, so their number has a limit.
    for opening in list(re.finditer(r'\{\s*"', text))[-1000:]:
        if opening.start() >= end:
            with suppress(ValueError, RecursionError):
                data, end = decoder.raw_decode(text, opening.start())
                found = schema.model_validate(data)
    return found
