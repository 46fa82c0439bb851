"""Registry logins from Docker's config. A credential helper that is broken stops nothing."""

import json
import shutil
from collections.abc import Iterator
from pathlib import Path

import docker
import docker.auth
import docker.errors
from docker.utils.config import find_config_file

from bench.core.records import Json
from bench.paths import temporary_folder

# The client library reads the user's config again whenever the one that it holds is empty.
_NO_LOGINS: Json = {"auths": {"none.invalid": {}}}


class BrokenHelper(Exception):
    """Its text names the cause and the fix."""


def withhold(api: docker.APIClient) -> None:
    """For a build, which needs none, since it starts from images that the engine has.

    The client library would otherwise ask every helper, and send the engine every login.
    """
    with temporary_folder() as folder:
        (config := Path(folder, "config.json")).write_text(json.dumps(_NO_LOGINS))
        api.reload_config(str(config))


def for_repository(repository: str) -> Json:
    """Empty if there is none. Raises BrokenHelper."""
    registry, _ = docker.auth.resolve_repository_name(repository)
    return _login(docker.auth.load_config(), registry)


def broken_helpers() -> Iterator[str]:
    """Ask each helper for one registry's login, and give the advice for those that fail."""
    config = docker.auth.load_config()
    registries = [*config.cred_helpers, docker.auth.INDEX_NAME]
    for registry in {config.get_credential_store(one): one for one in registries}.values():
        try:
            _login(config, registry)
        except BrokenHelper as error:
            yield str(error)


def _login(config: docker.auth.AuthConfig, registry: str) -> Json:
    helper = config.get_credential_store(registry)
    program = f"docker-credential-{helper}"
    if helper and not shutil.which(program):
        fault, fix = "is not on PATH", "Install it"
    else:
        try:
            return config.resolve_authconfig(registry) or {}
        except (docker.errors.DockerException, ValueError, LookupError, TypeError):
            # What it printed is left out, since that may hold a secret.
            fault, fix = f"fails for {registry}", "Unlock it or log in again"
    key = "credsStore" if helper == config.creds_store else "credHelpers"
    raise BrokenHelper(
        f"`{key}` in {find_config_file()!s} names {program}, which {fault}. "
        f"{fix}, or remove that entry."
    )
