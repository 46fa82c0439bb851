"""Packs, layer by layer. Each target mends the checksums of the layers around the one it tries."""

import hashlib
import io
import json
import socket
import sqlite3
import tempfile
import zipfile
from contextlib import closing, contextmanager, redirect_stderr, redirect_stdout, suppress
from functools import cache
from pathlib import Path
from unittest.mock import patch

from bench import run_task
from bench.core.config import GenerationConfig
from bench.core.errors import BenchError, InputError
from bench.report.reproduction import print_reproduction
from bench.runner.config import TaskConfig
from bench.runner.packs import manifest as layout
from bench.runner.packs.archive import open_pack
from bench.runner.packs.packing import pack
from bench.runner.packs.reproducing import reproduce
from bench.runner.packs.trust import PackedSettings
from tests.fuzz.target import Target
from tests.support.command import write_jsonl

_CONTENT = b"a"
_LISTED = {"sha256": hashlib.sha256(_CONTENT).hexdigest(), "size": len(_CONTENT)}
_MANIFEST = {
    "version": 1,
    "bench": "0",
    "sandbox_type": "docker",
    "pins": {"asked": ["folder", "name", "environments/2"]},
    "files": {layout.DATABASE: _LISTED, "files/1/t/a": {**_LISTED, "is_executable": True}},
    "folders": ["files/1/t/empty"],
    "links": {"files/1/t/b": "a", "environments/2/prefix/c": "d"},
}
_PATH_WORDS = [*_MANIFEST, "..", "files/1/t/", "files/1/t/b", "datasets/a", "run/images/a", "b"]
_SETTINGS = {
    "model": "m",
    "datasets": ["general_qa", "pack:files/2/b.py"],
    "registry": ["pack:files/3/r"],
    "agent": "mine:agent",
    "agent_files": "pack:files/4/agent",
    "agent_config": {"packages": ["six"], "max_steps": 3},
    "generation_config": {"temperature": 0.5},
    "judge_model_args": {"model_id": "j"},
    "dataset_args": {
        "general_qa": {
            "dataset_id": "pack:files/1/rows.jsonl",
            "sandbox_config": {"network_enabled": True, "packages": "six"},
            "extra_params": {"a": "b/c"},
        }
    },
}
_SETTING_WORDS = [*TaskConfig.model_fields, *GenerationConfig.model_fields, "pack:", "~"]


@contextmanager
def _scratch():
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def _zipped(members, method=zipfile.ZIP_STORED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return file.getvalue()


def _members_for(manifest):
    """Each file that it lists, where a zip file can hold that name."""
    members = {}
    with suppress(ValueError, LookupError, TypeError, AttributeError, RecursionError):
        members = {name.encode().decode(): _CONTENT for name in json.loads(manifest)["files"]}
    return {**members, layout.NAME: manifest}


def _archive(data):
    """It unpacks within its folder, or is refused and leaves nothing."""
    with _scratch() as folder:
        (source := folder / "pack.zip").write_bytes(data)
        try:
            with open_pack(source) as opened:
                opened.unpack(folder / "unpacked")
        except InputError:
            assert list(folder.iterdir()) == [source]
        else:
            assert {path.name for path in folder.iterdir()} == {source.name, "unpacked"}
            assert (folder / "unpacked" / layout.DATABASE).read_bytes() == _CONTENT


def _archives():
    members = _members_for(json.dumps(_MANIFEST))
    return [_zipped(members, method) for method in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)]


def _settings(data):
    try:
        stored = json.loads(data)
    except (ValueError, RecursionError):
        return
    for is_trusted in (False, True):
        with suppress(InputError), _scratch() as folder:
            settings = PackedSettings(stored, folder, is_trusted=is_trusted)
            settings.to_grade_again(was_judged=is_trusted)
            TaskConfig.parse(settings.to_repeat(names_judge=False))


@contextmanager
def _silent_and_offline():
    """Whatever a changed run names, nothing is called."""
    refused = {"side_effect": OSError("A fuzz target opens no connection.")}
    with (
        patch.object(socket, "getaddrinfo", **refused),
        patch.object(socket.socket, "connect", **refused),
        redirect_stdout(io.StringIO()),
        redirect_stderr(io.StringIO()),
    ):
        yield


@cache
def _real_pack():
    """Its members by name."""
    with _scratch() as folder, _silent_and_offline():
        rows = write_jsonl(folder / "rows.jsonl", [{"question": "Say 1", "answer": "1"}])
        args = {"general_qa": {"dataset_id": rows, "metric_list": "acc"}}
        settings = {"model": "mock", "datasets": "general_qa", "dataset_args": args}
        result = run_task({**settings, "work_dir": folder})
        pack(Path(result.run_dir), folder / "pack.zip", with_images=False)
        with zipfile.ZipFile(folder / "pack.zip") as archive:
            return {name: archive.read(name) for name in archive.namelist()}


@contextmanager
def _real_database(folder):
    (folder / "run.db").write_bytes(_real_pack()[layout.DATABASE])
    with closing(sqlite3.connect(folder / "run.db")) as database, database:
        database.execute("PRAGMA synchronous = OFF")
        database.row_factory = sqlite3.Row
        yield database


def _tables(database):
    return [
        name
        for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = ?", ["table"])
    ]


def _real_rows():
    def parsed(cell):
        return json.loads(cell) if isinstance(cell, str) and cell.startswith(("{", "[")) else cell

    with _scratch() as folder, _real_database(folder) as database:
        rows = {name: database.execute(f"SELECT * FROM {name}") for name in _tables(database)}
        tables = {
            name: [{key: parsed(cell) for key, cell in dict(row).items()} for row in found]
            for name, found in rows.items()
        }
    return [json.dumps({name: rows for name, rows in tables.items() if rows}).encode()]


def _write_rows(folder, tables):
    with _real_database(folder) as database:
        for name in _tables(database):
            database.execute(f"DELETE FROM {name}")
            for row in tables.get(name, ()):
                columns = ", ".join(f'"{key}"' for key in row if key.isidentifier())
                cells = [json.dumps(v) if isinstance(v, dict | list) else v for v in row.values()]
                marks = ", ".join("?" * len(cells))
                database.execute(f"INSERT INTO {name} ({columns}) VALUES ({marks})", cells)
    return (folder / "run.db").read_bytes()


def _run(data):
    """All of `bench reproduce`, on a run whose rows are given as JSON."""
    with _scratch() as folder, _silent_and_offline():
        members = dict(_real_pack())
        try:
            database = members[layout.DATABASE] = _write_rows(folder, json.loads(data))
        except (sqlite3.Error, ValueError, TypeError, AttributeError, OverflowError):
            return
        manifest = json.loads(members[layout.NAME])
        listed = {"sha256": hashlib.sha256(database).hexdigest(), "size": len(database)}
        manifest["files"][layout.DATABASE] = listed
        (folder / "pack.zip").write_bytes(_zipped({**members, layout.NAME: json.dumps(manifest)}))
        with suppress(BenchError):
            given = TaskConfig(work_dir=str(folder / "outputs"))
            found = reproduce(folder / "pack.zip", given, is_trusted=False, most_bytes=None)
            print_reproduction(found)
            json.dumps(found.to_json())


def _json_of(*seeds):
    return lambda: [json.dumps(seed).encode() for seed in seeds]


_PACKS = "bench.runner.packs"

TARGETS = {
    "pack_archive": Target(_archive, _archives, [f"{_PACKS}.archive", "zipfile"]),
    "pack_manifest": Target(
        lambda manifest: _archive(_zipped(_members_for(manifest))),
        _json_of(_MANIFEST),
        [f"{_PACKS}.archive", f"{_PACKS}.manifest"],
        _PATH_WORDS,
        is_json=True,
    ),
    "pack_settings": Target(
        _settings,
        _json_of(_SETTINGS, {**_SETTINGS, "datasets": ["general_qa"], "registry": []}),
        [f"{_PACKS}.trust", "bench.runner.config", "bench.core.config", "bench.core.options"],
        _SETTING_WORDS,
        is_json=True,
    ),
    "pack_run": Target(
        _run,
        _real_rows,
        [_PACKS, "bench.store", "bench.report.reproduction"],
        ["error", "correct", "running", "acc", "role", "content", "packages"],
        is_json=True,
    ),
}
