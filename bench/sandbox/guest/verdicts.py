"""The verdicts that every kind of job gives."""

from __future__ import annotations

from _blake2 import blake2b  # hashlib would load OpenSSL, which makes each fork dearer.
from typing import Any

from .watch import Ended


def failed(explanation: str, **details: str) -> dict[str, Any]:
    known = {key: text for key, text in details.items() if text}
    return {"status": "failed", "explanation": explanation, "details": known}


def raised(error: BaseException, **details: str) -> dict[str, Any]:
    """For an exception out of the program."""
    traceback = f"{getattr(error, 'traceback', '')}\n{headline(error)}".strip()
    return failed(headline(error), **details, traceback=traceback)


def stopped(ended: Ended, **details: str) -> dict[str, Any]:
    return {**failed(ended.explanation, **details), "status": ended.status}


def missing(what: str) -> dict[str, Any]:
    return {"status": "missing", "explanation": what}


def broken(error: BaseException) -> dict[str, Any]:
    """For a fault of the tests. Once a program has run, nothing may be put down to them."""
    if isinstance(error, ModuleNotFoundError):
        return missing(f"the Python package {error.name}")
    return {"status": "broken", "explanation": f"the tests cannot run: {headline(error)}"}


def none_ran(reason: str) -> dict[str, Any]:
    return {"status": "broken", "explanation": f"no test ran: {reason}".rstrip(": ")}


def headline(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"[:1000].rstrip(": ")


def behaviour(results: list[str]) -> str:
    text = "\n".join(results).encode("utf-8", "surrogatepass")
    return blake2b(text, digest_size=12).hexdigest()
