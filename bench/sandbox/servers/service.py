"""A `bench serve` as its clients see it, and as the Sandbox of a run."""

import json
import logging
import os
from dataclasses import fields
from functools import cached_property

from bench.core.environment import EnvironmentSpec
from bench.core.errors import AttemptError, BenchError, InputError
from bench.core.records import Json, Outcome
from bench.core.sandbox import Job, Verdict
from bench.core.version import __version__
from bench.sandbox.images import recipes
from bench.sandbox.pool import Lacking
from bench.sandbox.servers.connection import Answer, Connection

log = logging.getLogger(__name__)

TOKEN_VARIABLE = "BENCH_SERVE_TOKEN"
NAME = "bench"

_USE_DOCKER = "or name a Docker engine in base_url"


def is_service(health: Answer) -> bool:
    return bool(health.get("service") == NAME)


def verdict_as_json(verdict: Verdict) -> Json:
    return {"outcome": verdict.outcome, "passed": verdict.passed, **vars(verdict)}


def verdict_from_json(data: Json) -> Verdict:
    """A later release may send more."""
    known = {field.name: data[field.name] for field in fields(Verdict) if field.name in data}
    known["outcome"] = Outcome(data["outcome"])
    return Verdict(**known)


class Service:
    def __init__(self, connection: Connection, health: Answer) -> None:
        if not is_service(health):
            raise BenchError(f"{connection.url} answers, but is no `bench serve`. Check the port.")
        connection.key = connection.key or os.environ.get(TOKEN_VARIABLE, "").strip()
        self.connection = connection
        self._check(health)
        self.version: str = health.get("version")
        self.limits: Json = health.get("limits")
        self.concurrency: int = health.get("concurrency")

    def post(self, path: str, body: bytes) -> Json:
        """Raises AttemptError if the body is too large, and BenchError if it is refused."""
        if len(body) > self.limits["max_body"]:
            raise AttemptError(
                f"its {len(body) / 1e6:.1f} MB are more than the service takes in one request. "
                "Raise its --max-body."
            )
        answer = self.connection.insist("POST", path, body)
        self._check(answer)
        if answer.status == 413:
            raise AttemptError(answer.complaint)
        if answer.status != 200 or not isinstance(answer.data, dict):
            raise BenchError(f"{self.connection.url} refused a request: {answer.complaint}.")
        return answer.data

    def _check(self, answer: Answer) -> None:
        if answer.status == 401:
            fault = "does not take this token" if self.connection.key else "needs a token"
            raise BenchError(f"{self.connection.url} {fault}. Put its own in {TOKEN_VARIABLE}.")
        if answer.status == 403:
            raise BenchError(f"{self.connection.url} refused a request: {answer.complaint}.")


class ServicePool:
    """The service alone decides what its sandboxes hold, so this checks that they will do."""

    def __init__(self, service: Service, spec: EnvironmentSpec, workers: int | None) -> None:
        self._service = service
        self._spec = spec
        self.concurrency = workers or service.concurrency

    def describe(self) -> Json:
        return self._description

    @cached_property
    def _language(self) -> str:
        recipe = recipes.behind(self._spec.image)
        return recipe.name if recipe else recipes.DEFAULT

    @cached_property
    def _description(self) -> Json:
        url, spec = self._service.connection.url, self._spec
        if self._service.version != __version__:
            raise BenchError(
                f"{url} has bench {self._service.version}. Install {__version__} there, as here."
            )
        found = self._post("/internal/sandbox", {})
        theirs = found["config"]
        if not recipes.behind(spec.image) and spec.image != theirs["image"]:
            raise self._mismatch("image", spec.image)
        if not set(spec.packages) <= set(theirs["packages"]):
            raise self._mismatch("packages", list(spec.packages))
        for key in ("python", "runtime"):
            if getattr(spec, key) not in (None, theirs[key]):
                raise self._mismatch(key, getattr(spec, key))
        if spec.network_enabled != theirs["network_enabled"]:
            raise self._mismatch("network_enabled", spec.network_enabled)
        for key in ("memory", "processes"):
            if getattr(spec, key) > theirs[key]:
                raise self._mismatch(key, getattr(spec, key))
            if getattr(spec, key) < theirs[key]:
                log.warning("%s applies its own sandbox_config.%s, which is higher.", url, key)
        return {**found["sandbox"], "server": "bench serve"}

    def _mismatch(self, key: str, value: object) -> InputError:
        wanted = json.dumps({key: value})
        wanted = wanted if len(wanted) < 200 else f"with the benchmark's {key}"
        return InputError(
            f"The sandboxes of {self._service.connection.url} differ from this run's in {key}, "
            f"which no request can change. Start it with --sandbox-config {wanted}, {_USE_DOCKER}."
        )

    def run(self, job: Job) -> Verdict:
        self.describe()
        request = {"kind": type(job).__name__, "job": vars(job)}
        return verdict_from_json(self._post("/internal/job", request))

    def _post(self, path: str, request: Json) -> Json:
        body = json.dumps({"language": self._language, **request}).encode()
        answer = self._service.post(path, body)
        if "lacking" in answer:
            raise Lacking(f"{self._service.connection.url}: {answer['lacking']}")
        if "error" in answer:
            raise AttemptError(answer["error"])
        return answer

    def close(self) -> None:
        self._service.connection.close()
