"""Has a scorer make its report, and adds what a reader of its scores must know."""

from bench.core.model import Model
from bench.core.results import Report
from bench.runner.backlog import Backlog
from bench.runner.config import TaskConfig
from bench.stats.left_out import add_left_out
from bench.stats.tally import tally, tally_with
from bench.store import queries
from bench.store.writer import RunWriter

_USUAL_LIMIT = 4096  # For a server that was given none, and counts no tokens.


def make_report(
    backlog: Backlog, config: TaskConfig, run: RunWriter, model: Model | None
) -> Report:
    plan = backlog.plan
    scorer, context = plan.parts.scorer, plan.parts.context
    if aggregator := scorer.aggregator():
        rows = tally_with(run, plan.name, aggregator)
    else:
        rows = tally(run, plan.name, config.k)
    report = scorer.report(rows, config.model_id or "")
    add_left_out(report, run, plan.name, run.left_out(plan.name), config.k)
    report.pretty_name, report.description = context.meta.pretty_name, context.meta.description
    if report.rows and report.overall.outcomes.get("truncated"):
        report.truncated_by = run.truncated_by(plan.name)
        if context.capabilities.reads_prompts and (cut := queries.cut_off(run, plan.name)):
            given = context.model.generation_config.max_tokens
            report.cut_off_at = given or max(cut.values()) or _USUAL_LIMIT
    report.notes = [*plan.notes, *backlog.notes, *report.notes]
    if plan.parts.uses_environments:
        report.notes += context.resources.environments().notes()
    if model and model.costly and run.replies_never_vary(plan.name):
        report.notes.append(
            "Warning: all repeats of every problem are identical, so they add nothing. "
            "Raise the temperature: --generation-config temperature=0.8"
        )
    most = max(problem.repeats for problem in plan.kept)
    if too_large := [str(k) for k in config.k if k > most]:
        report.notes.append(f"k={', '.join(too_large)} needs more than {most} repeats.")
    if first_error := run.first_error(plan.name):
        report.notes.append(f"The first error: {first_error}")
    return report
