import os
import subprocess
import sys

from bench.sandbox import engine
from bench.sandbox.images import obtain
from tests.support.endpoint import closed_port


def checks(done):
    return {check["name"]: check for check in done.json["checks"]}


def test_doctor_tries_each_sandbox_and_shows_no_key(bench, docker_api, bubblewrap):
    done = bench("doctor", "--json", env={"OPENAI_API_KEY": "dummy-123"})
    assert [checks(done)[name]["ok"] for name in ("docker", "bubblewrap")] == [True, True]
    assert "dummy-123" not in done.stdout


def test_doctor_fails_when_no_sandbox_works(bench):
    (bench.folder / "a-file").touch()
    broken = {
        "DOCKER_HOST": f"tcp://127.0.0.1:{closed_port()}",
        "BENCH_CACHE_DIR": str(bench.folder / "a-file" / "cache"),
    }
    found = checks(bench("doctor", "--json", code=1, env=broken))
    assert "Docker does not answer" in found["docker"]["detail"]
    assert "BENCH_CACHE_DIR" in found["bubblewrap"]["detail"]
    assert not found["cache"]["ok"]


def test_clean_removes_only_what_has_no_owner(bench, docker_api):
    image = obtain.ensure(docker_api, None, offline=True).id
    script = "from bench.sandbox.engine import new_owner; print(new_owner())"
    dead_owner = subprocess.check_output([sys.executable, "-c", script], text=True).strip()
    left, in_use = (
        docker_api.create_container(image, labels={engine.OWNER_LABEL: owner})["Id"]
        for owner in (dead_owner, engine.new_owner())
    )
    roots = bench.folder / "cache" / "roots"
    for name in ("partial-old", "partial-new", "finished"):
        (roots / name).mkdir(parents=True)
    for name in ("partial-old", "finished"):
        os.utime(roots / name, (0, 0))
    try:
        bench("clean", env={"BENCH_CACHE_DIR": str(roots.parent)})
        remaining = {container["Id"] for container in docker_api.containers(all=True)}
    finally:
        for container in (left, in_use):
            engine.remove_container(docker_api, container)
    assert remaining & {left, in_use} == {in_use}
    assert {path.name for path in roots.iterdir()} == {"partial-new", "finished"}
