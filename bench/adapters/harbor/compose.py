"""Reads a task's docker-compose.yaml as Harbor does: laid over a service called `main`."""

import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from bench.adapters.harbor import settings
from bench.adapters.harbor.host import Allowed
from bench.core.environment import Compose
from bench.core.errors import InputError
from bench.core.records import Json
from bench.datasets.documents import read_yaml
from bench.datasets.text import read_text
from bench.sandbox.compose import requests
from bench.sandbox.compose.confinement import escaped, unescaped

FILE = "docker-compose.yaml"

_MAIN_IMAGE = "bench-main"
_IDLE_COMMANDS = ("sh -c sleep infinity", "sleep infinity", "tail -f /dev/null")
# Older tasks mount Harbor's folders for logs themselves. bench copies logs out.
_HOSTS_LOGS = "/bench-logs"
_LOGS = {"VERIFIER_LOGS": "verifier", "AGENT_LOGS": "agent", "ARTIFACTS": "artifacts"}
_HARBORS_OWN = re.compile(
    r"CONTEXT_DIR|(MAIN|PREBUILT)_IMAGE_NAME|CPUS|MEMORY|TEST_DIR|T_BENCH_\w+|(HOST|ENV)_\w+_PATH"
)


def read(folder: Path, environment: settings.Environment, allowed: Allowed) -> Compose:
    """Raises InputError, which names all that the user has not allowed."""
    from bench.sandbox.compose import command

    folder = folder.resolve()
    _refuse(requests.before_reading(_document(folder / FILE), folder), allowed)
    variables = allowed.values | allowed.expanded(environment.env) | _harbors(folder, environment)
    defaults = {"services": {settings.MAIN: {"image": _MAIN_IMAGE}}}
    model = command.read(defaults, folder / FILE, variables)
    for service in model["services"].values():
        mounts = service.get("volumes", ())
        service["volumes"] = [m for m in mounts if not m.get("source", "").startswith(_HOSTS_LOGS)]
    _refuse(requests.of_model(model, folder), allowed)
    for holder, key in _paths(model):
        if requests.is_within(folder, holder[key]):
            within = (folder / unescaped(holder[key])).resolve().relative_to(folder)
            holder[key] = escaped(within.as_posix())
    has_own_image = bool(environment.docker_image) or (folder / "Dockerfile").is_file()
    _leave_to_bench(model["services"][settings.MAIN], has_own_image)
    return Compose(
        folder, model, "privileges" in allowed.compose, "host_network" in allowed.compose
    )


def variables_in(folder: Path, environment: settings.Environment) -> set[str]:
    """Those of the host that the file asks for."""
    names = set(re.findall(r"(?<!\$)\$\{(\w+)", read_text(folder / FILE)))
    return {name for name in names - environment.env.keys() if not _HARBORS_OWN.fullmatch(name)}


def _document(path: Path) -> Json:
    document = read_yaml(path, ignore_tags=True)
    if not isinstance(document, dict):
        raise InputError("It has no services. Add them, or remove the file.")
    return document


def _harbors(folder: Path, environment: settings.Environment) -> dict[str, str]:
    """The variables that Harbor gives every Compose file. A limit of 0 is none."""
    variables = {
        "CONTEXT_DIR": str(folder),
        "MAIN_IMAGE_NAME": _MAIN_IMAGE,
        "PREBUILT_IMAGE_NAME": _MAIN_IMAGE,
        "CPUS": f"{environment.cpus or 0:g}",
        "MEMORY": f"{environment.memory_mb or 0}M",
    }
    for name, logs in _LOGS.items():
        variables[f"HOST_{name}_PATH"] = f"{_HOSTS_LOGS}/{logs}"
        variables[f"ENV_{name}_PATH"] = f"/logs/{logs}"
    return variables


def _refuse(asked: Iterable[requests.Request], allowed: Allowed) -> None:
    withheld = [one for one in asked if one.permission not in allowed.compose]
    sentences = [f"It asks for {one.what}." for one in withheld if not one.permission]
    if grantable := [one for one in withheld if one.permission]:
        needed = sorted({*allowed.compose, *(str(one.permission) for one in grantable)})
        value = needed[0] if len(needed) == 1 else f"'{json.dumps(needed, separators=(',', ':'))}'"
        sentences.append(
            f"It asks for {', '.join(one.what for one in grantable)}, which could reach this "
            f"machine. If you trust the task and the model: {allowed.option}allow_compose={value}"
        )
    if sentences:
        raise InputError(" ".join(sentences))


def _paths(model: Json) -> Iterator[tuple[Json, str]]:
    for service in model["services"].values():
        yield from ((mount, "source") for mount in service["volumes"] if mount["type"] == "bind")
        if "context" in service.get("build", {}):
            yield service["build"], "context"
    for kind in ("secrets", "configs"):
        yield from ((one, "file") for one in (model.get(kind) or {}).values() if "file" in one)


def _leave_to_bench(main: Json, has_own_image: bool) -> None:
    """Drop what only repeats Harbor's defaults: the task's own image, and a command that waits."""
    if main.get("build") == {"context": ".", "dockerfile": "Dockerfile"}:
        del main["build"]
    if has_own_image or main.get("image") == _MAIN_IMAGE:
        main.pop("image", None)
    if " ".join(main.get("command") or ()) in _IDLE_COMMANDS:
        del main["command"]
