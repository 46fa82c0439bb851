import io
import os
import tarfile

import pytest

from bench import run_task
from bench.core.errors import BenchError, InputError
from bench.sandbox.images import archives, obtain, recipes
from tests.support.endpoint import chat, closed_port


@pytest.fixture
def own_recipe(docker_api, tmp_path, monkeypatch):
    """A recipe with a name of its own, on a base image that holds one file and no Python."""
    name = f"test-{os.urandom(4).hex()}"
    base = io.BytesIO()
    with tarfile.open(fileobj=base, mode="w") as tar:
        tar.addfile(tarfile.TarInfo(name))
    docker_api.import_image_from_data(base.getvalue(), f"bench-{name}", "base")
    folder = tmp_path / "images" / name
    folder.mkdir(parents=True)
    (folder / "Dockerfile").write_text(f"ARG BASE=bench-{name}:base\nFROM $BASE\nENV A=1\n")
    monkeypatch.setattr(recipes, "folder", lambda: folder.parent)
    yield recipes.named(name)
    for image in docker_api.images(f"bench-{name}"):
        for tag in image["RepoTags"]:
            docker_api.remove_image(tag)


def test_an_image_is_rebuilt_only_when_its_recipe_changes(docker_api, own_recipe, caplog):
    def ensure():
        return obtain.ensure(docker_api, own_recipe.repository, offline=False)

    first = ensure()
    assert ensure() == first
    assert caplog.text.count("Building") == 1
    with (own_recipe.folder / "Dockerfile").open("a") as file:
        file.write("ENV B=2\n")
    assert obtain.current(docker_api, own_recipe) is None
    assert ensure().id != first.id


def test_save_and_load(docker_api, own_recipe, tmp_path):
    archive = tmp_path / "images.tar"
    with pytest.raises(InputError, match="is not built"):
        archives.save(docker_api, [own_recipe], archive)
    built = obtain.build(docker_api, own_recipe, offline=False)
    archives.save(docker_api, [own_recipe], archive)
    docker_api.remove_image(built.name)
    assert archives.load(docker_api, archive) == [built.name]
    assert obtain.current(docker_api, own_recipe).id == built.id
    archive.write_text("not a tar file")
    with pytest.raises(InputError, match="cannot load"):
        archives.load(docker_api, archive)


@pytest.mark.slow
def test_a_failed_pull_leads_to_the_assembled_image(docker_api, own_recipe, monkeypatch, caplog):
    monkeypatch.setenv("BENCH_BASE_IMAGE", f"127.0.0.1:{closed_port()}/python:3.11-slim")
    image = obtain.ensure(docker_api, own_recipe.repository, offline=False)
    assert image.name.startswith(f"{own_recipe.repository}:host-")
    assert "could not be pulled" in caplog.text


def test_a_toolchain_that_cannot_be_had_says_how_to_get_it(docker_api, own_recipe):
    (own_recipe.folder / "packages.txt").write_text("python3\n")
    with pytest.raises(BenchError, match=f"bench images build {own_recipe.name}"):
        obtain.ensure(docker_api, own_recipe.repository, offline=True)


def test_an_image_with_no_python_stops_the_run_before_any_call(own_recipe, serve, tmp_path):
    endpoint = serve(lambda call: chat("def f(): pass"))
    args = {"humaneval": {"sandbox_config": {"image": own_recipe.base}}}
    settings = {"datasets": "humaneval", "dataset_args": args, "work_dir": tmp_path / "outputs"}
    with pytest.raises(BenchError, match="has no `python3`"):
        run_task({**settings, "model": "m", "api_url": endpoint.url})
    assert not endpoint.calls


def test_the_command_builds_and_lists(bench, docker_api):
    built = bench("images", "build").stdout.strip()
    listed = {row["name"]: row["image"] for row in bench("images", "list", "--json").json["images"]}
    assert listed.keys() == {"cpp", "go", "java", "javascript", "python", "rust"}
    assert listed["python"] == built
    assert "Did you mean 'javascript'" in bench("images", "build", "javscript", code=2).stderr
