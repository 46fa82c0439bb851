"""A chat model may show its function at work after defining it. That is no part of its answer."""

from collections.abc import Collection

from bench.reading.code import with_stub
from bench.reading.definitions import without_examples
from bench.reading.top_level import parses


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
    is_body = code.lstrip("\r\n").startswith((" ", "\t"))
    if is_body and _unix(text).lstrip("\n").startswith(_unix(code).lstrip("\n").rstrip()):
        return code
    prelude, _ = with_stub(stub, code, called[0]) if stub and called else ("", code)
    kept = without_examples(code, *called, read=read, stub="" if prelude else stub)
    if kept == code or _unix(text).strip() != _unix(code).strip():
        return kept
    # With no fence and no words, only its thinking can show that this is a chat reply.
    had_more = reply is None or not parses(reply.removeprefix("\ufeff"))
    return kept if had_more and parses(code) else code


def _unix(text: str) -> str:
    return text.replace("\r\n", "\n")
