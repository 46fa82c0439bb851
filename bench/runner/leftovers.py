"""What `bench clean` does: finds what no run needs any more, and says what the cache holds."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import docker.errors

from bench.core.errors import BenchError
from bench.paths import abandoned_temporary_folders, cache_dir, remove_folder, size_of
from bench.sandbox import engine
from bench.sandbox.engine.connection import Client, NoEngine
from bench.sandbox.images import obtain, pulled, usage
from bench.sandbox.images.packages import cache

_ABANDONED_AFTER_SECONDS = 3600
_DAY_SECONDS = 86400
_DRAFTS = ("*/partial-*", "datasets/**/.*.part", "datasets/.unpack-*")


class Leftover(NamedTuple):
    what: str
    remove: Callable[[], object]
    """Returns False if it must stay after all. Call it before asking for the next leftover."""


class Holding(NamedTuple):
    kind: str
    name: str
    bytes: int
    last_used: float | None


def clean(
    *, images: bool = False, unused_days: float | None = None, dry_run: bool = False
) -> Iterator[str]:
    """Remove leftovers and name each. `images` adds those pulled under the disk budget."""

    def remove(leftovers: Iterator[Leftover]) -> Iterator[str]:
        for leftover in leftovers:
            if dry_run:
                yield f"Would remove {leftover.what}."
            elif leftover.remove() is not False:
                yield f"Removed {leftover.what}."

    unused_since = None if unused_days is None else time.time() - unused_days * _DAY_SECONDS
    try:
        api = engine.connect()
    except NoEngine as error:
        yield f"Containers were not looked for. {error}"
    else:
        with api, engine.explained("Docker could not be cleaned"):
            yield from remove(_of_killed_runs(api))
            if images:
                yield from remove(_pulled_images(api))
            if unused_since is not None:
                yield from remove(_unused_images(api, unused_since))
    try:
        yield from remove(_unfinished_files())
        if unused_since is not None:
            yield from remove(_unused_folders(unused_since))
    except OSError as error:
        raise BenchError(f"The cache could not be cleaned: {error}. Check its owner.") from None


def _of_killed_runs(api: Client) -> Iterator[Leftover]:
    for name in engine.abandoned_containers(api):
        yield Leftover(f"the container {name[:12]}", partial(engine.remove_container, api, name))
    for name in engine.abandoned_networks(api):
        yield Leftover(f"the network {name}", partial(_unless_in_use, api.remove_network, name))
    for name in engine.abandoned_volumes(api):
        yield Leftover(f"the volume {name}", partial(_unless_in_use, api.remove_volume, name))
    for name in engine.abandoned_images(api):
        short = name.removeprefix("sha256:")[:12]
        yield Leftover(f"the image {short}", partial(_remove_image, api, name))


def _pulled_images(api: Client) -> Iterator[Leftover]:
    for image in pulled.pulled_images(api):
        if not _has_container(api, image.id):
            what = f"the image {image.name or image.id}"
            yield Leftover(what, partial(pulled.remove, api, image))


def _unused_images(api: Client, since: float) -> Iterator[Leftover]:
    """Only those that runs with this cache have used, since the engine may have other users."""
    last_uses = usage.last_uses()
    for name in obtain.built_images(api):
        if name in last_uses and last_uses[name] <= since:
            with usage.claimed(name) as is_free:
                if is_free and not _has_container(api, name):
                    yield Leftover(f"the image {name}", partial(_remove_image, api, name))


def _has_container(api: Client, image: str) -> bool:
    return bool(api.containers(all=True, filters={"ancestor": image}))


def _remove_image(api: Client, image: str) -> bool:
    return _unless_in_use(api.remove_image, image)


def _unless_in_use(remove: Callable[[str], object], name: str) -> bool:
    """Nothing is forced, so the engine keeps what somebody's container uses."""
    try:
        remove(name)
    except docker.errors.APIError as error:
        if error.status_code not in (403, 404, 409):
            raise
        return False
    return True


def _unfinished_files() -> Iterator[Leftover]:
    for draft in sorted(path for pattern in _DRAFTS for path in cache_dir().glob(pattern)):
        # A draft does not say who is writing it, so a recent one may still be in use.
        if time.time() - _last_change(draft) > _ABANDONED_AFTER_SECONDS:
            remove = partial(remove_folder, draft) if draft.is_dir() else draft.unlink
            yield Leftover(str(draft), remove)
    # The generator holds the lock that keeps builds out, so it must not be read ahead.
    for folder in cache.leftovers():
        yield Leftover(str(folder), partial(_remove_at_once, folder))
    for folder in abandoned_temporary_folders():
        yield Leftover(str(folder), partial(remove_folder, folder))


def _last_change(draft: Path) -> float:
    with suppress(FileNotFoundError):
        return max(path.lstat().st_mtime for path in (draft, *draft.rglob("*")))
    return time.time()


def _unused_folders(since: float) -> Iterator[Leftover]:
    last_uses = usage.last_uses()
    roots = (root for root in cache_dir().glob("roots/*") if not root.name.startswith("partial-"))
    for folder in (*(built.home for built in cache.every()), *sorted(roots)):
        name = folder.relative_to(cache_dir()).as_posix()
        if last_uses.get(name, folder.stat().st_mtime) <= since:
            with usage.claimed(name) as is_free:
                if is_free:
                    yield Leftover(str(folder), partial(_remove_at_once, folder))


def _remove_at_once(folder: Path) -> bool:
    """If this is interrupted, what is left is a draft, and no run takes it for whole."""
    if folder.is_symlink():  # The user has put it elsewhere.
        return False
    return remove_folder(folder.rename(folder.with_name(f"partial-{os.urandom(4).hex()}")))


def holdings() -> Iterator[Holding]:
    """What is in the cache folder, and the images that bench has built or pulled."""
    last_uses = usage.last_uses()
    for folder in sorted(cache_dir().glob("*")):
        is_itemised = folder.name in ("datasets", "environments", "roots")
        for path in sorted(folder.glob("*")) if is_itemised else [folder]:
            name = path.relative_to(cache_dir()).as_posix()
            if size := size_of(path):
                yield Holding("cache", name, size, last_uses.get(name))
    with suppress(NoEngine), engine.connect() as api, engine.explained("Docker failed"):
        for name, size in obtain.built_images(api).items():
            yield Holding("built image", name, size, last_uses.get(name))
        for image in pulled.pulled_images(api):
            yield Holding("pulled image", image.name or image.id, image.size, None)
