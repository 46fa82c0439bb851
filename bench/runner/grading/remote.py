"""Has a `bench serve` grade items, in as many requests as its limits call for."""

import json
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from bench.core.errors import AttemptError, InputError
from bench.core.records import Json
from bench.core.sandbox import Verdict
from bench.runner.grading.items import FaultyItem
from bench.sandbox.servers.connection import Connection
from bench.sandbox.servers.service import Service, verdict_from_json
from bench.scorers.cases import long_integers

# The next batch waits with the service, so that it never idles while verdicts travel.
_REQUESTS_AT_ONCE = 3
_ENVELOPE_BYTES = 64


class RemoteGrading:
    def __init__(self, url: str, token: str | None) -> None:
        connection = Connection(url, token)
        self._service = Service(connection, connection.ask("GET", "/health"))
        self.concurrency = self._service.concurrency

    def check(self, timeout: float) -> None:
        """Raise BenchError now if the token or the time limit would be refused later."""
        if timeout > (most := self._service.limits["max_timeout"]):
            raise InputError(
                f"{self._service.connection.url} allows a timeout of {most:g} s at most. "
                "Lower this one, or raise its --max-timeout."
            )
        self._send(timeout, [])

    def grade_many(self, items: Sequence[Json], timeout: float) -> list[Verdict]:
        """For items that have been read."""
        batches, send = list(self._batches(items)), partial(self._send, timeout)
        if len(batches) == 1:
            return send(batches[0])
        threads = ThreadPoolExecutor(_REQUESTS_AT_ONCE)
        try:
            return [verdict for verdicts in threads.map(send, batches) for verdict in verdicts]
        finally:
            threads.shutdown(wait=False, cancel_futures=True)

    def _batches(self, items: Sequence[Json]) -> Iterator[list[str]]:
        """An item that is too large goes alone."""
        limits = self._service.limits
        batch: list[str] = []
        size = _ENVELOPE_BYTES
        with long_integers():
            texts = list(map(json.dumps, items))
        for text in texts:
            if batch and (
                len(batch) == limits["max_batch"] or size + len(text) > limits["max_body"]
            ):
                yield batch
                batch, size = [], _ENVELOPE_BYTES
            batch.append(text)
            size += len(text) + 1
        if batch:
            yield batch

    def _send(self, timeout: float, batch: list[str]) -> list[Verdict]:
        body = f'{{"timeout":{timeout!r},"items":[{",".join(batch)}]}}'
        try:
            answer = self._service.post("/v1/grade", body.encode())
        except AttemptError as error:
            return [FaultyItem(str(error)).verdict] * len(batch)
        return list(map(verdict_from_json, answer["verdicts"]))

    def close(self) -> None:
        self._service.connection.close()
