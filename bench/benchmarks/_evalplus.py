"""What HumanEval+ and MBPP+ share: many inputs, with results held against a reference solution."""

import hashlib
import json
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from bench.core.code_adapter import CodeAdapter, fenced, score_of
from bench.core.records import Json, Outcome, Sample, Score, TaskState
from bench.core.sandbox import Job, PythonCases, Verdict
from bench.datasets.stamps import writing
from bench.paths import cache_dir
from bench.reading.code import defines, extract_python, with_stub
from bench.sandbox.guest import values, wire

CREDIT = "Liu et al. 2023, EvalPlus; Apache 2.0 licence"


class EvalPlusAdapter(CodeAdapter):
    """`acc` needs the base inputs and the added ones to pass, and `base_acc` only the former."""

    oracles: dict[str, str] = {}
    """By entry point, the rule of `guest.oracles` for a problem that has several right results."""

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

    def extract_answer(self, prediction: str, task_state: TaskState) -> str:
        return extract_python(prediction, task_state.sample.metadata["entry_point"])

    def job(self, code: str, task_state: TaskState) -> PythonCases:
        stub, problem = task_state.sample.question, task_state.sample.metadata
        name = problem["entry_point"]
        prelude, program = with_stub(stub, code, name) if defines(stub, name) else ("", code)
        return PythonCases(
            prelude=prelude,
            program=program,
            reference=_reference(task_state.sample),
            entry_point=name,
            inputs=problem["inputs"],
            tolerance=problem["tolerance"],
            oracle=self.oracles.get(name, ""),
            cpu_seconds=self.cpu_seconds,
        )

    def match_score(
        self,
        original_prediction: str,
        filtered_prediction: str,
        reference: str | list[str],
        task_state: TaskState,
    ) -> Score:
        if not filtered_prediction.strip():
            nothing = {"acc": 0.0, "base_acc": 0.0}
            return Score(nothing, explanation="no code", outcome=Outcome.NO_ANSWER)
        verdict = self.verdict(filtered_prediction, task_state)
        score = score_of(verdict, filtered_prediction)
        passed = verdict.details.get("inputs_passed", -1)
        score.value["base_acc"] = float(passed >= task_state.sample.metadata["base_inputs"])
        return score

    def run_job(self, job: Job) -> Verdict:
        assert isinstance(job, PythonCases)
        cached = self._cache_file(job)
        verdict = self.sandbox.run(replace(job, known=_read(cached)))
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
        return json.dumps({**self.sandbox.describe(), "workers": None})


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
