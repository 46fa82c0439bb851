"""Grades an item that has tests or cases, with the scorer of `general_code`."""

import threading

from bench.benchmarks._code_rows import cases_in
from bench.core.context import Context
from bench.core.errors import BenchError
from bench.core.records import Json, Sample
from bench.core.sandbox import Sandbox, Verdict
from bench.reading.syntax import LONGEST_PARSED, parse_untrusted
from bench.reading.top_level import parses
from bench.runner.grading.items import FORMS, FaultyItem
from bench.sandbox import forks
from bench.scorers.python import PythonScorer
from bench.scorers.python_problem import PythonProblem
from bench.scorers.toolchains import PYTHON

# In older Pythons, `ast.parse` can fail with a SystemError when two threads are in it.
_parsing = threading.Lock()


def grade_program(context: Context, item: Json, reply: str) -> Verdict:
    scorer = PythonScorer(context, partial=item.get("partial", False))
    try:
        with _parsing:
            problem = _problem_of(item)
            toolchain = problem.toolchain
            is_code = toolchain.is_bare_code(reply) if toolchain else is_bare_code(reply)
        sample = Sample("", metadata=vars(problem))
        problem.check_size(context.sandbox_config.memory)
    except ValueError as error:
        raise FaultyItem(str(error)) from None
    except (RecursionError, MemoryError):
        raise FaultyItem("the tests or the checker are nested too deeply") from None
    if is_code and toolchain:  # Only Python is parsed, so here thinking may pass for code.
        is_code = scorer.visible(reply) == reply
    code = reply if is_code else scorer.code_in(scorer.visible(reply), sample)
    started_pool(context, problem.language)
    return scorer.run(code, sample)


def started_pool(context: Context, language: str) -> Sandbox:
    """Raises FaultyItem for a language that cannot be had, as Python can still be graded."""
    with forks.postponed():
        pool = context.sandbox(Sample("", metadata={"language": language}))
    if language != PYTHON:
        try:
            pool.describe()
        except BenchError as error:
            raise FaultyItem(str(error)) from None
    return pool


def _problem_of(item: Json) -> PythonProblem:
    given = {name: item[name] for name in FORMS["tests or cases"] if name in item}
    if isinstance(held := given.get("cases"), dict):
        given |= cases_in(held, given.get("entry_point", ""))
    return PythonProblem.read(**given)


def is_bare_code(text: str) -> bool:
    """Whether all of `text` is Python, which no reply with thinking, fences or sentences is."""
    return parses(text) if len(text) > LONGEST_PARSED else parse_untrusted(text) is not None


def _renew_lock() -> None:
    global _parsing
    _parsing = threading.Lock()


forks.in_each_child(_renew_lock)
