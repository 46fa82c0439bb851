"""Grades an item that has tests or cases, with the scorer of `general_code`."""

import threading
from functools import lru_cache

from bench.benchmarks._code_rows import cases_in
from bench.core.context import Context
from bench.core.errors import BenchError
from bench.core.records import Json, Sample
from bench.core.sandbox import Sandbox, Verdict
from bench.reading.syntax import LONGEST_PARSED, parse_untrusted
from bench.reading.top_level import parses
from bench.runner.grading.items import FORMS, FaultyItem
from bench.sandbox import forks
from bench.scorers.programs import NO_CODE
from bench.scorers.python import PythonScorer
from bench.scorers.python_problem import PythonProblem
from bench.scorers.suite_lists import joined_tests
from bench.scorers.toolchains import PYTHON

_LONGEST_KEPT = 1 << 16

# A trainer sends many replies to each problem.
_read_again = lru_cache(maxsize=256)(PythonProblem.read)
# In older Pythons, `ast.parse` can fail with a SystemError when two threads are in it.
_parsing = threading.Lock()


class Programs:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._scorers = {flag: PythonScorer(context, partial=flag) for flag in (False, True)}
        self._pools: dict[str, Sandbox] = {}

    def grade(self, item: Json, reply: str) -> Verdict:
        scorer = self._scorers[item.get("partial", False)]
        try:
            with _parsing:
                problem = _problem_of(item)
                toolchain = problem.toolchain
                is_code = toolchain.is_bare_code(reply) if toolchain else is_bare_code(reply)
            problem.check_size(self._context.sandbox_config.memory)
        except ValueError as error:
            raise FaultyItem(str(error)) from None
        except (RecursionError, MemoryError):
            raise FaultyItem("the tests or the checker are nested too deeply") from None
        sample = Sample("", metadata=vars(problem))
        if is_code and toolchain:  # Only Python is parsed, so here thinking may pass for code.
            is_code = scorer.visible(reply) == reply
        code = reply if is_code else scorer.code_in(scorer.visible(reply), sample)
        pool = self.pool(problem.language)
        return pool.run(scorer.job(code, sample)) if code.strip() else NO_CODE

    def pool(self, language: str) -> Sandbox:
        """Raises FaultyItem for a language that cannot be had, as Python can still be graded."""
        if language not in self._pools:
            with forks.postponed():
                pool = self._context.sandbox(Sample("", metadata={"language": language}))
            if language != PYTHON:
                try:
                    pool.describe()
                except BenchError as error:
                    raise FaultyItem(str(error)) from None
            self._pools[language] = pool
        return self._pools[language]


def _problem_of(item: Json) -> PythonProblem:
    given = {name: item[name] for name in FORMS["tests or cases"] if name in item}
    if isinstance(given.get("tests"), list):
        given["tests"] = joined_tests(given["tests"])
    if (held := given.get("cases")) and (isinstance(held, dict) or isinstance(held[0], dict)):
        given |= cases_in(held, given.get("entry_point", ""))
    is_small = not given.keys() & {"cases", "files"} and len(given.get("tests", "")) < _LONGEST_KEPT
    return _read_again(**given) if is_small else PythonProblem.read(**given)


def is_bare_code(text: str) -> bool:
    """Whether all of `text` is Python, which no reply with thinking, fences or sentences is."""
    return parses(text) if len(text) > LONGEST_PARSED else parse_untrusted(text) is not None


def _renew_lock() -> None:
    global _parsing
    _parsing = threading.Lock()


forks.in_each_child(_renew_lock)
