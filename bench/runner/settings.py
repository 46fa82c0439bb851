"""Works out a run's full settings from the options, a config file and the environment."""

import logging
import os
from collections.abc import Mapping
from pathlib import Path

from bench.core.config import TaskConfig
from bench.core.errors import InputError
from bench.core.records import Json
from bench.core.secrets import without_secrets

log = logging.getLogger(__name__)

# They are about one command, not about the run, so a resume or a repeat does not inherit them.
_FOR_ONE_COMMAND = (
    *("use_cache", "rerun_review", "dry_run", "debug", "no_timestamp", "offline", "ignore_errors"),
    *("use_sandbox", "no_sandbox", "executor", "ray_address", "sandbox_manager_config"),
)
_FROM_FILES = ("replay", "evalscope")
_LOCAL = ("llm_ckpt", "vllm", "text2image")
_WITHOUT_TEMPLATE = ("openai_api", "mock_llm", "reference", "text2image", *_FROM_FILES)


def read_config(path: Path) -> Json:
    from bench.datasets.documents import read_document

    settings = read_document(path)
    if not isinstance(settings, Mapping):
        raise InputError(f"{path} must hold settings as `name: value`, like a run's saved config.")
    try:
        return TaskConfig.parse(settings).given()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def stored_form(config: TaskConfig) -> Json:
    settings = {**config.given(), "seed": config.seed, "repeats": config.repeats}
    for args in settings.get("dataset_args", {}).values():
        args.pop("force_redownload", None)
    if config.uses_other_machines:  # A number for a cluster would swamp the next machine.
        settings.pop("sandbox_workers", None)
    kept = {name: value for name, value in settings.items() if name not in _FOR_ONE_COMMAND}
    return without_secrets(kept)


def with_absolute_paths(config: TaskConfig) -> TaskConfig:
    """So that a run can be resumed from any folder."""
    config = config.model_copy(deep=True)
    if config.datasets:
        config.datasets = list(dict.fromkeys(map(_absolute_if_path, config.datasets)))
    if config.dataset_dir:
        config.dataset_dir = os.path.abspath(os.path.expanduser(config.dataset_dir))
    if config.registry:
        config.registry = [os.path.abspath(os.path.expanduser(path)) for path in config.registry]
    for args in config.dataset_args.values():
        if args.dataset_id and os.path.exists(path := os.path.expanduser(args.dataset_id)):
            args.dataset_id = os.path.abspath(path)
    if config.chat_template and os.path.isfile(os.path.expanduser(config.chat_template)):
        config.chat_template = os.path.abspath(os.path.expanduser(config.chat_template))
    kind, _, path = (config.model or "").partition(":")
    if kind in _FROM_FILES and path:
        config.model = f"{kind}:{os.path.abspath(os.path.expanduser(path))}"
    elif config.model and _is_loaded_from_folder(config.model, config):
        config.model = os.path.abspath(os.path.expanduser(config.model))
    return config


def _is_loaded_from_folder(model: str, config: TaskConfig) -> bool:
    """A server may know its model by a folder's name, which must then stay as it is."""
    if not os.path.isdir(os.path.expanduser(model)):
        return False
    url = config.api_url or os.environ.get("OPENAI_BASE_URL")
    return (config.eval_type or _eval_type(model, url, config.api_key)) in _LOCAL


def _absolute_if_path(reference: str) -> str:
    """A bare word is a benchmark's name, even if a folder has the same one."""
    path = Path(os.path.expanduser(reference))
    is_path = (path.name != reference or path.suffix) and os.path.exists(path)
    return os.path.abspath(path) if is_path else reference


def with_model_resolved(config: TaskConfig) -> TaskConfig:
    """Fill in `model`, `eval_type`, `api_url` and `model_id`."""
    config = config.model_copy()
    config.model = config.model or os.environ.get("BENCH_MODEL") or _default_model(config)
    config = with_absolute_paths(config)
    assert config.model
    url = config.api_url or os.environ.get("OPENAI_BASE_URL")
    if config.model_task == "image_generation":
        config.eval_type = config.eval_type or "text2image"
    config.eval_type = config.eval_type or _eval_type(config.model, url, config.api_key)
    if config.eval_type == "openai_api" and url:
        config.api_url = url
    if config.api_url and config.eval_type in _LOCAL:
        raise InputError(
            f"--eval-type {config.eval_type} loads the model here, and --api-url names a server. "
            "Drop one: any server, vLLM's too, needs only --api-url."
        )
    if config.api_url and config.eval_type in ("mock_llm", "reference", "replay"):
        log.warning("--api-url is not called for replies: they come from %s.", config.model)
    if config.chat_template and config.eval_type in _WITHOUT_TEMPLATE:
        raise InputError(
            f"--chat-template is for a model that bench loads itself, not for {config.eval_type}. "
            "Drop it; a server takes its template when it starts."
        )
    config.model_id = config.model_id or _short_name(config.model)
    return config


def _default_model(config: TaskConfig) -> str:
    if config.eval_type == "mock_llm":
        return "mock"
    if config.api_url or config.eval_type not in (None, "reference"):
        raise InputError("No model is named. Add --model NAME, or set BENCH_MODEL.")
    return "reference"


def _eval_type(model: str, url: str | None, key: str | None) -> str:
    kind, colon, _ = model.partition(":")
    if colon and kind in _FROM_FILES:
        return kind
    if model in ("reference", "mock"):
        return {"mock": "mock_llm"}.get(model, model)
    if url:
        return "openai_api"
    if "/" in model or os.path.isdir(model):
        return "llm_ckpt"
    if key or os.environ.get("OPENAI_API_KEY"):
        return "openai_api"
    raise InputError(
        f"Nothing says where the model {model!r} is. For a server add --api-url URL; for OpenAI "
        "set OPENAI_API_KEY; for saved replies write replay:FILE; for local weights give a folder "
        "or the hub's OWNER/NAME."
    )


def _short_name(model: str) -> str:
    name = model.rstrip("/\\").replace("\\", "/").rpartition("/")[2] or model
    return name.removesuffix(".gz").removesuffix(".jsonl")
