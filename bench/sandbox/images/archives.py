"""Carries bench's images between machines, as the tar files that `docker save` writes."""

from collections.abc import Sequence
from pathlib import Path

import docker
import docker.errors
from docker.utils import parse_repository_tag

from bench.core.errors import InputError
from bench.sandbox.images import obtain, recipes
from bench.sandbox.images.recipes import Recipe


def save(
    api: docker.APIClient, chosen: list[Recipe], path: Path, environments: Sequence[str] = ()
) -> list[str]:
    """Write the recipes' images and the named environments to one file, and return their names."""
    names = []
    for name in environments:
        if not obtain.find(api, name):
            raise InputError(f"Docker has no environment {name}. See `bench images list`.")
        names.append(name)
    for recipe in chosen:
        image = obtain.current(api, recipe)
        if image is None:
            raise InputError(f"{recipe.name} is not built. Run: bench images build {recipe.name}")
        names.append(image.name)
    write(api, names, path)
    return names


def write(api: docker.APIClient, names: Sequence[str], path: Path) -> None:
    """An image that is named by its id is saved without a name."""
    # The client library can save only one image to a file.
    url = f"{api.base_url}/v{api.api_version}/images/get"
    draft = path.with_name(f"{path.name}.partial")
    with api.get(url, params={"names": names}, stream=True, timeout=None) as response:
        response.raise_for_status()
        try:
            with draft.open("wb") as file:
                file.writelines(response.iter_content(1 << 20))
            draft.replace(path)
        except OSError as error:
            draft.unlink(missing_ok=True)
            raise InputError(
                f"{path} could not be written: {error.strerror or error}. "
                "Check the folder, and its free space."
            ) from None


def load(api: docker.APIClient, path: Path) -> list[str]:
    """Load the images in a file, and return their names."""
    try:
        with path.open("rb") as file:
            events = list(api.load_image(file))  # type: ignore[no-untyped-call]
    except docker.errors.APIError as error:
        events = [{"error": error.explanation}]
    if problem := next((event["error"] for event in events if "error" in event), None):
        raise InputError(
            f"Docker cannot load {path} ({problem}). Make it with `bench images save`."
        )
    lines = (event.get("stream", "").strip() for event in events)
    names = [line.rpartition(" ")[2] for line in lines if line.startswith("Loaded image")]
    for name in names:
        _adopt(api, name)
    return names


def _adopt(api: docker.APIClient, name: str) -> None:
    """An assembled image is named after the other machine's Python. Have this one use it too."""
    repository, tag = parse_repository_tag(name)
    recipe = recipes.behind(repository)
    if recipe and (tag or "").startswith("host-") and not obtain.current(api, recipe):
        api.tag(name, *parse_repository_tag(recipe.image))
