"""A model that plays the user, for tasks that are conversations."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from bench.core.config import GenerationConfig
from bench.core.context import Context
from bench.core.errors import AttemptError, BenchError
from bench.core.model import AttemptModel, Request
from bench.core.options import parse_structured
from bench.core.records import ChatMessage, Json
from bench.core.specs import ModelSpec
from bench.models._choose import (
    address_of,
    capabilities_of,
    eval_type_in_name,
    helper_key,
    shared_eval_type,
)
from bench.reading.thinking import without_thinking

USER_PARAMS: Json = {
    **dict.fromkeys(("user_model", "api_base", "api_key", "eval_type")),
    "generation_config": {},
}

_OPTIONS = {
    "--api-key or OPENAI_API_KEY": "api_key",
    "--api-key or ANTHROPIC_API_KEY": "api_key",
    "--api-url": "api_base",
    "--eval-type openai_responses": "eval_type=openai_responses",
    "--generation-config": "generation_config",
    "--model": "user_model",
}


class SimulatedUser:
    def __init__(self, params: Json, context: Context) -> None:
        """`params` holds the keys of USER_PARAMS. With no address, the agent's server is used."""
        given = GenerationConfig.parse(
            parse_structured(params["generation_config"]), "extra_params.generation_config"
        )
        self._generation = GenerationConfig.parse({"temperature": 0, **given.given()})
        with _blaming_the_user():
            self._model = context.resources.model(_model_spec(params, given, context.model))
        self._turns = threading.Semaphore(self._model.concurrency)

    def reply(self, brief: str, transcript: list[ChatMessage], attempt: AttemptModel) -> str:
        """The user's next words. The user sees what was said, and nothing of the tools."""
        messages = [ChatMessage("system", brief)]
        for message in transcript:
            if message.role == "user":
                messages.append(ChatMessage("assistant", message.text))
            elif message.role == "assistant" and not message.tool_calls:
                said = without_thinking(message.text).strip()
                messages.append(ChatMessage("user", said or "(The agent says nothing.)"))
        seed = attempt.seed if self._generation.seed is None else self._generation.seed
        with self._turns, _blaming_the_user():
            output = self._model.generate(Request(attempt.key, messages, self._generation, seed))
            words = without_thinking(output.completion).strip()
            if output.stop_reason == "length":
                raise AttemptError("It was cut off. Raise max_tokens in --generation-config.")
            if not words:
                raise AttemptError("Its reply was empty.")
        return words


def _model_spec(params: Json, generation: GenerationConfig, agent: ModelSpec) -> ModelSpec:
    name, url = str(params["user_model"]), params["api_base"] or agent.api_url
    eval_type = params["eval_type"] or eval_type_in_name(name)
    if not eval_type and (url or "/" not in name):  # Else it is a hub's model or a folder.
        eval_type = shared_eval_type(str(url or address_of(agent)), agent)
    spec = ModelSpec(
        model=name,
        eval_type=str(eval_type or ""),
        api_url=url and str(url),
        api_key=str(params["api_key"] or ""),
        generation_config=generation,
        eval_batch_size=agent.eval_batch_size,
        offline=agent.offline,
    )
    if not (url or capabilities_of(agent).is_endpoint):  # Nothing has a server yet.
        return replace(spec, api_key=spec.api_key or agent.api_key)
    return replace(spec, api_key=helper_key(spec, agent))


@contextmanager
def _blaming_the_user() -> Iterator[None]:
    """A back end's advice names the options of the model under test."""
    try:
        yield
    except (AttemptError, BenchError) as error:
        message = str(error)
        for option, key in _OPTIONS.items():
            message = message.replace(option, f"extra_params.{key}")
        raise type(error)(f"The simulated user failed. {message}") from None
