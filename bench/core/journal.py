"""Gathers what many threads produce, for one thread to write in one transaction."""

import threading
import time
from collections import Counter

from bench.core.records import Outcome
from bench.core.store import Reply, Review, Store

# Saved replies can come faster than they are written, and would otherwise pile up in memory.
_LARGEST_BATCH = 2000
# While replies come thick and fast, a commit waits this long after the last for more to share it.
_GATHERING_SECONDS = 0.01


class _Batch:
    def __init__(self) -> None:
        self.replies: list[Reply] = []
        self.reviews: list[Review] = []
        self.written = threading.Event()


class Journal:
    def __init__(self, store: Store, total: int, generators: int, stop: threading.Event) -> None:
        self.outcomes: Counter[Outcome] = Counter()
        """Of the attempts that are finished and written."""
        self._store = store
        self._stop = stop
        self._batch = _Batch()
        self._finished = 0
        self._awaited = False
        self._changed = threading.Condition()
        self._total = total
        self._generators = generators
        self._gathering_until = 0.0

    def add(self, entry: Reply | Review, *, wait: bool = False) -> None:
        """With `wait`, return only once the entry is on disk, or the journal is closed."""
        with self._changed:
            batch = self._batch
            if isinstance(entry, Review):
                batch.reviews.append(entry)
            else:
                batch.replies.append(entry)
            if _outcome(entry) is not None:
                self._finished += 1
            wait = wait or len(batch.replies) + len(batch.reviews) >= _LARGEST_BATCH
            if wait or self._finished == self._total:
                self._awaited = True
                self._changed.notify()
        if wait:
            batch.written.wait()

    def skip(self) -> None:
        """One attempt fewer is to come."""
        with self._changed:
            self._total -= 1

    @property
    def is_complete(self) -> bool:
        return self.outcomes.total() == self._total

    def flush(self, within: float) -> None:
        """Write a batch once a thread waits for it, the last attempt is in, or time is up."""
        with self._changed:
            self._changed.wait_for(lambda: self._awaited, within)
            self._changed.wait_for(self._has_gathered_all, self._gathering_until - time.monotonic())
            batch, self._batch, self._awaited = self._batch, _Batch(), False
        self._write(batch)
        if len(batch.replies) > 1:
            self._gathering_until = time.monotonic() + _GATHERING_SECONDS

    def _has_gathered_all(self) -> bool:
        return len(self._batch.replies) >= self._generators or self._finished == self._total

    def close(self) -> None:
        """Write what is left. Whatever is added afterwards is dropped."""
        self._write(self._seal())

    def _seal(self) -> _Batch:
        self._stop.set()
        sink = _Batch()
        sink.written.set()
        with self._changed:
            last, self._batch = self._batch, sink
        return last

    def _write(self, batch: _Batch) -> None:
        try:
            if batch.replies or batch.reviews:
                self._store.save(batch.replies, batch.reviews)
        except BaseException:
            # Before anyone is let go: no call may be paid for, or review kept, after a lost reply.
            self._seal().written.set()
            raise
        finally:
            batch.written.set()
        entries: list[Reply | Review] = [*batch.replies, *batch.reviews]
        self.outcomes.update(filter(None, map(_outcome, entries)))


def _outcome(entry: Reply | Review) -> Outcome | None:
    if isinstance(entry, Review):
        return entry.score.outcome
    return Outcome.ERROR if entry.error is not None else None
