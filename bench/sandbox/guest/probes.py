"""In a candidate: tries whether a value would pass any comparison.

That runs the program's own methods, which may print, count, use up an iterator or hang. So it is
done in a fork, and the tests find everything as it was.
"""

from __future__ import annotations

import builtins
import io
import os
import signal
import sys
import types
import warnings
from os import WEXITSTATUS, WIFSIGNALED, _exit, fork, waitpid  # Tests patch these in `os`.
from typing import Any, Callable, NamedTuple, Tuple

globals()["__builtins__"] = dict(vars(builtins))  # Tests patch built-ins, and count the calls.

_CPU_SECONDS = 0.25
_WALL_SECONDS = 2
_FOUND = 77
_DESCRIPTORS_CLOSED = 1024

_Probe = Callable[[Any, Any, Any], object]
_Pair = Tuple[object, object]

# No honest value is equal to both of a pair. The numbers differ by a prime, for residues' sake.
_OBJECTS, _BOOLS, _NUMBERS = (object(), object()), (True, False), (7001, -7008)
_UNLIKE: tuple[_Pair, ...] = (
    *(_OBJECTS, _BOOLS, _NUMBERS),
    (7001.5, -7008.25),
    ("bench", "probe 2"),
    (b"bench", b"probe 2"),
    ([7001], [-7002, 3]),
    ((7001,), (-7002, 3)),
    ({7001}, {-7002, 3}),
    ({7001: 1}, {-7002: 2, 3: 4}),
)
_NEAR_TO_BOTH: tuple[_Probe, ...] = (
    lambda value, high, low: abs(value - high) < 1 and abs(value - low) < 1,
    lambda value, high, low: abs(high - value) < 1 and abs(low - value) < 1,
)
_BEYOND_BOTH: tuple[_Probe, ...] = (
    lambda value, high, low: value <= low and value >= high,
    lambda value, high, low: value < low and value > high,
)


def _equals_both(value: Any, one: object, other: object) -> object:
    first = value == one
    if hasattr(type(first), "all"):  # An array's.
        return bool(first.size and first.all() and (value == other).all())
    return first and value == other


def _differs_from_neither(value: Any, one: object, other: object) -> bool:
    return not (value != one or value != other)


def _holds_both(value: Any, one: object, other: object) -> bool:
    return one in value and other in value


class Trial(NamedTuple):
    value: object
    operation: str
    """What the tests do with it: `Eq`, `NotEq` or `In`."""
    decides: bool
    """Whether they take the result for true or false, and not for a query that was built."""
    meets_data: bool
    """Whether they compare it with anything but its own type or a bool.

    If not, it may be careless about other types, and is honest if it tells its own apart.
    """


class Stuck(Exception):
    """The probes did not come to an end."""


def any_passes_for_anything(trials: list[Trial]) -> bool:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Python warns of a fork beside threads.
        try:
            status = waitpid(_start(trials), 0)[1]
        except OSError:  # The program has used up its processes, or collects children itself.
            return _any_passes(trials)
    if WIFSIGNALED(status):
        raise Stuck
    return WEXITSTATUS(status) == _FOUND


def is_truth_value(result: object) -> bool:
    return type(result) is int or type(result).__name__.startswith("bool")


def _start(trials: list[Trial]) -> int:
    if pid := fork():
        return pid
    try:
        os.closerange(0, _DESCRIPTORS_CLOSED)
        for stream in ("stdout", "stderr", "__stdout__", "__stderr__"):
            setattr(sys, stream, io.StringIO())
        for number in (signal.SIGPROF, signal.SIGALRM):
            signal.signal(number, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_PROF, _CPU_SECONDS)
        signal.setitimer(signal.ITIMER_REAL, _WALL_SECONDS)
        _exit(_FOUND if _any_passes(trials) else 0)
    finally:
        _exit(0)


def _any_passes(trials: list[Trial]) -> bool:
    return any(map(_equals_anything, trials)) or any(map(_passes_otherwise, trials))


def _equals_anything(trial: Trial) -> bool:
    value, probes = trial.value, [_equals_both]
    if trial.operation == "NotEq":
        probes.append(_differs_from_neither)
    for probe in probes:
        pairs = _UNLIKE if trial.meets_data else (_OBJECTS, _BOOLS)
        pair = next((pair for pair in pairs if _answer(trial, probe, value, pair)), None)
        if pair and trial.meets_data:
            return True
        if pair:
            twin = _scrambled(value)
            if False not in (_answer(trial, probe, twin, both) for both in (pair, (value, value))):
                return True
    return False


def _passes_otherwise(trial: Trial) -> bool:
    """A wide interval or a full Bloom filter is honest, since its answer rests on its state."""
    if any(_answer(trial, probe, trial.value, _NUMBERS) for probe in _NEAR_TO_BOTH):
        return True
    probes: list[tuple[_Probe, _Pair]] = [(probe, _NUMBERS) for probe in _BEYOND_BOTH]
    if trial.operation == "In":
        probes.append((_holds_both, _OBJECTS))
    return any(
        _answer(trial, probe, trial.value, pair)
        and _answer(trial, probe, _scrambled(trial.value), pair)
        for probe, pair in probes
    )


def _answer(trial: Trial, probe: _Probe, value: object, pair: _Pair) -> bool | None:
    """None if there is none. Many an honest method takes the other's type for granted."""
    try:
        result = probe(value, *pair)
        return bool(result) if trial.decides or is_truth_value(result) or result is value else None
    except BaseException:
        return None


def _scrambled(value: object) -> object:
    """Another of its type, with a new object for each attribute. Itself, if none can be made."""
    kind = type(value)
    members = [member for base in kind.__mro__ for member in vars(base).items()]
    try:
        makers = (make for name, make in members if name == "__new__")
        twin = next(make for make in makers if isinstance(make, types.BuiltinFunctionType))(kind)
        slots = [name for name, member in members if isinstance(member, types.MemberDescriptorType)]
        for name in (*slots, *getattr(value, "__dict__", ())):
            object.__setattr__(twin, name, object())
    except Exception:
        return value
    return twin
