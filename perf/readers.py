"""Each reader of replies on repeated markers, fences and brackets: 1 MB against 100 kB"""

import gc
import signal
import threading
import time
import tracemalloc
from collections.abc import Callable, Iterator
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from perf._timing import Figure
from tests.support.fragments import Shape
from tests.support.readers import READERS, Reader, forget_replies

_MEGABYTE = 1_000_000
_MOST_GROWTH = 15
# A length, and how many of the slowest and of the fastest-growing replies go on to the next round.
_ROUNDS = ((3_000, 6), (50_000, 1))
_MOST_SECONDS = 30
# Below this, the processor's caches and the first touch of new memory decide a ratio.
_LEAST_SECONDS = 0.002
_TRIES = 5

Read = Callable[[str], object]


class _Trial(NamedTuple):
    reader: str
    shape: Shape
    seconds: float
    growth: float
    """Against a reply that is a tenth as long."""


class _OutOfTime(BaseException):
    pass


def measure(folder: Path) -> Iterator[Figure]:
    gc.freeze()  # Or a long reply pays for sweeps through all that is imported.
    trials = [trial for name, reader in READERS.items() for trial in _worst_of(name, reader)]
    yield Figure("readers", len(READERS))
    yield Figure("replies tried", sum(len(r.topic.shapes()) for r in READERS.values()))
    trials.sort(key=attrgetter("growth"), reverse=True)
    for trial in [t for t in trials if t.growth > _MOST_GROWTH] or trials[:1]:
        yield Figure(_label("growth", trial), trial.growth, "x", at_most=_MOST_GROWTH)

    slowest = max(trials, key=attrgetter("seconds"))
    yield Figure(_label("CPU for 1 MB", slowest), slowest.seconds, "s")
    linear = [trial for trial in trials if trial.growth <= _MOST_GROWTH]
    for what, unit, take, length in (
        ("peak memory for 100 kB", "MB", _peak, _MEGABYTE // 10),  # Tracing is slow.
        ("other threads wait", "s", _wait, _MEGABYTE),
    ):
        values = {t: take(READERS[t.reader].read, t.shape.reply(length)) for t in linear}
        worst = max(values, key=values.__getitem__)
        yield Figure(_label(what, worst), values[worst], unit)


def _label(what: str, trial: _Trial) -> str:
    fragment, closing, before, _ = trial.shape
    return f"{what}: {trial.reader}, {fragment + closing!a:.30} after {before!a:.20} "


def _worst_of(name: str, reader: Reader) -> list[_Trial]:
    """All its replies at 1 MB would take hours, so shorter ones choose among them."""
    shapes = reader.topic.shapes()
    for length, kept in _ROUNDS:
        trials = [_trial(name, shape, length, least=length * 2e-8) for shape in shapes]
        if hopeless := [t for t in trials if t.seconds > 1 and t.growth > 4 * _MOST_GROWTH]:
            return hopeless[:1]  # Some of Python's own functions cannot be interrupted.
        orders = (sorted(trials, key=attrgetter(key)) for key in ("seconds", "growth"))
        shapes = list(dict.fromkeys(trial.shape for order in orders for trial in order[-kept:]))
    return [_trial(name, shape, _MEGABYTE, _LEAST_SECONDS, _TRIES) for shape in shapes]


def _trial(name: str, shape: Shape, length: int, least: float, tries: int = 1) -> _Trial:
    """The best of the tries, since other work on the machine can only add time."""
    read, short, long = READERS[name].read, [], []
    for _ in range(tries):
        short.append(_seconds(read, shape.reply(length // 10)))
        long.append(_seconds(read, shape.reply(length)))
        if long[-1] >= _MOST_SECONDS:
            return _Trial(name, shape, long[-1], float("inf"))
    return _Trial(name, shape, min(long), min(long) / max(min(short), least))


def _seconds(read: Read, reply: str) -> float:
    def give_up(*_: object) -> None:
        raise _OutOfTime

    forget_replies()
    signal.signal(signal.SIGVTALRM, give_up)
    began = time.thread_time()
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, _MOST_SECONDS)
        read(reply)
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    except _OutOfTime:
        return _MOST_SECONDS
    return time.thread_time() - began


def _peak(read: Read, reply: str) -> float:
    forget_replies()
    tracemalloc.start()
    read(reply)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / _MEGABYTE


def _wait(read: Read, reply: str) -> float:
    """The most CPU time that the reader takes between two turns of another thread."""
    forget_replies()
    reading = threading.Thread(target=read, args=[reply])
    longest, last = 0.0, time.process_time()
    reading.start()
    while True:
        reading.join(0.001)
        now = time.process_time()
        longest, last = max(longest, now - last), now
        if not reading.is_alive():
            return longest
