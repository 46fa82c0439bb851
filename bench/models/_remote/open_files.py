"""Fits the calls in flight within the limit on open files."""

import logging
from weakref import WeakKeyDictionary

from bench.core.file_limit import allow_open_files

log = logging.getLogger(__name__)

_WANTED_SPARE = 512
_LEAST_SPARE = 128  # For the store, the sandboxes and the rest of the process.
_FEWEST_CALLS = 8
_claimed: WeakKeyDictionary[object, int] = WeakKeyDictionary()


def claim_connections(owner: object, wanted: int) -> int:
    """Raise the limit as far as is allowed, and return how many connections `owner` may have."""
    others = sum(_claimed.values())
    needed = others + wanted + _WANTED_SPARE
    limit = allow_open_files(needed)
    allowed = min(wanted, max(limit - others - _LEAST_SPARE, _FEWEST_CALLS))
    if allowed < wanted:
        log.warning(
            "The limit of %d open files leaves room for %d calls in flight, not %d, so the run "
            "makes no more at once. To lift it, allow `ulimit -n %d`.",
            *(limit, allowed, wanted, needed),
        )
    _claimed[owner] = allowed
    return allowed


def release_connections(owner: object) -> None:
    _claimed.pop(owner, None)
