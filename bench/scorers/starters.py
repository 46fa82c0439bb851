"""The code that a problem gives to start from, and the names that it takes for granted."""

import re
import typing

from bench.reading.code import without_commentary

_OWN_IMPORTS = re.compile(r"(?m)^(?:from +\S+ +)?import +(?:\([^)]*|.*)")
_FUTURE_IMPORTS = re.compile(r"(?ms)\A.*^from +__future__ +import +(?:\([^)]*\))?[^\n]*\n")
_MODULES = "typing string re collections heapq bisect math itertools functools operator".split()  # noqa: SIM905

# As on LeetCode. The built-ins come last, or `pow` would be that of `math`.
FUNCTIONS_PRELUDE = "".join(
    [
        *(f"from {module} import *\n" for module in _MODULES),
        "from builtins import abs, pow\nfrom copy import deepcopy\n",
        f"import {', '.join(_MODULES)}, copy, json, random, sys\n",
    ]
)


def typing_import(code: str) -> str:
    """The line that gives `code` the names of `typing` that it uses and does not import."""
    code = without_commentary(code)
    imported = re.findall(r"\w+", " ".join(_OWN_IMPORTS.findall(code)))
    used = re.findall(r"(?<![\w.])[A-Z]\w+", code)
    names = sorted(set(used).intersection(typing.__all__).difference(imported))
    return f"from typing import {', '.join(names)}\n" if names else ""


def with_imports(stub: str, imports: str) -> str:
    """They go as early as Python allows, so that the stub's own names win."""
    future = _FUTURE_IMPORTS.match(stub)
    start = future.end() if future else 0
    return stub[:start] + imports + stub[start:]


def node_class(starter: str, function: str) -> str:
    """One that the function takes or gives, such as LeetCode's `ListNode`; or else ""."""
    signature = re.search(rf"(?m)^[ \t]*def +{re.escape(function)}\s*\([^)]*\).*", starter)
    found = re.search(r"""(?:[:\[|]|->)\s*['"]?(\w*Node)\b""", signature[0] if signature else "")
    return found[1] if found else ""


def function_of(starter: str) -> str:
    """The function or method that a starter leaves to be written, which is its last."""
    names = re.findall(r"(?m)^[ \t]*def +([^\W_]\w*)", without_commentary(starter))
    return str(names[-1]) if names else ""
