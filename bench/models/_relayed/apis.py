"""The routes that an agent may call, and what differs between them."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from bench.core.model import Request
from bench.core.records import ChatMessage, Json, ModelOutput
from bench.models._relayed import conversations
from bench.models._remote.events import Stream
from bench.models._remote.parts import attached
from bench.models.anthropic_api import replies as messages_replies
from bench.models.anthropic_api import requests as messages_requests
from bench.models.openai_api import replies as chat_replies
from bench.models.openai_api import requests as chat_requests
from bench.models.openai_responses import replies as responses_replies
from bench.models.openai_responses import requests as responses_requests


class Api(NamedTuple):
    route: str
    read_request: Callable[[Json], list[ChatMessage]]
    read_reply: Callable[[Json | Stream], ModelOutput]
    write_request: Callable[[str, Request], Json]
    key_headers: Callable[[str], dict[str, str]]
    stream_ending: re.Pattern[bytes]
    """Matches the first line of a stream that tells the agent that the reply is whole."""


def _bearer(key: str) -> dict[str, str]:
    return {"Authorization": f"Bearer {key}"}


def _read_response(reply: Json | Stream) -> ModelOutput:
    output = responses_replies.read_reply(reply)
    items = attached(output.message, responses_replies.EVAL_TYPE).get("output", [])
    output.message.tool_calls = conversations.calls_of_responses(items)
    return output


CHAT = Api(
    "/chat/completions",
    conversations.of_chat,
    chat_replies.read_reply,
    partial(chat_requests.request_body, chat=True),
    _bearer,
    re.compile(rb'"finish_reason"\s*:\s*"[^"]|^data:\s*\[DONE]', re.MULTILINE),
)
RESPONSES = Api(
    "/responses",
    conversations.of_responses,
    _read_response,
    responses_requests.request_body,
    _bearer,
    re.compile(rb'"type"\s*:\s*"response\.(completed|incomplete)"'),
)
MESSAGES = Api(
    "/messages",
    conversations.of_messages,
    messages_replies.read_reply,
    messages_requests.request_body,
    lambda key: {"X-Api-Key": key, "anthropic-version": "2023-06-01"},
    re.compile(rb'"type"\s*:\s*"message_(delta|stop)"'),
)
BY_PATH = {f"/v1{api.route}": api for api in (CHAT, RESPONSES, MESSAGES)}
