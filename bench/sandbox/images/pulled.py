"""Pulls problems' own images as they are needed, and removes earlier ones to stay within a budget.

A second tag marks each image that was pulled here. So the engine itself remembers them, also
after a run was killed, and no other image is ever removed.
"""

import hashlib
import logging
import threading
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import docker.errors
from docker.utils import parse_repository_tag

from bench.sandbox.engine.connection import Client
from bench.sandbox.gate import stopped
from bench.sandbox.images import obtain
from bench.sandbox.images.obtain import Image

log = logging.getLogger(__name__)

_MARK = "bench-pulled"
_MOST_AT_ONCE = 3
_CHECK_SECONDS = 0.5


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
        marks = [name.rpartition(":")[2] for name in image["RepoTags"] or ()]
        try:  # The listing has only the names that fit its filter.
            details = api.inspect_image(image["Id"])  # type: ignore[no-untyped-call]
        except docker.errors.NotFound:
            continue
        names = {_mark_of(name): name for name in details["RepoDigests"] or ()}
        names |= {_mark_of(name): name for name in details["RepoTags"] or ()}
        found += [
            Pulled(image["Id"], mark, names.get(mark), image["Size"])
            for mark in marks
            if f"{_MARK}:{mark}" in details["RepoTags"]
        ]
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
        self._last_used: dict[str, int] = {}
        self._uses = 0
        self._pulling = 0
        self._largest = 0
        self._turns: dict[str, threading.Lock] = defaultdict(threading.Lock)
        self._failures: dict[str, str] = {}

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
                self._uses += 1
                self._holders[mark] -= 1
                self._last_used[mark] = self._uses
                self._changed.notify_all()

    def get(self, api: Client, name: str) -> Image:
        """Waits while held images fill the budget. Raises Unavailable."""
        mark = _mark_of(name)
        with self._changed:
            turn = self._turns[mark]
        with self.holding(name), turn:
            if image := obtain.find(api, name):
                return image
            if self._offline:
                raise obtain.Unavailable("nothing is pulled when offline")
            if mark in self._failures:
                raise obtain.Unavailable(self._failures[mark])
            with self._room(api):
                try:
                    image = obtain.pull(api, name, offline=False, is_kept=False)
                except obtain.Unavailable as error:
                    self._failures[mark] = str(error)
                    raise
                api.tag(image.id, _MARK, mark)
            return image

    @contextmanager
    def _room(self, api: Client) -> Iterator[None]:
        with self._changed:
            while not self._has_room_for_one_more(api):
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
