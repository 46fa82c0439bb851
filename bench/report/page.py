"""The one page that report.html and the viewer both are: our script and style, and JSON data.

The script draws the data as text nodes, and the page's policy lets nothing else run or load.
"""

import codecs
import hashlib
from base64 import b64encode
from collections.abc import Iterator
from functools import cache
from html import escape
from pathlib import Path
from string import Template

from bench.core.records import Json
from bench.report.text import inert
from bench.store.export import json_line

_ASSETS = Path(__file__).with_name("assets")
_SCRIPTS = (
    *("dom", "code", "attempt", "charts", "plots", "grid"),
    *("run", "runs", "table", "compare", "main"),
)
_STYLES = ("base", "parts")
_PIECE_BYTES = 1 << 16


def render(title: str, data: Json, without_script: str = "") -> str:
    """`without_script` is HTML for readers that run no script, such as some CI servers."""
    return "".join(render_in_pieces(title, data, without_script))


def render_in_pieces(title: str, data: Json, without_script: str) -> Iterator[str]:
    """For a page of megabytes, which would otherwise be in memory several times."""
    fields = {**_assets(), "title": escape(inert(title)), "without_script": without_script}
    before, after = map(Template, _read("page.html").split("$data"))
    yield before.substitute(fields)
    encoded = json_line(data)
    pieces = (encoded[n : n + _PIECE_BYTES] for n in range(0, len(encoded), _PIECE_BYTES))
    yield from (text.replace("<", r"\u003c") for text in codecs.iterdecode(pieces, "utf-8"))
    yield after.substitute(fields)


@cache
def _assets() -> dict[str, str]:
    script = "\n".join(['"use strict";', *(_read(f"{name}.js") for name in _SCRIPTS)])
    style = "\n".join(_read(f"{name}.css") for name in _STYLES)
    policy = (
        f"default-src 'none'; script-src {_source(script)}; style-src {_source(style)}; "
        "img-src data:; connect-src 'self'; base-uri 'none'; form-action 'none'"
    )
    return {"script": script, "style": style, "policy": policy}


def _read(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")


def _source(text: str) -> str:
    return f"'sha256-{b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
