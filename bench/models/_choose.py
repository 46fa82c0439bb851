"""From settings to a model: the one under test, a judge or a simulated user."""

import os
from dataclasses import replace

from bench.core import registry
from bench.core.errors import InputError
from bench.core.model import Capabilities, Model, ModelType
from bench.core.specs import ModelSpec
from bench.models._vendors import OPENAI, Vendor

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
    url = spec.api_url or os.environ.get(vendor_of(spec).url_variable)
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
    if can.loads_weights and any(one.reasoning_tokens for one in spec.generation_configs):
        raise InputError(
            f"--eval-type {spec.eval_type} has no reasoning_tokens. Drop it from "
            "--generation-config; a template may take a budget in its chat_template_kwargs."
        )
    if can.loads_weights and os.path.isdir(folder := os.path.expanduser(spec.model)):
        return replace(spec, model=os.path.abspath(folder))
    return replace(spec, api_url=url) if can.is_endpoint else spec


def vendor_of(spec: ModelSpec) -> Vendor:
    found = registry.models.find(spec.eval_type) if spec.eval_type else None
    vendor = getattr(found, "vendor", None)
    return vendor if isinstance(vendor, Vendor) else OPENAI


def address_of(spec: ModelSpec) -> str:
    """Where an endpoint's calls go."""
    vendor = vendor_of(spec)
    return (spec.api_url or os.environ.get(vendor.url_variable) or vendor.url).rstrip("/")


def key_of(spec: ModelSpec) -> str:
    """Never empty, or a model made with it would look for a key in the environment."""
    return spec.api_key or os.environ.get(vendor_of(spec).key_variable) or "EMPTY"


def shared_eval_type(url: str | None, tested: ModelSpec) -> str | None:
    """For a judge or simulated user at `url`: the tested model's API, if that is its server."""
    is_endpoint = capabilities_of(tested).is_endpoint
    return tested.eval_type if is_endpoint and url and _is_server_of(url, tested) else None


def helper_key(helper: ModelSpec, tested: ModelSpec) -> str:
    """For a judge or simulated user. The key of the tested model goes to no other server."""
    if helper.api_key:
        return helper.api_key
    address, vendor = address_of(helper), vendor_of(helper)
    is_tested_by_call = capabilities_of(tested).is_endpoint
    if (is_tested_by_call or tested.api_url) and _is_server_of(address, tested):
        return key_of(tested)
    usual = replace(helper, api_url=None)
    is_taken = is_tested_by_call and key_of(tested) == os.environ.get(vendor.key_variable)
    return key_of(usual) if _is_server_of(address, usual) and not is_taken else "EMPTY"


def _is_server_of(url: str, spec: ModelSpec) -> bool:
    return url.rstrip("/").removesuffix("/v1") == address_of(spec).removesuffix("/v1")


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
