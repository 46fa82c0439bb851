"""Log-probabilities from an endpoint: /completions repeats a prompt, with one for each token."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from bench.core.config import GenerationConfig
from bench.core.errors import AttemptError, BenchError
from bench.core.model import Likelihood, Request
from bench.core.records import AttemptKey, Json, ModelOutput, as_messages
from bench.stats.likelihoods import shared_length

Call = Callable[[Json, Request], ModelOutput]

_TRIAL = "One, two, three, four, five"
_SPARE_TOKENS = 4  # For special ones, and the one that is generated.


def check(call: Call, model: str, config: GenerationConfig) -> None:
    request = Request(AttemptKey("", "", "", 0), as_messages(_TRIAL), config, seed=0)
    try:
        _, logprobs = _echo(call, model, request, _TRIAL)
        _numbers(logprobs[1:])
    except (AttemptError, BenchError) as error:
        raise BenchError(
            "This benchmark scores by log-probability, which needs an endpoint whose /completions "
            f"route takes `echo` and `logprobs`, such as a vLLM server. A trial failed: {error}"
        ) from None


def likelihoods(
    call: Call, model: str, request: Request, continuations: Sequence[str]
) -> list[Likelihood]:
    context = "\n\n".join(message.text for message in request.messages)
    echoes = [_echo(call, model, request, context + text) for text in continuations]
    # Servers' text offsets go wrong at special tokens and split characters, so the context is found
    # by its tokens. Its last space belongs to the next word, as tokenizers have it.
    stem = context.rstrip()
    shared = _echo(call, model, request, stem)[0] if stem else []
    # One cut for all, so that their sums can be compared. It leaves each at least one token.
    start = shared_length([shared, *(tokens[:-1] for tokens, _ in echoes)])
    if any(logprobs[start] is None for _, logprobs in echoes):
        start = max(start, 1)  # Nothing predicts the first token of a text.
    return [Likelihood(tokens[start:], _numbers(logprobs[start:])) for tokens, logprobs in echoes]


def whole_text(
    call: Call, model: str, request: Request, max_length: int | None, text: str
) -> Likelihood:
    """The tokenizer is the server's, so windows are sized in bytes: a token is at least one."""
    pieces = list(_pieces(text, (max_length - _SPARE_TOKENS) // 2)) if max_length else [text]
    try:
        parts = [_opening(call, model, request, pieces[0])]
        for context, piece in pairwise(pieces):
            parts += likelihoods(call, model, _after(context, request), [piece])
    except AttemptError as error:
        advice = "If the text is too long, give the server's context as --model-args max_length=N."
        raise AttemptError(f"{error} {advice}") from None
    return Likelihood(
        [token for part in parts for token in part.tokens],
        [logprob for part in parts for logprob in part.logprobs],
    )


def _opening(call: Call, model: str, request: Request, text: str) -> Likelihood:
    """Nothing predicts a prompt's first token, so that must not be one of the text's."""
    tokens, logprobs = _echo(call, model, request, text)
    has_bos = tokens[0].strip() and not text.lstrip().startswith(tokens[0].strip(" \ufffd"))
    if not has_bos:
        tokens, logprobs = _echo(call, model, request, f"\n{text}")
        if tokens[0] != "\n":  # It has merged with the start of the text.
            tokens, logprobs = _echo(call, model, request, f".\n{text}")
    return Likelihood(tokens[1:], _numbers(logprobs[1:]))


def _after(context: str, request: Request) -> Request:
    return replace(request, messages=as_messages(context))


def _pieces(text: str, size: int) -> Iterator[str]:
    """Of at most `size` bytes. Each ends with a word, if it holds a space, so no token is cut."""
    start = 0
    while start < len(text):
        piece = text[start : start + size].encode(errors="replace")[:size].decode(errors="ignore")
        end = start + len(piece)
        if end < len(text) and (words := re.match(r"(?s).*\S(?=\s)", text[start : end + 1])):
            end = start + words.end()
        yield text[start:end]
        start = end


def _echo(call: Call, model: str, request: Request, text: str) -> tuple[list[str], list[Any]]:
    config = request.config.model_copy(update={"stream": False})
    # Some servers refuse to write no token, and others take 0 for no limit.
    body = {"model": model, "prompt": text, "echo": True, "logprobs": 1, "max_tokens": 1}
    output = call({**body, "temperature": 0, **config.extra_body}, replace(request, config=config))
    echoed = output.metadata.get("logprobs", {})
    tokens, logprobs = echoed.get("tokens", []), echoed.get("token_logprobs", [])
    usage = output.usage
    if usage and usage.input_tokens + usage.output_tokens == len(tokens):
        length = usage.input_tokens
    elif output.completion == text:
        length = len(tokens)
    else:
        length = len(tokens) - 1  # The last one was generated.
    if length < 1 or len(tokens) != len(logprobs):
        raise AttemptError("The endpoint gave no log-probabilities for the prompt's tokens.")
    return tokens[:length], logprobs[:length]


def _numbers(logprobs: list[Any]) -> list[float]:
    if not logprobs or not all(isinstance(x, int | float) and math.isfinite(x) for x in logprobs):
        raise AttemptError("The endpoint left out the log-probability of a token.")
    return [float(x) for x in logprobs]
