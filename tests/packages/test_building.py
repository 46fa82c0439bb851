"""Environments built from a loopback index."""

import hashlib
import json
import shlex
import signal
from contextlib import closing

import pytest

from bench import Grader
from bench.core.environment import EnvironmentSpec
from bench.core.errors import BenchError, InputError
from bench.core.specs import SandboxSpec
from bench.sandbox.choose import choose_backend
from bench.sandbox.environments import LocalEnvironments
from bench.sandbox.images import obtain
from bench.sandbox.images.packages.builder import Builder
from bench.sandbox.images.packages.request import Request
from bench.sandbox.images.packages.workshop import Base
from tests.support.command import containers_of, wait_until, write_jsonl
from tests.support.endpoint import chat, closed_port
from tests.support.index import source, wheel

pytestmark = pytest.mark.slow


def installed(packages, kind="bubblewrap", **provider):
    spec = EnvironmentSpec(packages=packages)
    with closing(choose_backend(SandboxSpec(sandbox_type=kind, **provider), spec)) as backend:
        return backend.describe()["environment"]["packages"]


def run_arguments(bench, name, *more):
    row = {"prompt": "Print it.", "cases": [{"input": "", "output": "1.0"}]}
    data = write_jsonl(bench.folder / "rows.jsonl", [row])
    (bench.folder / "needs.txt").write_text(f"{name}>=1,<2\n")
    options = f"general_code.dataset_id={data},general_code.sandbox_config.packages=needs.txt"
    return ["run", "general_code", "--dataset-args", options, "--model", "m", "--json", *more]


def test_packages_are_built_in_a_sandbox_and_no_code_of_theirs_runs_on_the_host(
    index, kind, name, tmp_path, own_cache
):
    canary = tmp_path / "canary"
    touch = f"os.path.isdir({str(tmp_path)!r}) and open({str(canary)!r}, 'w')"
    port = index.address.rpartition(":")[2]
    is_confined = (
        f"{touch}\nimport socket\nassert socket.socket().connect_ex(('127.0.0.1', {port}))\n"
        f"assert {index.PASSWORD[::-1]!r}[::-1] not in str(os.environ)"
    )
    hook = f"import os, sys; {touch}; sys.hooked = True\n"
    index.add(
        wheel(name, "0.1"),  # Which would do without the package that has no wheel.
        wheel(name, "1.0", ["built"], {"hook.pth": hook}),
        source("built", "2.0", ["late"], needs=["tool"], asks=["helper"], first=is_confined),
        *(wheel(other, "3.0", files={"hook.pth": hook}) for other in ("late", "tool", "helper")),
    )
    program = (
        f"import os, subprocess, sys, built, late, numpy, pytest, {name} as it\n"
        "assert sys.hooked and os.getuid() and os.path.exists(it.__cached__)\n"
        "assert not os.access(it.__file__, os.W_OK)\n"
        f"print(it.VERSION, flush=True); subprocess.run([{name!r}])"
    )
    with Grader(sandbox_type=kind, sandbox_workers=1, sandbox_config={"packages": name}) as grader:
        verdict = grader.grade(program, cases=[("", f"1.0\n{name} ran")])
    assert verdict.passed, verdict
    assert not canary.exists()
    expected = {"built": "2.0", "late": "3.0", "numpy": "2.0", "pytest": "8.0", name: "1.0"}
    assert installed([name], kind, offline=True) == expected

    with closing(LocalEnvironments(SandboxSpec(sandbox_type=kind, offline=True))) as environments:
        for writable in {False, kind == "docker"}:
            agents = environments.open(EnvironmentSpec(packages=[name], writable=writable))
            assert agents.description["environment"].keys() == {"name", "python", "packages"}
            assert agents.exec(name).output == f"{name} ran\n"
            search = f"grep -rl -e {index.PASSWORD} -e '{own_cache}' /opt/bench-env"
            assert not agents.exec(search).output
            assert index.PASSWORD not in agents.exec("env").output


def test_a_run_offline_names_the_command_and_then_needs_neither_index_nor_file(
    bench, index, kind, name, serve
):
    index.add(wheel(name, "1.0"))
    endpoint = serve(lambda call: chat(f"```python\nimport {name}\nprint({name}.VERSION)\n```"))
    run = run_arguments(bench, name, "--api-url", endpoint.url, "--sandbox-type", kind)
    command = shlex.split(bench(*run, "--offline", code=1).stderr.rpartition("run: ")[2])
    assert not endpoint.calls
    assert not index.asked
    built = bench(*command[1:])
    listed = bench("images", "list", "--json").json["environments"]
    [row] = [row for row in listed if row["name"] == built.stdout.strip()]
    assert (row["sandbox"], row["packages"][name]) == (kind, "1.0")

    index.asked.clear()
    done = bench(*run, "--offline")
    assert done.overall["outcomes"]["correct"] == 1
    (bench.folder / "needs.txt").unlink()
    again = bench("run", "--use-cache", "latest", "--rerun-review", "--json")
    assert again.overall["outcomes"]["correct"] == 1
    assert not index.asked
    files = [file for file in (bench.folder / "outputs").rglob("*") if file.is_file()]
    assert not any(index.PASSWORD.encode() in file.read_bytes() for file in files)


def test_without_a_sandbox_wheels_are_installed_and_no_source_is_built(bench, index, name, serve):
    index.add(wheel(name, "1.0"), source("built", "1.0", first="raise SystemExit"))
    endpoint = serve(lambda call: chat(f"```python\nimport {name}\nprint({name}.VERSION)\n```"))
    done = bench(*run_arguments(bench, name, "--api-url", endpoint.url, "--no-sandbox"))
    assert done.overall["outcomes"]["correct"] == 1
    with pytest.raises(InputError, match=r"built 1\.0 has no wheel.*only in a sandbox"):
        installed(["built"], None, no_sandbox=True)


def test_faults_are_named(index, bubblewrap, tmp_path, monkeypatch):
    (tmp_path / "mine").write_text("private")
    link = f"os.remove(wheel.name); os.symlink({str(tmp_path / 'mine')!r}, wheel.name)"
    index.add(
        wheel("old", "1.0", ["numpy<2"]),
        source("broken", "1.0", first="raise SystemExit('no luck')"),
        source("greedy", "1.0", needs=[f"x @ {index.address}/files/x-1.0.tar.gz"]),
        source("linked", "1.0", last=link),
        source("selfish", "1.0", needs=["selfish"]),
        wheel("sly", "1.0", [f"x @ {index.url}/../files/x-1.0.tar.gz"]),
        source("x", "1.0", first=f"open({str(tmp_path / 'canary')!r}, 'w')"),
    )
    for packages, message in {
        "nowhere": "nowhere was not found",
        "old,numpy==2.0": "old.* depend.* on numpy<2",
        "broken": r"(?s)broken 1\.0 has no wheel.*PIP_FIND_LINKS.*no luck",
        "greedy": "greedy 1.0 .* cannot come from an address",
        "linked": "linked 1.0 has no wheel",
        "selfish": "needs itself",
        "sly": "sly|`x`",
        f"old==1.0 --hash=sha256:{'0' * 64}": "(?i)hash mismatch",
        f"broken==1.0 --hash=sha256:{'0' * 64}": "does not have the hash",
    }.items():
        with pytest.raises(BenchError, match=message) as caught:
            installed(packages)
        assert index.PASSWORD not in str(caught.value)
    assert not (tmp_path / "canary").exists()
    digest = hashlib.sha256(index.files["old-1.0-py3-none-any.whl"]).hexdigest()
    assert installed(f"old==1.0 --hash=sha256:{digest}")["numpy"] == "1.0"

    monkeypatch.setenv("PIP_INDEX_URL", f"http://me:s3cret@127.0.0.1:{closed_port()}/t0ken/simple")
    with pytest.raises(BenchError, match=r"could not be fetched.*PIP_INDEX_URL") as caught:
        installed("old")
    assert not any(secret in str(caught.value) for secret in ("s3cret", "t0ken"))


def test_a_source_is_built_only_where_no_wheel_will_do(index, bubblewrap):
    index.add(
        wheel("app", "1.0", ["mixed==1.0"]),
        wheel("app", "2.0", ["mixed>=2", "built"]),
        *(source("mixed", version, first="raise SystemExit") for version in ("1.0", "2.0", "3.0")),
        wheel("mixed", "2.0"),
        source("built", "1.0"),
    )
    assert installed("app").items() >= {"app": "2.0", "mixed": "2.0", "built": "1.0"}.items()


@pytest.mark.parametrize(
    ("machine", "glibc", "expected"),
    [
        ("aarch64", "2.31", "1.0"),
        ("x86_64", "2.30", "2.0"),
        ("x86_64", "2.41", "3.0"),
        ("x86_64", None, "4.0"),
    ],
)
def test_wheels_suit_the_sandbox_and_not_the_host(index, tmp_path, machine, glibc, expected):
    platforms = ["manylinux_2_28_aarch64", "manylinux_2_28_x86_64", "manylinux_2_39_x86_64"]
    for number, platform in enumerate([*platforms, "musllinux_1_2_x86_64"], 1):
        index.add(
            wheel("native", f"{number}.0", ["no; os_name != 'posix'"], tag=f"cp39-cp39-{platform}")
        )
    base = Base(machine, glibc, "3.9.2", "/usr/bin/python3.9")
    builder = Builder(Request(("native",), None), base, "/there", None, tmp_path)
    assert builder.fill(tmp_path / "prefix")["environment"]["packages"]["native"] == expected
    assert expected in (tmp_path / "prefix/lib/python3.9/site-packages/native.py").read_text()


def test_a_missing_package_is_named_with_the_setting(sandbox_type):
    grader = Grader(sandbox_type=sandbox_type, sandbox_workers=1)
    with grader, pytest.raises(BenchError, match=r"pandas.*sandbox_config\.packages"):
        grader.grade("def f(): pass", tests="import pandas\nassert f() is None")


def test_a_fault_stops_the_run_before_any_call(bench, index, bubblewrap, name, serve):
    endpoint = serve(lambda call: chat(""))
    run = run_arguments(bench, name, "--api-url", endpoint.url, "--sandbox-type", "bubblewrap")
    assert f"{name} was not found" in bench(*run, code=2).stderr
    assert not endpoint.calls


def test_a_folder_can_take_the_place_of_the_index(index, bubblewrap, tmp_path, monkeypatch):
    folder = tmp_path / "my, wheels"
    folder.mkdir()
    for file, content in (wheel("pytest", "7.1"), source("built", "1.0")):
        (folder / file).write_bytes(content)
    monkeypatch.setenv("UV_FIND_LINKS", folder.as_uri())
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    assert installed("built") == {"built": "1.0", "pytest": "7.1"}
    assert not index.asked


def test_builders_take_turns_and_one_that_is_stopped_leaves_nothing(
    bench, index, kind, name, own_cache
):
    index.add(wheel(name, "1.0"))
    command = ["images", "build", "--packages", name, "--sandbox-type", kind]
    for number in (signal.SIGINT, signal.SIGKILL):
        index.answering.clear()
        index.asked.clear()
        stopped = bench.start(*command)
        wait_until(lambda: index.asked)
        assert "draft" not in bench("clean").stdout
        stopped.send_signal(number)
        assert "Traceback" not in stopped.communicate()[1]
        index.answering.set()
    builders = [bench.start(*command) for _ in range(3)]
    printed = [builder.communicate() for builder in builders]
    assert [builder.returncode for builder in builders] == [0, 0, 0], printed
    assert sum("Building the environment" in stderr for _, stderr in printed) == 1
    assert not list(own_cache.glob("environments/draft-*"))
    assert "downloads" in bench("clean").stdout
    assert installed([name], kind, offline=True)[name] == "1.0"
    assert kind != "docker" or not containers_of(stopped.pid)


def test_an_environment_goes_on_a_users_image_and_to_another_machine(bench, index, engine, name):
    index.add(wheel(name, "1.0", ["pluggy"]), wheel("pluggy", "0.1"))
    base = obtain.ensure(engine, None, offline=True)
    container = engine.create_container(base.id, "true")["Id"]
    changes = ["USER 1234", 'ENTRYPOINT ["env"]', "ENV MINE=1"]
    engine.commit(container, f"bench-{name}", "own", changes=changes)
    engine.remove_container(container)
    try:
        own = f"bench-{name}:own"
        built = bench("images", "build", "--packages", name, "--image", own).stdout.strip()
        config = engine.inspect_image(built)["Config"]
        assert (config["User"], config["Entrypoint"]) == ("1234", ["env"])
        assert index.PASSWORD not in json.dumps([config, engine.history(built)])
        bench("images", "save", built, "--output", "all.tar")
        engine.remove_image(built)
        assert bench("images", "load", "all.tar").stdout.strip() == built
        index.asked.clear()
        with Grader(sandbox_workers=1, sandbox_config={"image": own, "packages": name}) as grader:
            program = f"import os, numpy, {name}\nprint(numpy.ones(2).sum(), os.environ['MINE'])"
            verdict = grader.grade(program, cases=[("", "2.0 1")])
        assert verdict.passed, verdict
        assert not index.asked
    finally:
        engine.remove_image(own, force=True)
