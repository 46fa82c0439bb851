"""A Grader's hold on the sandboxes of one process."""

import threading
from collections.abc import Callable, Hashable
from contextlib import ExitStack
from weakref import WeakSet

from bench.runner.resources import RunResources
from bench.sandbox import forks


class _Sandboxes:
    def __init__(self, resources: RunResources) -> None:
        self.cleanup = ExitStack()
        self.resources = self.cleanup.enter_context(resources)
        self.leases: WeakSet[Lease] = WeakSet()
        _ours.add(self)


_lock = threading.RLock()
_shared: dict[Hashable, _Sandboxes] = {}
_ours: WeakSet[_Sandboxes] = WeakSet()
# A parent's are kept, so that no finalizer of theirs runs here.
_inherited: list[_Sandboxes] = []


class Lease:
    """Leases with one `key` share their sandboxes, which end when the last is released.

    One that is only dropped leaves them warm, for the copy that a worker's next task brings.
    With no key, the sandboxes are its own.
    """

    def __init__(self, make: Callable[[], RunResources], key: Hashable | None) -> None:
        self._key = key
        with _lock:
            self._sandboxes = _shared.get(key) or _Sandboxes(make())
            self._sandboxes.leases.add(self)
            if key is not None:
                _shared[key] = self._sandboxes
        self.resources = self._sandboxes.resources

    def release(self) -> None:
        """Only in the process that took it."""
        with _lock:
            if self not in self._sandboxes.leases:
                return
            self._sandboxes.leases.remove(self)
            if self._sandboxes.leases:
                return
            _shared.pop(self._key, None)
        self._sandboxes.cleanup.close()


def _start_afresh() -> None:
    global _lock
    _lock = threading.RLock()
    _inherited.extend(_ours)
    _ours.clear()
    _shared.clear()


forks.in_each_child(_start_afresh)
