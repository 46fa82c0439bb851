"""The scores of a run, in the shape that `--json` prints and `run_task` returns."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple, Self

from bench.core import display
from bench.core.config import Prices
from bench.core.records import AggScore, AttemptKey, Json, LeftOut, SubsetResult, Usage

Status = Literal["planned", "running", "complete", "incomplete", "interrupted", "failed"]

REPORT_PAGE = Path("reports", "report.html")


@dataclass
class Report:
    """One benchmark's results: a row for each subset if it has several, then `overall`."""

    benchmark: str
    model: str
    headline: str
    """The name of the metric to quote."""
    rows: list[SubsetResult]
    notes: list[str] = field(default_factory=list)
    pretty_name: str = ""
    description: str = ""
    analysis: str = ""
    """What the judge made of the results, as Markdown."""
    left_out: list[LeftOut] = field(default_factory=list)
    """The problems that cannot be graded here."""
    truncated_by: dict[str, int] = field(default_factory=dict)
    """How many `truncated` attempts ended with each stop reason."""
    cut_off_at: int = 0
    """The most tokens at which a reply was cut off, if the model can be asked again."""

    @property
    def overall(self) -> SubsetResult:
        return self.rows[-1]

    @property
    def has_attempts(self) -> bool:
        """False where another tool gave only totals, or has given nothing yet."""
        return bool(self.overall.attempts or self.overall.pending)

    @property
    def score(self) -> float | None:
        """The headline metric's value. None if no attempt was scored."""
        metric = self.overall.metrics.get(self.headline)
        return metric.value if metric else None

    def _repr_html_(self) -> str:
        return display.report_html(self, [*left_out_sentences(self), *self.notes])

    def to_json(self) -> Json:
        return asdict(self)

    @classmethod
    def from_json(cls, data: Json) -> Self:
        left_out = [LeftOut(*problem) for problem in data.get("left_out", ())]
        return cls(**{**data, "rows": list(map(_row_from, data["rows"])), "left_out": left_out})


def _row_from(data: Json) -> SubsetResult:
    metrics = {
        key: {name: AggScore(**metric) for name, metric in data.get(key, {}).items()}
        for key in ("metrics", "metrics_with_left_out")
    }
    return SubsetResult(**{**data, **metrics})


def left_out_sentences(report: Report) -> list[str]:
    """How many problems are left out, and the score with them counted as failed."""
    if not (count := len(report.left_out)):
        return []
    verb, them = ("is", "it") if count == 1 else ("are", "them")
    sentences = [
        f"{count:,} of {count + report.overall.problems:,} problems of {report.benchmark} cannot "
        f"be graded here, and {verb} left out of the scores."
    ]
    metrics = report.overall.metrics_with_left_out
    names = (*display.main_metrics(report), "pass@1")
    if metric := next((metrics[name] for name in names if name in metrics), None):
        interval = "" if metric.low is None else f" ({metric.low:.3f} to {metric.high:.3f})"
        sentences.append(
            f"With {them} counted as failed, {metric.metric} is {metric.value:.3f}{interval}."
        )
    return sentences


class Flip(NamedTuple):
    """An attempt whose outcome changed when it was graded again."""

    key: AttemptKey
    before: str
    after: str


@dataclass
class RunResult:
    run_id: str
    run_dir: Path
    model: str
    status: Status
    reports: dict[str, Report]
    """By benchmark."""
    usage: Usage = field(default_factory=Usage)
    seconds: float = 0.0
    """Time spent on the run, over all the commands that worked on it."""
    sandbox: str | None = None
    """The type of sandbox that code was last graded in."""
    notes: list[str] = field(default_factory=list)
    flips: list[Flip] | None = None
    """None unless this command graded earlier replies again."""
    prices: dict[str, float] | None = None
    """What a million `input`, `output` and perhaps `cached_input` tokens cost."""
    tags: dict[str, str] = field(default_factory=dict)
    selection: dict[str, Json] = field(default_factory=dict)
    """For each benchmark of which only some problems were chosen: how many, and how."""
    derived_from: Json | None = None
    """The run that this one was made from, and what it kept."""

    @property
    def cost(self) -> float | None:
        """In the currency of the prices. None without prices, or if no tokens were counted."""
        if not self.prices or self.usage == Usage():
            return None
        return Prices.parse(self.prices).cost(self.usage)

    @property
    def report_file(self) -> Path:
        """The page that is written when the run ends."""
        return self.run_dir / REPORT_PAGE

    @property
    def results(self) -> list[SubsetResult]:
        return [row for report in self.reports.values() for row in report.rows]

    @property
    def all_notes(self) -> list[str]:
        """What to know before quoting a score: the run's notes, then each benchmark's."""
        named = len(self.reports) > 1
        return self.notes + [
            f"{name}: {note}" if named else note
            for name in self.reports
            for note in notes_on(self, name)
        ]

    def __repr__(self) -> str:
        scores = {name: report.score for name, report in self.reports.items()}
        return f"<RunResult {self.run_id} of {self.model!r}, {self.status}: {scores}>"

    def _repr_html_(self) -> str:
        left_out = (line for one in self.reports.values() for line in left_out_sentences(one))
        closing = [*left_out, *self.all_notes, f"The run is {self.status}, in {self.run_dir}"]
        return display.run_html(self.reports.values(), closing)

    def to_json(self) -> Json:
        analyses = {name: one.analysis for name, one in self.reports.items() if one.analysis}
        return {
            "run_id": self.run_id,
            "run_dir": str(self.run_dir),
            "model": self.model,
            "status": self.status,
            "tags": self.tags,
            "selection": self.selection,
            "derived_from": self.derived_from,
            "results": [row.to_json() for row in self.results],
            "headlines": {name: report.headline for name, report in self.reports.items()},
            "left_out": [
                {"benchmark": name, **problem._asdict()}
                for name, report in self.reports.items()
                for problem in report.left_out
            ],
            "usage": self.usage.to_json(),
            "cost": self.cost,
            "seconds": round(self.seconds, 3),
            "sandbox": self.sandbox,
            "notes": self.all_notes,
            **({"analysis": analyses} if analyses else {}),
            "flips": self.flips
            and [{**key._asdict(), "before": old, "after": new} for key, old, new in self.flips],
        }


def notes_on(result: RunResult, benchmark: str) -> list[str]:
    notes = result.reports[benchmark].notes
    if not (chosen := result.selection.get(benchmark)):
        return notes
    how = f", those of run {chosen['run']}" if "run" in chosen else ""
    if outcomes := chosen.get("outcomes"):
        how += f" at which an attempt ended as {' or '.join(outcomes)}"
    size = f"{chosen['problems']:,} of {chosen['of']:,} problems"
    return [f"This is a selection of {size}{how}. Its scores are not the benchmark's.", *notes]
