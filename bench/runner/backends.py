"""From `--eval-backend` and `--eval-config` to a job."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path

from pydantic_core import PydanticSerializationError

from bench.adapters.backends.job import Job
from bench.core.errors import InputError, unknown
from bench.core.options import parse_structured
from bench.core.records import Json
from bench.core.secrets import first_hidden
from bench.datasets.documents import read_document
from bench.runner.config import TaskConfig

_MODULES = {"OpenCompass": "opencompass", "VLMEvalKit": "vlmevalkit", "ThirdParty": "third_party"}
_RAG_TOOLS = ("mteb", "ragas", "clip_benchmark")
_OF_ANY_TOOL = (
    *("eval_backend", "eval_config", "model_id", "work_dir", "no_timestamp", "use_cache"),
    *("offline", "dry_run", "debug", "tags", "report_to"),
)


def read_settings(config: TaskConfig) -> Json:
    """`--eval-config` as data, whether it was given as that, as JSON text or as a file."""
    settings: object = config.eval_config
    if settings is None:
        raise InputError(f"--eval-backend {config.eval_backend} needs --eval-config FILE.")
    if isinstance(settings, str) and settings.lstrip().startswith("{"):
        try:
            settings = parse_structured(settings)
        except ValueError as error:
            raise InputError(f"eval_config: {error}") from None
    elif isinstance(settings, str):
        settings = read_document(Path(settings).expanduser())
    if not isinstance(settings, Mapping):
        raise InputError(f"{config.eval_config} must hold settings as `name: value`.")
    if "eval_config" in settings:
        raise InputError("--eval-config holds a whole task config. Give that one as --config.")
    if place := first_hidden(settings, "eval_config"):
        raise InputError(f"{place} is a key, and keys are not stored. Give it in --eval-config.")
    try:
        plain: Json = TaskConfig.parse({"eval_config": settings}).given()["eval_config"]
    except (PydanticSerializationError, UnicodeError):
        raise InputError("eval_config can hold only text, numbers, lists and mappings.") from None
    return plain


def tool_module(backend: str, settings: Json) -> str:
    if backend in _MODULES:
        return _MODULES[backend]
    tool = str(settings.get("tool", "")).lower()
    if tool not in _RAG_TOOLS:
        fault = unknown("tool", tool, _RAG_TOOLS)
        raise InputError(f"RAGEval needs a `tool` in --eval-config. {fault}")
    return tool


def refuse_other_options(config: TaskConfig) -> None:
    usual = TaskConfig()
    for name in config.given():
        if name not in _OF_ANY_TOOL and getattr(config, name) != getattr(usual, name):
            option = "A benchmark" if name == "datasets" else f"--{name.replace('_', '-')}"
            raise InputError(
                f"{option} does not apply to --eval-backend {config.eval_backend}, which takes "
                "its models, data and limits from --eval-config. Drop it."
            )


def make_job(config: TaskConfig, settings: Json) -> Job:
    refuse_other_options(config)
    module = import_module(f"bench.adapters.backends.{tool_module(config.eval_backend, settings)}")
    job: Job = module.plan(settings)
    job.model = config.model_id or job.model
    return job
