"""The job that holds a program's results against those of a reference solution, input by input.

All that is kept of the reference's result is a digest. Only where the program's result has another
does the reference run again, for the two values to be compared. It runs in the examiner.
"""

from __future__ import annotations

import contextlib
import pickle
import random
import time
from typing import Any, Callable, Iterator, NamedTuple

from . import batch, oracles, values, verdicts
from .brief import brief
from .candidate import RANDOM_SEED
from .errors import ProgramError
from .remote import Remote, compile_source
from .watch import UNREADABLE, Candidate, Ended

_BATCH_SIZE = 100
_TIMES_THE_REFERENCE = 4
# CPU time for the calls after the first failure, which are made only for the vote.
_VOTE_SECONDS = 0.1


class _ReferenceFailed(BaseException):
    """Its arguments are the reason and the input's position."""


class _Result(NamedTuple):
    digest: str
    fetch: Callable[[], object]
    is_large: bool = False
    """Whether it is still in the candidate, where it stays only until the next batch."""


class _Reference:
    def __init__(self, job: dict[str, Any]) -> None:
        self.known: list[Any] = list(job["known"])
        """For the first inputs: the result's digest, its CPU time, and whether it is floats."""
        self.inputs: list[Any] = values.decoder(str)(job["inputs"])
        scope: dict[str, Any] = {"__name__": "reference"}
        random.seed(RANDOM_SEED)
        exec(compile_source(job["reference"], "<reference>"), scope)
        self._function = scope[job["entry_point"]]

    def result(self, position: int) -> object:
        try:
            return self._function(*pickle.loads(pickle.dumps(self.inputs[position])))
        except Exception as error:
            raise _ReferenceFailed(verdicts.headline(error), position) from None

    def learn_up_to(self, stop: int) -> None:
        """Stop short on a slow reference, as the program may fail before the rest is needed."""
        deadline = time.process_time() + batch.SECONDS
        for position in range(len(self.known), stop):
            began = time.process_time()
            result = self.result(position)
            message, digest = batch.summarise(result)  # The program has to do this too.
            seconds = round(time.process_time() - began, 2)
            digest = batch.digest(message) if message else digest
            self.known.append([digest, seconds, oracles.is_floats(result)])
            del result
            if time.process_time() > deadline:
                return


def run(job: dict[str, Any], spawn: Callable[[], Candidate]) -> dict[str, Any]:
    try:
        reference = _Reference(job)
    except Exception as error:
        return verdicts.broken(error)
    candidate = spawn()
    comparison = _Comparison(job, reference, candidate)
    try:
        with contextlib.closing(candidate):
            verdict = comparison.run()
    except _ReferenceFailed as failure:
        return _blame(reference, failure.args[1])
    verdict["details"] = {**verdict.get("details", {}), "inputs_passed": comparison.passed}
    if len(reference.known) > len(job["known"]):
        verdict["details"]["known"] = reference.known
    return {**verdict, "output": candidate.printed()}


def _blame(reference: _Reference, position: int) -> dict[str, Any]:
    """The reference is at fault only if it also fails once the program is gone."""
    try:
        reference.result(position)
    except _ReferenceFailed as failure:
        explanation = f"the reference solution fails on input {position}: {failure.args[0]}"
        return {"status": "broken", "explanation": explanation}
    return verdicts.failed("the program brought down its tests")


class _Comparison:
    def __init__(self, job: dict[str, Any], reference: _Reference, candidate: Candidate) -> None:
        self.passed = 0
        self._job = job
        self._reference = reference
        self._candidate = candidate
        self._remote = Remote(candidate, remember=False)
        self._tolerance = job["tolerance"]
        self._is_settled = False

    def run(self) -> dict[str, Any]:
        name = self._job["entry_point"]
        try:
            make_batch = self._remote.helper(batch.Batch)
            defined = self._remote.load(self._job["prelude"], self._job["program"], [name])
            if name not in defined:
                return verdicts.failed(f"{name} is not defined")
            self._batch = make_batch(defined[name], self._reference.inputs)
        except Ended as ended:
            return verdicts.stopped(ended)
        except Exception as error:
            return verdicts.raised(error)

        results = self._results()
        try:
            for result in results:
                if failure := self._judge(result):
                    return {**failure, "behaviour": self._behaviour(result, results)}
                self.passed += 1
        except Ended as ended:
            self.passed = min(self.passed, len(self._reference.inputs) - 1)
            return verdicts.stopped(ended, input=self._call_text())
        return {"status": "passed", "behaviour": "as the reference"}

    def _results(self) -> Iterator[_Result | ProgramError]:
        """What the program makes of each input. It works ahead, a batch at a time."""
        position, total = 0, len(self._reference.inputs)
        while position < total:
            start, stop = position, min(position + _BATCH_SIZE, total)
            if not self._is_settled:
                stop = self._allow_for(start, stop)
            text = self._candidate.ask(self._remote.call_request(self._batch, start, stop))
            while text.startswith(batch.RESULT) and position < stop:
                position += 1
                yield self._small(text)
                text = self._candidate.receive()
            last: _Result | ProgramError | None
            try:
                digest = self._remote.interpret("call", text)[0]
                last = (
                    _Result(digest, lambda: self._batch.last, True) if type(digest) is str else None
                )
            except ProgramError as error:
                last = error
            if last is not None:
                position += 1
            if not start < position <= stop:
                self._candidate.end("failed", UNREADABLE)
            if last is not None:
                yield last

    def _allow_for(self, start: int, stop: int) -> int:
        """Set the limit for each call of a batch, and end it before a call that has another."""
        if self._candidate.cpu_used() > (budget := self._job["budget"]):
            self._candidate.end("timeout", f"the program used more than {budget:g} s of CPU in all")
        if start == len(self._reference.known):
            self._reference.learn_up_to(stop)
        floor = self._job["cpu_seconds"]
        limits = [
            max(floor, _TIMES_THE_REFERENCE * seconds)
            for _, seconds, _ in self._reference.known[start:stop]
        ]
        self._candidate.allow(limits[0])
        return start + next(
            (n for n, limit in enumerate(limits) if limit != limits[0]), len(limits)
        )

    def _small(self, text: str) -> _Result:
        digest = batch.digest(text.encode("utf-8", "surrogatepass"))
        return _Result(digest, lambda: self._remote.decode(text[len(batch.RESULT) :]))

    def _judge(self, result: _Result | ProgramError) -> dict[str, Any] | None:
        """The verdict, if this result settles it."""
        if isinstance(result, ProgramError):
            return verdicts.raised(result, input=self._call_text())
        digest, _, is_floats = self._reference.known[self.passed]
        if is_floats and not self._tolerance:  # It then holds for all later inputs.
            self._tolerance = oracles.FLOAT_TOLERANCE
        if digest and digest == result.digest:
            return None
        try:
            actual = result.fetch()
        except Exception:
            self._candidate.end("failed", UNREADABLE)
        expected = self._reference.result(self.passed)
        arguments = self._reference.inputs[self.passed]
        if oracles.accepts(self._job["oracle"], arguments, actual, expected, self._tolerance):
            return None
        shown = {"input": self._call_text(), "expected": brief(expected), "actual": brief(actual)}
        return verdicts.failed("a test failed", **shown)

    def _call_text(self) -> str:
        arguments = ", ".join(map(brief, self._reference.inputs[self.passed]))
        return f"{self._job['entry_point']}({arguments})"

    def _behaviour(
        self, first: _Result | ProgramError, rest: Iterator[_Result | ProgramError]
    ) -> str | None:
        """A digest of the results from the first wrong one on, if there is time to see them all."""

        def describe(result: _Result | ProgramError) -> str:
            if isinstance(result, ProgramError):
                return f"raised {type(result).__name__}"
            return result.digest if result.is_large else values.canonical(result.fetch())

        self._is_settled = True
        self._candidate.allow(_VOTE_SECONDS, may_idle=False)
        try:
            return verdicts.behaviour([str(self.passed), describe(first), *map(describe, rest)])
        except (Ended, Exception):
            return None
