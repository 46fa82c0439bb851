"""Works out a run's full settings from the options, a config file and the environment."""

import logging
import os
from collections.abc import Mapping
from pathlib import Path

from bench.core.errors import InputError
from bench.core.options import merged
from bench.core.records import Json
from bench.core.secrets import without_secrets
from bench.core.specs import ModelSpec
from bench.models._choose import (
    capabilities_of,
    eval_type_in_name,
    eval_type_of,
    resolved,
    usual_name,
)
from bench.runner.config import TaskConfig

log = logging.getLogger(__name__)

# They are about one command, not about the run, so a resume or a repeat does not inherit them.
_FOR_ONE_COMMAND = (
    *("use_cache", "rerun_review", "dry_run", "debug", "no_timestamp", "offline", "ignore_errors"),
    *("use_sandbox", "no_sandbox", "executor", "ray_address", "sandbox_manager_config"),
    *("problems", "problems_from", "outcome", "redo_truncated", "report_to"),
)
OF_THE_MODEL = (
    *("model", "model_id", "eval_type", "api_url", "api_key", "model_args", "chat_template"),
    *("prices", "tags"),
)


def read_settings(path: Path) -> Mapping[str, object]:
    """What a config file holds, unchecked."""
    from bench.datasets.documents import read_document

    settings = read_document(path)
    if not isinstance(settings, Mapping):
        raise InputError(f"{path} must hold settings as `name: value`, like a run's saved config.")
    return settings


def parse_config(settings: Mapping[str, object], place: str) -> Json:
    """`place` begins the message of any fault."""
    try:
        return TaskConfig.parse({str(key): value for key, value in settings.items()}).given()
    except InputError as error:
        raise InputError(f"{place}{error}") from None


def inherited(stored: Json, given: TaskConfig) -> TaskConfig:
    """For a new run: an earlier one's settings with `given` laid over them."""
    dropped = ("work_dir", *(OF_THE_MODEL if given.model else ()))
    kept = {name: value for name, value in stored.items() if name not in dropped}
    return TaskConfig.parse(merged(kept, given.given()))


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
    if config.agent_files:
        config.agent_files = os.path.abspath(os.path.expanduser(config.agent_files))
    if config.registry:
        config.registry = [os.path.abspath(os.path.expanduser(path)) for path in config.registry]
    for args in config.dataset_args.values():
        if args.dataset_id and os.path.exists(path := os.path.expanduser(args.dataset_id)):
            args.dataset_id = os.path.abspath(path)
    if config.chat_template and os.path.isfile(os.path.expanduser(config.chat_template)):
        config.chat_template = os.path.abspath(os.path.expanduser(config.chat_template))
    if config.model:
        config.model = _with_absolute_path(config.model, config)
    return config


def _with_absolute_path(model: str, config: TaskConfig) -> str:
    prefix, _, path = model.partition(":")
    if path and eval_type_in_name(model):
        return f"{prefix}:{os.path.abspath(os.path.expanduser(path))}"
    if not os.path.isdir(folder := os.path.expanduser(model)):
        return model
    # A server may know its model by a folder's name, which must then stay as it is.
    url = config.api_url or os.environ.get("OPENAI_BASE_URL")
    eval_type = config.eval_type or eval_type_of(model, url, config.api_key)
    is_local = capabilities_of(ModelSpec(model=model, eval_type=eval_type)).loads_weights
    return os.path.abspath(folder) if is_local else model


def _absolute_if_path(reference: str) -> str:
    """A bare word is a benchmark's name, even if a folder has the same one."""
    path = Path(os.path.expanduser(reference))
    is_path = (path.name != reference or path.suffix) and os.path.exists(path)
    return os.path.abspath(path) if is_path else reference


def with_model_resolved(config: TaskConfig) -> TaskConfig:
    """Fill in `model`, `eval_type`, `api_url` and `model_id`."""
    config = config.model_copy()
    config.model = config.model or os.environ.get("BENCH_MODEL") or _default_model(config)
    if config.model_task == "image_generation":
        config.eval_type = config.eval_type or "text2image"
    config = with_absolute_paths(config)
    spec = resolved(config.model_spec())
    if config.api_url and capabilities_of(spec).calls_no_server:
        log.warning("--api-url is not called for replies: they come from %s.", config.model)
    config.eval_type = spec.eval_type
    if spec.api_url:
        config.api_url = spec.api_url
    config.model_id = config.model_id or short_name(spec.model)
    return config


def _default_model(config: TaskConfig) -> str:
    if name := usual_name(config.eval_type):
        return name
    if config.api_url or config.eval_type:
        raise InputError("No model is named. Add --model NAME, or set BENCH_MODEL.")
    return "reference"


def short_name(model: str) -> str:
    name = model.rstrip("/\\").replace("\\", "/").rpartition("/")[2] or model
    return name.removesuffix(".gz").removesuffix(".jsonl")
