"""Checks the address and key that the user gave for an endpoint."""

import os
from itertools import chain
from urllib.parse import urlsplit

from bench.core.errors import InputError
from bench.core.secrets import bare_url
from bench.core.specs import ModelSpec


def checked_url(url: str) -> str:
    try:
        parts = urlsplit(url.strip())
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return url.strip()
    except ValueError:
        pass
    raise InputError(f"{bare_url(url)!r} is not a URL. Write it like http://127.0.0.1:8000/v1.")


def checked_key(spec: ModelSpec, key_variable: str) -> str:
    """The API key. Refuses it, or one of `extra_headers`, if HTTP cannot carry it."""
    # Never empty, or a client would look for some other key in the environment.
    key = (spec.api_key or os.environ.get(key_variable) or "").strip() or "EMPTY"
    headers = (pair for one in spec.generation_configs for pair in one.extra_headers.items())
    texts = (key, *chain.from_iterable(headers))
    if not all(text.isascii() and text.isprintable() for text in texts):
        raise InputError("The key or a header has a non-ASCII character. Copy it again.")
    return key
