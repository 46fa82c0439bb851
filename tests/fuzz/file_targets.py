"""The readers of users' files and options. A refusal must be a BenchError that names the file."""

import gzip
import io
import json
import logging
import tempfile
import zipfile
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from unittest.mock import patch

from bench.adapters.harbor.task import Unsupported, read_task
from bench.core.errors import BenchError, InputError
from bench.core.requirements import read_packages
from bench.core.rows import to_samples
from bench.datasets import archive, limits
from bench.datasets.documents import read_yaml
from bench.datasets.files import read_rows
from bench.datasets.id_lists import read_ids
from bench.models._replay_layouts import open_rows, replies_in
from bench.runner.config import TaskConfig
from bench.runner.settings import parse_config, read_settings
from tests.fuzz.target import Target
from tests.support.own_data import dataset_of

_EXAMPLES = Path(__file__).parents[2] / "examples"
_FIELDS = ("id", "question", "answer")
_SHEET = "xl/worksheets/sheet1.xml"
_PATCH = "diff --git a/a.py b/a.py\n--- a/a.py\n+++ b/a.py\n@@ -1 +1 @@\n-x\n+y\n"


@contextmanager
def _saved(name, data):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, name)).write_bytes(data)
        logging.disable(logging.WARNING)
        try:
            # Lower, so that an input which reaches them does not count as a hang.
            with patch.multiple(limits, SHEET_ROWS=5000, CELLS=100_000, YAML_VALUES=5000):
                yield path
        except BenchError as error:
            if name not in str(error):
                raise AssertionError(f"The file is not named in: {error}") from error
        finally:
            logging.disable(logging.NOTSET)


def _reading(name, read):
    def run(data):
        with _saved(name, data) as path:
            read(path)

    return run


def _as_json(*values):
    return [json.dumps(value).encode() for value in values]


def _rows(path):
    read_rows(path, _FIELDS)


def _text_seeds():
    table = 'id,question,answer\n1,"Café, or\n""tea""?",yes\n2,Why,2.50\n'
    return [
        *(table.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        "question;answer\n中国的首都是哪里;北京\n".encode("gbk"),
        b'```tsv\nQuiz\n\nquestion\tanswer\n"Hi" means\thello\n```\n',
        b"sep=|\nid|question\n1|a\n",
        b'{"id": 1, "answer": [2.50]}\n{"id": 2}\n',
        b'[{"id": 1},\n {"id": {"a": null}}]',
        gzip.compress(table.encode(), mtime=0),
    ]


def _parquet_seeds():
    import datetime

    import pyarrow.parquet

    columns = {
        "question": ["a", "a", None],
        "answer": [[{"x": 1.5}], [], None],
        "day": [datetime.datetime(2024, 1, 2)] * 3,
    }
    for options in ({}, {"store_schema": False, "use_dictionary": False}):
        content = io.BytesIO()
        pyarrow.parquet.write_table(pyarrow.table(columns), content, compression="none", **options)
        yield content.getvalue()


@cache
def _workbook_parts():
    import datetime

    import openpyxl

    book = openpyxl.Workbook()
    for row in (_FIELDS, [7, "_x000D_", 0.5], [True, datetime.date(2024, 1, 2), "=A1"]):
        book.active.append(row)
    book.active["A2"].number_format, book.active["C2"].number_format = "000", "0.0%"
    book.save(content := io.BytesIO())
    with zipfile.ZipFile(content) as whole:
        return {name: whole.read(name) for name in whole.namelist()}


def _sheet(data):
    """Within a sound zip, whose checksums the fuzzer would never get past."""
    with zipfile.ZipFile(content := io.BytesIO(), "w") as whole:
        for name, part in (_workbook_parts() | {_SHEET: data}).items():
            whole.writestr(name, part)
    _reading("rows.xlsx", _rows)(content.getvalue())


def _config(path):
    parse_config(read_settings(path), f"{path}: ")


def _yaml(path):
    read_yaml(path, ignore_tags=True)
    _config(path)


def _yaml_seeds():
    settings = (_EXAMPLES / "suite.yaml").read_bytes().partition(b"\nprices")[2]
    return [
        b"prices" + settings,
        b"model_args: &a {k: !!int 1, ? [b] : |\n}\n",
        b"model_args: &a\n  k: [!!float 1, 007, '\\t']\n  t: >\n    x\ntags: {<<: *a}\n",
        b"services:\n  main: !override {ports: !reset [], image: !x a}\n",
    ]


_SETTINGS = {
    "datasets": ["a"],
    "limit": 0.5,
    "tags": {"step": 1},
    "k": 1,
    "generation_config": {"n": 2, "stop": "x", "logit_bias": {"1": 2}, "thinking_tags": ["a", "b"]},
    "dataset_args": {"a": {"sandbox_config": {"memory": "1g", "python": 3.1}, "problems": [1]}},
    "judge_model_args": "model_id=a,score_mapping.A=1",
}


def _option(data):
    text = data.decode(errors="surrogateescape")
    if "packages" not in text:  # It would name files to open.
        for name in ("dataset_args", "generation_config", "model_args", "tags"):
            with suppress(InputError):
                TaskConfig.parse({name: text}).given()


def _task(path):
    for name in ("instruction.md", "tests/test.sh"):
        (path.parent / name).parent.mkdir(exist_ok=True)
        (path.parent / name).write_text("true")
    with suppress(Unsupported):  # It names the folder, since some faults are of the whole task.
        read_task(path.parent)


_TASK = b"""version = "1.0"
artifacts = ["/a", {source = "/b", exclude = ['*.x']}]
[metadata]
note = \"\"\"a \\" [b\"\"\"  # c.d
day = 2024-01-02
[environment]
memory = "2G"
cpus = 1.5
mcp_servers = [{name = "a", url = "http://a"}]
[verifier.environment]
docker_image = "a"
[[steps]]
name = "one"
min_reward = {a = 1}
"""


def _requirements(path):
    text = path.read_bytes().replace(b"\0", b"")
    if b"/" not in text and b"~" not in text.replace(b"~=", b""):  # Only files of its own folder.
        try:
            read_packages(path)
        except ValueError as error:
            raise InputError(str(error)) from error


def _replies(path):
    for row in open_rows(path):
        list(replies_in(row))


@cache
def _dataset(name):
    return dataset_of(name)


def _problems(name, path):
    to_samples(read_rows(path), _dataset(name).record_to_sample)


def _code_seeds():
    cases = [{"input": "1\n", "output": "2\n"}]
    rows = [
        {"tests": ["assert f(1)", "def test_a(): assert g"], "files": {"a.py": "x = 1"}},
        {"cases": cases, "language": "cpp", "tolerance": 0.1, "checker": "def check(a, b, c): 1"},
        {"input_output": json.dumps({"inputs": [[{"1": 2}]], "outputs": [[1]], "fn_name": "f"})},
        {"public_test_cases": [cases[0] | {"testtype": "functional"}], "starter_code": "def f(a):"},
        {"messages": [{"role": "user", "content": "a"}], "test": "check = 1", "entry_point": "f"},
    ]
    return _as_json(*({"prompt": "Do it.", **row} for row in rows))


def _unpack(path):
    archive.unpack(path, path.parent / "unpacked")


def _archive_seeds():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a").mkdir()
        Path(folder, "a", "b.csv").write_text("x")
        archive.pack(Path(folder), ["a"], output := Path(folder, "data.tar.gz"))
        return [output.read_bytes(), gzip.decompress(output.read_bytes())[:3072]]


_READERS = [
    f"bench.datasets.{name}" for name in ("files", "text", "tables", "json_rows", "documents")
]
_CONFIG = ["bench.core.config", "bench.core.options", "bench.runner.config"]
_YAML_WORDS = ["<<: ", "*a", "&a ", "? ", "---\n", "%YAML 1.1\n", '"\\U00110000"', "1e999", "!"]
_YAML_WORDS += [f"!!{tag} " for tag in ("set", "omap", "binary", "timestamp", "bool", "map", "str")]

TARGETS = {
    "rows": Target(
        _reading("rows.txt", _rows), _text_seeds, _READERS, ["sep=", "```", "\x1a", "\ufeff", '""']
    ),
    "parquet": Target(
        _reading("rows.parquet", _rows), _parquet_seeds, ["bench.datasets.binary"], ["PAR1"]
    ),
    "sheet": Target(
        _sheet,
        lambda: [_workbook_parts()[_SHEET]],
        ["bench.datasets.binary", "bench.datasets.tables", "openpyxl.worksheet._reader"],
        ['t="d"', 't="e"', "1e999", "XFD", "_xD800_", "nan"],
    ),
    "yaml": Target(
        _reading("a.yaml", _yaml), _yaml_seeds, [*_READERS, *_CONFIG, "yaml"], _YAML_WORDS
    ),
    "config": Target(
        _reading("a.json", _config),
        lambda: _as_json(_SETTINGS),
        [*_READERS, *_CONFIG],
        list(TaskConfig.model_fields),
        is_json=True,
    ),
    "option": Target(
        _option,
        lambda: [
            b"a.limit=1,a.sandbox_config.memory=1g",
            b"n=2,stop=[\"a\"],b='c,d'",
            b'{"a": {}}',
        ],
        _CONFIG,
        ["1e999", "9" * 400, "logit_bias.", "extra_body.", "a.generation_config.", "a.problems="],
    ),
    "task_toml": Target(
        _reading("task.toml", _task),
        lambda: [_TASK],
        ["bench.adapters.harbor", "bench.datasets.documents", "tomllib"],
        ["'''", "inf", "nan", "0x", "9" * 400, "\\u0000", "storage", "healthcheck"],
    ),
    "requirements": Target(
        _reading("a.txt", _requirements),
        lambda: [b'# a\n-r a.txt\nb[c]>=1,<2; os_name == "d" \\\n --hash=sha256:0\nconda-forge::e'],
        ["bench.core.requirements", "packaging._parser"],
        ["--requirement=", " and ", " in ", "===", "@", "-i "],
    ),
    "id_list": Target(
        _reading("ids.csv", read_ids),
        lambda: [b'a/0, "b,c" # d\n7\n', b"Task ID;subset\n1;a\n"],
        [*_READERS, "bench.datasets.id_lists"],
        ["problem_id", "benchmark", "sep="],
    ),
    "replies": Target(
        _reading("saved.json", _replies),
        lambda: _as_json(
            [{"instance_id": "a", "model_patch": _PATCH}],
            {"a": {"model_patch": None}},
            [["a", "b"], None],
            {"eval": {"a": [{"solution": "b"}]}},
            [{"question_id": 1, "output_list": ["a"], "code_list": ["a"]}],
            {"metadata": {"problem_id": 1}, "code": ["a"]},
        ),
        [*_READERS, "bench.models._replay_layouts"],
        ["task_id", "response", "result", "messages", "raw_generations", "subset"],
        is_json=True,
    ),
    "code_row": Target(
        _reading("code.jsonl", partial(_problems, "general_code")),
        _code_seeds,
        ["bench.benchmarks._code_rows", "bench.scorers.python_problem", "bench.scorers.cases"],
        ["private_test_cases", "verifier_metadata", "unit_tests", "metadata", "split", "setup"],
        is_json=True,
    ),
    "data_archive": Target(
        _reading("data.tar.gz", _unpack), _archive_seeds, ["bench.datasets.archive", "tarfile"]
    ),
}
