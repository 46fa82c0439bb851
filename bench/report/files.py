"""The files that are made from run.db when a run ends."""

from bench.core.results import RunResult
from bench.report import page
from bench.report.archive import Archive
from bench.report.attempts import code_benchmarks
from bench.report.overview import overview
from bench.store import derived
from bench.store.reader import StoredRun

# Together they keep report.html under 10 MB, which can be mailed.
GRID_BYTES = 1_500_000
ATTEMPT_BYTES = 7_000_000


def write_files(run: StoredRun, result: RunResult) -> None:
    shown = overview(run, result, GRID_BYTES)
    archive = Archive(shown["benchmarks"], code_benchmarks(run), ATTEMPT_BYTES)
    derived.write_results(run, result, archive.add)
    data = {"page": "run", "run": shown, "archive": archive.finish()}
    title = f"{result.model}: {', '.join(result.reports)}"
    with derived.replacing(result.report_file) as file:
        file.writelines(page.render_in_pieces(title, data, result._repr_html_()))
