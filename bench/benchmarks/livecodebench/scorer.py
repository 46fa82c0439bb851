"""Grades a program by LiveCodeBench's rules, on tests that are read from disk as they are due."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from bench.benchmarks.livecodebench import cases, errata
from bench.core.context import Context
from bench.core.errors import InputError
from bench.core.large_problems import LargeSample
from bench.core.records import Sample, Score, TaskState
from bench.core.sandbox import PythonStdio, Verdict
from bench.reading.blocks import fenced
from bench.reading.code import defines, extract_python, extract_script
from bench.reading.demonstrations import without_demonstration
from bench.scorers.batches import run_in_batches
from bench.scorers.programs import ProgramScorer

COMPARISONS = ("exact", "tolerant")
EXTRACTIONS = ("last_block", "lenient")

_MODULES = (
    *("string", "re", "datetime", "collections", "heapq", "bisect", "copy", "math", "random"),
    *("statistics", "itertools", "functools", "operator", "io", "sys", "json"),
)
# Upstream's names, in its order, and its limits. The first import has the sandbox load them once.
_PRELUDE = "\n".join(
    [
        "import bench_guest.contest_modules\ndel bench_guest",
        *(f"from {module} import *" for module in (*_MODULES, "builtins", "typing")),
        f"import {', '.join(_MODULES)}",
        "sys.setrecursionlimit(50000)",
        "getattr(sys, 'set_int_max_str_digits', int)(50000)",
    ]
)
_LARGE_TESTS, _HUGE_TEST = 256 << 10, 16 << 20


class LiveCodeBenchScorer(ProgramScorer):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._is_tolerant = _choice(context, "comparison", COMPARISONS) == "tolerant"
        self._is_lenient = _choice(context, "extraction", EXTRACTIONS) == "lenient"

    def prepare(self, samples: list[Sample]) -> None:
        super().prepare(samples)
        workers = self.context.sandbox(samples[0]).describe()["workers"]
        self._large_slots = threading.Semaphore(2 * workers)
        self._huge_slots = threading.Semaphore(max(workers // 2, 1))

    def extract(self, text: str, state: TaskState) -> str:
        code, function = self._program_in(text, state.sample), state.sample.metadata["function"]
        if not function:
            return code
        reply = state.output.completion
        return without_demonstration(code, function, "Solution", text=text, reply=reply)

    def _program_in(self, text: str, sample: Sample) -> str:
        problem, lines = sample.metadata, text.split("\n")
        fences = [number for number, line in enumerate(lines) if "```" in line]
        if not (problem["is_for_chat"] or text.lstrip().startswith("```")):
            return "\n".join(lines[: fences[0]] if fences else lines).strip()
        if not self._is_lenient:
            return "\n".join(lines[fences[-2] + 1 : fences[-1]]) if len(fences) > 1 else ""
        if not problem["function"]:
            return extract_script(text)
        code = extract_python(text, "Solution")
        return code if defines(code, "Solution") else extract_python(text, problem["function"])

    def empty_reply(self, sample: Sample) -> str:
        name = sample.metadata["function"]
        return fenced(f"def {name}(*args):\n    pass" if name else "pass")

    def job(self, code: str, sample: Sample) -> PythonStdio:
        """Without its cases."""
        return PythonStdio(
            program=code,
            prelude=_PRELUDE,
            function=sample.metadata["function"],
            cases=(),
            exact=True,
            tolerant=self._is_tolerant,
            has_reals=sample.metadata["has_reals"],
            any_exit=True,
            cpu_seconds=self.cpu_seconds,
            reuses_process=True,
        )

    def run(self, code: str, sample: Sample) -> Verdict:
        assert isinstance(sample, LargeSample)
        with self._room_for(sample):
            return run_in_batches(
                self.context.sandbox(sample),
                self.job(code, sample),
                (case[:2] for case in cases.all_cases(sample.artifacts)),
                count=sample.metadata["public_tests"] + sample.metadata["private_tests"],
                memory_bytes=self.context.spec_for(sample).memory_bytes,
            )

    @contextmanager
    def _room_for(self, sample: Sample) -> Iterator[None]:
        """Many threads wait for the sandboxes. Only a few may hold large tests meanwhile."""
        with ExitStack() as stack:
            if sample.metadata["largest_test"] > _HUGE_TEST:
                stack.enter_context(self._huge_slots)
            if sample.metadata["test_characters"] > _LARGE_TESTS:
                stack.enter_context(self._large_slots)
            yield

    def compare(self, answer: str, state: TaskState) -> Score:
        score = super().compare(answer, state)
        if not score.value["acc"] and (fault := errata.FAULTS.get(state.sample.id)):
            return replace(score, metadata={**score.metadata, "errata": fault})
        return score


def _choice(context: Context, name: str, choices: tuple[str, ...]) -> str:
    value = context.meta.extra_params[name]
    if value not in choices:
        raise InputError(
            f"livecodebench: extra_params.{name} must be {' or '.join(choices)}, not {value!r}."
        )
    return str(value)
