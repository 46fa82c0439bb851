"""What `general_qa` and `general_mcq` share: finding their fields among a user's columns."""

from collections.abc import Iterable, Mapping
from typing import ClassVar

from bench.core.context import Context
from bench.core.dataset import Dataset
from bench.core.errors import InputError, unknown
from bench.core.records import Json, Sample
from bench.core.rows import Row, problem_id


class OwnData(Dataset):
    usual_columns: ClassVar[Mapping[str, tuple[str, ...]]]
    """For each field, the columns that it is looked for in unless `columns` names another."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.columns = self.meta.extra_params["columns"]
        if not isinstance(self.columns, dict):
            raise InputError('Write columns as {"question": "YOUR COLUMN", "answer": "ANOTHER"}.')
        fields = {*self.usual_columns, "id", "subset"}
        for field, name in self.columns.items():
            if field not in fields:
                raise unknown("field in columns:", field, fields)
            if not isinstance(name, str) and not (field == "choices" and isinstance(name, list)):
                raise InputError(f"columns.{field} must be a column's name, not {name!r}.")
        lists = (v if isinstance(v, list) else [v] for v in self.columns.values())
        self._mapped = [str(name) for names in lists for name in names if name]
        self.reformat_subset = bool(self.columns.get("subset"))

    def load_records(self, subset: str, split: str) -> Iterable[Json]:
        usual = [name for names in self.usual_columns.values() for name in names]
        rows = self.context.data.rows(self.meta, subset, split, [*self._mapped, *usual, "id"])
        for name in self._mapped:
            if not any(row.key(name) for row in rows):
                raise InputError(f"{rows[0].place}: {unknown('column', name, rows[0])}")
        return rows

    def column(self, row: Row, field: str) -> str | None:
        """The column that holds `field` in this row, if any has something in it."""
        names = [self.columns[field]] if field in self.columns else self.usual_columns[field]
        if field == "answer":  # Beside a blank `answer`, `response` is some model's reply.
            names = list(filter(row.key, names))[:1]
        filled = (n for n in names if isinstance(row.get(n), list | dict) or row.text(n).strip())
        return next(filled, None)

    def required(self, row: Row, field: str) -> str:
        if name := self.column(row, field):
            return name
        if field in self.columns or any(map(row.key, self.usual_columns[field])):
            raise InputError(f"{row.place}: the {field} is empty. Fill it in, or remove the row.")
        raise InputError(
            f"{row.place}: there is no column {field!r}, only: {', '.join(row)[:300]}. Rename one, "
            f"or add --dataset-args {self.meta.name}.extra_params.columns.{field}=NAME."
        )

    def placed(self, sample: Sample, row: Row) -> Sample:
        """`sample` with its id and its subset. A column that holds another field is not the id."""
        if self.columns.get("id"):
            sample.id = row.text(self.required(row, "id")).strip()
        else:
            taken = set(map(row.key, self._mapped))
            rest = {} if "id" in self.columns else {k: v for k, v in row.items() if k not in taken}
            sample.id = problem_id(Row(rest), row.number)
        if self.reformat_subset:
            sample.subset_key = row.text(self.required(row, "subset")).strip()
        return sample
