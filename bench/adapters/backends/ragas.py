"""`--eval-backend RAGEval` with `tool: ragas`, which is the benchmark `general_rag`."""

from bench.adapters.backends.job import absolute_if_there
from bench.core.config import GenerationConfig, Names, Place, Settings
from bench.core.errors import InputError
from bench.core.options import merged
from bench.core.records import Json

_BENCHMARK = "general_rag"


class _Critic(Settings):
    model_name: str | None = None
    model_name_or_path: Place | None = None
    api_base: str | None = None
    api_key: str | None = None
    generation_config: GenerationConfig | None = None


class _Embeddings(Settings):
    model_name_or_path: Place


class _Eval(Settings):
    testset_file: Place
    critic_llm: _Critic = _Critic()
    embeddings: _Embeddings | None = None
    metrics: Names | None = None
    language: str | None = None


class _Settings(Settings):
    tool: str
    eval: _Eval


def as_native(run_options: Json, given: Json) -> Json:
    """A run's settings. Its other options keep their meaning, and win where they overlap."""
    if "testset_generation" in given:
        raise InputError(
            "eval_config.testset_generation is not available: bench scores answers and writes no "
            "questions. Make the test set with Ragas itself, and name it as eval.testset_file."
        )
    asked = _Settings.parse(given, "eval_config").eval
    critic, embeddings = asked.critic_llm, asked.embeddings
    judge = {
        "model_id": critic.model_name or critic.model_name_or_path,
        "api_url": critic.api_base,
        "api_key": critic.api_key,
        "generation_config": critic.generation_config and critic.generation_config.given(),
    }
    if critic.model_name_or_path and not critic.api_base:
        judge["eval_type"] = "llm_ckpt"
    options = {
        "metrics": asked.metrics,
        "embeddings": embeddings and absolute_if_there(embeddings.model_name_or_path),
        "language": asked.language,
    }
    args = {"dataset_id": asked.testset_file, "extra_params": _set(options)}
    native = {"dataset_args": {_BENCHMARK: args}, "judge_model_args": _set(judge)}
    rest = {
        name: v for name, v in run_options.items() if name not in ("eval_backend", "eval_config")
    }
    return {**merged(native, rest), "datasets": [_BENCHMARK, *rest.get("datasets", ())]}


def _set(settings: Json) -> Json:
    return {name: value for name, value in settings.items() if value is not None}
