"""The process that runs a model's code, and answers the examiner's calls to it.

Nothing here is trusted: the code can rewrite all of it, and still only send plain data. Requests
come the other way, from the examiner, so they can be pickles.
"""

from __future__ import annotations

import _pickle as pickle  # `pickle` would add a second implementation to every fork.
import _socket as socket
import marshal
import operator
import os
import sys
import types
from typing import Any, Callable, NoReturn

from . import control, plain, values, wire

PROGRAM_FILE = "<program>"
RANDOM_SEED = 0

_REQUESTS, ANSWERS = 3, 4
_TRACEBACK_FRAMES = 8

_IMMUTABLE = frozenset({type(None), bool, int, float, str, bytes})

_kept: list[Any] = []


def kept(number: int) -> object:
    """The object behind a handle."""
    return _kept[number]


def forget() -> None:
    _kept.clear()


def main(line: socket.socket) -> NoReturn:
    control.take_descriptors(line)
    os.set_inheritable(_REQUESTS, False)
    os.set_inheritable(ANSWERS, False)
    pid = os.getpid()
    while True:
        answer = _answer(wire.read_lone(_REQUESTS))
        if os.getpid() != pid:  # The code forked, and both halves returned.
            os._exit(0)
        try:  # noqa: SIM105 - contextlib would touch more memory
            sys.stdout.flush()
        except Exception:
            pass
        wire.write(ANSWERS, answer)


def _answer(request: bytes) -> bytes:
    try:
        operation, handle, *operands = pickle.loads(request)
        changed = None
        if operation == "call":
            args, keywords = operands
            result = _kept[handle](*args, **keywords)
            if keywords:
                args += tuple(keywords.values())
            if not _IMMUTABLE.issuperset(map(type, args)):
                changed = _changed_arguments(request, args)
        elif operation == "plain_call":
            return plain.call(_kept[handle], *operands) or wire.pack(["not_plain"])
        elif operation == "load":
            result = _load(*operands)
        else:
            result = _OPERATIONS[operation](_kept[handle], *operands)
        return _returned(result, changed)
    except BaseException as error:
        return wire.pack(["raised", *_describe(error)])


def _returned(result: object, changed: object) -> bytes:
    try:
        answer = wire.pack(["returned", values.encode(result, _keep), changed])
        if len(answer) <= values.MAX_MESSAGE_BYTES:
            return answer
    except RecursionError:
        if (limit := sys.getrecursionlimit()) < values.RECURSION_LIMIT:
            sys.setrecursionlimit(values.RECURSION_LIMIT)
            try:
                return _returned(result, changed)
            finally:
                sys.setrecursionlimit(limit)
    return wire.pack(["returned", {values.HANDLE: _keep(result)}, None])


def _changed_arguments(request: bytes, args: tuple[object, ...]) -> object:
    try:
        _, _, before, keywords = pickle.loads(request)
        if keywords:
            before += tuple(keywords.values())
        return None if args == before else values.encode(list(args), _keep)
    except Exception:
        return None


def _load(compiled: list[bytes], names: list[str], files: dict[str, str]) -> dict[str, object]:
    if files:
        write_files(files)
    module = sys.modules["solution"] = types.ModuleType("solution")
    scope = vars(module)
    for code in compiled:
        exec(marshal.loads(code), scope)
    return {name: scope[name] for name in names if name in scope}


def write_files(files: dict[str, str]) -> None:
    """Put them in the working folder, from which they can then be imported."""
    for name, text in files.items():
        os.makedirs(os.path.dirname(name) or ".", exist_ok=True)
        with open(name, "w", encoding="utf-8", errors="replace", newline="") as file:
            file.write(text)
    sys.path.insert(0, os.getcwd())


def _keep(value: object) -> list[object]:
    _kept.append(value)
    return [len(_kept) - 1, type(value).__name__]


def _describe(error: BaseException) -> tuple[list[str], str, list[tuple[int, str]]]:
    """The names of its class and bases, its message, and its last lines in the program."""
    frames = []
    step = error.__traceback__
    while step:
        if step.tb_frame.f_code.co_filename == PROGRAM_FILE:
            frames.append((step.tb_lineno or 0, step.tb_frame.f_code.co_name))
        step = step.tb_next
    try:
        message = str(error)[:1000]
    except Exception:
        message = ""
    return [kind.__name__ for kind in type(error).__mro__], message, frames[-_TRACEBACK_FRAMES:]


_OPERATIONS: dict[str, Callable[..., object]] = {
    "getattr": getattr,
    "setattr": setattr,
    "getitem": operator.getitem,
    **{f.__name__: f for f in (bool, float, int, iter, len, next, repr, str)},
}
