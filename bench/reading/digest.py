"""Tells programs apart by their source, for voting."""

import hashlib
import re
from collections.abc import Iterator

from bench.reading.top_level import TEXT

_TOKEN = re.compile(rf"\w+|\n[ \t]*|#[^\n]*|\\\r?\n|{TEXT}|\S", re.DOTALL)


def source_digest(code: str) -> str:
    """The same for programs that differ only in comments and white space."""
    words = "\0".join(_words(f"\n{code}")).encode(errors="surrogatepass")
    return "source:" + hashlib.blake2b(words, digest_size=12).hexdigest()


def _words(code: str) -> Iterator[str]:
    """Each line starts with its level. Not by `tokenize`, whose time can be quadratic in a line."""
    margins, margin, brackets = [0], None, 0
    for token in _TOKEN.finditer(code):
        word = token[0]
        if word[0] == "\n":
            margin = None if brackets else len(word) - 1
        elif word[0] not in "#\\":
            if margin is not None:
                while margins[-1] > margin:
                    margins.pop()
                if margins[-1] < margin:
                    margins.append(margin)
                yield f"\n{len(margins)}"
            margin, brackets = None, max(brackets + (word in "([{") - (word in ")]}"), 0)
            yield word
