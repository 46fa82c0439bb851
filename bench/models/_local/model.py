"""From requests to jobs in tokens, and from their results to replies."""

import atexit
import gc
import hashlib
import logging
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from bench.core.config import GenerationConfig
from bench.core.errors import AttemptError, BenchError, InputError, PromptTooLong, missing_extra
from bench.core.model import Likelihood, Model, Request, cut_at_stop
from bench.core.outcomes import STOP_IN_THINKING_ADVICE
from bench.core.records import Json, ModelOutput, Usage
from bench.core.specs import ModelSpec
from bench.models._local import sharing
from bench.models._local.chat import (
    ChatTemplate,
    image_urls,
    open_image,
    read_template,
    with_image_marks,
    with_tool_calls,
)
from bench.models._local.checkpoint import Checkpoint, one_line
from bench.models._local.jobs import Drawn, Generation, Loaded, Scoring
from bench.models._local.sampling import refuse_misfits, sampling_for
from bench.models._local.tokens import Ids, Tokens
from bench.models._stops import mark_stop_in_thinking
from bench.reading.thinking import is_needed_to_read, opening_at_end

log = logging.getLogger(__name__)

LONGEST_USUAL_WINDOW = 4096


class LocalModel(Model):
    """Implement `load`."""

    def __init__(self, spec: ModelSpec, *, revision: str | None, chat: bool | None) -> None:
        for generation in spec.generation_configs:
            refuse_misfits(generation)
        self._template = read_template(spec.chat_template) if spec.chat_template else None
        if self._template and chat is False:
            raise InputError("--chat-template contradicts chat=false in --model-args. Drop one.")
        self.checkpoint = Checkpoint(spec.model, revision, offline=spec.offline)
        self.has_encoder = bool(self.checkpoint.config.get("is_encoder_decoder"))
        self.chat = chat is not False and bool(self._template or self.checkpoint.has_chat_template)
        needs_template = chat or any(
            one.chat_template_kwargs or one.reasoning_effort for one in spec.generation_configs
        )
        if needs_template and not self.chat:
            raise InputError(
                "chat=true, chat_template_kwargs and reasoning_effort need a chat template, and "
                f"{spec.model} runs without one. Drop them, or add --chat-template."
            )
        self._scores_in_chat = bool(chat or self._template)
        self._defaults = self.checkpoint.settings("generation_config.json")
        self._loaded: Loaded | None = None
        self._model_args = sorted(spec.model_args.items())
        self._has_warned = False

    def load(self) -> Loaded:
        raise NotImplementedError

    def identity(self) -> Json:
        template = hashlib.sha256(ascii(self._template).encode()).hexdigest()[:16]
        return {
            "the checkpoint": self.checkpoint.fingerprint,
            "the hash of --chat-template": template if self._template else None,
        }

    def start(self) -> None:
        # The command skips the last garbage collection, and triton then lists all that it holds.
        atexit.register(gc.unfreeze)
        self._key = ascii((type(self), self.checkpoint.fingerprint, self._model_args, self.chat))
        self._loaded = loaded = sharing.acquire(self._key, self.load)
        self.versions = loaded.versions
        has_own = getattr(loaded.processor, "chat_template", None)
        owner = loaded.processor if has_own else loaded.tokens.tokenizer
        self._chat = ChatTemplate(owner, self._template, takes_parts=bool(loaded.processor))
        if self._template:
            self._chat.check()

    def close(self) -> None:
        loaded, self._loaded = self._loaded, None
        if loaded:
            sharing.release(self._key)

    @property
    def _ready(self) -> Loaded:
        if not self._loaded:
            raise AttemptError("The run was stopped.")
        return self._loaded

    def generate(self, request: Request) -> ModelOutput:
        began, loaded = time.monotonic(), self._ready
        tokens, images = loaded.tokens, self._images(request)
        text = self._prompt(request, templated=self.chat)
        encode = tokens.marked if self.has_encoder else tokens.bare if self.chat else tokens.opened
        context = encode(text) or tokens.start
        self._check_fits(len(context), spare=0 if self.has_encoder else 1)
        room = loaded.context and loaded.context - (1 if self.has_encoder else len(context))
        sampling = sampling_for(request, self._defaults, chat=self.chat, room=room)
        job = Generation(context, sampling, text, images)
        loaded.engine.submit(job)
        drawn = job.result.result()

        tags = request.config.thinking_tags
        after = () if self.chat or self.has_encoder else context
        reply = tokens.reply(drawn.ids, after, lambda token: is_needed_to_read(token, tags))
        output = cut_at_stop(ModelOutput(reply, stop_reason=drawn.stop_reason), sampling.stop)
        if self.chat and (opening := opening_at_end(text, tags)):
            # Without it, thinking that is cut off would be read as an answer.
            output = ModelOutput(opening + output.completion, stop_reason=output.stop_reason)
        if request.tools and self.chat:
            message = with_tool_calls(output.completion, turn=len(request.messages), tags=tags)
            reason = "tool_calls" if message.tool_calls else output.stop_reason
            output = ModelOutput(message=message, stop_reason=reason)
        if mark_stop_in_thinking(output, request.config) and not self.note:
            name = self.checkpoint.name
            self.note = f"Warning: {name} gave no answer at times. {STOP_IN_THINKING_ADVICE}"
            log.warning("%s", self.note)
        output.usage = Usage(drawn.input_tokens, len(drawn.ids))
        output.seconds = time.monotonic() - began
        if sampling.top_logprobs is not None:
            output.metadata["logprobs"] = _logprobs(drawn, tokens)
        return output

    def check_likelihoods(self, config: GenerationConfig) -> None:
        pass

    def likelihoods(self, request: Request, continuations: Sequence[str]) -> list[Likelihood]:
        if not request.messages:
            return [self._whole_text(text) for text in continuations]
        tokens, images = self._ready.tokens, self._images(request)
        templated = self._scores_in_chat or (self.chat and bool(images))
        text = self._prompt(request, templated=templated)
        if self.has_encoder or (templated and text[-1:].isspace()):
            continuations = [option.removeprefix(" ") for option in continuations]
        if self.has_encoder:
            context, options = tokens.marked(text), [tokens.bare(c) for c in continuations]
            if not all(options):
                raise AttemptError("A choice is empty, so it cannot be scored.")
            self._check_fits(max(map(len, [context, *options])))
        else:
            context, options = tokens.split(text, continuations, templated=templated)
            self._check_fits(len(context) + max(map(len, options)) - 1)
        [scored] = self._score(
            [Scoring(context, options, [text + c for c in continuations], images)]
        )
        return scored

    def _whole_text(self, text: str) -> Likelihood:
        if self.has_encoder:
            raise InputError(
                f"{self.checkpoint.name} is an encoder-decoder, which gives a text no probability "
                "of its own. Perplexity needs a causal model."
            )
        windows = self._ready.tokens.windows(text, self._ready.window)
        parts = [part for [part] in self._score([Scoring(c, [ids]) for c, ids in windows])]
        return Likelihood(
            [token for part in parts for token in part.tokens],
            [logprob for part in parts for logprob in part.logprobs],
        )

    def _score(self, jobs: list[Scoring]) -> list[list[Likelihood]]:
        loaded = self._ready
        for job in jobs:
            loaded.engine.submit(job)
        return [
            [
                Likelihood(loaded.tokens.pieces(ids), _finite(logprobs))
                for ids, logprobs in zip(job.continuations, job.result.result(), strict=True)
            ]
            for job in jobs
        ]

    def _images(self, request: Request) -> list[Any]:
        urls = image_urls(request.messages)
        if urls and not self._ready.processor:
            raise InputError(
                f"Problem {request.key.problem_id} of {request.key.benchmark} has images, and "
                f"{self.checkpoint.name} reads only text. Give --model a vision model."
            )
        return [open_image(url) for url in urls]

    def _prompt(self, request: Request, *, templated: bool) -> str:
        if templated:
            return self._chat.render(request)
        mark = str(getattr(self._ready.processor, "image_token", ""))
        return "\n\n".join(with_image_marks(message, mark) for message in request.messages)

    def _check_fits(self, length: int, spare: int = 0) -> None:
        loaded = self._ready
        check_fits(length, loaded.context, spare)
        trained = loaded.tokens.tokenizer.model_max_length
        if not loaded.context and length > trained and not self._has_warned:
            self._has_warned = True
            log.warning(
                "A prompt has %d tokens, and %s was trained on %d. It has no hard limit, so it "
                "reads such prompts whole, and may do worse on them.",
                *(length, self.checkpoint.name, trained),
            )


def check_fits(length: int, context: int | None, spare: int = 0) -> None:
    if context and length + spare > context:
        raise PromptTooLong(
            f"The prompt has {length} tokens, and the model's context holds {context}, its reply "
            "included. It is not cut. Lower few_shot_num, or use a model with a longer context."
        )


def require(feature: str, extra: str, *modules: str) -> None:
    if not all(map(find_spec, modules)):
        raise missing_extra(feature, extra)


@contextmanager
def explaining_load_faults(checkpoint: Checkpoint) -> Iterator[None]:
    try:
        yield
    except BenchError:
        raise
    except Exception as error:
        if "trust_remote_code" in str(error):
            raise InputError(
                f"{checkpoint.name} comes with Python code of its own, which would run on this "
                "machine. If you trust it, add --model-args trust_remote_code=true."
            ) from error
        advice = "Check --model and --model-args."
        if checkpoint.offline and checkpoint.commit:
            advice += " The cached copy may be incomplete: if so, run once online."
        cause = one_line(error)
        raise BenchError(f"{checkpoint.name} could not be loaded ({cause}). {advice}") from error


def _finite(logprobs: list[float]) -> list[float]:
    if not all(map(math.isfinite, logprobs)):
        raise AttemptError("A log-probability is not a finite number. Try precision=float32.")
    return logprobs


def _logprobs(drawn: Drawn, tokens: Tokens) -> Json:
    """In the layout of the Chat Completions API."""

    def entries(ids: Ids, logprobs: Sequence[float]) -> list[Json]:
        pairs = zip(tokens.pieces(ids), logprobs, strict=True)
        return [{"token": token, "logprob": max(logprob, -9999.0)} for token, logprob in pairs]

    chosen = entries(drawn.ids, drawn.logprobs)
    for entry, others in zip(chosen, drawn.alternatives, strict=True):
        entry["top_logprobs"] = entries(list(others), list(others.values()))
    return {"content": chosen}
