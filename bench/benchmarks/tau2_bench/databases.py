"""Each domain's database, and what a conversation did to it."""

import hashlib
import json

from bench.benchmarks.tau2_bench import reward
from bench.benchmarks.tau2_bench.airline import Airline
from bench.benchmarks.tau2_bench.domain import Domain
from bench.benchmarks.tau2_bench.retail import Retail
from bench.core.context import Context
from bench.core.errors import InputError
from bench.core.records import Json, Sample, TaskState
from bench.datasets.documents import read_document

DOMAINS: dict[str, type[Domain]] = {"retail": Retail, "airline": Airline}


class Databases:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._by_domain: dict[str, Json] = {}

    def load(self, samples: list[Sample]) -> None:
        for domain in {sample.metadata["domain"] for sample in samples} - self._by_domain.keys():
            self._by_domain[domain] = self._read(domain)

    def _read(self, domain: str) -> Json:
        path = self._context.data.path(self._context.meta, f"{domain}/db.json")
        database = read_document(path)
        for table in DOMAINS[domain].not_found:
            if not (isinstance(database, dict) and isinstance(database.get(table), dict)):
                raise InputError(
                    f"{path} has no table of {table}. Put tau2-bench's own file there."
                )
        return dict(database)

    def fresh(self, sample: Sample) -> Domain:
        name = sample.metadata["domain"]
        return DOMAINS[name](self._by_domain[name])

    def check(self, state: TaskState) -> Json:
        sample = state.sample
        wanted = map(reward.as_call, sample.metadata["actions"])
        actual = reward.changes_after(reward.calls_made(state.messages), self.fresh(sample))
        expected = reward.changes_after(wanted, self.fresh(sample))
        digest = hashlib.sha256(json.dumps(actual, sort_keys=True).encode()).hexdigest()
        return {"faults": reward.differences(actual, expected), "digest": digest[:16]}
