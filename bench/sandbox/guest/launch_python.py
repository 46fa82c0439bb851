"""In a candidate: runs a Python program in a fork, which spares it the interpreter's start."""

from __future__ import annotations

import _thread
import atexit
import contextlib
import ctypes
import gc
import itertools
import marshal
import os
import random
import sys
import types
from typing import Any, NoReturn

from . import c_recursion, launch, libc, limits, literals, values, wire
from .candidate import RANDOM_SEED

PROGRAM_FILE = "solution.py"

_RECURSION_LIMIT = 10**6
_TRACEBACK_FRAMES = 20

_flush_c_streams = ctypes.PyDLL(None).fflush


def run_script(most_output: int, compiled: list[bytes], any_exit: bool) -> launch.Ending:
    """As `python solution.py` would."""
    return launch.run(lambda: _be_script(compiled, any_exit), most_output)


def become_script(compiled: list[bytes]) -> None:
    """With no second fork, for a program whose end the examiner sees for itself."""
    for target, name in enumerate((launch.STDIN, launch.STDOUT, launch.STDERR)):
        os.dup2(os.open(name, os.O_WRONLY if target else os.O_RDONLY), target)
        os.unlink(name)
    os.closerange(3, 8)
    libc.set_dumpable(True)  # Or it could not open /dev/stdin.
    _be_script(compiled, False)


def run_function(most_output: int, compiled: list[bytes], name: str) -> launch.Ending:
    """Its arguments come on standard input, and its result goes to standard output."""
    return launch.run(lambda: _be_function(compiled, name), most_output)


def _be_script(compiled: list[bytes], any_exit: bool) -> None:
    _settle_in()
    exit_code = 0
    try:
        _load("__main__", compiled)
    except SystemExit as request:
        if any_exit:
            pass
        elif isinstance(request.code, int):
            exit_code = request.code
        elif request.code is not None:
            exit_code = 1
            with contextlib.suppress(Exception):  # The program may have closed it.
                print(request.code, file=sys.stderr)
    except BaseException as error:
        exit_code = 1
        _print_error(error)
    with contextlib.suppress(Exception):
        _end_quickly(exit_code)
    # The interpreter's own ending: it waits for threads, calls atexit's functions and flushes.
    ctypes.pythonapi.Py_Exit(exit_code)


def _end_quickly(exit_code: int) -> None:
    """Unless the interpreter's own ending could print. That takes half of a short case's time."""
    if _thread._count() or atexit._ncallbacks() or sys.stdout is not sys.__stdout__:
        return
    texts: list[Any] = [sys.__stdin__, sys.stdout]
    streams = [layer for text in texts for layer in (text, text.buffer, text.buffer.raw)]
    objects = gc.get_objects()  # Only those made since the fork server froze its own.
    kinds = {kind for kind in set(map(type, objects)) if hasattr(kind, "__del__")}
    with_finalizers = itertools.compress(objects, map(kinds.__contains__, map(type, objects)))
    if set(map(id, with_finalizers)) == set(map(id, streams)):
        texts[1].flush()
        sys.stderr.flush()
        _flush_c_streams(None)
        os._exit(exit_code & 0xFF)


def _be_function(compiled: list[bytes], name: str) -> NoReturn:
    results, pid = os.dup(1), os.getpid()
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    _settle_in()
    try:
        arguments = literals.read_arguments(sys.stdin.read())
        result = _function(_load("solution", compiled), name)(*arguments)
        if os.getpid() == pid:  # The code may have forked.
            wire.write(results, wire.to_json(values.encode(result, _refuse)))
    except BaseException as error:
        _print_error(error)
        os._exit(1)
    os._exit(0)


def _function(scope: dict[str, Any], name: str) -> Any:
    if hasattr(scope.get("Solution"), name):
        return getattr(scope["Solution"](), name)
    if name not in scope:
        raise NameError(f"the program defines neither {name} nor Solution.{name}")
    return scope[name]


def _refuse(value: object) -> NoReturn:
    raise TypeError(f"the result holds a {type(value).__name__} object, which is not plain data")


def _settle_in() -> None:
    _cap_thread_stacks(limits.make_room_for_stacks())
    sys.setrecursionlimit(_RECURSION_LIMIT)
    c_recursion.lift_limit()
    limits.allow_digits(0)
    sys.argv[:] = [PROGRAM_FILE]
    sys.path.insert(0, os.getcwd())
    random.seed(RANDOM_SEED)
    # The streams that were inherited remember what kind of file they were opened on.
    sys.stdin = sys.__stdin__ = open(0, closefd=False, newline="\n")  # type: ignore[misc]  # noqa: SIM115
    sys.stdout = sys.__stdout__ = open(1, "w", closefd=False)  # type: ignore[misc]  # noqa: SIM115


def _cap_thread_stacks(most: int) -> None:
    """Solutions ask for more than they could ever fill, and than a small machine will promise."""
    set_size = _thread.stack_size

    def stack_size(size: int = 0) -> int:
        return set_size(min(size, most))

    for module in ("_thread", "threading"):
        if module in sys.modules:
            vars(sys.modules[module])["stack_size"] = stack_size


def _load(name: str, compiled: list[bytes]) -> dict[str, Any]:
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = os.path.abspath(PROGRAM_FILE)
    for code in compiled:
        exec(marshal.loads(code), vars(module))
    return vars(module)


def _print_error(error: BaseException) -> None:
    step = error.__traceback__
    while step and step.tb_frame.f_code.co_filename != PROGRAM_FILE:
        step = step.tb_next
    sys.tracebacklimit = _TRACEBACK_FRAMES
    sys.__excepthook__(type(error), error.with_traceback(step), step)
