"""Starts a task's Compose project for one attempt, and removes it afterwards."""

import os
import posixpath
from contextlib import ExitStack, suppress
from copy import deepcopy
from dataclasses import replace
from math import inf
from pathlib import Path

from bench.core.environment import EnvironmentSpec
from bench.core.errors import AttemptError
from bench.core.records import Json
from bench.sandbox import engine
from bench.sandbox.compose import command
from bench.sandbox.compose.confinement import Confinement, escaped, unescaped
from bench.sandbox.engine import command_line
from bench.sandbox.environments.container_files import ContainerFiles
from bench.sandbox.environments.containers import (
    CAPABILITIES,
    Container,
    Containers,
    failing_the_attempt,
    first_user,
    has_network,
)
from bench.sandbox.environments.shell import shell_command
from bench.sandbox.environments.uploads import placed, read_as_it_is
from bench.sandbox.images.dockerfiles import Source
from bench.sandbox.images.maker import ImageMaker
from bench.sandbox.images.obtain import Image
from bench.sandbox.providers.docker import OWN_PROCESSES
from bench.sandbox.providers.launcher import ENGINE_ERRORS

MAIN = "main"

_PROJECT_LABEL = "bench.project"
_SERVICE_LABEL = "com.docker.compose.service"
_PROCESSES_OF_A_SERVICE = 4096
_COPIES = "/bench-copies"


def source_of(build: Json, folder: Path) -> Source:
    context, arguments = folder / unescaped(build["context"]), build.get("args", {}).items()
    return Source(
        context / unescaped(build.get("dockerfile", "Dockerfile")),
        context,
        tuple((name, unescaped(value)) for name, value in arguments if value is not None),
        build.get("target"),
        unescaped(build.get("dockerfile_inline", "")),
    )


class Project:
    """Making one makes its images."""

    def __init__(self, containers: Containers, images: ImageMaker, spec: EnvironmentSpec) -> None:
        assert spec.compose
        self._containers = containers
        self._api = containers.api
        self._spec = spec
        self._compose = spec.compose
        services = spec.compose.model["services"]
        self._images = {name: self._image(images, name, one) for name, one in services.items()}
        main, image = services[MAIN], self._images[MAIN]
        mounts = [mount["target"] for mount in main.get("volumes", ())] + main.get("tmpfs", [])
        self.main_image = image._replace(
            user=main.get("user") or image.user,
            volumes=[*image.volumes, *mounts],
            has_entrypoint=image.has_entrypoint or bool(main.get("entrypoint")),
        )

    def _image(self, images: ImageMaker, name: str, service: Json) -> Image:
        build, image = service.get("build"), service.get("image")
        spec = self._spec if name == MAIN else replace(self._spec, image=None)
        if not build:
            others = self._compose.model["services"].items()
            for other, its in others:  # One service may build the image that another names.
                if image and its.get("build") and its.get("image") == image:
                    return self._image(images, other, its)
            if name == MAIN:
                spec = replace(spec, dockerfile=None, prebuilt_image=image) if image else spec
                return images.for_container(self._api, spec)
            return images.named(self._api, unescaped(image or ""))
        return images.built(self._api, spec, source_of(build, self._compose.folder))

    def start(self, binds: list[str], cleanup: ExitStack) -> Container:
        """`binds` are volumes for the main service, as `NAME:PATH:ro`."""
        name = f"bench-{os.urandom(6).hex()}"
        label = f"{_PROJECT_LABEL}={name}"
        labels = {engine.OWNER_LABEL: self._containers.owner, _PROJECT_LABEL: name}
        model = deepcopy(self._compose.model)
        runs_shell = not model["services"][MAIN].get("command")
        with self._containers.creating("prepare the task's services"):
            cleanup.callback(self._remove, label)
            self._mount_copies(model, labels)
        self._confine(model, labels)
        self._set_up_main(model, binds, runs_shell=runs_shell)
        variables = command_line.variables_to_reach(self._api)
        try:
            with self._containers.creating("start the task's services"):
                seconds = self._spec.build_timeout
                command.up(name, model, variables, seconds, self._containers.is_stopping)
        except AttemptError as error:
            raise type(error)(f"{error}{self._last_words(label)}") from None
        with failing_the_attempt(self._api, "find the task's services"):
            started = self._api.containers(all=True, filters={"label": label})
            services = {one["Labels"][_SERVICE_LABEL]: one["Id"] for one in started}
            main = services.pop(MAIN)
            self._containers.launcher.check_runtime(main, self._spec.runtime)
            channel = self._containers.launcher.attach(main) if runs_shell else None
        if channel:
            cleanup.callback(channel.close)
        container = self._containers.with_first_shell(
            main, channel, self._spec, self.main_image, cleanup
        )
        limits = model["services"][MAIN]
        self._containers.check_limits(
            container, limits["mem_limit"], limits["pids_limit"], float(limits.get("cpus", 0))
        )
        return container._replace(services=services)

    def _confine(self, model: Json, labels: dict[str, str]) -> None:
        for name, service in model["services"].items():
            for key in ("build", "platform"):
                service.pop(key, None)
            service["image"] = self._images[name].id
            if self._spec.runtime:
                service["runtime"] = self._spec.runtime
        Confinement(
            compose=self._compose,
            labels=escaped(labels),
            has_network=has_network(self._spec),
            capabilities=CAPABILITIES,
            memory_bytes=self._containers.memory_share,
            cores=self._containers.cores_for(inf),
            processes=_PROCESSES_OF_A_SERVICE,
        ).apply(model)

    def _set_up_main(self, model: Json, binds: list[str], *, runs_shell: bool) -> None:
        main, spec = model["services"][MAIN], self._spec
        memory = self._containers.memory_for(spec)
        if memory != self._containers.memory_share:
            main.update(mem_limit=memory, memswap_limit=memory)
        if "cpus" in main:
            main["cpus"] = min(main["cpus"], spec.cpus)
        main["pids_limit"] = spec.processes + OWN_PROCESSES
        main.setdefault("ulimits", {}).setdefault("fsize", spec.largest_file_bytes)
        main["environment"] |= escaped(dict(spec.variables))
        given = {"user": first_user(spec), "working_dir": spec.workdir}
        main.update({key: escaped(value) for key, value in given.items() if value})
        if runs_shell:
            shell = escaped(shell_command(spec.processes))
            main.update(command=shell, stdin_open=True, tty=False, restart="no")
        for bind in binds:
            volume, path, _ = bind.split(":")
            model.setdefault("volumes", {})[volume] = {"external": True}
            mount = {"type": "volume", "source": volume, "target": path, "read_only": True}
            main.setdefault("volumes", []).append(mount)

    def _mount_copies(self, model: Json, labels: dict[str, str]) -> None:
        """The task's own files are mounted from a copy on the engine, which is the attempt's."""
        services, shared = model["services"].values(), ("secrets", "configs")
        users = [
            (m, "source") for s in services for m in s.get("volumes", ()) if m["type"] == "bind"
        ]
        users += [(item, "file") for kind in shared for item in (model.get(kind) or {}).values()]
        own = [(user, key) for user, key in users if not posixpath.isabs(user.get(key, "/"))]
        if not own:
            return
        # Each lies in a folder that no service sees, and so cannot be swapped for a link.
        places = {path: f"/{n}" for n, path in enumerate({user[key] for user, key in own})}
        volume = self._api.create_volume(labels=labels)
        with ExitStack() as cleanup:
            binds = [f"{volume['Name']}:{_COPIES}"]
            holder = self._containers.create_idle(self.main_image.id, cleanup, binds=binds)
            for path, place in places.items():
                entries = read_as_it_is(self._compose.folder / unescaped(path))
                ContainerFiles(self._api, holder).write(placed(entries, place), _COPIES)
        for user, key in own:
            user[key] = escaped(volume["Mountpoint"]) + places[user[key]]

    def _last_words(self, label: str) -> str:
        """What the first service that failed has printed."""
        with suppress(*ENGINE_ERRORS):
            for one in self._api.containers(all=True, filters={"label": label}):
                status, service = one["Status"], one["Labels"].get(_SERVICE_LABEL)
                if "unhealthy" in status or (status.startswith("Exited") and "(0)" not in status):
                    printed = self._api.logs(one["Id"], tail=5).decode(errors="replace")
                    return f" The output of {service} ends: {printed.strip()[-400:]}"
        return ""

    def _remove(self, label: str) -> None:
        with suppress(*ENGINE_ERRORS):
            engine.remove_labelled(self._api, label)
