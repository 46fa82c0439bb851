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

from . import control, values, wire

PROGRAM_FILE = "<program>"
RANDOM_SEED = 0

_REQUESTS, ANSWERS = 3, 4
_TRACEBACK_FRAMES = 8
_ERROR_BYTES = 1 << 16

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
        changed = position = None
        if operation == "call":
            args, keywords = operands
            result = _kept[handle](*args, **keywords)
            if keywords:
                args += tuple(keywords.values())
            if not _IMMUTABLE.issuperset(map(type, args)):
                changed = _changed_arguments(request, args)
                for number, argument in enumerate(args):
                    if argument is result:
                        position = number
        elif operation == "load":
            result = _load(*operands)
        elif operation in _OPERATIONS:
            result = _OPERATIONS[operation](_kept[handle], *operands)
        else:
            from . import protocols  # Here, because few tests need it.

            result = getattr(protocols, operation)(_kept[handle], *operands)
        try:
            answer = wire.pack(["returned", values.encode(result, _keep), changed, position])
            if len(answer) <= values.MAX_MESSAGE_BYTES:
                return answer
        except RecursionError:
            pass
        return wire.pack(["returned", {values.HANDLE: _keep(result)}, None, None])
    except BaseException as error:
        return wire.pack(["raised", *_describe(error)])


def _changed_arguments(request: bytes, args: tuple[object, ...]) -> object:
    try:
        _, _, before, keywords = pickle.loads(request)
        if keywords:
            before += tuple(keywords.values())
        return None if args == before else values.encode(list(args), _keep)
    except Exception:
        return None


def _load(compiled: list[bytes], names: list[str]) -> dict[str, object]:
    module = sys.modules["solution"] = types.ModuleType("solution")
    scope = vars(module)
    for code in compiled:
        exec(marshal.loads(code), scope)
    return {name: scope[name] for name in names if name in scope}


def _keep(value: object) -> list[object]:
    _kept.append(value)
    if type(value) is type and issubclass(value, Exception):
        return [len(_kept) - 1, "type", _lineage(value)]
    return [len(_kept) - 1, type(value).__name__]


def _lineage(kind: type) -> list[object]:
    """An exception class as its module, its name and the lineages of its bases."""
    bases = () if kind.__module__ == "builtins" else kind.__bases__
    parents = [_lineage(base) for base in bases if issubclass(base, BaseException)]
    return [str(kind.__module__), kind.__name__, parents]


def _describe(error: BaseException) -> tuple[object, str, list[tuple[int, str]], object]:
    """The error's class, message, last lines and functions in the program, and attributes."""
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
    try:
        attributes = values.encode({**vars(error), "args": error.args}, _keep)
        if len(wire.to_json(attributes)) > _ERROR_BYTES:
            attributes = None
    except Exception:
        attributes = None
    return _lineage(type(error)), message, frames[-_TRACEBACK_FRAMES:], attributes


_OPERATIONS: dict[str, Callable[..., object]] = {
    "getattr": getattr,
    "setattr": setattr,
    "getitem": operator.getitem,
    "setitem": operator.setitem,
    "delitem": operator.delitem,
    **{f.__name__: f for f in (bool, delattr, float, int, iter, len, next, repr, reversed, str)},
}
