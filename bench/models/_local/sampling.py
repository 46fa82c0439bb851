"""How a reply is to be drawn: the user's settings over the checkpoint's own defaults."""

from dataclasses import dataclass

from bench.core.config import IMAGE_KEYS, GenerationConfig
from bench.core.errors import InputError
from bench.core.model import Request
from bench.core.records import Json

_BASE_MODEL_TOKENS = 1024
_CHAT_MODEL_TOKENS = 4096
_NOT_FOR_LOCAL_MODELS = (
    *("retries", "retry_interval", "extra_headers", "extra_query", "parallel_tool_calls"),
    *IMAGE_KEYS,
)


@dataclass(frozen=True)
class Sampling:
    seed: int
    max_tokens: int
    temperature: float
    """0 takes the likeliest token."""
    top_p: float
    top_k: int
    """0 keeps all."""
    frequency_penalty: float
    presence_penalty: float
    logit_bias: dict[int, float]
    stop: list[str]
    top_logprobs: int | None
    """None when no log-probabilities are wanted."""
    timeout: float | None
    extra: Json


def refuse_misfits(config: GenerationConfig) -> None:
    if keys := config.given().keys() & _NOT_FOR_LOCAL_MODELS:
        raise InputError(
            f"{min(keys)} means nothing to a language model that runs in this process. "
            "Drop it from --generation-config."
        )


def sampling_for(request: Request, defaults: Json, *, chat: bool, room: int | None) -> Sampling:
    """`defaults` is the checkpoint's generation_config.json, and `room` the tokens that fit."""
    config = request.config

    def setting(name: str, fallback: float) -> float:
        values = (getattr(config, name), defaults.get(name), fallback)
        return float(next(value for value in values if value is not None))

    samples = config.do_sample
    if samples is None:
        asked = (config.temperature, config.top_p, config.top_k)
        samples = any(value is not None for value in asked) or defaults.get("do_sample", False)
    usual = defaults.get("max_new_tokens") or (_CHAT_MODEL_TOKENS if chat else _BASE_MODEL_TOKENS)
    most = config.max_tokens or usual
    own = {key: defaults[key] for key in ("repetition_penalty", "min_p") if defaults.get(key)}
    wants_logprobs = config.logprobs or config.top_logprobs is not None
    return Sampling(
        seed=request.seed,
        max_tokens=min(most, room or most),
        temperature=setting("temperature", 1) if samples else 0,
        top_p=setting("top_p", 1),
        top_k=max(int(setting("top_k", 0)), 0),
        frequency_penalty=config.frequency_penalty or 0,
        presence_penalty=config.presence_penalty or 0,
        logit_bias=config.logit_bias,
        stop=[stop for stop in (config.stop if chat else request.base_model_stops) if stop],
        top_logprobs=(config.top_logprobs or 0) if wants_logprobs else None,
        timeout=config.timeout if "timeout" in config.model_fields_set else None,
        extra={**own, **config.extra_body},
    )
