"""The sentences about a run that the terminal and the pages share."""

import json
import shlex
from collections.abc import Iterator, Sequence
from math import floor, log10
from pathlib import Path

from bench.core.records import Usage
from bench.core.results import Report, RunResult
from bench.report.text import counted, duration

_SANDBOXES = {
    "docker": "in Docker",
    "bubblewrap": "under bubblewrap",
    "ms-enclave": "on an ms-enclave server",
    "none": "with no sandbox",
}
_AT_AN_AGENTS_LIMIT = {
    "context_length": "the model's context is full: give it a longer one, or lower max_tool_output",
    "max_total_tokens": "the agent's tokens ran out: raise max_total_tokens",
}


def advice(report: Report) -> Iterator[str]:
    """What to do about the points that were lost to something other than a wrong answer."""
    row = report.overall
    cut_off = row.outcomes["truncated"]
    for stop_reason, cause in _AT_AN_AGENTS_LIMIT.items():
        if stopped := report.truncated_by.get(stop_reason, 0):
            cut_off -= stopped
            yield f"{counted(stopped, 'attempt')} stopped because {cause}."
    if cut_off:
        yield f"{counted(cut_off, 'reply was', 'replies were')} cut off: raise max_tokens."
    if unanswered := row.outcomes["no_answer"]:
        replies = counted(unanswered, "reply", "replies")
        yield f"{replies} held no answer: check that the prompt asks for the right form."
    if slow := row.outcomes["timeout"]:
        attempts = counted(slow, "attempt")
        yield f"{attempts} timed out: if only slow, raise review_timeout or the agent's limits."
    if errors := row.outcomes["error"]:
        attempts = counted(errors, "attempt")
        yield f"{attempts} ended in an error, left out of the scores: resume to try again."
    if row.pending:
        yield f"{counted(row.pending, 'attempt is', 'attempts are')} still to do."


def redo_advice(folder: Path, results: Sequence[RunResult]) -> Iterator[str]:
    """The command that gives cut-off replies twice the room. `folder` is a run's or a suite's."""
    reports = [report for result in results for report in result.reports.values()]
    limits: dict[str, int] = {}
    for report in (report for report in reports if report.cut_off_at):
        limits[report.benchmark] = max(limits.get(report.benchmark, 0), 2 * report.cut_off_at)
    if not limits:
        return
    words = ["bench", "run", "--redo-truncated", str(folder)]
    if len({report.benchmark for report in reports}) == 1:
        words += ["--generation-config", f"max_tokens={max(limits.values())}"]
    else:
        args = {name: {"generation_config": {"max_tokens": most}} for name, most in limits.items()}
        words += ["--dataset-args", json.dumps(args, separators=(",", ":"))]
    beside = folder.resolve().parent
    if folder == results[0].run_dir and beside not in (Path.cwd(), Path.cwd() / "outputs"):
        words += ["--work-dir", str(beside)]
    yield f"To ask again only where a reply was cut off: {shlex.join(words)}"


def spending(result: RunResult) -> str:
    """The time, tokens and money that a run took, and where its code ran."""
    usage, spent = result.usage, []
    if result.seconds and result.status != "running":  # Time is stored when a command ends.
        spent.append(duration(result.seconds))
    if tokens := usage.input_tokens + usage.output_tokens:
        costing = "" if result.cost is None else f", costing {money(result.cost)}"
        spent.append(f"{counted(tokens, 'token')} ({token_split(usage)}){costing}")
    sentences = [f"Took {' and '.join(spent)}."] if spent else []
    if result.prices and not tokens:
        sentences.append("The cost is unknown, since the model reported no tokens.")
    if result.sandbox:
        sentences.append(f"Code ran {_SANDBOXES.get(result.sandbox, result.sandbox)}.")
    return " ".join(sentences)


def token_split(usage: Usage, unit: str = "") -> str:
    cached = f" with {usage.cached_tokens:,} cached" if usage.cached_tokens else ""
    reasoning = f" with {usage.reasoning_tokens:,} of reasoning" if usage.reasoning_tokens else ""
    return f"{usage.input_tokens:,}{unit} in{cached}, {usage.output_tokens:,} out{reasoning}"


def money(amount: float, digits: int = 3) -> str:
    """To the cent, or to that many significant digits if that is finer."""
    places = max(2, digits - 1 - floor(log10(amount))) if amount else 2
    return f"{amount:,.{places}f}"
