"""What `bench show` prints: where a run lost points, or whole attempts."""

import shlex
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby
from textwrap import indent

from rich.console import Console
from rich.text import Text

from bench.core.records import Json, Outcome, StoredAttempt
from bench.report.attempts import Section, attempt_view, code_benchmarks, is_by_agent, problem_view
from bench.report.console import results_console, table
from bench.report.summary import print_summary
from bench.report.text import counted, inert
from bench.store import queries
from bench.store.reader import StoredRun

_PROBLEMS_LISTED = 15
_TESTS_LISTED = 50
_OUTPUT_LINES = 30
_DIFF_LINES = 300
_INDENT = "  "
_DIFF_STYLES = {"+": "green", "-": "red", "@": "cyan"}
_OUTCOME_STYLES = {"correct": "bold green", "error": "bold magenta", "pending": "bold"}
_TEST_STYLES = {"passed": "green", "failed": "red", "error": "red", "timeout": "red"}


def print_run(run: StoredRun) -> None:
    result, console = run.result(), results_console()
    print_summary(result)
    for name, report in result.reports.items():
        lost = [
            problem
            for problem in queries.problem_outcomes(run, name)
            if set(problem.outcomes) - {Outcome.CORRECT, None}
        ]
        if not lost:
            continue
        heading = f"\n{name}: {counted(len(lost), 'problem')} with attempts that were not correct"
        console.print(inert(heading), style="bold")
        if causes := queries.common_causes(run, name):
            rows = [(cause.explanation, cause.outcome, f"{cause.attempts:,}") for cause in causes]
            console.print(table(("common cause", "outcome", "attempts"), rows, ["attempts"]), "")
        skipped = 0 if len(report.rows) > 1 else 1
        listed = [
            (problem.subset, problem.problem_id, _tally(problem.outcomes))[skipped:]
            for problem in lost[:_PROBLEMS_LISTED]
        ]
        console.print(table(("subset", "problem", "outcomes")[skipped:], listed))
        if len(lost) > len(listed):
            console.print(f"and {len(lost) - len(listed):,} more")
        command = shlex.join(["bench", "show", str(run.folder), lost[0].problem_id])
        console.print(inert(f"To read one: {command}"), soft_wrap=True)


def _tally(outcomes: list[str | None]) -> str:
    counts = Counter(outcome or "pending" for outcome in outcomes)
    return ", ".join(f"{count} {name}" for name, count in counts.most_common())


def print_attempts(run: StoredRun, attempts: Iterable[StoredAttempt]) -> int:
    """Print each problem's prompt, then its attempts. Returns how many there were."""
    console, with_code, printed = results_console(), code_benchmarks(run), 0
    for (benchmark, subset, problem_id), its in groupby(attempts, lambda item: item.key[:3]):
        is_code, problem = benchmark in with_code, None
        for attempt in its:
            if problem is None:
                problem = problem_view(
                    attempt.sample, is_code=is_code, brief_tools=is_by_agent(attempt)
                )
                title = Text(inert(f"== {problem_id} ({benchmark}, {subset})"), "bold")
                _print(console, [title], problem["sections"], problem["language"])
            view = attempt_view(attempt, is_code=is_code, most_tests=_TESTS_LISTED)
            _print(console, _verdict(problem_id, view), view["sections"], problem["language"])
            printed += 1
    return printed


def _verdict(problem_id: str, view: Json) -> list[Text]:
    outcome = (view["outcome"], _OUTCOME_STYLES.get(view["outcome"], "bold red"))
    title = Text.assemble((inert(f"-- {problem_id}, repeat {view['repeat']}: "), "bold"), outcome)
    about = filter(None, [view["explanation"], "; ".join(view["facts"])])
    return [title, *map(_indented, about)]


def _print(console: Console, heading: list[Text], sections: list[Section], language: str) -> None:
    parts = list(heading)
    for section in sections:
        parts += [Text(), Text(inert(section.title), "bold")]
        parts += _body(section, language if console.is_terminal else None)
    # Unwrapped, so that code can be copied and searched as it is.
    console.print(Text("\n").join([*parts, Text()]), soft_wrap=True)


def _body(section: Section, language: str | None) -> Iterator[Text]:
    if section.kind == "fields":
        width = min(max(len(name) for name, _ in section.body), 20) + 2
        for name, value in section.body:
            hanging = _indented(value, _INDENT + " " * width).plain[len(_INDENT) + width :]
            yield Text.assemble(_INDENT, (inert(f"{name}: ".ljust(width)), "cyan"), hanging)
    elif section.kind == "messages":
        for message in section.body:
            yield from _message(message)
    elif section.kind == "tests":
        yield from _tests(**section.body)
    elif section.kind == "output":
        yield _indented(_folded(section.body) or "(empty)")
    elif section.kind == "diff":
        for line in _indented(_folded(section.body, _DIFF_LINES)).split():
            line.stylize(_DIFF_STYLES.get(line.plain[len(_INDENT) :][:1], ""))
            yield line
    elif section.kind == "code" and language:
        from rich.syntax import Syntax

        code = _indented(section.body).plain
        highlighted = Syntax("", language, theme="ansi_dark").highlight(code)
        highlighted.rstrip()
        yield highlighted
    else:
        yield _indented(section.body or "(empty)")


def _tests(summary: str, rows: list[tuple[str, str, str]], total: int) -> Iterator[Text]:
    yield _indented(summary)
    for status, name, message in rows:
        label, one_line = (inert(text).replace("\n", r"\n") for text in (status, name))
        yield Text.assemble(_INDENT, (f"{label:<7} ", _TEST_STYLES.get(status, "cyan")), one_line)
        if message:
            yield _indented(message, _INDENT + " " * 10)
    if total > len(rows):
        yield _indented(f"and {total - len(rows):,} more, which --json lists")


def _message(message: Json) -> Iterator[Text]:
    speaker = " ".join(filter(None, [message["role"], message.get("name")]))
    step = [f"step {message['step']}"] if "step" in message else []
    facts = "; ".join([*step, *message.get("facts", ())])
    yield Text.assemble((inert(f"{_INDENT}[{speaker}]"), "cyan"), (facts and f" {facts}", "dim"))
    is_folded = message["role"] == "tool" or "folded" in message
    lines = [
        *([f"(reasoning) {message['reasoning']}"] if "reasoning" in message else []),
        *filter(None, [_folded(message["text"]) if is_folded else message["text"]]),
        *(f"({address.partition(';')[0][:200]})" for address in message.get("media", ())),
        *(_call(*call) for call in message.get("calls", ())),
    ]
    yield from (_indented(line, _INDENT * 2) for line in lines)


def _call(name: str, arguments: str, text: str | None = None) -> str:
    return f"-> {name}({arguments})" if text is None else f"-> {name}\n{indent(text, '   ')}"


def _folded(text: str, most: int = _OUTPUT_LINES) -> str:
    """Less its middle: errors and totals tend to come last."""
    lines = text.rstrip("\n").split("\n")
    if len(lines) <= most:
        return text
    start, end = most // 3, most - most // 3 - 1
    notice = f"[{len(lines) - start - end:,} lines folded; `bench view` shows them]"
    return "\n".join([*lines[:start], notice, *lines[-end:]])


def _indented(text: str, margin: str = _INDENT) -> Text:
    """Only our own headings start at the margin, so no reply can pass for one."""
    return Text("\n".join(line and margin + line for line in inert(text).rstrip("\n").split("\n")))
