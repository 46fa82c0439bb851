"""From settings to a model: the one under test, a judge or a simulated user."""

import os
from dataclasses import replace

from bench.core import registry
from bench.core.errors import InputError
from bench.core.model import Capabilities, Model, ModelType
from bench.core.specs import ModelSpec

OPENAI_URL = "https://api.openai.com/v1"
_WITHOUT_A_PLACE = {"reference": "reference", "mock": "mock_llm"}
_FROM_FILES = ("replay", "evalscope")


def eval_type_of(model: str, url: str | None, key: str | None) -> str:
    """The type that a model's name and address point to, for settings that name none."""
    if named := eval_type_in_name(model):
        return named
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


def eval_type_in_name(model: str) -> str | None:
    """As in `mock` and `replay:FILE`."""
    prefix, colon, _ = model.partition(":")
    return prefix if colon and prefix in _FROM_FILES else _WITHOUT_A_PLACE.get(model)


def usual_name(eval_type: str | None) -> str | None:
    """The name of the model, for a type that has only one."""
    return next((name for name, its in _WITHOUT_A_PLACE.items() if its == eval_type), None)


def resolved(spec: ModelSpec) -> ModelSpec:
    """`spec` with its type and address filled in. Refuses the settings that its type cannot use."""
    url = spec.api_url or os.environ.get("OPENAI_BASE_URL")
    spec = replace(spec, eval_type=spec.eval_type or eval_type_of(spec.model, url, spec.api_key))
    can = capabilities_of(spec)
    if spec.api_url and can.loads_weights:
        raise InputError(
            f"--eval-type {spec.eval_type} loads the model here, and --api-url names a server. "
            "Drop one: any server, vLLM's too, needs only --api-url."
        )
    if spec.chat_template and not can.takes_chat_template:
        raise InputError(
            f"--chat-template is for a model that bench loads itself, not for {spec.eval_type}. "
            "Drop it; a server takes its template when it starts."
        )
    if can.loads_weights and os.path.isdir(folder := os.path.expanduser(spec.model)):
        return replace(spec, model=os.path.abspath(folder))
    return replace(spec, api_url=url) if can.is_endpoint else spec


def model_type(spec: ModelSpec) -> ModelType:
    found = registry.models.get(spec.eval_type)
    # With no model to draw them, the images are those that the dataset names.
    if found.capabilities.draws_images and spec.model == "reference":
        return registry.models.get("reference")
    return found


def make_model(spec: ModelSpec) -> Model:
    """The model that `spec` names, not yet started."""
    spec = resolved(spec)
    return model_type(spec)(spec)


def capabilities_of(spec: ModelSpec) -> Capabilities:
    """A type that is unknown so far may yet come from one of the run's `.py` files."""
    return model_type(spec).capabilities if registry.models.find(spec.eval_type) else Capabilities()
