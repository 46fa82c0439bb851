"""Hands the user's index and certificates to uv, and keeps their credentials out of messages."""

import configparser
import os
import re
import sys
from contextlib import suppress
from pathlib import Path

# uv's other variables would change what is installed, or where.
_FOR_UV = re.compile(
    r"UV_(\w*INDEX\w*|FIND_LINKS|HTTP_\w+|CONCURRENT_\w+|\w*CONFIG\w*|KEYRING_PROVIDER"
    r"|CREDENTIALS_DIR|INSECURE_HOST|NATIVE_TLS|SYSTEM_CERTS)"
)
_UVS_INDEXES = ("UV_DEFAULT_INDEX", "UV_INDEX_URL", "UV_INDEX", "UV_EXTRA_INDEX_URL")
_FROM_PIP = {
    "trusted-host": "UV_INSECURE_HOST",
    "client-cert": "SSL_CLIENT_CERT",
    "proxy": "ALL_PROXY",
    "timeout": "UV_HTTP_TIMEOUT",
    "default-timeout": "UV_HTTP_TIMEOUT",
    "retries": "UV_HTTP_RETRIES",
}


def variables() -> dict[str, str]:
    """The environment for a program that downloads. uv itself reads none of pip's settings."""
    found = {k: v for k, v in os.environ.items() if not k.startswith("UV_") or _FOR_UV.fullmatch(k)}
    pip = _pip_settings()
    if not any(map(found.get, _UVS_INDEXES)):
        if url := pip.get("index-url"):
            found["UV_DEFAULT_INDEX"] = url
        if urls := pip.get("extra-index-url"):
            found["UV_INDEX"] = " ".join(urls.split())
            found.setdefault("UV_INDEX_STRATEGY", "unsafe-best-match")  # As pip chooses.
    for option, name in _FROM_PIP.items():
        if pip.get(option):
            found.setdefault(name, " ".join(pip[option].split()))
    if bundle := pip.get("cert") or found.get("SSL_CERT_FILE") or found.get("REQUESTS_CA_BUNDLE"):
        found["SSL_CERT_FILE"] = os.path.abspath(os.path.expanduser(bundle))
    places = [*found.get("UV_FIND_LINKS", "").split(","), *pip.get("find-links", "").split()]
    found["UV_FIND_LINKS"] = ",".join(filter(None, map(_as_url, places)))
    return found


def uses_no_index() -> bool:
    return _pip_settings().get("no-index", "").lower() in ("1", "true", "yes", "on")


def _as_url(place: str) -> str:
    """As pip does, this passes over a folder that is not there."""
    if "://" in place or not place:
        return place
    path = Path(os.path.abspath(os.path.expanduser(place)))
    return path.as_uri() if path.exists() else ""


def _pip_folders(*, users_too: bool) -> list[str]:
    """Where pip looks for pip.conf on Linux and macOS, the weakest first."""
    machines = os.environ.get("XDG_CONFIG_DIRS") or "/etc/xdg"
    users = os.environ.get("XDG_CONFIG_HOME") or "~/.config"
    if sys.platform == "darwin":
        machines = "/opt/homebrew/share:/Library/Application Support"
        users = "~/Library/Application Support"
    folders = [*(os.path.join(folder, "pip") for folder in machines.split(":")), "/etc"]
    if users_too:
        folders += ["~/.pip", "~/.config/pip", os.path.join(users, "pip")]
    return [*map(os.path.expanduser, folders), sys.prefix]


def _pip_settings() -> dict[str, str]:
    named = os.environ.get("PIP_CONFIG_FILE", "")
    folders = _pip_folders(users_too=not os.path.exists(named))
    files = [*(os.path.join(folder, "pip.conf") for folder in folders), named]
    parser = configparser.RawConfigParser(strict=False)
    for file in files if named != os.devnull else ():
        with suppress(configparser.Error, UnicodeError):  # Its text may show a password.
            parser.read(file)
    pairs = [pair for s in ("global", "install") if s in parser for pair in parser.items(s)]
    pairs += [(k[4:], v) for k, v in os.environ.items() if k.startswith("PIP_") and v]
    return {name.lower().replace("_", "-"): value for name, value in pairs}


def scrubbed(text: str) -> str:
    """Each address is cut down to its host, since a token can be in any other part."""
    return re.sub(r"(https?://)(?:\S*@)?([\w.:\[\]-]*)[^\s`)]*", r"\1\2", text)
