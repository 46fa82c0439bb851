import fcntl
import os
import subprocess
import sys
from contextlib import ExitStack, suppress

import docker.errors
import pytest

from bench.runner.leftovers import clean
from bench.sandbox import engine
from bench.sandbox.images import obtain
from tests.support.endpoint import closed_port
from tests.support.registry import tar_of

# Uses what it is given as a run would, and lives until its input ends.
USER = """
import sys
from bench.sandbox import engine
from bench.sandbox.images.maker import ImageMaker
from bench.sandbox.images.packages import cache
for name in sys.argv[1:]:
    ImageMaker(True).chosen(engine.connect(), name) if ":" in name else cache.find(name)
print(flush=True)
sys.stdin.read()
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("BENCH_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def no_docker(monkeypatch):
    monkeypatch.setenv("DOCKER_HOST", f"tcp://127.0.0.1:{closed_port()}")


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def new_image(docker_api, cleanup):
    def remove(image):
        with suppress(docker.errors.NotFound):
            docker_api.remove_image(image, force=True)

    def make(name):
        content = tar_of({"file": os.urandom(8)})
        docker_api.import_image_from_data(content, *name.split(":"), changes=['CMD ["true"]'])
        cleanup.callback(remove, obtain.find(docker_api, name).id)
        return name

    return make


def user_of(*names):
    command = [sys.executable, "-c", USER, *names]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert process.stdout.readline()
    return process


def fill(cache, files, *, old=()):
    for name, text in files.items():
        (cache / name).parent.mkdir(parents=True, exist_ok=True)
        (cache / name).write_text(text)
    for name in old:
        for path in (cache / name, *(cache / name).rglob("*")):
            os.utime(path, (0, 0))


def files_in(cache):
    names = (path.relative_to(cache).as_posix() for path in cache.rglob("*") if path.is_file())
    return {name for name in names if not name.startswith(("usage/", "environments/locks/"))}


def test_only_what_has_no_owner_is_removed(bench, docker_api, cache, cleanup, new_image):
    image = new_image(f"mine-{os.urandom(4).hex()}:1")
    killed = cleanup.enter_context(subprocess.Popen(["cat"], stdin=subprocess.PIPE))
    owners = [engine.new_owner(), engine.new_owner().replace(f":{os.getpid()}:", f":{killed.pid}:")]
    made = []
    for owner in owners:
        labels = {engine.OWNER_LABEL: owner}
        container = docker_api.create_container(image, labels=labels)["Id"]
        network = docker_api.create_network(f"test-{os.urandom(4).hex()}", labels=labels)["Id"]
        made.append({container, network, docker_api.commit(container)["Id"]})
        cleanup.callback(engine.remove_containers, docker_api, owner)
        cleanup.callback(engine.remove_labelled, docker_api, f"{engine.OWNER_LABEL}={owner}")
    users = docker_api.commit(container, f"{image[:-2]}-debugged", message="a user's")["Id"]
    cleanup.callback(docker_api.remove_image, users)
    killed.communicate()

    bench("clean")
    held = [*docker_api.containers(all=True), *docker_api.networks(), *docker_api.images(all=True)]
    assert {one["Id"] for one in held} & {*made[0], *made[1], users} == {*made[0], users}


def test_unfinished_and_damaged_files_go_unless_it_is_a_dry_run(bench, cache, no_docker):
    kept = {
        "datasets/quiz/test.jsonl": "x" * 2_500_000,
        "datasets/quiz/.long.part/old": "",
        "datasets/quiz/.long.part/growing": "",
        "roots/finished/file": "",
        "roots/partial-new/file": "",
        "environments/locks/all": "",
        f"environments/{'a' * 16}/environment.json": "{}",
        "environments/notes/file": "",
    }
    left = {
        "datasets/quiz/.killed.part/file": "",
        "roots/partial-old/file": "",
        f"environments/{'b' * 16}/environment.json": "{",
        f"environments/draft-{'c' * 16}-x/file": "",
    }
    fill(cache, kept | left, old=["datasets", "roots/finished", "roots/partial-old"])
    (cache / "datasets/quiz/.long.part/growing").touch()
    before = files_in(cache)

    shown = bench("clean", "--dry-run").stdout
    assert ["cache", "datasets/quiz", "2.5", "MB"] in [line.split() for line in shown.split("\n")]
    assert shown.count(f"Would remove {cache}") == len(left)
    assert files_in(cache) == before

    assert bench("clean").stdout.count(f"Removed {cache}") == len(left)
    assert files_in(cache) == before - set(left)


def is_locked(file):
    with file.open() as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def test_no_build_starts_while_its_folders_are_removed(cache, no_docker):
    folders = ["downloads", f"draft-{'a' * 16}-x", "b" * 16]
    fill(cache / "environments", {"locks/all": ""} | {f"{name}/file": "" for name in folders})
    lock = cache / "environments/locks/all"
    assert [is_locked(lock) for line in clean() if str(cache) in line] == [True] * 3
    assert not is_locked(lock)


def test_an_interruption_leaves_no_half_of_the_downloads(cache, no_docker, monkeypatch):
    def interrupted(folder):
        (folder / "one").unlink()
        raise KeyboardInterrupt

    fill(cache / "environments", {"locks/all": "", "downloads/one": "", "downloads/two": ""})
    with monkeypatch.context() as patch:
        patch.setattr("bench.runner.leftovers.remove_folder", interrupted)
        with pytest.raises(KeyboardInterrupt):
            list(clean())
    assert not (cache / "environments/downloads").exists()

    fill(cache, {}, old=["environments"])
    list(clean())
    assert files_in(cache) == set()


def test_downloads_that_the_user_moved_to_another_disk_stay(cache, no_docker, tmp_path):
    fill(tmp_path, {"disk/one": "", "cache/environments/locks/all": ""})
    (cache / "environments/downloads").symlink_to(tmp_path / "disk")
    assert not [line for line in clean() if str(cache) in line]
    assert (cache / "environments/downloads/one").exists()


@pytest.mark.slow
def test_unused_environments_and_images_go_when_asked(bench, docker_api, cache, cleanup, new_image):
    def images_left():
        return {name for name in images if obtain.find(docker_api, name)}

    images = [new_image(f"bench-task:{os.urandom(8).hex()}") for _ in range(4)]
    live, idle, in_container, strangers = images
    images.append(users := new_image(f"bench-task:mine-{os.urandom(4).hex()}"))
    container = docker_api.create_container(in_container)["Id"]
    cleanup.callback(engine.remove_container, docker_api, container)
    folders = [f"environments/{letter * 16}/environment.json" for letter in "ab"]
    fill(cache, dict.fromkeys([*folders, "roots/old/file"], "{}"), old=["environments", "roots"])
    user_of(idle, in_container, users, "b" * 16).communicate()

    with user_of(live, "a" * 16):
        bench("clean", "--unused-for", 1)
        assert (images_left(), files_in(cache)) == (set(images), set(folders))
        bench("clean", "--unused-for", 0)
        assert images_left() == {live, in_container, strangers, users}
        assert files_in(cache) == {folders[0]}
