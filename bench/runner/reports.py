"""Has an adapter make its report, and adds what a reader of its scores must know."""

from bench.core.adapter import DefaultDataAdapter
from bench.core.model import Model
from bench.core.results import Report
from bench.runner.problems import Plan
from bench.stats.tally import tally, tally_with
from bench.store.writer import RunWriter


def make_report(plan: Plan, run: RunWriter, model: Model | None) -> Report:
    adapter, config = plan.adapter, plan.adapter.task_config
    if type(adapter).aggregate_scores is DefaultDataAdapter.aggregate_scores:
        rows = tally(run, plan.name, config.k)
    else:
        rows = tally_with(run, plan.name, adapter.aggregate_scores)
    report = adapter.generate_report(rows, config.model_id or "", run.folder)
    report.pretty_name, report.description = adapter.meta.pretty_name, adapter.meta.description
    report.notes = [*plan.notes, *report.notes]
    if model and model.costly and run.replies_never_vary(plan.name):
        report.notes.append(
            "Warning: all repeats of every problem are identical, so they add nothing. "
            "Raise the temperature: --generation-config temperature=0.8"
        )
    most = max(problem.repeats for problem in plan.problems)
    if too_large := [str(k) for k in config.k if k > most]:
        report.notes.append(f"k={', '.join(too_large)} needs more than {most} repeats.")
    if first_error := run.first_error(plan.name):
        report.notes.append(f"The first error: {first_error}")
    return report
