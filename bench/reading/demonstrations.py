"""A chat model may show its function at work after defining it. That is no part of its answer."""

from collections.abc import Collection

from bench.reading.code import is_bare_python, without_commentary
from bench.reading.definitions import without_examples
from bench.reading.top_level import is_indented, parses


def without_demonstration(
    code: str,
    *called: str,
    text: str,
    reply: str | None = None,
    read: Collection[str] = (),
    stub: str = "",
) -> str:
    """`code`, which was chosen from `text`, less the examples after what the tests have `called`.

    A bare completion is returned as it is. `text` is what is visible of `reply`. If that is not
    given, it is taken to have been more than Python. `read` holds the tests' other names.
    """
    if _is_bare_completion(code, text, reply):
        return code
    return without_examples(code, *called, read=read, stub=stub)


def _is_bare_completion(code: str, text: str, reply: str | None) -> bool:
    if is_indented(code):
        return _unix(text).lstrip("\n").startswith(_unix(code).lstrip("\n").rstrip())
    whole, kept = _unix(text).strip(), _unix(code).strip()
    if not whole.endswith(kept) or without_commentary(whole.removesuffix(kept)).strip():
        return False
    # With no fence and no words, only thinking or a special token shows that it is a chat reply.
    return reply == text or not parses(code) or (reply is not None and is_bare_python(reply))


def _unix(text: str) -> str:
    return text.replace("\r\n", "\n")
