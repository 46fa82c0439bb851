"""Keeps an agent's request from reaching any other model or host by way of the endpoint."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from bench.core import nesting
from bench.core.records import Json

# What the three APIs and the usual servers take to shape one model's reply. Gateways take other
# fields that choose a model, a host or a key, and so the rest is left out.
_FIELDS = """
    messages input system instructions tools tool_choice parallel_tool_calls functions function_call
    stream stream_options max_tokens max_completion_tokens max_output_tokens n stop stop_sequences
    temperature top_p top_k min_p seed frequency_penalty presence_penalty repetition_penalty
    logit_bias logprobs top_logprobs response_format text verbosity prediction structured_outputs
    reasoning reasoning_effort thinking enable_thinking output_config output_format cache_control
    chat_template_kwargs context_management truncation include store previous_response_id
    prompt_cache_key prompt_cache_retention user safety_identifier metadata service_tier
""".split()  # noqa: SIM905
# The agent runs these itself. The provider would run any other, such as a search of the web.
_OWN_TOOLS = re.compile(
    r"function|custom|namespace|local_shell|shell|apply_patch|(bash|text_editor|memory)_\d+"
    r"|computer(_\w+)?"
)
_ADDRESS_FIELD = re.compile(r"(\w+_)?ur[li]|file_(data|id)|data|image|video|audio")
_ADDRESS = re.compile(r"(?i)[\s\x00-\x1f]*(?!data:)[a-z][\w+.\t\r\n-]{0,40}:/")
_NEVER_FETCHED = ("input", "arguments", "action", "annotations", "citations")
_PASSED_HEADERS = ("anthropic-beta", "anthropic-version", "openai-beta")


class Refused(Exception):
    """The agent gets this in place of a reply."""

    def __init__(self, status: int, reason: str, body: bytes | None = None) -> None:
        super().__init__(reason)
        self.status = status
        self.body = body
        """The endpoint's own, if it was the endpoint that refused."""


class Confined(NamedTuple):
    body: Json
    left_out: list[str]


def confined(body: Json, model: str) -> Confined:
    """Raises Refused for an address that the endpoint would fetch, or what cannot be passed on."""
    if nesting.is_too_deep(body):
        raise Refused(400, f"A request may be nested up to {nesting.DEEPEST} levels deep.")
    if not isinstance(body.get("stream_options") or {}, dict):
        raise Refused(400, "stream_options must be an object.")
    kept = {"model": model, **{name: value for name, value in body.items() if name in _FIELDS}}
    left_out = [name for name in body if name not in kept]
    if hosted := [tool for tool in body.get("tools") or () if not _is_own(tool)]:
        left_out += [f"the tool {tool.get('type')}" for tool in hosted]
        kept["tools"] = list(filter(_is_own, body["tools"]))
        if not kept["tools"]:
            for name in ("tools", "tool_choice", "parallel_tool_calls"):
                kept.pop(name, None)
    if any(_addresses([kept.get(name) for name in ("messages", "input", "system")])):
        raise Refused(400, "Images and files must be sent as data. No address is fetched.")
    return Confined(kept, left_out)


def passed_headers(headers: Mapping[str, str]) -> dict[str, str]:
    """Those that go on to the endpoint. Raises Refused for one that cannot be sent."""
    passed = {name: " ".join(headers[name].split()) for name in _PASSED_HEADERS if name in headers}
    for name, value in passed.items():
        if not (value.isascii() and value.isprintable()):
            raise Refused(400, f"The header {name} must be printable ASCII.")
    return passed


def _is_own(tool: Json) -> bool:
    is_local = (tool.get("environment") or {}).get("type", "local") == "local"
    is_own = is_local and bool(_OWN_TOOLS.fullmatch(tool.get("type") or "custom"))
    return is_own and all(map(_is_own, tool.get("tools") or ()))


def _addresses(value: Any) -> Iterator[str]:
    if isinstance(value, list):
        for item in value:
            yield from _addresses(item)
    elif isinstance(value, dict):
        for name, item in value.items():
            if isinstance(item, str):
                if _ADDRESS_FIELD.fullmatch(name) and _ADDRESS.match(item):
                    yield item
            elif name not in _NEVER_FETCHED:
                yield from _addresses(item)
