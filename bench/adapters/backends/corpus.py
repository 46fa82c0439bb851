"""Reads a corpus, its queries and their relevance judgements, in the layout of BEIR."""

import logging
import re
from pathlib import Path

from bench.core.errors import InputError
from bench.core.records import Json
from bench.core.rows import Row
from bench.datasets.files import SUFFIXES, read_rows, sha256

log = logging.getLogger(__name__)

_GRADE = re.compile(r"([-+]?\d{1,9})(\.0*)?")


def read_corpus(folder: Path) -> tuple[Json, dict[str, str]]:
    """The `corpus`, `queries` and `qrels` by id, and the hashes of their files."""
    files = [table_in(folder, "corpus"), table_in(folder, "queries")]
    files.append(table_in(folder, "qrels/test", "qrels"))
    corpus, queries = (_texts(file) for file in files[:2])
    qrels: dict[str, dict[str, int]] = {}
    absent = 0
    for row in read_rows(files[2], ("query-id", "corpus-id", "score")):
        query, document = cell(row, "query-id"), cell(row, "corpus-id")
        if query not in queries:
            raise InputError(f"{row.place}: {files[1].name} has no query {query!r}. Mend it.")
        if not (grade := _GRADE.fullmatch(cell(row, "score"))):
            raise InputError(f"{row.place}: the score must be a whole number, like 1.")
        qrels.setdefault(query, {})[document] = int(grade[1])
        if document not in corpus:
            absent += 1
    if not any(grade > 0 and id in corpus for its in qrels.values() for id, grade in its.items()):
        raise InputError(f"{files[2]} marks no document of {files[0].name} as relevant. Check ids.")
    if absent:  # Some public sets are like this, so it cannot be refused.
        log.warning("%d judgements are of documents that %s lacks.", absent, files[0].name)
    asked = {id: query["text"] for id, query in queries.items()}
    hashes = {file.relative_to(folder).as_posix(): sha256(file) for file in files}
    return {"corpus": corpus, "queries": asked, "qrels": qrels}, hashes


def table_in(folder: Path, *stems: str) -> Path:
    names = (f"{stem}{suffix}{gz}" for stem in stems for suffix in SUFFIXES for gz in ("", ".gz"))
    for name in names:
        if (folder / name).is_file():
            return folder / name
    raise InputError(f"{folder} has no {stems[-1]}.jsonl, or such a table. Check the folder.")


def cell(row: Row, *names: str) -> str:
    for name in names:
        if text := row.text(name).strip():
            return text
    raise InputError(f"{row.place}: there is no {names[0]}. Fill it in, or remove the row.")


def _texts(file: Path) -> dict[str, Json]:
    found = {}
    for row in read_rows(file, ("_id", "id", "text")):
        if (id := cell(row, "_id", "id")) in found:
            raise InputError(f"{row.place}: the id {id!r} is there twice. Give each its own.")
        if row.key("text") is None:
            raise InputError(f"{row.place}: there is no text. Name the column so.")
        found[id] = {"title": row.text("title"), "text": row.text("text")}
    return found
