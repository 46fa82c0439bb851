"""A model that grades replies: which one it is, and how it is asked for a verdict."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TypeVar
from weakref import WeakKeyDictionary

from bench.core.config import TRANSPORT_KEYS, GenerationConfig, JudgeArgs, TaskConfig
from bench.core.errors import AttemptError, BenchError, InputError
from bench.core.model import Model, Request, attempt_seed
from bench.core.records import AttemptKey, ChatMessage, Json, ModelOutput, as_messages
from bench.reading.thinking import without_thinking

T = TypeVar("T")

_EXAMPLE = "--judge-model-args model_id=NAME,api_url=URL,api_key=KEY"
_OPENAI_URL = "https://api.openai.com/v1"  # Where a model under test is, if it has no URL.
_GENERATION = {"temperature": 0, "max_tokens": 1024}

# A run's benchmarks share one judge, and so its limit on calls in flight.
_LONGEST_BARE_VERDICT = 24
_turns: WeakKeyDictionary[Model, threading.Semaphore] = WeakKeyDictionary()


class Unreadable(AttemptError):
    """The judge gave no verdict, even when asked again."""


class Judge:
    """Raises InputError if the settings name no judge. Its model is opened on first use."""

    def __init__(
        self,
        config: TaskConfig,
        open_model: Callable[[TaskConfig], Model],
        generation: Json | None = None,
    ) -> None:
        """`generation` holds a benchmark's defaults, which the user's settings override."""
        args = config.judge_model_args
        self._open_model = open_model
        self._model_config = _model_config(config)
        self._system_prompt = args.system_prompt
        self._generation = GenerationConfig.parse(
            {**_GENERATION, **(generation or {}), **args.generation_config.given()}
        )
        self._seed = config.seed if self._generation.seed is None else self._generation.seed

    def settings(self) -> Json:
        """What can change a verdict, for `grading_settings`. The address cannot: servers move."""
        generation = self._generation.given()
        return {
            **self._model_config.model_dump(include={"model", "eval_type", "model_args"}),
            "system_prompt": self._system_prompt,
            "generation_config": {k: v for k, v in generation.items() if k not in TRANSPORT_KEYS},
        }

    def start(self) -> Model:
        """Call it in `prepare`, so that bad settings stop the run before any model call."""
        with _blaming_the_judge():
            return self._open_model(self._model_config)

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
        limit = min(model.concurrency, self._model_config.eval_batch_size or 1)
        with _turns.setdefault(model, threading.Semaphore(limit)), _blaming_the_judge():
            output = model.generate(request)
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
            said = without_thinking(output.completion)
            if output.stop_reason == "length":  # Anything but a verdict up front is a draft.
                said = said.strip().partition("\n")[0]
                said *= len(said) <= _LONGEST_BARE_VERDICT
            if (found := read(said)) is not None:
                return found
        cause = f"Its last reply ends: {output.completion[-120:]!r}"
        if output.stop_reason == "length":
            cause = "It was cut off: raise generation_config.max_tokens in --judge-model-args."
        raise Unreadable(f"The judge was asked twice and gave no valid verdict. {cause}")


def _with_reminder(message: ChatMessage, reminder: str) -> ChatMessage:
    if isinstance(message.content, str):
        return replace(message, content=f"{message.content}\n\n{reminder}")
    return replace(message, content=[*message.content, {"type": "text", "text": reminder}])


def is_named(config: TaskConfig) -> bool:
    """Whether the user has said anything about which model is to judge."""
    args = config.judge_model_args
    return bool(_name(config) or args.api_url or args.eval_type)


def judging_itself(config: TaskConfig) -> TaskConfig:
    """`config` with the model under test as the judge."""
    reach = config.generation_config.model_dump(include=set(TRANSPORT_KEYS), exclude_unset=True)
    given = config.judge_model_args.given()
    args = {
        **given,
        **config.model_dump(include={"eval_type", "model_args"}),
        "model_id": config.model,
        "api_url": config.api_url or (_OPENAI_URL if config.eval_type == "openai_api" else None),
        "api_key": config.api_key or os.environ.get("OPENAI_API_KEY") or "EMPTY",
        "generation_config": {**reach, **given.get("generation_config", {})},
    }
    return config.model_copy(update={"judge_model_args": JudgeArgs.parse(args)})


def _name(config: TaskConfig) -> str | None:
    return config.judge_model_args.model_id or os.environ.get("MODELSCOPE_JUDGE_LLM")


def _model_config(config: TaskConfig) -> TaskConfig:
    args = config.judge_model_args
    name = _name(config) or ("mock" if args.eval_type == "mock_llm" else None)
    if not name:
        raise InputError(f"This run needs a judge, and none is named. Add {_EXAMPLE}")
    is_local = args.eval_type in ("llm_ckpt", "vllm")
    url = args.api_url or (None if is_local else os.environ.get("MODELSCOPE_API_BASE"))
    judge = TaskConfig(
        model=name,
        eval_type=args.eval_type or _eval_type(name, url),
        api_url=url,
        api_key=_key(config, url),
        model_args=args.model_args,
        generation_config=args.generation_config,
        eval_batch_size=config.judge_worker_num,
        seed=config.seed,
        offline=config.offline,
    )
    if judge.eval_type in ("reference", "replay") or name.startswith("replay:"):
        raise InputError(f"{name} reads no prompt, so it cannot judge. Use {_EXAMPLE}")
    if judge.eval_type == "openai_api" and not url:
        raise InputError(
            f"Nothing says where the judge {name!r} is, and a judge has no default endpoint. "
            "Add api_url=URL to --judge-model-args, or set MODELSCOPE_API_BASE. "
            "To download a hub's model and run it here, add eval_type=llm_ckpt."
        )
    return judge


def _eval_type(name: str, url: str | None) -> str:
    if name in ("mock", "reference"):
        return "mock_llm" if name == "mock" else name
    return "llm_ckpt" if not url and Path(name).is_dir() else "openai_api"


def _key(config: TaskConfig, url: str | None) -> str:
    """Never empty, or the back end would fall back on the key of the model under test."""
    key = config.judge_model_args.api_key or os.environ.get("MODELSCOPE_SDK_TOKEN")
    if not key and url and url.rstrip("/") == (config.api_url or "").rstrip("/"):
        key = config.api_key or os.environ.get("OPENAI_API_KEY")
    return key or "EMPTY"


@contextmanager
def _blaming_the_judge() -> Iterator[None]:
    """A back end's advice names the options of the model under test."""
    try:
        yield
    except (AttemptError, BenchError) as error:
        message = str(error)
        for option, key in {
            "--api-key or OPENAI_API_KEY": "api_key",
            "--api-url": "api_url",
            "--generation-config": "generation_config",
            "--model-args": "model_args",
            "--model": "model_id",
        }.items():
            message = message.replace(option, f"{key} of --judge-model-args")
        raise type(error)(f"The judge failed. {message}") from None
