"""A pack is reproduced where nothing of its run is: no file, cache, image or network."""

import gzip
import io
import os
import shutil
import subprocess
import tarfile
import uuid
from contextlib import suppress

import docker.errors
import pytest

from bench.sandbox.images import obtain, recipes
from bench.store.queries import current_gradings
from bench.store.reader import StoredRun
from tests.support.agents import shell, steps, write_files, write_task
from tests.support.command import Bench, write_jsonl
from tests.support.packs import altered

pytestmark = pytest.mark.slow

WITH_A_PACKAGE = [{"prompt": "Write f.", "tests": "import six\nassert six.PY3 and f() == 1"}]


@pytest.fixture
def home(tmp_path):
    (tmp_path / "home").mkdir()
    return Bench(tmp_path / "home")


@pytest.fixture
def own_image(docker_api, monkeypatch):
    """Bench's image is a new one for this test, so that removing it disturbs no other.

    Calling the result removes it and all that was built on it, and returns their ids.
    """
    base = obtain.ensure(docker_api, None, offline=True)
    monkeypatch.setenv("BENCH_BASE_IMAGE", f"unused:{uuid.uuid4().hex}")
    name, mark = recipes.named("python").image, f"test.pack={uuid.uuid4().hex}"
    recipe = io.BytesIO(f"FROM {base.id}\nLABEL {mark}\n".encode())
    list(docker_api.build(fileobj=recipe, tag=name, rm=True))

    def marked():
        return set(docker_api.images(quiet=True, all=True, filters={"label": mark}))

    def remove():
        ids = marked()
        for image in list(ids) * 3:
            with suppress(docker.errors.APIError):
                docker_api.remove_image(image, force=True)
        monkeypatch.delenv("BENCH_BASE_IMAGE", raising=False)
        assert not marked()
        return ids

    remove.marked = marked
    yield remove
    remove()


def reproduce_elsewhere(home, *options, code=0):
    elsewhere = Bench(home.folder.with_name("elsewhere"))
    if not elsewhere.folder.exists():
        elsewhere.folder.mkdir()
        (home.folder / "run.zip").rename(elsewhere.folder / "run.zip")
        shutil.rmtree(home.folder)
    if not subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode:
        elsewhere.command = ("unshare", "--net", *elsewhere.command)
    empty = {"BENCH_CACHE_DIR": str(elsewhere.folder / "cache"), "BENCH_OFFLINE": "0"}
    found = elsewhere("reproduce", "run.zip", "--json", *options, env=empty, code=code).json
    with StoredRun(elsewhere.folder / found["run"]["run_dir"]) as run:
        return found, [row["sandbox"] for row in current_gradings(run).values()]


def run_with_a_package(home, sandbox_type, env):
    write_jsonl(home.folder / "rows.jsonl", WITH_A_PACKAGE)
    replies = [{"id": 0, "response": f"def f(): return {n}"} for n in (1, 2)]
    args = "general_code.dataset_id=rows.jsonl,general_code.sandbox_config.packages=six"
    model = f"replay:{write_jsonl(home.folder / 'replies.jsonl', replies)}"
    job = ["general_code", "--dataset-args", args, "--model", model, "--sandbox-type", sandbox_type]
    home("run", *job, env={**env, "BENCH_OFFLINE": "0"})
    assert "Warning" not in home("pack", "latest", "--output", "run.zip", env=env).stderr


def test_humaneval(home, own_image, shared_data):
    replies = shared_data / "replies" / "humaneval" / "gpt-4-0613.jsonl.gz"
    home("run", "humaneval", "--model", f"replay:{replies}", "--limit", 40, env={})
    said = home("pack", "latest", "--output", "run.zip", env={}).stdout
    assert "humaneval: 40 problems with their answers and tests" in said
    assert "MIT licence" in said
    ids = own_image()

    found, [sandbox] = reproduce_elsewhere(home)
    assert (found["reproduced"], found["verdicts"], sandbox["image_id"] in ids) == (True, 40, True)
    assert not own_image.marked()
    wrong = 40 - found["run"]["results"][0]["outcomes"]["correct"]
    again, _ = reproduce_elsewhere(home, "--model", "reference", code=1)
    assert [one["after"] for one in again["differences"]] == ["correct"] * wrong != []


def test_a_run_with_packages(home, own_image):
    run_with_a_package(home, "docker", {})
    assert len(own_image()) > 1
    found, _ = reproduce_elsewhere(home)
    assert (found["reproduced"], found["run"]["results"][0]["outcomes"]["correct"]) == (True, 1)


def test_a_run_with_packages_under_bubblewrap(home, bubblewrap):
    run_with_a_package(home, "bubblewrap", {"BENCH_CACHE_DIR": str(home.folder / "cache")})
    found, [sandbox] = reproduce_elsewhere(home)
    assert (found["reproduced"], found["verdicts"], sandbox["type"]) == (True, 2, "bubblewrap")
    assert not (home.folder.with_name("elsewhere") / "cache" / "environments").exists()


def test_task_folders(home, own_image, serve):
    tasks = home.folder / "tasks"
    built = "FROM bench-python\nRUN echo 1 > /built\n"
    test = "[ -e /built -a -e /tmp/done ] && echo 1 > $REWARD || echo 0 > $REWARD"
    write_task(tasks / "easy", test, Dockerfile=built)
    write_task(
        tasks / "hard", test.replace("done", "other"), solution="touch /tmp/other", Dockerfile=built
    )
    write_files(write_task(tasks / "unused"), {"tests/hidden.txt": "not in the run"})
    (tasks / "easy" / "tests" / "same.sh").symlink_to("test.sh")
    (tasks / "easy" / "environment" / "empty").mkdir()
    endpoint = serve(steps(shell("touch /tmp/done"), "Done."))
    home("run", "tasks", "--problems", "easy,hard", *endpoint.options, env={})
    home("pack", "latest", "--output", "run.zip", env={})
    bare = home.folder.with_name("bare.zip")
    home("pack", "latest", "--output", bare, "--no-images", env={})
    own_image()
    notes = home("reproduce", bare, "--json", code=1).json["run"]["notes"]
    assert "To build its Dockerfile, add --trust" in str(notes)

    found, _ = reproduce_elsewhere(home)
    assert (found["reproduced"], found["verdicts"]) == (True, 2)
    assert found["run"]["results"][0]["metrics"]["reward"]["value"] == 0.5
    unpacked = home.folder.with_name("elsewhere").glob("outputs/*/pack/files/1/tasks/*")
    assert sorted(folder.name for folder in unpacked) == ["easy", "hard"]


def layer_of(size):
    """The start of a layer with one file of that size."""
    member = tarfile.TarInfo("large")
    member.size = size
    return gzip.compress(member.tobuf())


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"manifest.json": b'[{"RepoTags": ["bench-canary:1"]}]'}, "gives its images names"),
        ({"manifest.json": b'[{"repotags": ["bench-canary:1"], "RepoTags": null}]'}, "names"),
        ({"index.json": b'{"annotations": {"io.containerd.image.name": "bench-canary"}}'}, "names"),
        ({"repositories": b"{}"}, "holds 'repositories'"),
        ({"../up": b""}, "holds '../up'"),
        ({"manifest.json": b"[{}]", f"{'0' * 64}/layer.tar": layer_of(2**31)}, "over the limit"),
        ({"manifest.json": b"[{}, {}]"}, "images that the manifest does not list"),
    ],
)
def test_a_strangers_images_get_no_name(bench, docker_api, members, words):
    (bench.folder / "q.csv").write_text("question,answer\n1 + 1?,2\n")
    bench("run", "general_qa", "--dataset-args", "general_qa.dataset_id=q.csv")
    bench("pack", "latest", "--output", "run.zip")
    with tarfile.open(fileobj=(images := io.BytesIO()), mode="w") as tar:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            tar.addfile(member, io.BytesIO(content))
    pins = {"image bench-python": ["image", "any", f"sha256:{os.urandom(32).hex()}"]}
    manifest = {"pins": pins, "sandbox_type": "docker"}
    altered(
        bench.folder / "run.zip",
        bench.folder / "odd.zip",
        {"images.tar": images.getvalue()},
        manifest,
    )
    assert words in bench("reproduce", "odd.zip", code=2).stderr
    assert not docker_api.images("bench-canary")
