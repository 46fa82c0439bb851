"""A run whose `base_url` is a `bench serve` or an ms-enclave server."""

import gzip
import json
import socket
import subprocess
import urllib.request
from contextlib import closing, suppress

import pytest

from bench import BenchError, Outcome
from bench.core.environment import EnvironmentSpec
from bench.core.sandbox import PythonStdio, PythonTests
from bench.core.specs import SandboxSpec
from bench.sandbox.choose import open_pool
from bench.sandbox.images import obtain, recipes
from tests.conftest import require_image
from tests.support.command import wait_until, write_jsonl
from tests.support.service import peer

KEY = "dummy-key-123"


def through(url, **more):
    return ["--sandbox-manager-config", json.dumps({"base_url": url, **more}), "--json"]


def verdicts(bench):
    rows = bench.attempts()
    return {(row["problem_id"], row["repeat"]): (row["outcome"], row["scores"]) for row in rows}


@pytest.fixture
def real_replies(shared_data, bench):
    """Five replies to each problem."""
    with gzip.open(shared_data / "replies/humaneval/codegen-16b-100-samples.jsonl.gz") as lines:
        rows = sorted(map(json.loads, lines), key=lambda row: row["task_id"])[::20]
    return ["run", "humaneval", "--model", f"replay:{write_jsonl(bench.folder / 'r.jsonl', rows)}"]


@pytest.mark.slow
def test_the_main_job_through_the_service(bench, service, real_replies):
    served = bench(*real_replies, *through(service.url)).overall
    theirs = verdicts(bench)
    assert served["attempts"] == 820
    assert service.figure('bench_requests_total{route="/internal/job",status="200"}') > 700
    assert (bench(*real_replies, "--json").overall, verdicts(bench)) == (served, theirs)


@pytest.mark.slow
def test_other_kinds_of_job_through_the_service(bench, service, docker_api, shared_data):
    require_image(docker_api, "javascript")
    rows = [
        {"prompt": "p", "tests": "def test_it(): assert f() == 1", "solution": "def f(): return 1"},
        {"prompt": "p", "cases": [{"input": "1", "output": "1"}], "solution": "print(input())"},
        {
            "prompt": "p",
            "cases": [{"input": "", "output": "1"}],
            "solution": "console.log(1)",
            "language": "js",
        },
    ]
    own = f"general_code.dataset_id={write_jsonl(bench.folder / 'rows.jsonl', rows)}"
    options = ["--limit", 3, "--dataset-dir", shared_data / "datasets", *through(service.url)]
    names = ["general_code", "mbpp", "humaneval_plus", "cruxeval"]
    done = bench("run", *names, "--dataset-args", own, *options)
    assert all(row["outcomes"]["correct"] == row["attempts"] > 0 for row in done.json["results"])
    done = bench("run", "humanevalpack", "--dataset-args", "humanevalpack.subset_list=js", *options)
    assert done.metric("pass@1") == 1


@pytest.mark.parametrize(
    "config",
    [
        {"packages": ["pandas"]},
        {"image": "mine"},
        {"network_enabled": True},
        {"memory": "4g"},
        {"python": "3.10"},
    ],
    ids=str,
)
def test_a_run_cannot_have_other_sandboxes_than_the_services(bench, service, config):
    args = json.dumps({"humaneval": {"sandbox_config": config}})
    done = bench("run", "humaneval", "--dataset-args", args, *through(service.url), code=2)
    assert f"differ from this run's in {next(iter(config))}" in done.stderr


def test_an_agent_needs_a_docker_engine(bench, service):
    done = bench("run", "shell_tasks", "--limit", 1, *through(service.url), code=1)
    assert "gives agents and tasks no container" in done.stderr


def test_the_token_is_needed_and_never_stored(bench, small_service):
    command = ["run", "humaneval", "--limit", 2]
    with small_service("--token", KEY) as service:
        assert "needs a token" in bench(*command, *through(service.url), code=1).stderr
        for options in (
            through(service.url, api_key=KEY),
            through(service.url.replace("//", f"//a:{KEY}@")),
        ):
            assert bench(*command, *options).metric("pass@1") == 1
    files = [path for path in bench.folder.rglob("*") if path.is_file()]
    assert files
    assert not any(KEY.encode() in path.read_bytes() for path in files)


@pytest.fixture(scope="module")
def enclave(docker_api, tmp_path_factory):
    """Its URL, and an image that it need not pull."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [peer("ms-enclave"), "server", "--host", "127.0.0.1", "--port", str(port)]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    folder = tmp_path_factory.mktemp("enclave")

    def listens():
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True

    with subprocess.Popen([*command, "--api-key", KEY], cwd=folder, **quiet) as server:
        try:
            wait_until(listens)
            yield f"http://127.0.0.1:{port}", obtain.ensure(docker_api, None, offline=True).name
        finally:
            server.terminate()


def sandboxes_on(url):
    request = urllib.request.Request(f"{url}/sandboxes", headers={"X-API-Key": KEY})
    with urllib.request.urlopen(request) as answer:
        return json.load(answer)


@pytest.mark.slow
def test_a_sample_of_the_main_job_through_ms_enclave(bench, enclave, real_replies):
    url, image = enclave
    command = [
        *real_replies,
        "--limit",
        8,
        "--dataset-args",
        f"humaneval.sandbox_config.image={image}",
    ]
    assert "api_key" in bench(*command, *through(url), code=1).stderr
    done = bench(*command, *through(url, api_key=KEY))
    theirs = verdicts(bench)
    assert 0 < done.metric("pass@1") < 1
    assert sandboxes_on(url) == []
    assert "Code ran on an ms-enclave server" in bench("show", "latest").stdout
    assert (bench(*command, "--json").overall, verdicts(bench)) == (done.overall, theirs)


@pytest.mark.slow
def test_what_holds_in_a_container_of_ms_enclave(enclave, docker_api, monkeypatch, tmp_path):
    def printed(program):
        verdict = pool.run(PythonStdio(program=program, cases=[("", "other")]))
        return verdict.details.get("actual", "").strip() or verdict.details["traceback"]

    url, image = enclave
    # bench's own image under the name that is tried first, so that nothing is pulled.
    monkeypatch.setenv("BENCH_BASE_IMAGE", tmp_path.name)
    docker_api.tag(image, *(tag := recipes.named("python").image).split(":"))
    provider = SandboxSpec(base_url=url, api_key=KEY, workers=1)
    try:
        with closing(open_pool(provider, EnvironmentSpec())) as pool:
            assert pool.describe() == {"type": "ms-enclave", "image": tag, "workers": 1}
            assert printed("print(open('/proc/net/route').readlines()[1:])") == "[]"
            assert "PermissionError" in printed("open('/etc/canary', 'w')")
            assert "PermissionError" in printed("import os; os.listdir('/bench-guest')")
            leaves = (
                "import os, time\nopen('/tmp/left', 'w')\nif not os.fork():\n"
                "    os.setsid(); os.closerange(0, 9); time.sleep(99)\nprint(1)"
            )
            printed(leaves)
            assert printed("import os; print(os.listdir('/tmp'))") == "['scratch']"
            (sandbox,) = sandboxes_on(url)
            container = sandbox["metadata"]["container_id"]
            assert len(docker_api.top(container)["Processes"]) == 1
            cheat = PythonTests(
                program="import os\ndef f(): os._exit(0)", tests="assert f()", names=("f",)
            )
            assert pool.run(cheat).outcome is Outcome.WRONG
            docker_api.kill(container)
            assert printed("print(2)") == "2"
        with pytest.raises(BenchError, match="cannot add packages"):
            open_pool(provider, EnvironmentSpec(packages=["pandas"]))
    finally:
        docker_api.remove_image(tag)
    assert sandboxes_on(url) == []
