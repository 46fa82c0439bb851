"""Keeps keys out of everything that a run stores or logs."""

import os
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from bench.core.records import Json

HIDDEN = "<hidden>"

_SECRET_NAME = re.compile(
    r"(^|[_-])(api_?key|secret|password|authorization|credentials?)$"
    r"|^token$|(^|[_-])(hf|auth|access|api|sdk|bearer|session)[_-]?token$",
    re.IGNORECASE,
)
# Other tools call a key just `key`. Among our own settings, such a name is a column or the like.
_TOOL_SECRET_NAME = re.compile(r"(^|[_-])(keys?|token|headers)$", re.IGNORECASE)
_TOOL_SETTINGS = "eval_config"
_NO_KEY = (None, "", "EMPTY", "ENV")
_SECRET_MAPS = ("extra_headers", "extra_query")
_URL_NAMES = ("api_url", "api_base", "base_url")
_KEY_VARIABLES = ("OPENAI_API_KEY", "ANTHROPIC_API_KEY", "MODELSCOPE_SDK_TOKEN", "HF_TOKEN")
_SHORTEST_KEY = 6  # Hiding "1" or "EMPTY" wherever it occurs would only garble messages.
_SHORTEST_OTHER_KEY = 12


def is_secret(name: str) -> bool:
    return name in _SECRET_MAPS or bool(_SECRET_NAME.search(name))


def is_tool_secret(name: str) -> bool:
    return is_secret(name) or bool(_TOOL_SECRET_NAME.search(name))


def is_address(name: str) -> bool:
    return name in _URL_NAMES


def without_secrets(settings: Mapping[str, Any]) -> Json:
    """`settings` less keys, headers and query values, and with bare URLs."""
    kept: Json = {}
    for name, value in settings.items():
        if name == _TOOL_SETTINGS:
            kept[name] = _masked(value)
        elif isinstance(value, str) and is_address(name):
            kept[name] = bare_url(value)
        elif not is_secret(str(name)):
            kept[name] = without_secrets(value) if isinstance(value, Mapping) else value
    return kept


def _masked(value: Any, name: str = "") -> Any:
    """A tool's settings keep a mark for each key, so that none is ever silently left out."""
    if is_tool_secret(name):
        return value if value in _NO_KEY else HIDDEN
    if isinstance(value, Mapping):
        return {key: _masked(item, str(key)) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_masked, value))
    return bare_url(value) if _is_url(value) else value


def _is_url(value: object) -> bool:
    return isinstance(value, str) and bool(re.match(r"\w+://", value))


def first_hidden(value: object, place: str) -> str | None:
    """Where stored settings have a mark in place of a key."""
    if isinstance(value, Mapping | list):
        items = value.items() if isinstance(value, Mapping) else enumerate(value)
        return next(filter(None, (first_hidden(v, f"{place}.{k}") for k, v in items)), None)
    return place if value == HIDDEN else None


def has_secrets(settings: Mapping[str, Any]) -> bool:
    return without_secrets(settings) != settings


def bare_url(url: str) -> str:
    """`url` without its user, password and query, but for the version that Azure needs."""
    address, _, query = url.partition("?")
    version = re.search(r"(?:^|&)(api-version=[\w.-]+)", query)
    return re.sub(r"(?<=//)[^/]*@", "", address) + (f"?{version[1]}" if version else "")


def keys_in_environment(also: Collection[str] = ()) -> dict[str, str]:
    """By variable: the keys that bench uses, and long values of others that are named like keys."""
    return {
        name: value.strip()
        for name, value in os.environ.items()
        if (name in _KEY_VARIABLES and len(value.strip()) >= _SHORTEST_KEY)
        or (
            (name in also or is_secret(name) or name.endswith("_TOKEN"))
            and len(value.strip()) >= _SHORTEST_OTHER_KEY
        )
    }


class Scrubber:
    """Hides the keys of one run in text that may echo them, such as a server's error."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        found = [*_secrets_in(settings), *(os.environ.get(name, "") for name in _KEY_VARIABLES)]
        keys = {key.removeprefix("Bearer ").strip() for key in found}
        self.keys = sorted((k for k in keys if len(k) >= _SHORTEST_KEY), key=len, reverse=True)

    def __call__(self, text: str) -> str:
        for key in self.keys:
            text = text.replace(key, HIDDEN)
        return text

    def data(self, value: Any) -> Any:
        """JSON data with each of its texts scrubbed."""
        if isinstance(value, dict):
            return {name: self.data(item) for name, item in value.items()}
        if isinstance(value, list):
            return list(map(self.data, value))
        return self(value) if isinstance(value, str) else value


def _secrets_in(
    value: object, name: str = "", *, secret: bool = False, of_tool: bool = False
) -> Iterator[str]:
    of_tool = of_tool or name == _TOOL_SETTINGS
    secret = secret or (is_tool_secret if of_tool else is_secret)(name)
    if isinstance(value, Mapping | list):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _secrets_in(item, str(key), secret=secret, of_tool=of_tool)
    elif secret and (isinstance(value, str) or (of_tool and isinstance(value, int))):
        yield str(value)
    elif isinstance(value, str) and (is_address(name) or (of_tool and _is_url(value))):
        try:
            url = urlsplit(value)
        except ValueError:
            return
        yield url.password or url.username or ""
        yield from (content for key, content in parse_qsl(url.query) if key != "api-version")
