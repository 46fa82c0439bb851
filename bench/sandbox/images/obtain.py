"""Finds, pulls, builds or assembles the image that a sandbox runs in."""

import hashlib
import json
import logging
import platform
import re
import shutil
import subprocess
import sys
import tarfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import docker
import docker.errors
from docker.utils import parse_repository_tag

from bench.core.records import Json
from bench.paths import temporary_folder
from bench.sandbox.engine import logins
from bench.sandbox.engine.connection import place
from bench.sandbox.engine_errors import reason_of
from bench.sandbox.images import host_python, recipes, usage
from bench.sandbox.images.errors import ImageError
from bench.sandbox.images.recipes import Recipe

log = logging.getLogger(__name__)

ENVIRONMENTS = "bench-env"
TASKS = "bench-task"
RECORD_LABEL = "bench.environment"

_OWN_TAG = re.compile(r"(host-|debian-)?[0-9a-f]{12,}")
_DPKG_OPTIONS = ("path-exclude=/usr/share/doc/*", "path-exclude=/usr/share/locale/*")


class Image(NamedTuple):
    name: str
    id: str
    volumes: list[str]
    size: int
    user: str
    has_entrypoint: bool
    record: Json | None = None
    """Of the packages that bench installed in it."""

    def describe(self) -> Json:
        installed = {"environment": self.record["environment"]} if self.record else {}
        return {"type": "docker", "image": self.name, "image_id": self.id, **installed}


class Unavailable(Exception):
    """Its text ends a sentence that says why an image cannot be had."""


def ensure(api: docker.APIClient, name: str | None, *, offline: bool) -> Image:
    """The image called `name`, or the default one."""
    if recipe := recipes.behind(name):
        return current(api, recipe) or build(api, recipe, offline=offline)
    assert name
    try:
        return find(api, name) or pull(api, name, offline=offline)
    except Unavailable as error:
        raise ImageError(
            f"The sandbox image {name} is not on {place(api)}, and {error}. "
            "Load it with `docker load`, or leave sandbox_config.image out to use bench's own."
        ) from None


def current(api: docker.APIClient, recipe: Recipe) -> Image | None:
    """The image that the engine holds for the recipe as it is now."""
    image = find(api, recipe.image)
    return image if image or recipe.packages else find(api, _assembled_name(recipe))


def names_of(recipe: Recipe) -> list[str]:
    """What an engine that bench cannot build on may have of it, the best first."""
    if recipe.packages:
        return [recipe.image]
    assembled = [_assembled_name(recipe)] if sys.platform == "linux" else []
    return [recipe.image, *assembled, recipe.base]


def build(api: docker.APIClient, recipe: Recipe, *, offline: bool, registry: bool = True) -> Image:
    """Build on the recipe's base image or, where that cannot be had, without a registry."""
    try:
        if offline:
            raise Unavailable("nothing is downloaded when offline")
        if not registry:
            raise Unavailable("no registry is to be used")
        base = find(api, recipe.base) or pull(api, recipe.base, offline=offline)
        return _build_on(api, recipe, base, network=True)
    except Unavailable as error:
        no_base = str(error)
    try:
        # What follows makes an image of programs for this machine's system and processor.
        if sys.platform != "linux" or api.info()["Architecture"] != platform.machine():
            raise Unavailable(no_base)
        if not recipe.packages:
            log.warning("Assembling the sandbox image from this machine's Python, as %s.", no_base)
            return _assemble(api, _assembled_name(recipe))
        base = _from_debian(api, recipe, no_base, offline=offline)
        return _build_on(api, recipe, base, network=False)
    except Unavailable as error:
        raise ImageError(
            f"The sandbox image {recipe.repository} is not on {place(api)}, and {error}. "
            f"Run `bench images build {recipe.name}` when connected, or bring it from another "
            "machine with `bench images save` and `bench images load`."
        ) from None


def find(api: docker.APIClient, name: str, image_id: str | None = None) -> Image | None:
    """With `image_id`, that image as if it had the name."""
    try:
        found = api.inspect_image(image_id or name)  # type: ignore[no-untyped-call]
    except docker.errors.NotFound:
        return None
    config = found.get("Config") or {}
    volumes, user = list(config.get("Volumes") or ()), config.get("User") or "0"
    # An image that was built on an environment inherits the label, and may hold other packages.
    label = name.startswith(f"{ENVIRONMENTS}:") and (config.get("Labels") or {}).get(RECORD_LABEL)
    record = json.loads(label) if label else None
    has_entrypoint = bool(config.get("Entrypoint"))
    return Image(name, found["Id"], volumes, found["Size"], user, has_entrypoint, record)


def environments(api: docker.APIClient) -> list[Image]:
    """The images that hold packages which bench installed."""
    names = sorted(_sizes_in(api, ENVIRONMENTS))
    return [image for name in names if (image := find(api, name)) and image.record]


def built_images(api: docker.APIClient) -> dict[str, int]:
    """The size of each image that bench has made, by name."""
    sizes: dict[str, int] = {}
    for repository in _own_repositories():
        sizes |= _sizes_in(api, repository)
    return {name: size for name, size in sorted(sizes.items()) if _is_built_by_bench(name)}


def in_use(image: Image) -> Image:
    """Note its use if bench built it, so that `bench clean` keeps it."""
    if _is_built_by_bench(image.name):
        usage.note(image.name)
    return image


def _is_built_by_bench(name: str) -> bool:
    repository, _, tag = name.partition(":")
    return bool(_OWN_TAG.fullmatch(tag)) and repository in _own_repositories()


def _own_repositories() -> list[str]:
    return [TASKS, ENVIRONMENTS, *(recipe.repository for recipe in recipes.every())]


def _sizes_in(api: docker.APIClient, repository: str) -> dict[str, int]:
    # Podman puts a registry before each name.
    return {
        name: image["Size"]
        for image in api.images(repository)
        for name in (tag.rpartition("/")[2] for tag in image["RepoTags"] or ())
        if name.startswith(f"{repository}:")
    }


def pull(api: docker.APIClient, name: str, *, offline: bool, is_kept: bool = True) -> Image:
    if offline:
        raise Unavailable("nothing is pulled when offline")
    repository, tag = parse_repository_tag(name)
    login, advice = {}, ""
    try:
        try:
            login = logins.for_repository(repository)
        except logins.BrokenHelper as error:  # A public image needs no login.
            advice = f". It was tried with no login: {str(error).rstrip('.')}"
        events = api.pull(repository, tag or "latest", stream=True, auth_config=login, decode=True)
        if is_kept:
            log.warning("Pulling %s. This happens once.", name)
        else:
            log.info("Pulling %s.", name)
        for event in events:
            if "error" in event:
                raise docker.errors.DockerException(event["error"])
    except (docker.errors.DockerException, OSError) as error:
        raise Unavailable(f"{name} could not be pulled ({reason_of(error)}){advice}") from error
    return made(api, name)


def made(api: docker.APIClient, name: str) -> Image:
    """The image that has just been pulled or built."""
    if image := find(api, name):
        return in_use(image)
    raise ImageError(f"Docker did not keep the image {name}. Check its disk space and its log.")


def _build_on(api: docker.APIClient, recipe: Recipe, base: Image, *, network: bool) -> Image:
    log.warning("Building the sandbox image %s. This happens once.", recipe.image)
    logins.withhold(api)
    events = api.build(
        str(recipe.folder),
        recipe.image,
        buildargs={"BASE": base.name},
        network_mode=None if network else "none",
        rm=True,
        forcerm=True,
        decode=True,
    )
    for event in events:
        if "error" in event:
            raise Unavailable(f"the build failed ({event['error'].strip()})")
    return made(api, recipe.image)


def _from_debian(api: docker.APIClient, recipe: Recipe, no_base: str, *, offline: bool) -> Image:
    """A base image that holds the recipe's packages. It is kept, for when the recipe changes."""
    digest = hashlib.sha256(" ".join([recipe.release, *recipe.packages]).encode()).hexdigest()
    name = f"{recipe.repository}:debian-{digest[:12]}"
    if kept := find(api, name):
        return kept
    if offline:
        raise Unavailable(no_base)
    if not shutil.which("mmdebstrap"):
        raise Unavailable(f"{no_base}; install `mmdebstrap` to make it from Debian's packages")
    log.warning("Making %s from Debian's packages, as %s.", recipe.repository, no_base)
    return _import(api, name, partial(_bootstrap, recipe), [])


def _bootstrap(recipe: Recipe, archive: Path) -> None:
    options = [f"--dpkgopt={option}" for option in _DPKG_OPTIONS]
    options += ["--variant=essential", f"--include={','.join(recipe.packages)}"]
    command = ["mmdebstrap", *options, recipe.release, str(archive)]
    done = subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, errors="replace", check=False
    )
    if done.returncode:
        errors = (line[3:] for line in done.stderr.split("\n") if line.startswith("E: "))
        raise Unavailable(f"mmdebstrap failed ({next(errors, done.stderr.strip()[-300:])})")


def _assembled_name(recipe: Recipe) -> str:
    return f"{recipe.repository}:host-{host_python.digest()}"


def _assemble(api: docker.APIClient, name: str) -> Image:
    root = host_python.stage()

    def write(archive: Path) -> None:
        with tarfile.open(archive, "w") as tar:
            tar.add(root.folder, ".", filter=owned_by_root)

    variables = [f'ENV {key}="{value}"' for key, value in root.environment.items()]
    return _import(api, name, write, variables)


def _import(
    api: docker.APIClient, name: str, write: Callable[[Path], None], changes: list[str]
) -> Image:
    with temporary_folder() as folder:
        archive = Path(folder, "root.tar")
        write(archive)
        # The tag is part of the name, since Podman 4 ignores one that is given apart.
        api.import_image(str(archive), name, changes=[*changes, 'CMD ["python3"]'])
    return made(api, name)


def owned_by_root(entry: tarfile.TarInfo) -> tarfile.TarInfo:
    entry.uid = entry.gid = 0
    entry.uname = entry.gname = ""
    entry.mtime = int(entry.mtime)
    return entry
