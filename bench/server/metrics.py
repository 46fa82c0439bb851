"""The figures at /metrics."""

from collections import Counter as Tally
from collections.abc import Iterable, Iterator

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from bench.core.records import Outcome
from bench.server.work import Result, WorkQueue

_SECONDS = (0.005, 0.02, 0.1, 0.5, 2, 10, 30, 120, 600)


class Metrics(Collector):
    def __init__(self, queue: WorkQueue) -> None:
        self.registry = registry = CollectorRegistry()
        self._queue = queue
        self._verdicts = Tally(dict.fromkeys(Outcome, 0))
        self._requests = Counter(
            "bench_requests", "Requests that have ended.", ["route", "status"], registry=registry
        )
        self._seconds = Histogram(
            "bench_request_seconds",
            "From a request's start to its answer.",
            ["route"],
            buckets=_SECONDS,
            registry=registry,
        )
        ProcessCollector(registry=registry)
        registry.register(self)

    def count_request(self, route: str, status: int, seconds: float) -> None:
        self._requests.labels(route, status).inc()
        self._seconds.labels(route).observe(seconds)

    def count_verdicts(self, results: Iterable[Result]) -> None:
        self._verdicts.update(result.outcome for result in results)

    def collect(self) -> Iterator[Metric]:
        verdicts = CounterMetricFamily("bench_verdicts", "Of /v1/grade.", labels=["outcome"])
        for outcome, count in self._verdicts.items():
            verdicts.add_metric([outcome.value], count)
        yield verdicts
        queue = self._queue
        yield CounterMetricFamily("bench_reused", "Items identical to another.", queue.reused)
        yield GaugeMetricFamily("bench_queue_items", "Items not yet answered.", queue.size)
        yield GaugeMetricFamily("bench_queue_capacity", "--max-queue.", queue.capacity)
