"""Pulls problems' own images as they are needed, and removes earlier ones to stay within a budget.

A second tag marks each image that was pulled here. So the engine itself remembers them, also
after a run was killed, and no other image is ever removed. An image that a run holds has a
container that is never started, which keeps other runs from removing it.
"""

import hashlib
import logging
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import docker.errors
from docker.utils import parse_repository_tag

from bench.core.errors import AttemptError
from bench.sandbox.engine.connection import Client
from bench.sandbox.gate import stopped
from bench.sandbox.images import obtain
from bench.sandbox.images.obtain import Image

log = logging.getLogger(__name__)

_MARK = "bench-pulled"
_MOST_AT_ONCE = 3
_CHECK_SECONDS = 0.5
_FEW_IMAGES = 8

Pin = Callable[[str, ExitStack], object]
"""Creates a container of the image with this id, and has the stack remove it."""


class Pulled(NamedTuple):
    id: str
    mark: str
    """The tag of its second name."""
    name: str | None
    """None if that has since been removed, or given to another image."""
    size: int
    """With the layers that it shares, so that a sum is never less than what the disk holds."""


def pulled_images(api: Client) -> list[Pulled]:
    found = []
    for image in api.images(_MARK):
        try:  # The listing has only the names that fit its filter.
            details = api.inspect_image(image["Id"])  # type: ignore[no-untyped-call]
        except docker.errors.NotFound:
            continue
        tags = details["RepoTags"] or []
        names = {_mark_of(name): name for name in [*(details["RepoDigests"] or ()), *tags]}
        marks = (tag.partition(":")[2] for tag in tags if tag.startswith(f"{_MARK}:"))
        found += [Pulled(image["Id"], mark, names.get(mark), image["Size"]) for mark in marks]
    return found


def remove(api: Client, image: Pulled) -> bool:
    """False if it must stay, as when a container uses it."""
    try:
        # The mark goes first, since Docker refuses only to remove an image's last name.
        api.remove_image(f"{_MARK}:{image.mark}")
        if image.name:
            api.remove_image(image.name)
    except docker.errors.NotFound:
        pass
    except docker.errors.APIError:
        api.tag(image.id, _MARK, image.mark)
        return False
    return True


def _mark_of(name: str) -> str:
    """The same for every spelling of a name."""
    repository, tag = parse_repository_tag(name)
    repository = parse_repository_tag(repository)[0].removeprefix("docker.io/")
    usual = f"{repository.removeprefix('library/')} {tag or 'latest'}"
    return hashlib.sha256(usual.encode()).hexdigest()[:32]


class Budget:
    """For one engine. Any thread may use it."""

    def __init__(self, most_bytes: int, *, offline: bool) -> None:
        self._most_bytes = most_bytes
        self._offline = offline
        self._changed = threading.Condition()
        self._holders = Counter[str]()
        self._last_used: dict[str, float] = {}
        self._pulling = 0
        self._largest = 0
        self._turns: dict[str, threading.Lock] = defaultdict(threading.Lock)
        self._failures: dict[str, str] = {}
        self._pins: dict[str, ExitStack] = {}
        self._has_warned = False

    @contextmanager
    def holding(self, name: str) -> Iterator[None]:
        """That image is not removed meanwhile."""
        mark = _mark_of(name)
        with self._changed:
            self._holders[mark] += 1
        try:
            yield
        finally:
            with self._changed:
                self._holders[mark] -= 1
                self._last_used[mark] = time.monotonic()
                if not self._holders[mark] and mark in self._pins:
                    self._pins.pop(mark).close()
                self._changed.notify_all()

    def get(self, api: Client, name: str, pin: Pin, *, can_wait: bool) -> Image:
        """Raises Unavailable. It waits while held images fill the budget, if it `can_wait`.

        An attempt cannot, since those images may be held until it has ended.
        """
        mark = _mark_of(name)
        with self._changed:
            turn = self._turns[mark]
        with self.holding(name), turn:
            if image := self._pinned(api, name, pin):
                return image
            if self._offline:
                raise obtain.Unavailable("nothing is pulled when offline")
            if mark in self._failures:
                raise obtain.Unavailable(self._failures[mark])
            with self._room(api, can_wait=can_wait):
                try:
                    image = obtain.pull(api, name, offline=False, is_kept=False)
                except obtain.Unavailable as error:
                    self._failures[mark] = str(error)
                    raise
                pin(image.id, self._pins.setdefault(mark, ExitStack()))
                api.tag(image.id, _MARK, mark)
            return image

    def _pinned(self, api: Client, name: str, pin: Pin) -> Image | None:
        mark, image = _mark_of(name), obtain.find(api, name)
        if image and mark not in self._pins and obtain.find(api, f"{_MARK}:{mark}"):
            try:
                pin(image.id, self._pins.setdefault(mark, ExitStack()))
            except AttemptError:
                if obtain.find(api, name):
                    raise
                return None  # Another run has just removed it.
        return image

    @contextmanager
    def _room(self, api: Client, *, can_wait: bool) -> Iterator[None]:
        with self._changed:
            while not self._has_room_for_one_more(api) and can_wait:
                if api.closed.is_set():
                    raise stopped()
                self._changed.wait(_CHECK_SECONDS)
            self._pulling += 1
        try:
            yield
        finally:
            with self._changed:
                self._pulling -= 1
                self._changed.notify_all()
        with self._changed:
            self._make_room(api, self._pulling)  # It may have been the largest so far.

    def _has_room_for_one_more(self, api: Client) -> bool:
        if self._pulling >= (_MOST_AT_ONCE if self._largest else 1):
            return False
        fits, kept = self._make_room(api, self._pulling + 1)
        if not (fits or self._has_warned) and len(kept) + self._pulling < _FEW_IMAGES:
            self._has_warned = True
            log.warning(
                "Few images fit the disk budget of %.3g GB, so few problems are worked on at once. "
                "To raise it: --sandbox-manager-config disk_budget=SIZE",
                self._most_bytes / (1 << 30),
            )
        # One image at a time is always allowed, or the run could never go on.
        return fits or not (self._pulling or any(self._holders[image.mark] for image in kept))

    def _make_room(self, api: Client, coming: int) -> tuple[bool, list[Pulled]]:
        """Returns whether that many more images fit, and the images that are left.

        An image's size is not known before it is pulled, so each is taken to be as the largest.
        """
        kept = pulled_images(api)
        self._largest = max([self._largest, *(image.size for image in kept)])

        def fits() -> bool:
            used = sum({image.id: image.size for image in kept}.values())
            return used + coming * self._largest <= self._most_bytes

        for image in sorted(kept, key=lambda image: self._last_used.get(image.mark, 0)):
            if not (fits() or self._holders[image.mark]) and remove(api, image):
                log.info("Removed the image %s, to stay within the disk budget.", image.name)
                kept.remove(image)
        return fits(), kept
