"""Takes a terminal's escape codes out of what a program printed."""

import re

_ESCAPE_CODE = re.compile(r"\x1b(\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\n]*(\x07|\x1b\\)|\([A-Z])")


def without_escape_codes(text: str) -> str:
    return _ESCAPE_CODE.sub("", text)
