"""The one page that report.html and the viewer both are: our script and style, and JSON data.

The script draws the data as text nodes, and the page's policy lets nothing else run or load.
"""

import hashlib
from base64 import b64encode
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


def render(title: str, data: Json, without_script: str = "") -> str:
    """`without_script` is HTML for readers that run no script, such as some CI servers."""
    template, assets = _assets()
    return template.substitute(
        assets,
        title=escape(inert(title)),
        data=json_line(data).decode().replace("<", r"\u003c"),
        without_script=without_script,
    )


@cache
def _assets() -> tuple[Template, dict[str, str]]:
    script = "\n".join(['"use strict";', *(_read(f"{name}.js") for name in _SCRIPTS)])
    style = "\n".join(_read(f"{name}.css") for name in _STYLES)
    policy = (
        f"default-src 'none'; script-src {_source(script)}; style-src {_source(style)}; "
        "img-src data:; connect-src 'self'; base-uri 'none'; form-action 'none'"
    )
    return Template(_read("page.html")), {"script": script, "style": style, "policy": policy}


def _read(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")


def _source(text: str) -> str:
    return f"'sha256-{b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
