"""Has a `bench serve` grade items, in as many requests as its limits call for."""

import json
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial

from bench.core.errors import AttemptError, InputError
from bench.core.records import Json, Outcome
from bench.core.sandbox import Verdict
from bench.runner.grading.items import FaultyItem
from bench.sandbox.servers.connection import Connection
from bench.sandbox.servers.service import Service, verdict_from_json
from bench.scorers.cases import long_integers

# The next batch waits with the service, so that it never idles while verdicts travel.
_REQUESTS_AT_ONCE = 3


class RemoteGrading:
    """It takes items that have been read. With `waits`, its first call too waits out an outage."""

    def __init__(self, url: str, token: str | None, *, waits: bool) -> None:
        self._connection = Connection(url, token)
        self._waits = waits

    @cached_property
    def _service(self) -> Service:
        ask = self._connection.insist if self._waits else self._connection.ask
        return Service(self._connection, ask("GET", "/health"))

    def start(self, timeout: float) -> int:
        """Raises BenchError if it would refuse us. Returns how many items keep it busy."""
        if timeout > (most := self._service.limits["max_timeout"]):
            raise InputError(
                f"{self._connection.url} allows a timeout of {most:g} s at most. "
                "Lower this one, or raise its --max-timeout."
            )
        self._send(timeout, [])
        return self._service.concurrency

    def grade(self, item: Json, timeout: float) -> Verdict:
        (verdict,) = self.grade_many([item], timeout)
        if verdict.outcome is Outcome.ERROR:
            raise FaultyItem(verdict.explanation)
        return verdict

    def grade_many(self, items: Sequence[Json], timeout: float) -> list[Verdict]:
        with long_integers():
            texts = list(map(json.dumps, items))
        size, send = self._service.limits["max_batch"], partial(self._send, timeout)
        if len(texts) <= size:
            return send(texts)
        batches = (texts[start : start + size] for start in range(0, len(texts), size))
        threads = ThreadPoolExecutor(_REQUESTS_AT_ONCE)
        try:
            return [verdict for verdicts in threads.map(send, batches) for verdict in verdicts]
        finally:
            threads.shutdown(wait=False, cancel_futures=True)

    def _send(self, timeout: float, texts: list[str]) -> list[Verdict]:
        """What is too large goes in halves."""
        try:
            answer = self._service.post(
                "/v1/grade", f'{{"timeout":{timeout!r},"items":[{",".join(texts)}]}}'.encode()
            )
        except AttemptError as error:
            if not (half := len(texts) // 2):
                return [FaultyItem(str(error)).verdict]
            return self._send(timeout, texts[:half]) + self._send(timeout, texts[half:])
        return list(map(verdict_from_json, answer["verdicts"]))

    def close(self) -> None:
        self._connection.close()
