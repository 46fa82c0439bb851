"""What HumanEval+ and MBPP+ share: many inputs, with results held against a reference solution."""

import hashlib
import json
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from bench.core.context import Context
from bench.core.dataset import Dataset
from bench.core.records import Json, Sample, Score, TaskState
from bench.core.sandbox import PythonCases, Verdict
from bench.datasets.stamps import writing
from bench.paths import cache_dir
from bench.reading.blocks import fenced
from bench.reading.code import defines, with_stub
from bench.sandbox.guest import values, wire
from bench.scorers.programs import ProgramScorer, function_in, score_of

CREDIT = "Liu et al. 2023, EvalPlus; Apache 2.0 licence"


class EvalPlusProblems(Dataset):
    def record_to_sample(self, record: Json) -> Sample:
        inputs = [*record["base_input"], *record["plus_input"]]
        return Sample(
            input=record["prompt"],
            target=record["canonical_solution"],
            metadata={
                "entry_point": record["entry_point"],
                "tolerance": record["atol"] or 0,
                "base_inputs": len(record["base_input"]),
                # As text, which costs far less to store and to send than a million small values.
                "inputs": self.inputs_text(inputs, record),
            },
        )

    def inputs_text(self, inputs: list[Any], record: Json) -> str:
        text = wire.to_json(inputs).decode(errors="surrogatepass")
        return as_text(inputs) if "{" in text else text  # Lists and scalars need no tags.

    def reference_reply(self, sample: Sample) -> str:
        return fenced(_reference(sample))


class EvalPlusScorer(ProgramScorer):
    """`acc` needs the base inputs and the added ones to pass, and `base_acc` only the former."""

    def __init__(self, context: Context, oracles: dict[str, str]) -> None:
        """`oracles` names, by entry point, the rule of `guest.oracles` that accepts a result."""
        super().__init__(context)
        self._oracles = oracles

    def extract(self, text: str, state: TaskState) -> str:
        stub, name = state.sample.question, state.sample.metadata["entry_point"]
        return function_in(text, state, stub=stub if defines(stub, name) else "")

    def job(self, code: str, sample: Sample) -> PythonCases:
        stub, problem = sample.question, sample.metadata
        name = problem["entry_point"]
        prelude, program = with_stub(stub, code, name) if defines(stub, name) else ("", code)
        return PythonCases(
            prelude=prelude,
            program=program,
            reference=_reference(sample),
            entry_point=name,
            inputs=problem["inputs"],
            tolerance=problem["tolerance"],
            oracle=self._oracles.get(name, ""),
            cpu_seconds=self.cpu_seconds,
        )

    def compare(self, answer: str, state: TaskState) -> Score:
        verdict = self.verdict(answer, state.sample)
        score = score_of(verdict, answer)
        passed = verdict.details.get("inputs_passed", -1)
        score.value["base_acc"] = float(passed >= state.sample.metadata["base_inputs"])
        return score

    def run(self, code: str, sample: Sample) -> Verdict:
        job, sandbox = self.job(code, sample), self.context.sandbox(sample)
        cached = self._cache_file(job)
        verdict = sandbox.run(replace(job, known=_read(cached)))
        if known := verdict.details.pop("known", None):
            with suppress(OSError), writing(cached) as file:
                file.write(json.dumps(known).encode())
        return verdict

    def _cache_file(self, job: PythonCases) -> Path:
        facts = "\0".join([self._interpreter, job.entry_point, job.reference, job.inputs])
        digest = hashlib.sha256(facts.encode(errors="surrogatepass")).hexdigest()
        return cache_dir() / "expected" / f"{digest[:32]}.json"

    @cached_property
    def _interpreter(self) -> str:
        return json.dumps({**self.context.sandboxes[0].describe(), "workers": None})


def as_text(inputs: list[Any]) -> str:
    return wire.to_json(values.encode(inputs, repr)).decode(errors="surrogatepass")


def _reference(sample: Sample) -> str:
    return f"{sample.question or sample.input}{sample.target}"


def _read(cached: Path) -> list[Any]:
    """A file that is missing or damaged costs only the time to run the reference again."""
    try:
        entries = json.loads(cached.read_bytes())
        return [[str(digest), float(seconds), floats] for digest, seconds, floats in entries]
    except (OSError, TypeError, ValueError):
        return []
