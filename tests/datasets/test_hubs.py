"""Logins, rate limits and refusals, on Hugging Face and on ModelScope."""

import time
from email.utils import formatdate
from types import SimpleNamespace

import pytest

from bench.core.errors import DatasetUnavailable
from bench.datasets import retries
from tests.datasets.test_sources import ROWS, hub  # noqa: F401 (hub is a fixture)
from tests.support.own_data import dataset_of, prompts

PULL = ("data", "pull", "general_qa", "--dataset-args", "general_qa.dataset_id=me/quiz")


@pytest.fixture
def server(request):
    server = request.getfixturevalue("hub")
    server.files["test.jsonl"] = ROWS
    return server


@pytest.fixture
def waits(monkeypatch):
    """Ours, in place of which no time passes."""
    waited = []
    monkeypatch.setattr(retries, "time", SimpleNamespace(sleep=waited.append))
    monkeypatch.setattr("bench.core.retry_after.time", SimpleNamespace(time=lambda: 1000))
    return waited


def load(hub_name="huggingface"):
    return prompts(dataset_of("general_qa", {"dataset_id": "me/quiz"}, dataset_hub=hub_name))


@pytest.mark.parametrize(
    ("headers", "seconds"),
    [
        ({"Retry-After": 40}, 40),
        ({"Retry-After": formatdate(1090, usegmt=True)}, 90),
        ({"RateLimit": '"api";r=0;t=55'}, 55),
        ({"RateLimit": '"day";r=9;t=8000, "minute";t=7;r=0'}, 7),
        ({"Retry-After": "soon"}, 1),
    ],
)
@pytest.mark.parametrize(
    ("hub_name", "request_kind"),
    [("huggingface", "listing"), ("modelscope", "listing"), ("modelscope", "GET")],
)
def test_a_rate_limit_is_waited_out(server, waits, hub_name, request_kind, headers, seconds):
    server.refusals[request_kind] = [(429, headers)]
    assert load(hub_name) == {"0": "1 + 1?"}
    assert waits == [seconds]


@pytest.mark.parametrize("method", ["HEAD", "GET"])
def test_a_rate_limit_on_a_file_is_waited_out(server, monkeypatch, method):
    """Whether the library reads the header depends on its version."""
    waited = []

    def sleep(seconds):
        waited.append(seconds)
        if sum(waited) >= 200:
            server.refusals.clear()

    monkeypatch.setattr(time, "sleep", sleep)
    server.refusals[method] = [(429, {"Retry-After": 200})] * 99
    assert load() == {"0": "1 + 1?"}
    assert 200 <= sum(waited) < 240


@pytest.mark.parametrize(("seconds", "count"), [(2, 5), (250, 2), (86400, 0)])
def test_waiting_for_a_rate_limit_has_an_end(server, waits, seconds, count):
    server.refusals["listing"] = [(429, {"Retry-After": seconds})] * 9
    with pytest.raises(DatasetUnavailable, match=f"rate limit.* in {seconds} s.*HF_TOKEN"):
        load()
    assert waits == [seconds] * count


@pytest.mark.parametrize("request_kind", ["listing", "HEAD", "GET"])
@pytest.mark.parametrize(
    ("status", "code", "advice"),
    [
        (401, "GatedRepo", "accept its terms.*HF_TOKEN"),
        (403, "GatedRepo", "accept its terms.*HF_TOKEN"),
        (401, "RepoNotFound", "Check dataset_id.*private.*HF_TOKEN"),
        (404, "RevisionNotFound", "Check dataset_id"),
    ],
)
def test_a_refusal_says_what_to_do(server, waits, tmp_path, request_kind, status, code, advice):
    server.refusals[request_kind] = [(status, {"X-Error-Code": code})]
    with pytest.raises(DatasetUnavailable, match=f"me/quiz.*{status}.*{advice}"):
        load()
    assert not waits
    assert not [*tmp_path.rglob("*.part"), *tmp_path.rglob("test.jsonl")]


def test_a_download_that_breaks_off_is_finished(server, monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda _: None)
    server.cut_short = 1
    assert load() == {"0": "1 + 1?"}
    assert len(server.requests) == 3


def test_a_server_that_is_no_hub_or_is_down_is_named(server, waits):
    server.refusals["listing"] = [(200, {}), *[(503, {})] * 3]
    with pytest.raises(DatasetUnavailable, match=f"{server.url} gave no list"):
        load()
    with pytest.raises(DatasetUnavailable, match=f"{server.url}: HTTP 503. Check the network"):
        load()
    server.stop()
    with pytest.raises(DatasetUnavailable, match=r"refused.*Check the network"):
        load()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variable", "value", "file"),
    [
        ("HF_HOME", "home", "home/token"),
        ("XDG_CACHE_HOME", "caches", "caches/huggingface/token"),
        ("HF_TOKEN_PATH", "my-token", "my-token"),
    ],
)
def test_a_saved_login_is_used_and_nothing_else_is_sent_or_stored(
    server, bench, tmp_path, monkeypatch, variable, value, file
):
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text("dummy-123\n")
    for name in ("HF_HOME", "HF_HUB_DISABLE_TELEMETRY"):
        monkeypatch.delenv(name, raising=False)
    bench(*PULL, env={variable: str(tmp_path / value), "HOME": str(tmp_path), "AI_AGENT": "x"})
    assert server.tokens == {"Bearer dummy-123"}
    assert len(server.requests) == 2
    assert not any(word in str(server.headers[0]) for word in ("torch", "agent/"))
    folder = "cache/datasets/general_qa/_huggingface/me/quiz"
    kept = {
        f"{folder}/{n}{end}" for n in ("_listing.json", "test.jsonl") for end in ("", ".sha256")
    }
    files = (path for path in tmp_path.rglob("*") if path.is_file())
    assert {path.relative_to(tmp_path).as_posix() for path in files} == {file, *kept}


@pytest.mark.slow
def test_the_librarys_offline_mode_asks_nothing(server, bench):
    assert "HF_HUB_OFFLINE" in bench(*PULL, env={"HF_HUB_OFFLINE": "1"}, code=1).stderr
    assert not server.headers
