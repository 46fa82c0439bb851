import gzip
import hashlib
import io
import json
import tarfile

import pyarrow
import pyarrow.parquet
import pytest

from bench import BenchError, BenchmarkMeta, DataFile, DefaultDataAdapter, Sample
from bench.core.errors import DatasetUnavailable, InputError
from bench.datasets import archive, retries
from tests.support.hub import Hub
from tests.support.own_data import dataset_of, prompts

ROWS = b'{"question": "1 + 1?", "answer": "2"}\n'


@pytest.fixture
def hub(tmp_path, monkeypatch):
    server = Hub()
    monkeypatch.setattr(retries, "_PAUSES", (0, 0))
    monkeypatch.setattr("huggingface_hub.constants.HF_TOKEN_PATH", str(tmp_path / "hf/token"))
    for name in ("HF_TOKEN", "MODELSCOPE_API_TOKEN"):
        monkeypatch.delenv(name, raising=False)
    for name, value in {
        "BENCH_OFFLINE": "0",
        "BENCH_CACHE_DIR": tmp_path / "cache",
        "HF_HOME": tmp_path / "hf",
        "HF_ENDPOINT": server.url,
        "MODELSCOPE_DOMAIN": server.url,
        "no_proxy": "127.0.0.1,localhost",
    }.items():
        monkeypatch.setenv(name, str(value))
    yield server
    server.stop()


def parquet(*rows):
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(list(rows)), content := io.BytesIO())
    return content.getvalue()


def load(hub, args=None, pinned=ROWS, **settings):
    class Pinned(DefaultDataAdapter):
        file = DataFile("test.jsonl", f"{hub.url}/test.jsonl", hashlib.sha256(pinned).hexdigest())
        meta = BenchmarkMeta(name="pinned", files=[file])

        def record_to_sample(self, record):
            return Sample(record["question"], record["answer"])

    dataset = dataset_of(Pinned, args, **settings)
    return dataset.load_dataset()["default"], dataset.context.data


def test_a_file_is_downloaded_once_and_hashed(hub):
    hub.files["test.jsonl"] = ROWS
    for settings in ({}, {}, {"offline": True}):
        [problem], data = load(hub, **settings)
        assert (problem.target, data.notes()) == ("2", [])
        assert data.hashes() == {"test.jsonl": hashlib.sha256(ROWS).hexdigest()}
    assert len(hub.requests) == 1
    load(hub, {"force_redownload": True})
    assert len(hub.requests) == 2


def test_offline_asks_nothing_and_says_what_to_do(hub):
    with pytest.raises(DatasetUnavailable, match="bench data pull pinned"):
        load(hub, offline=True)
    assert not hub.requests


@pytest.mark.parametrize(
    ("files", "cut_short", "message"),
    [
        ({}, 0, "404"),
        ({"test.jsonl": b"{}"}, 0, "not the pinned"),
        ({"test.jsonl": ROWS}, 9, "closed"),
    ],
)
def test_a_bad_download_leaves_nothing(hub, tmp_path, files, cut_short, message):
    hub.files, hub.cut_short = files, cut_short
    with pytest.raises(DatasetUnavailable, match=message):
        load(hub)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_broken_download_and_a_damaged_cache_are_fetched_again(hub, tmp_path):
    hub.files["test.jsonl"], hub.cut_short = ROWS, 1
    load(hub)
    (tmp_path / "cache/datasets/pinned/test.jsonl").write_bytes(ROWS.replace(b"2", b"3"))
    with pytest.raises(DatasetUnavailable, match="damaged"):
        load(hub, offline=True)
    assert load(hub)[0][0].target == "2"


def test_files_put_there_by_hand_are_used_noted_and_never_replaced(hub, tmp_path):
    (tmp_path / "pinned").mkdir()
    (tmp_path / "pinned/test.jsonl.gz").write_bytes(gzip.compress(ROWS))
    assert load(hub, dataset_dir=tmp_path)[1].notes() == []
    assert "not the pinned" in load(hub, pinned=b"other", dataset_dir=tmp_path)[1].notes()[0]
    with pytest.raises(InputError, match="by hand"):
        load(hub, {"force_redownload": True}, dataset_dir=tmp_path)
    assert not hub.requests


CHOICES = ["w", "x", "y", "z"]
HUB_COPIES = {
    "gsm8k": (["main/test", "main/train"], {"question": "q", "answer": "So\n#### 1,000"}, "1000"),
    "math_500": (["test"], {"problem": "q", "answer": "x", "level": 2, "unique_id": "a"}, "x"),
    "aime24": (["aime_2024_problems"], {"ID": "2024-I-1", "Problem": "q", "Answer": 23}, "23"),
    "mmlu": (["anatomy/test"], {"question": "q", "choices": CHOICES, "answer": 2}, "C"),
    "mmlu_pro": (
        ["data/test"],
        {"question_id": 7, "question": "q", "options": CHOICES, "answer": "B", "category": "law"},
        "B",
    ),
    "arc": (
        ["ARC-Easy/test"],
        {"question": "q", "choices": {"text": CHOICES, "label": list("1234")}, "answerKey": "3"},
        "C",
    ),
    "hellaswag": (
        ["data/validation"],
        {"activity_label": "a", "ctx": "q", "endings": CHOICES, "label": "1"},
        "B",
    ),
    "ifeval": (
        ["ifeval_input_data"],
        {"prompt": "q", "instruction_id_list": ["punctuation:no_comma"], "kwargs": [{"a": None}]},
        "",
    ),
}


@pytest.mark.parametrize("hub_name", ["huggingface", "modelscope"])
@pytest.mark.parametrize("name", HUB_COPIES)
def test_each_benchmark_reads_its_hub_s_layout(hub, name, hub_name):
    tables, row, target = HUB_COPIES[name]
    hub.files = {f"{table}-00000-of-00001.parquet": parquet(row) for table in tables}
    hub.files |= {"README.md": b"", "load.py": b"raise SystemExit", "dataset_infos.json": b"{}"}
    args = {"subset_list": [tables[0].split("/")[0]]} if name in ("mmlu", "arc") else {}
    [[problem]] = dataset_of(name, args, dataset_hub=hub_name).load_dataset().values()
    assert problem.target == target
    assert all(("/api/v1/" in path) == (hub_name == "modelscope") for path in hub.requests)
    assert not any("load.py" in path for path in hub.requests)
    hub.requests.clear()
    assert list(dataset_of(name, args, offline=True).load_dataset().values()) == [[problem]]
    assert not hub.requests


def test_shards_are_joined_and_paths_stay_inside(hub, tmp_path):
    hub.files = {
        f"data/test-0000{n}-of-00002.parquet": parquet({"question": f"q{n}", "answer": "a"})
        for n in (1, 0)
    }
    hub.files["../../../test.jsonl"] = ROWS
    dataset = dataset_of("general_qa", {"dataset_id": "me/quiz@v2"})
    assert prompts(dataset) == {"0": "q0", "1": "q1"}
    assert "/revision/v2" in hub.requests[0]
    assert not list(tmp_path.rglob("test.jsonl"))


def test_a_dataset_that_is_only_a_script_is_refused(hub):
    hub.files = {"quiz.py": b"raise SystemExit"}
    with pytest.raises(InputError, match="script is never run"):
        prompts(dataset_of("general_qa", {"dataset_id": "me/quiz"}))


@pytest.mark.parametrize(
    ("hub_name", "variable"), [("huggingface", "HF_TOKEN"), ("modelscope", "MODELSCOPE_API_TOKEN")]
)
def test_the_token_goes_to_the_hub_alone(hub, monkeypatch, hub_name, variable):
    monkeypatch.setenv(variable, "dummy-123")
    storage = Hub()
    hub.files = storage.files = {"test.jsonl": ROWS}
    hub.storage = storage.url.replace("127.0.0.1", "localhost")  # Another host, by name.
    prompts(dataset_of("general_qa", {"dataset_id": "me/quiz"}, dataset_hub=hub_name))
    storage.stop()
    assert (hub.tokens, storage.tokens) == ({"Bearer dummy-123"}, {None})


def test_pull_pack_unpack_and_run_with_no_network(hub, bench, tmp_path):
    hub.files = {"test.jsonl": b'{"problem": "1 + 1?", "answer": "2"}'}
    assert "1 problems are ready" in bench("data", "pull", "math_500").stdout
    bench("data", "pack", "--output", "all.tar.gz")
    hub.requests.clear()
    there = {"BENCH_CACHE_DIR": str(tmp_path / "there"), "BENCH_OFFLINE": "1"}
    bench("data", "unpack", "all.tar.gz", env=there)
    assert "test.jsonl: ok" in bench("data", "verify", env=there).stdout
    assert bench("run", "math_500", "--json", env=there).metric("acc") == 1
    assert not hub.requests
    next((tmp_path / "there").rglob("test.jsonl")).write_text("{}")
    assert "changed" in bench("data", "verify", "math_500", env=there, code=1).stdout


def forge(path, name, content=b"x", listed=b"x", **attributes):
    manifest = json.dumps({name: hashlib.sha256(listed).hexdigest()}).encode()
    with tarfile.open(path, "w:gz") as tar:
        for member_name, data, extra in (
            ("bench-data.json", manifest, {}),
            (name, content, attributes),
        ):
            member = tarfile.TarInfo(member_name)
            member.size = 0 if extra else len(data)
            for key, value in extra.items():
                setattr(member, key, value)
            tar.addfile(member, io.BytesIO(data))
    return path


@pytest.mark.parametrize(
    ("name", "details"),
    [
        ("../canary", {}),
        ("{outside}/canary", {}),
        ("link/canary", {}),
        ("a/b", {"type": tarfile.SYMTYPE, "linkname": "../../canary"}),
        ("a/b", {"type": tarfile.LNKTYPE, "linkname": "../canary"}),
        ("a/b", {"content": b"changed"}),
        ("mine/test.jsonl", {}),
    ],
)
def test_unpacking_writes_only_new_sound_files_inside_its_target(tmp_path, name, details):
    target = tmp_path / "target"
    (target / "mine").mkdir(parents=True)
    (target / "mine/test.jsonl").write_text("mine")
    (target / "link").symlink_to(tmp_path)
    source = forge(tmp_path / "in.tar.gz", name.format(outside=tmp_path), **details)
    with pytest.raises(InputError):
        archive.unpack(source, target)
    assert not (tmp_path / "canary").exists()
    assert sorted(path.name for path in target.iterdir()) == ["link", "mine"]
    assert (target / "mine/test.jsonl").read_text() == "mine"


def test_a_cut_off_archive_is_refused(tmp_path):
    source = forge(tmp_path / "in.tar.gz", "a/b")
    assert archive.unpack(source, tmp_path / "whole") == ["a/b"]
    source.write_bytes(source.read_bytes()[:-60])
    with pytest.raises(BenchError, match="Nothing was unpacked"):
        archive.unpack(source, tmp_path / "cut")
