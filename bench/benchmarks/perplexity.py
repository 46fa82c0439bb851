from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import cast

from bench.adapters.lighteval.benchmark import doc_benchmark
from bench.adapters.lighteval.dataset import DocDataset
from bench.adapters.lighteval.doc import Doc
from bench.core.errors import InputError, unknown
from bench.core.meta import BenchmarkMeta, Tags
from bench.core.records import Json
from bench.core.registry import register
from bench.core.rows import Row
from bench.datasets.files import SUFFIXES, open_text
from bench.datasets.text import suffix_of

META = BenchmarkMeta(
    name="perplexity",
    pretty_name="Perplexity of your own text",
    description="How likely a model finds your text file, or a column of your table.",
    tags=[Tags.CUSTOM],
    sampling_method="perplexity",
    metric_list=["word_perplexity", "byte_perplexity", "bits_per_byte"],
    extra_params={"column": "text"},
)


class Perplexity(DocDataset):
    @property
    def _column(self) -> str:
        return str(self.meta.extra_params["column"])

    def load_records(self, subset: str, split: str) -> Iterable[Json]:
        if files := self._text_files():
            rows = [self._as_row(file, subset, split) for file in files]
        else:
            rows = self.context.data.rows(self.meta, subset, split, [self._column])
        if not any(row.key(self._column) for row in rows):
            error = unknown("column", self._column, rows[0])
            raise InputError(f"{rows[0].place}: {error} Name it in extra_params.column.")
        if not any(row.text(self._column).strip() for row in rows):
            raise InputError(f"{self.meta.dataset_id} holds no text. Check dataset_id.")
        return rows

    def to_doc(self, row: Json) -> Doc | None:
        text = cast(Row, row).text(self._column)
        return Doc(text, [], 0) if text.strip() else None

    def _text_files(self) -> list[Path]:
        """A file that is no table, or the .txt and .md files of a folder."""
        place = Path(self.meta.dataset_id).expanduser()
        if self.meta.dataset_id and place.is_dir():
            return [f for f in sorted(place.glob("[!.]*")) if suffix_of(f) in (".txt", ".md")]
        return [place] if place.is_file() and suffix_of(place) not in SUFFIXES else []

    def _as_row(self, file: Path, subset: str, split: str) -> Row:
        # Through the data source, which records the file's hash.
        [path] = self.context.data.paths(replace(self.meta, dataset_id=str(file)), subset, split)
        with open_text(path) as text:
            return Row({"id": path.name, self._column: text.read()}).at(str(path))


register(doc_benchmark(META, Perplexity, ["perplexity"]))
