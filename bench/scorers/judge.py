"""A model that grades replies: which one it is, and how it is asked for a verdict."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeVar
from weakref import WeakKeyDictionary

from bench.core.config import TRANSPORT_KEYS, GenerationConfig, JudgeArgs
from bench.core.context import Context
from bench.core.errors import AttemptError, BenchError, InputError, PromptTooLong
from bench.core.model import Model, Request, attempt_seed
from bench.core.records import AttemptKey, ChatMessage, Json, ModelOutput, as_messages
from bench.core.specs import ModelSpec
from bench.models._choose import (
    address_of,
    capabilities_of,
    eval_type_in_name,
    helper_key,
    key_of,
    shared_eval_type,
    usual_name,
)
from bench.reading.thinking import without_thinking

T = TypeVar("T")

_EXAMPLE = "--judge-model-args model_id=NAME,api_url=URL,api_key=KEY"
_GENERATION = {"temperature": 0, "max_tokens": 1024}
_TOKENS_TO_REASON = 16384

_LONGEST_BARE_VERDICT = 24
# A run's benchmarks share one judge, and so its limit on calls in flight.
_turns: WeakKeyDictionary[Model, threading.Semaphore] = WeakKeyDictionary()


class Unreadable(AttemptError):
    """The judge gave no verdict, even when asked again."""


class Judge:
    """Raises InputError if the settings name no judge. Its model is opened on first use."""

    def __init__(
        self, context: Context, generation: Json | None = None, args: JudgeArgs | None = None
    ) -> None:
        """`generation` holds a benchmark's defaults, and `args` replaces `--judge-model-args`."""
        args = args or context.run.judge.args
        self._resources = context.resources
        self._spec = _model_spec(args, context)
        self._system_prompt = args.system_prompt
        self._generation = GenerationConfig.parse(
            {**_GENERATION, **(generation or {}), **args.generation_config.given()}
        )
        self._seed = context.run.seed if self._generation.seed is None else self._generation.seed

    def settings(self) -> Json:
        """What can change a verdict. The address cannot: servers move."""
        generation = self._generation.given()
        return {
            "model": self._spec.model,
            "eval_type": self._spec.eval_type,
            "model_args": self._spec.model_args,
            "system_prompt": self._system_prompt,
            "generation_config": {k: v for k, v in generation.items() if k not in TRANSPORT_KEYS},
        }

    def start(self) -> Model:
        """Call it in `prepare`, so that bad settings stop the run before any model call."""
        with _blaming_the_judge():
            return self._resources.model(self._spec)

    def ask(
        self, prompt: str | list[ChatMessage], about: str, exchanges: list[Json]
    ) -> ModelOutput:
        """One call, which is added to `exchanges`. `about` names the attempt, and sets the seed."""
        messages = as_messages(prompt)
        if self._system_prompt:
            messages.insert(0, ChatMessage("system", self._system_prompt))
        key = AttemptKey("judge", "", about, len(exchanges))
        request = Request(key, messages, self._generation, attempt_seed(self._seed, key))
        model = self.start()
        limit = min(model.concurrency, self._spec.eval_batch_size or 1)
        with _turns.setdefault(model, threading.Semaphore(limit)), _blaming_the_judge():
            output = model.generate(request)
            if _spent_on_reasoning(output) and not self._spec.generation_config.max_tokens:
                roomy = self._generation.model_copy(update={"max_tokens": _TOKENS_TO_REASON})
                with suppress(PromptTooLong):
                    output = model.generate(replace(request, config=roomy))
        asked = "\n\n".join(message.text for message in messages)
        exchanges.append({"prompt": asked, "reply": output.completion})
        return output

    def verdict(
        self,
        prompt: str | list[ChatMessage],
        read: Callable[[str], T | None],
        *,
        reminder: str,
        about: str,
        exchanges: list[Json],
    ) -> T:
        """What `read` finds in the judge's reply. If that is None, asks again with `reminder`.

        Raises AttemptError if the call fails, or Unreadable if the second reply is no better.
        """
        *earlier, final = as_messages(prompt)
        for message in (final, _with_reminder(final, reminder)):
            output = self.ask([*earlier, message], about, exchanges)
            said = without_thinking(output.completion, self._generation.thinking_tags)
            if output.stop_reason == "length":  # Anything but a verdict up front is a draft.
                said = said.strip().partition("\n")[0]
                if len(said) > _LONGEST_BARE_VERDICT:
                    said = ""
            if (found := read(said)) is not None:
                return found
        cause = f"Its last reply ends: {output.completion[-120:]!r}"
        if output.stop_reason == "length":
            cause = "It was cut off: raise generation_config.max_tokens in --judge-model-args."
        raise Unreadable(f"The judge was asked twice and gave no valid verdict. {cause}")


def _spent_on_reasoning(output: ModelOutput) -> bool:
    reasoned = output.message.reasoning or (output.usage and output.usage.reasoning_tokens)
    return output.stop_reason == "length" and bool(reasoned)


def _with_reminder(message: ChatMessage, reminder: str) -> ChatMessage:
    if isinstance(message.content, str):
        return replace(message, content=f"{message.content}\n\n{reminder}")
    return replace(message, content=[*message.content, {"type": "text", "text": reminder}])


def is_asked(context: Context) -> bool:
    """Whether `--judge-strategy` has a judge grade this benchmark."""
    strategy = context.run.judge.strategy
    return context.meta.judged if strategy == "auto" else strategy != "rule"


def is_named(context: Context) -> bool:
    """Whether the user has said anything about which model is to judge."""
    args = context.run.judge.args
    return bool(_name(args) or args.api_url or args.eval_type)


def refuse_judging(context: Context) -> None:
    """For benchmarks that grade what was done, and not what was said."""
    if (strategy := context.run.judge.strategy) in ("llm", "llm_recall"):
        raise InputError(
            f"{context.meta.name} has no answer to show a judge. "
            f"Leave out --judge-strategy {strategy}."
        )


def judging_itself(context: Context) -> JudgeArgs:
    """`--judge-model-args`, with the model under test as the judge."""
    model, given = context.model, context.run.judge.args.given()
    reach = model.generation_config.model_dump(include=set(TRANSPORT_KEYS), exclude_unset=True)
    args = {
        **given,
        "model_id": model.model,
        "eval_type": model.eval_type,
        "model_args": model.model_args,
        "api_url": model.api_url
        or (address_of(model) if context.capabilities.is_endpoint else None),
        "api_key": key_of(model),
        "generation_config": {**reach, **given.get("generation_config", {})},
    }
    return JudgeArgs.parse(args)


def _name(args: JudgeArgs) -> str | None:
    return args.model_id or os.environ.get("MODELSCOPE_JUDGE_LLM")


def _model_spec(args: JudgeArgs, context: Context) -> ModelSpec:
    name = _name(args) or usual_name(args.eval_type)
    if not name:
        raise InputError(f"This run needs a judge, and none is named. Add {_EXAMPLE}")
    url = args.api_url or os.environ.get("MODELSCOPE_API_BASE")
    spec = ModelSpec(
        model=name,
        eval_type=args.eval_type or _eval_type(name, url, context.model),
        model_args=args.model_args,
        generation_config=args.generation_config,
        eval_batch_size=context.run.judge.workers,
        offline=context.run.offline,
        task_config=context.task_config,
    )
    can = capabilities_of(spec)
    if not can.reads_prompts:
        raise InputError(f"{name} reads no prompt, so it cannot judge. Use {_EXAMPLE}")
    if can.is_endpoint and not url:
        raise InputError(
            f"Nothing says where the judge {name!r} is, and a judge has no default endpoint. "
            "Add api_url=URL to --judge-model-args, or set MODELSCOPE_API_BASE. "
            "To download a hub's model and run it here, add eval_type=llm_ckpt."
        )
    url = args.api_url if can.loads_weights else url
    key = args.api_key or os.environ.get("MODELSCOPE_SDK_TOKEN")
    spec = replace(spec, api_url=url, api_key=key)
    return replace(spec, api_key=helper_key(spec, context.model) if url else key or "EMPTY")


def _eval_type(name: str, url: str | None, tested: ModelSpec) -> str:
    """Unlike the model under test, a judge is never downloaded just because of its name."""
    is_folder = not url and Path(name).is_dir()
    usual = "llm_ckpt" if is_folder else shared_eval_type(url, tested) or "openai_api"
    return eval_type_in_name(name) or usual


@contextmanager
def _blaming_the_judge() -> Iterator[None]:
    """A back end's advice names the options of the model under test."""
    try:
        yield
    except (AttemptError, BenchError) as error:
        message = str(error)
        for option, key in {
            "--api-key or OPENAI_API_KEY": "api_key",
            "--api-key or ANTHROPIC_API_KEY": "api_key",
            "--api-url": "api_url",
            "--eval-type openai_responses": "eval_type=openai_responses",
            "--generation-config": "generation_config",
            "--model-args": "model_args",
            "--model": "model_id",
        }.items():
            message = message.replace(option, f"{key} of --judge-model-args")
        raise type(error)(f"The judge failed. {message}") from None
