"""Specs and folders for the tests of environments."""

from contextlib import closing

from bench.core.environment import EnvironmentSpec
from bench.core.specs import SandboxSpec
from bench.sandbox.environments import LocalEnvironments

SCRATCH = EnvironmentSpec(processes=32, memory="256m", variables={"OF_SPEC": "spec"})
WRITABLE = EnvironmentSpec(
    writable=True, processes=32, memory="256m", variables={"OF_SPEC": "spec"}, workdir="/work"
)


def local(**provider):
    return closing(LocalEnvironments(SandboxSpec(offline=True, **provider)))


def write_folder(folder, files):
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def built_from(folder, steps, files=None, **options):
    """The spec of an image that adds `steps` to bench's own."""
    write_folder(folder, {"Dockerfile": f"FROM python:3.11-slim\n{steps}\n", **(files or {})})
    return EnvironmentSpec(writable=True, dockerfile=folder / "Dockerfile", **options)


def output(environment, command, **options):
    """What a command prints. It must succeed."""
    result = environment.exec(command, **{"timeout": 60, **options})
    assert result.exit_code == 0, result
    return result.output
