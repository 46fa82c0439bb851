"""Makes each image that a run needs once, and only a few at a time."""

import re
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial

import docker.errors

from bench.core.environment import EnvironmentSpec
from bench.core.specs import Pinned, Pins, SandboxSpec
from bench.sandbox.engine import outages, remove_container
from bench.sandbox.engine.connection import Client, explained, place
from bench.sandbox.engine_errors import with_advice
from bench.sandbox.gate import stopped
from bench.sandbox.images import dockerfiles, obtain, recipes
from bench.sandbox.images.errors import ImageError
from bench.sandbox.images.obtain import Image
from bench.sandbox.images.pulled import Budget, Pin
from bench.sandbox.memo import Memo

MOST_AT_ONCE = 3

# What bench's own image is built on, or made in place of.
_OWN_BASE = re.compile(r"(docker\.io/)?(library/)?python:3\.11-slim(-bookworm)?")


class ImageMaker:
    """For one engine. A method raises ImageError, or another BenchError if the engine is down."""

    def __init__(
        self, offline: bool, disk_budget: int = SandboxSpec.disk_budget, pins: Pins | None = None
    ) -> None:
        self.budget = Budget(disk_budget, offline=offline)
        self.stand_ins: dict[str, str] = {}
        """The images that could not be had, and what was used for each."""
        self._offline = offline
        self._pins = pins
        self._made: Memo[Image] = Memo()
        self._steps: dict[dockerfiles.Build, tuple[Client, str]] = {}
        self._turn = threading.Semaphore(MOST_AT_ONCE)

    def chosen(self, api: Client, name: str | None) -> Image:
        """An image that the user named, for which nothing stands in. None is bench's own."""
        recipe = recipes.behind(name)

        def find() -> Image | None:
            return obtain.current(api, recipe) if recipe else obtain.find(api, str(name))

        make = partial(obtain.ensure, api, name, offline=self._offline)
        key = ("chosen", recipe or name)
        failure = f"The image {name or 'of bench'} is not ready"
        get = partial(self._once, api, key, failure, find, make)
        return self._pinned(api, f"image {recipe.repository if recipe else name}", get)

    def for_sandbox(self, api: Client, spec: EnvironmentSpec) -> Image:
        base = partial(self.chosen, api, spec.image)
        if not spec.installs:
            return base()
        # One on bench's own image is found without that, which another machine may not have.
        recipe = recipes.behind(spec.image)
        return self._installed(api, spec, recipe.image if recipe else base().id, base)

    def for_container(self, api: Client, spec: EnvironmentSpec) -> Image:
        if not (spec.dockerfile or spec.prebuilt_image):
            return self.for_sandbox(api, spec)
        image = self._of_task(api, spec)
        if not spec.installs:
            return image
        return self._installed(api, replace(spec, image=image.name), image.id, lambda: image)

    def transient(self, api: Client, name: str, pin: Pin, *, can_wait: bool) -> Image:
        """It is not remembered, since it may be removed."""
        try:
            with _using_engine(api, f"The image {name} is not ready"):
                get = partial(self.budget.get, api, name, pin, can_wait=can_wait)
                return self._pinned(api, f"image {name}", get)
        except obtain.Unavailable as error:
            raise ImageError(
                f"The image {name} is not on {place(api)}, and {error}. Pull it when connected, "
                "or load it with `docker load`."
            ) from None

    def _installed(
        self, api: Client, spec: EnvironmentSpec, base_name: str, base: Callable[[], Image]
    ) -> Image:
        from bench.sandbox.images.packages import as_image
        from bench.sandbox.images.packages.request import Request

        request = Request.of(spec)
        name = as_image.name_for(request, base_name)

        def find_or_build() -> Image:
            with explained("Docker does not answer"):
                outages.wait_for_engine(api)
                if image := obtain.find(api, name):
                    return image
            if self._offline:
                raise as_image.missing(api, request, spec.image)
            start = base()
            keeps = base_name != recipes.named(recipes.DEFAULT).image
            with self._turn:
                return as_image.build(api, request, name, start, keeps_packages=keeps)

        asked = f"packages {request.key(spec.image)}"
        return self._pinned(api, asked, partial(self._made.get, name, find_or_build))

    def _of_task(self, api: Client, spec: EnvironmentSpec) -> Image:
        if spec.dockerfile is None:
            return self._base(api, spec, spec.prebuilt_image)
        if spec.prebuilt_image:
            try:
                return self._base(api, spec, spec.prebuilt_image)
            except ImageError:
                pass  # It was only a ready-made copy.
        return self.built(api, spec, dockerfiles.Source(spec.dockerfile, spec.dockerfile.parent))

    def built(self, api: Client, spec: EnvironmentSpec, source: dockerfiles.Source) -> Image:
        key = (source, spec.image, spec.network_enabled, spec.build_timeout)
        return self._made.get(key, partial(self._find_or_build, api, spec, source))

    def _base(self, api: Client, spec: EnvironmentSpec, name: str | None) -> Image:
        return self.chosen(api, spec.image) if spec.image or not name else self.named(api, name)

    def named(self, api: Client, name: str) -> Image:
        """An image that a task asks for."""
        if recipes.behind(name):
            return self.chosen(api, name)
        return self._pinned(api, f"tasks' image {name}", partial(self._find_or_pull, api, name))

    def _find_or_pull(self, api: Client, name: str) -> Image:
        def pull() -> Image:
            try:
                return obtain.pull(api, name, offline=self._offline)
            except obtain.Unavailable as error:
                raise ImageError(
                    f"The image {name} is not on {place(api)}, and {error}. Load it with `docker "
                    "load`, or name another to start from in sandbox_config.image."
                ) from None

        find = partial(obtain.find, api, name)
        try:
            return self._once(api, ("named", name), f"The image {name} is not ready", find, pull)
        except ImageError:
            if not _OWN_BASE.fullmatch(name):
                raise
        own = self.chosen(api, None)
        self.stand_ins[name] = own.name
        return own

    def _find_or_build(
        self, api: Client, spec: EnvironmentSpec, source: dockerfiles.Source
    ) -> Image:
        network = spec.network_enabled and not self._offline
        finders = partial(self._base, api, spec), partial(self.named, api)
        build = dockerfiles.Build(source, *finders, network=network, seconds=spec.build_timeout)
        find, make = partial(obtain.find, api, build.name), partial(self._run, api, build)
        key = ("built", build.name, network)
        failure = f"Docker could not build {source.context}"
        get = partial(self._once, api, key, failure, find, make)
        return self._pinned(api, f"build {build.name}", get)

    def _pinned(self, api: Client, asked: str, get: Callable[[], Image]) -> Image:
        if self._pins is None:
            return obtain.in_use(get())
        if pin := self._pins.held.get(asked):
            with _using_engine(api, f"The image {pin.name} is not ready"):
                if image := obtain.find(api, pin.name, pin.place):
                    return obtain.in_use(image)
            raise ImageError(f"The image {pin.name} has been removed. Run the command again.")
        image = obtain.in_use(get())
        self._pins.held[asked] = Pinned("image", image.name, image.id)
        return image

    def _run(self, api: Client, build: dockerfiles.Build) -> Image:
        if self._pins and not self._pins.may_build:
            raise ImageError("The pack lacks its image. To build its Dockerfile, add --trust.")
        try:
            return build.run(api, lambda container: self._steps.update({build: (api, container)}))
        finally:
            self._steps.pop(build, None)

    def _once(
        self,
        api: Client,
        key: Hashable,
        failure: str,
        find: Callable[[], Image | None],
        make: Callable[[], Image],
    ) -> Image:
        def find_or_make() -> Image:
            with _using_engine(api, failure):
                if image := find():  # One that is there waits for no other's build.
                    return image
                with self._turn:
                    if api.closed.is_set():
                        raise stopped()
                    return make()

        return self._made.get(key, find_or_make)

    def close(self) -> None:
        self._made.close()
        for api, container in self._steps.copy().values():  # That ends its build.
            with suppress(docker.errors.DockerException, OSError):
                remove_container(api, container)


@contextmanager
def _using_engine(api: Client, failure: str) -> Iterator[None]:
    outages.wait_for_engine(api)
    try:
        with outages.noticing_drops(api):
            yield
    except (docker.errors.DockerException, OSError) as error:
        with explained("Docker does not answer"):
            api.ping()
        raise ImageError(with_advice(failure, error)) from error
