import csv
import datetime
import gzip
import io
import json
import random
import tarfile
import tracemalloc
import zipfile

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest

from bench.core.errors import InputError
from bench.core.rows import texts_listed_in
from bench.datasets import archive, binary, limits, tables
from bench.datasets.documents import read_document, read_toml
from bench.datasets.files import read_rows
from bench.datasets.id_lists import read_ids

FIELDS = ("id", "question", "answer")
WESTERN = [("007", 'Café, “crème” or "thé"?\nSay; now', "NA"), ("2", "Größe für 5 €?", "2.50")]
CHINESE = [("1", "中国的首都是哪里？", "北京"), ("2", "一加一，等于几", "二")]


def table(rows, delimiter=",", header=FIELDS):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows([header, *rows])
    return text.getvalue()


def lines(rows):
    return "".join(
        json.dumps(dict(zip(FIELDS, row, strict=True)), ensure_ascii=False) + "\n" for row in rows
    )


def read(folder, name, content, expected=FIELDS):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return [tuple(row.text(field) for field in FIELDS) for row in read_rows(path, expected)]


@pytest.mark.parametrize(("name", "write"), [("a.csv", table), ("a.jsonl", lines)])
@pytest.mark.parametrize(
    ("rows", "encoding"),
    [
        *[(WESTERN, e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")],
        *[(CHINESE, e) for e in ("utf-8", "utf-32", "gbk")],
    ],
)
def test_encodings_line_ends_and_gzip(tmp_path, name, write, rows, encoding):
    content = write(rows).replace("\n", "\r\n").encode(encoding)
    assert read(tmp_path, name, content) == rows
    assert read(tmp_path, f"{name}.gz", gzip.compress(content)) == rows


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Столица России", "cp1251"),
        ("Πρωτεύουσα", "cp1253"),
        ("日本の首都はどこですか", "shift_jis"),
        ("日本の首都はどこですか", "euc-jp"),
        ("대한민국의 수도는 어디입니까", "euc-kr"),
        ("서울 시", "euc-kr"),
        ("台灣的首都是哪裡", "big5"),
        ("Która rzeka płynie", "cp1250"),
        ("Un café très serré", "mac-roman"),
    ],
)
def test_other_code_pages_are_refused_rather_than_misread(tmp_path, text, encoding):
    with pytest.raises(InputError, match=r"a\.csv, line 2: .*UTF-8"):
        read(tmp_path, "a.csv", table([("1", text, "x")]).encode(encoding))


def test_a_stray_byte_in_utf_8_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 5"):
        read(tmp_path, "a.csv", table(WESTERN).encode() + b"3,caf\xe9,x\n")


@pytest.mark.parametrize("expected", [FIELDS, ()])
@pytest.mark.parametrize(
    "text",
    [
        table(WESTERN, ";"),
        table(WESTERN, "\t"),
        table(WESTERN, "|"),
        "sep=;\n" + table(WESTERN, ";"),
        f"```csv\n{table(WESTERN)}```\n\n",
        "My quiz\n\n" + table(WESTERN),
        "My quiz, 2nd try;;\n;;\n" + table(WESTERN, ";"),
        table(WESTERN, header=(" ID", "Question ", "ANSWER")),
        table([("", "", ""), WESTERN[0], (), WESTERN[1], (" ", "", "")]),
        table([(*row, "", "") for row in WESTERN], header=(*FIELDS, "", "")),
        table([(n, *row) for n, row in enumerate(WESTERN)], header=("", *FIELDS)),
        table(WESTERN[:1]) + "\ufeff" + table(WESTERN[1:]),
        table(WESTERN).replace("\n", "\r"),
    ],
)
def test_tables_as_people_save_them(tmp_path, text, expected):
    assert read(tmp_path, "a.csv", text, expected) == WESTERN


def test_any_cells_survive_any_separator(tmp_path):
    draw = random.Random(4)
    for _ in range(200):
        rows = [
            (str(n), *("".join(draw.choices('a ,;\t|"\n007é', k=6)) for _ in "qa"))
            for n in range(3)
        ]
        assert read(tmp_path, "a.csv", table(rows, draw.choice(",;\t|"))) == rows


def test_tsv_without_quoting(tmp_path):
    text = 'id\tquestion\tanswer\n1\t"Hi" means?\thello\n'
    assert read(tmp_path, "a.tsv", text) == [("1", '"Hi" means?', "hello")]


def test_a_very_long_cell(tmp_path):
    rows = [("1", "x" * 3_000_000, "y")]
    assert read(tmp_path, "a.csv", table(rows)) == read(tmp_path, "a.jsonl", lines(rows)) == rows


@pytest.mark.parametrize("name", ["a.json", "a.jsonl"])
def test_json_layouts(tmp_path, name):
    objects = [dict(zip(FIELDS, row, strict=True)) for row in WESTERN]
    layouts = [json.dumps(objects, indent=1), "\n" + lines(WESTERN) + "\n \n"]
    layouts += [json.dumps({"data": objects})] * (name == "a.json")
    assert all(read(tmp_path, name, text) == WESTERN for text in layouts)


def test_json_numbers_are_text_as_typed(tmp_path):
    text = '{"ID": 7, "question": 0, "answer": 2.50}'
    assert read(tmp_path, "a.jsonl", text) == [("7", "0", "2.50")]


def test_parquet(tmp_path):
    columns = {"id": [7.0, None], "question": ["a", "b"], "answer": [datetime.date(2024, 1, 2)] * 2}
    content = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table(columns), content)
    expected = [("7", "a", "2024-01-02"), ("", "b", "2024-01-02")]
    assert read(tmp_path, "a.parquet", content.getvalue()) == expected
    assert read(tmp_path, "a.parquet.gz", gzip.compress(content.getvalue())) == expected


def test_a_workbook_reads_as_it_shows(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet()
    for row in (["Quiz"], [], FIELDS, [7, "NA", 0.5], [2.0, datetime.date(2024, 1, 2), 0.1 + 0.2]):
        sheet.append(row)
    sheet["A4"].number_format, sheet["C4"].number_format = "000", "0%"
    book.save(content := io.BytesIO())
    assert read(tmp_path, "a.xlsx", content.getvalue()) == [
        ("007", "NA", "50%"),
        ("2", "2024-01-02", "0.3"),
    ]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", "question,answer\nx,y\nWell, what?,z\n", "line 3: the row has 3 cells"),
        ("a.csv", 'question,answer\n"open,y\nx,z\n', "line 2: a quote is not closed"),
        ("a.csv", "question,answer,Answer\nx,y,z\n", "line 1: 2 columns"),
        ("a.jsonl", '{"id": 1}\n{"id": \n', "line 2: not valid JSON"),
        ("a.jsonl", '{"id": 1}\n[1]\n', "line 2: each row must be one JSON object"),
        ("a.jsonl", '{"id": 1}{"id": 2}\n', "line 1: not valid JSON"),
        ("a.jsonl", '{"id": 1, "id": 2}\n', "line 1: the field 'id' is there twice"),
        ("a.jsonl", '{"id": ' + "9" * 5000 + "}", "line 1: .*too long"),
        ("a.jsonl", '{"x": ' + "[" * 101 + "]" * 101 + "}", "line 1: nested deeper"),
        ("a.jsonl", '{"x": ' + "[" * 100_000, "line 1: nested deeper"),
        ("a.json", '[\n{"id": 1},\n{"id": }]', "line 3: not valid JSON"),
        ("a.json", '[\n{"id": 1},\n{"id": 2}', "line 3: not valid JSON"),
        ("a.json", '{"id": 1}\n{"id": [\n{"id": 3}\n{"id": 4}', "line 2: not valid JSON"),
        ("a.jsonl", '{"id": 1, }', "line 1: .*a comma comes before the closing bracket"),
        ("a.jsonl", '```json\n{"id": 1}\n```', "line 1: .*a code block"),
        ("a.jsonl", '{"id": 1}\n// more', "line 2: .*no comments"),
        ("a.jsonl", "{'id': 1}", "line 1: .*Python's notation"),
        ("a.jsonl", "version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        ("a.jsonl.gz", gzip.compress(b'{"id": 1}\n' * 99)[:-9], "damaged gzip"),
        ("a.parquet", b"PAR1 and no more", "damaged Parquet"),
        ("a.xlsx", b"PK\x03\x04 and no more", "not an Excel workbook"),
        ("a.xls", b"\xd0\xcf\x11\xe0", r"\.xlsx or CSV"),
    ],
    ids=lambda part: part[:24] if isinstance(part, str) else "bytes",
)
def test_faults_name_the_file_and_the_line(tmp_path, name, content, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read(tmp_path, name, content)


def test_an_endless_row_is_refused_before_it_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ROW_BYTES", 2 << 20)
    with pytest.raises(InputError, match="line 2: the row is longer than the limit of 2 MB"):
        read(tmp_path, "a.jsonl.gz", gzip.compress(b"{}\n" + b"x" * (5 << 20)))


def document(folder, text, name="a.yaml", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return read_document(folder / name)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_config_stays_as_typed(tmp_path, encoding):
    text = "a: 007\r\nb: 20261221_101500\r\nc: 2024-01-02\r\nd: [NA, café, 0.5, 12, true, =]\r\n"
    assert document(tmp_path, text, encoding=encoding) == {
        "a": "007",
        "b": "20261221_101500",
        "c": "2024-01-02",
        "d": ["NA", "café", 0.5, 12, True, "="],
    }


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.yaml", "limit: 1\nlimit: 2\n", "line 2: limit is there twice"),
        ("a.json", '{"limit": 1, "limit": 2}', "twice"),
        ("a.yaml", "a: &a [*a]", "nested deeper"),
        ("a.yaml", "[" * 5000, "nested deeper"),
        ("a.yaml", "a: !!python/name:os.getcwd", "not valid YAML"),
        (
            "a.yaml",
            "a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 99}]\n" for n in range(5)),
            "limit of 200,000 values",
        ),
    ],
    ids=lambda part: part[:24],
)
def test_bad_documents_are_refused(tmp_path, name, text, message):
    with pytest.raises(InputError, match=message):
        document(tmp_path, text, name)


@pytest.mark.parametrize("nuls", [1, 2, 30])
@pytest.mark.parametrize("before", ["é", "q" * 80])
def test_a_nul_byte_is_named_with_its_line(tmp_path, before, nuls):
    path = tmp_path / "a.csv"
    path.write_text(table([("1", before, "a")]) + "2,q" + "\0" * nuls + ",a\n")
    with pytest.raises(InputError, match=r"a\.csv, line 3: this holds a NUL byte"):
        read_rows(path)


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf16_without_its_mark_is_told_from_few_nuls_too(tmp_path, encoding):
    header = ("这道题目的编号是多少", "需要模型来回答的问题", "人们认为正确的答案")
    path = tmp_path / "a.csv"
    path.write_bytes(table(CHINESE, header=header).encode(encoding))
    assert [tuple(row.values()) for row in read_rows(path)] == CHINESE


def test_an_unclosed_quote_is_refused_before_the_rest_is_held(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ROW_BYTES", 1 << 20)
    monkeypatch.setattr(tables, "_HEAD_CHARACTERS", 1000)
    path = tmp_path / "a.csv"
    path.write_text('question,answer\n"open,y\n' + f"{'q' * 500},a\n" * 60_000)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"a\.csv, line 2: .*limit of 1 MB.*unclosed quote"):
            read_rows(path)
        assert tracemalloc.get_traced_memory()[1] < path.stat().st_size / 2
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("delimiter", ",\t")
def test_a_table_goes_on_past_the_part_that_shows_its_layout(tmp_path, monkeypatch, delimiter):
    monkeypatch.setattr(tables, "_HEAD_CHARACTERS", 30)
    assert read(tmp_path, "a.csv", table(WESTERN, delimiter).encode("utf-16")) == WESTERN


def workbook(rows_as_xml):
    book = openpyxl.Workbook()
    book.active.append(FIELDS)
    book.save(plain := io.BytesIO())
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(changed := io.BytesIO(), "w") as new:
        for name in old.namelist():
            text = old.read(name).decode()
            new.writestr(name, text.replace("</sheetData>", f"{rows_as_xml}</sheetData>"))
    return changed.getvalue()


@pytest.mark.parametrize(
    ("limit", "name", "content", "message"),
    [
        ("ROWS", "a.jsonl", "{}\n" * 60 + "{", "line 51: .*limit of 50 rows"),
        ("ROWS", "a.json", "[" + "{}," * 60 + "{]", r"line 1 \(item 51\): .*limit of 50 rows"),
        ("CELLS", "a.csv", "a,b,c,d,e\n" + "1,2,3\n" * 20, "line 12: .*limit of 50 cells"),
        ("CELLS", "a.jsonl", "\n" * 60, "line 51: .*limit of 50 lines"),
        ("CELLS", "a.xlsx", workbook('<row r="2"><c r="XFD2"/></row>'), "row 2: .*50 cells"),
        ("SHEET_ROWS", "a.xlsx", workbook('<row r="2000000000"/>'), "row 51: .*50 rows"),
    ],
    ids=lambda part: part[:12] if isinstance(part, str) else "bytes",
)
def test_counts_are_checked_while_reading(tmp_path, monkeypatch, limit, name, content, message):
    monkeypatch.setattr(limits, limit, 50)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read(tmp_path, name, content)


def test_parquet_is_measured_as_it_unpacks(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 100_000)
    content = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table({"question": ["x" * 1000] * 200}), content)
    assert content.tell() < 10_000
    with pytest.raises(InputError, match=r"a\.parquet holds more than the limit"):
        read(tmp_path, "a.parquet", content.getvalue())


def test_yaml_is_refused_at_the_value_that_passes_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "YAML_VALUES", 50)
    with pytest.raises(InputError, match=r"a\.yaml, line 51: .*limit of 50 values"):
        document(tmp_path, "- a\n" * 60 + "]")
    with pytest.raises(InputError, match=r"a\.yaml, line 4: .*limit of 50 values"):
        document(tmp_path, f"- &long {'x' * 1500}\n" + "- *long\n" * 5)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.json", '{"a": "[[\\"",\n"b": ' + "[" * 100 + "]" * 100 + "}", "nested deeper"),
        ("a.json", '{"a": 1,\n"b": ' + "[" * 5000, "nested deeper"),
        ("a.json", '{"a": {"b": 1}, "b": "a",\n"\\u0061": 2}', "the key 'a' is there twice"),
        ("a.json", "[1,\n" + "9" * 5000 + "]", "a number is too long"),
        ("a.yaml", "a:\n  " + "- " * 5000, "nested deeper"),
        ("a.yaml", f"a: &a {'[' * 60}{']' * 60}\nb: {'[' * 60}*a{']' * 60}", "nested deeper"),
        ("a.yaml", 'a: 1\nb: "\\U00110000"', "not valid YAML"),
        ("a.yaml", 'a: 1\nb: "\\UFFFFFFFF"', "not valid YAML"),
        ("a.yaml", "a: 1\nb: !!binary /w==", "not valid YAML"),
        ("a.yaml", "a: 1\nb: !!bool maybe", "not valid YAML"),
        ("a.yaml", "a: 1\nb: \x07", "not valid YAML"),
        ("a.toml", "a = 1\nb = " + "[" * 5000, "nested deeper"),
        ("a.toml", "a = 1\n" + "b." * 5000 + "b = 1", "nested deeper"),
        ("a.toml", "a = 1\nb = " + "9" * 5000, "a number is too long"),
        ("a.toml", "a = 1\nb = ?\nc = 1", "not valid TOML"),
        ("a.toml", "a = 1\nb = [\n", "not valid TOML"),
    ],
    ids=lambda part: part[:12],
)
def test_a_fault_in_a_document_is_named_with_its_line(tmp_path, name, text, message):
    (path := tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"{name}, line 2: {message}"):
        (read_toml if name == "a.toml" else read_document)(path)


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_brackets_and_dots_in_toml_text_are_not_nesting(tmp_path, quote):
    text = "[." * 200 + "9" * 5000
    (path := tmp_path / "a.toml").write_text(
        f"# {text}\na = {quote}{text}{quote}\nb = [{'0.5, ' * 200}]"
    )
    assert read_toml(path) == {"a": text, "b": [0.5] * 200}


@pytest.mark.parametrize(
    ("cell", "texts"),
    [
        (r'["a[1]", "it\u0027s"]', ["a[1]", "it's"]),
        ("""['a[1]', "it's",]""", ["a[1]", "it's"]),
        ("""['a[1]' "it's"\n 'c\\n']""", ["a[1]", "it's", "c\n"]),  # As NumPy prints an array.
        (r"[u'a', r'\d']", ["a", r"\d"]),
        ("['a' 'b' ... 'y' 'z']", None),  # And a long one.
        ("['a', 1]", None),
        ("[" * 5000, None),
    ],
    ids=lambda part: str(part)[:12],
)
def test_a_list_in_a_cell(cell, texts):
    assert texts_listed_in(cell) == texts


def sheet_of(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.txt", b"```\na/0\n7\n```\n"),
        ("a.txt", b"Task ID\r\na/0\r\n7\r\n"),
        ("a.csv", b"sep=,\na/0\n7\n"),
        ("a.csv", b"note|Task-ID\nx|a/0\ny|7\n"),
        ("a.json", b'["a/0", null, 7.0]'),
        ("a.json", b'{"id": "a/0"}\n{"id": 7}\n'),
        ("a.xlsx", sheet_of(["a/0"], [7])),
        ("a.xlsx", sheet_of(["id"], ["a/0"], [7])),
    ],
    ids=lambda part: part if isinstance(part, str) else "",
)
def test_lists_of_ids_as_people_save_them(tmp_path, name, content):
    (path := tmp_path / name).write_bytes(content)
    assert [one.problem_id for one in read_ids(path)] == ["a/0", "7"]


@pytest.mark.parametrize("kind", [tarfile.XHDTYPE, tarfile.GNUTYPE_LONGNAME])
@pytest.mark.parametrize("size", [1 << 50, 1 << 80])
def test_an_archive_with_a_huge_header_is_refused(tmp_path, kind, size):
    header = tarfile.TarInfo("a")
    header.type, header.size = kind, size
    (path := tmp_path / "a.tar.gz").write_bytes(gzip.compress(header.tobuf(tarfile.GNU_FORMAT)))
    with pytest.raises(InputError, match=r"a\.tar\.gz is not a sound archive"):
        archive.unpack(path, tmp_path / "data")


def test_a_long_table_loses_only_its_closing_fence(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "_HEAD_CHARACTERS", 40)
    rows = [(str(n), "Run:\n```\n\nf()\n```\nWhat?", "a") for n in range(9)]
    (path := tmp_path / "a.csv").write_text(f"```csv\n{table(rows)}```\n\n")
    assert [tuple(row.values()) for row in read_rows(path, FIELDS)] == rows


def test_a_categorical_column_counts_by_the_values_that_rows_have(tmp_path, monkeypatch):
    passages = pyarrow.array([f"{n:01000}" for n in range(100)]).dictionary_encode()
    pyarrow.parquet.write_table(pyarrow.table({"question": passages}), tmp_path / "a.parquet")
    monkeypatch.setattr(binary, "_BATCH_ROWS", 2)
    monkeypatch.setattr(limits, "FILE_BYTES", 200_000)
    assert len(list(read_rows(tmp_path / "a.parquet"))) == 100
