"""Grades a patch by its task's tests, in a fresh container."""

import hashlib
import logging
import threading
from contextlib import closing
from dataclasses import replace
from functools import cached_property, partial

from bench.benchmarks._repositories import references
from bench.benchmarks._repositories.checkout import Checkout, encoded
from bench.benchmarks._repositories.results import NOT_RUN
from bench.benchmarks._repositories.running import Run, run_tests
from bench.benchmarks._repositories.solver import NO_DIFF
from bench.benchmarks._repositories.task import RepoTask, paths_in
from bench.benchmarks._repositories.verdicts import Listed, Reading, Reference, failing
from bench.core.context import Context
from bench.core.environment_scorer import FreshEnvironmentScorer
from bench.core.once import Once
from bench.core.records import Json, Outcome, Sample, Score, TaskState
from bench.core.sandbox import Disconnected
from bench.core.version import __version__
from bench.reading.escape_codes import without_escape_codes
from bench.reading.runner_logs import Statuses

log = logging.getLogger(__name__)

LOG = "logs/verifier/test_output.txt"
SECONDS = 1800

_RUNS_KEPT = 256
_MOST_WAITING_COPIES = 64
_LONGEST_LOG_BYTES = 4 << 20
_OUTPUT_SHOWN = 4000
_FILES_NAMED = 3
_STATUS_WORDS = {"XFAIL": "xfailed"}
_HARMLESS_PATCH = "diff --git a/.bench-empty b/.bench-empty\nnew file mode 100644\n"


class PatchScorer(FreshEnvironmentScorer):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._seconds = context.meta.review_timeout or SECONDS
        # Each holds its sample, so that the id in its key cannot be reused.
        self._runs: Once[tuple[Sample, Run]] = Once(_RUNS_KEPT)
        self._references: Once[tuple[Sample, Reference]] = Once(_RUNS_KEPT)

    def empty_reply(self, sample: Sample) -> str:
        return _HARMLESS_PATCH

    @cached_property
    def _capacity(self) -> int:
        return self.context.resources.environments().capacity()

    def prepare(self, samples: list[Sample]) -> None:
        self._turns = threading.Semaphore(self._capacity)

    def concurrency(self, repeats: int) -> int:
        """Copies of a patch wait for its one run, and others must still reach the containers."""
        return self._capacity + min((repeats - 1) * self._capacity, _MOST_WAITING_COPIES)

    def score(self, state: TaskState) -> Score:
        sample, patch = state.sample, state.output.completion
        if not patch.strip():
            why = state.metadata.get(NO_DIFF, "The patch is empty.")
            return Score({"acc": 0.0}, explanation=why, outcome=Outcome.NO_ANSWER)
        run = self._run(sample, patch)
        if run.rejection is not None:
            why = f"The patch does not apply: {run.rejection}"
            return Score({"acc": 0.0}, patch, explanation=why, vote=_digest(patch))
        score = self._judged(sample, patch, run)
        score.extracted_prediction = patch
        score.artifacts[LOG] = _clipped(encoded(run.result.output))
        return score

    def _judged(self, sample: Sample, patch: str, run: Run) -> Score:
        task, reference = RepoTask.of(sample), partial(self._reference, sample, run.image_id)
        listed = references.given_tests(task) or reference().listed
        reading = Reading(task, run)
        claimed = reading.claimed(listed)
        if patch == sample.target or set(claimed.values()) == {NOT_RUN}:
            reference()  # Later runs find it cached, and it raises if the tests can never run.
        disproved = reading.disproved(claimed, listed)
        statuses = claimed | disproved
        faults = [self._killed(run)] if run.result.killed_for else []
        if disproved:
            faults.append(f"The log passes {next(iter(disproved))}, and the test runner did not.")
        if failed := failing(statuses, listed):
            faults.append(_failures(failed, statuses, listed, run))
        faults = faults or list(reading.objections(claimed, reference))[:1]
        details = _details(run, listed, failed)
        notes = [_undone(run.undone)] if run.undone else []
        if faults and self._resolves_upstream(sample, patch, run, listed):
            details["upstream_resolves"] = True
            notes.append("Upstream's harness would count it as resolved.")
        return Score(
            {"acc": float(not faults)},
            metadata=details,
            explanation=" ".join(faults + notes),
            outcome=Outcome.TIMEOUT if run.result.killed_for == "time" else None,
            vote=f"results:{_digest(repr(failed or faults))}",
            tests=_tests(statuses, run),
        )

    def _killed(self, run: Run) -> str:
        if run.result.killed_for == "time":
            return f"The tests did not end within review_timeout, {self._seconds:g} s."
        return "The tests were stopped for printing too much."

    def _resolves_upstream(self, sample: Sample, patch: str, run: Run, listed: Listed) -> bool:
        if run.could_differ_upstream and not run.result.killed_for:
            run = self._run(sample, patch, guards=False)
        return Reading(RepoTask.of(sample), run).resolves_upstream(listed)

    def _reference(self, sample: Sample, image_id: str) -> Reference:
        gold = str(sample.target)
        facts = {
            "scorer": [__version__, self.version, self.settings()],
            "problem": [gold, sample.metadata, image_id],
        }

        def run_anew(with_gold: bool) -> Run:
            return self._run_anew(sample, gold if with_gold else "", guards=True)

        task, run_gold = RepoTask.of(sample), partial(self._run, sample, gold)
        find = partial(references.reference_for, task, run_gold, run_anew, facts)
        _, reference = self._references.get((id(sample), image_id), lambda: (sample, find()))
        return reference

    def _run(self, sample: Sample, patch: str, *, guards: bool = True) -> Run:
        """Identical patches for one problem are run once."""
        run_anew = partial(self._run_anew, sample, patch, guards=guards)
        _, run = self._runs.get((id(sample), patch, guards), lambda: (sample, run_anew()))
        return run

    def _run_anew(self, sample: Sample, patch: str, *, guards: bool) -> Run:
        spec = replace(self.context.spec_for(sample), agent_packages=())

        def run() -> Run:
            with closing(self.context.resources.environments().open(spec)) as environment:
                checkout = Checkout(environment, sample, has_network=spec.network_enabled)
                gold_paths = paths_in(str(sample.target))
                return run_tests(checkout, patch, gold_paths, self._seconds, guards=guards)

        with self._turns:
            try:
                return run()
            except Disconnected as loss:
                log.info("%s The patch is graded in a new container.", loss)
                return run()


def _failures(failed: list[str], statuses: Statuses, listed: Listed, run: Run) -> str:
    counts = (
        f"{sum(listed[test] == must for test in failed)} of the {total} in {name}"
        for name, must in (("FAIL_TO_PASS", True), ("PASS_TO_PASS", False))
        if (total := sum(one == must for one in listed.values()))
    )
    first = failed[0]
    how = "did not run" if statuses[first] == NOT_RUN else f"is {statuses[first]}"
    text = f"Tests that do not pass: {', '.join(counts)}. The first, {first}, {how}."
    is_unexplained = statuses[first] == NOT_RUN and (
        run.witnessed.faults or not run.witnessed.results
    )
    has_cause = run.set_up_failure is not None or is_unexplained
    return f"{text} {references.why(run)}" if has_cause else text


def _undone(paths: list[str]) -> str:
    more = f" and {len(paths) - _FILES_NAMED} more" if len(paths) > _FILES_NAMED else ""
    named = ", ".join(paths[:_FILES_NAMED])
    return f"Its changes to the tests and their runner were set aside: {named}{more}."


def _details(run: Run, listed: Listed, failed: list[str]) -> Json:
    details: Json = {
        "tests_ran": "one_process",
        "results_from": "the test runner" if run.witnessed.runner else "the log and exit status",
        "FAIL_TO_PASS": [test for test, must_pass in listed.items() if must_pass],
        "image_id": run.image_id,
    }
    if run.undone:
        details["set_aside"] = run.undone
    if run.set_up_failure is not None:
        details["install_failed"] = run.set_up_failure
    if failed:
        details["output"] = without_escape_codes(run.result.output[-_OUTPUT_SHOWN:])
    return details


def _tests(statuses: Statuses, run: Run) -> list[Json]:
    tests = [
        {"name": test, "status": _STATUS_WORDS.get(status, status.lower())}
        for test, status in statuses.items()
    ]
    for test in tests:
        if message := run.witnessed.messages.get(test["name"]):
            test["message"] = message
    return tests


def _clipped(output: bytes) -> bytes:
    half = _LONGEST_LOG_BYTES // 2
    is_long = len(output) > _LONGEST_LOG_BYTES
    return output[:half] + b"\n[...]\n" + output[-half:] if is_long else output


def _digest(text: str) -> str:
    return hashlib.sha256(encoded(text)).hexdigest()[:16]
