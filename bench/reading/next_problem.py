"""Separates an answer from the problems that a base model makes up after it."""

import re
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

_NEXT_PROBLEM = re.compile(r"\n(?=(?:Question|Problem|Q|问题)[:：])")


def first_answer(reply: str, read: Callable[[str], T | None]) -> T | None:
    """What `read` finds before the model goes on to make up more problems and answer those."""
    answers = map(read, _NEXT_PROBLEM.split(reply))
    return next((answer for answer in answers if answer is not None), None)
