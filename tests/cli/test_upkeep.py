import json

import pytest

from tests.support.endpoint import closed_port


@pytest.fixture
def no_docker(monkeypatch):
    monkeypatch.setenv("DOCKER_HOST", f"tcp://127.0.0.1:{closed_port()}")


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


@pytest.mark.slow
def test_doctor_names_missing_plugins_and_broken_credential_helpers(bench, no_docker):
    (programs := bench.folder / "bin").mkdir()
    (programs / "docker-credential-locked").write_text("#!/bin/sh\necho dummy-123\nexit 1\n")
    (programs / "docker-credential-locked").chmod(0o755)
    config = {"credsStore": "desktop", "credHelpers": {"registry.invalid": "locked"}}
    (bench.folder / "config.json").write_text(json.dumps(config))
    (bench.folder / "a-file").touch()
    variables = {
        "PATH": str(programs),
        "DOCKER_CONFIG": str(bench.folder),
        "BENCH_CACHE_DIR": str(bench.folder / "a-file" / "cache"),
    }
    done = bench("doctor", "--json", code=1, env=variables)
    faults = {name: check["detail"] for name, check in checks(done).items() if not check["ok"]}
    assert "Install Docker's Compose plugin" in faults["compose"]
    assert "Install Docker's buildx plugin" in faults["buildkit"]
    file = bench.folder / "config.json"
    assert (
        f"`credsStore` in {file} names docker-credential-desktop, which is not" in faults["logins"]
    )
    assert "docker-credential-locked, which fails for registry.invalid" in faults["logins"]
    assert "dummy-123" not in done.stdout + done.stderr
